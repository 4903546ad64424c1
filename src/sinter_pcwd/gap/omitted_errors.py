"""The failure odds of errors that the merged model omits, so that no solver sees them.

One kind is an *undetectable* error, which flips an observable and no detector. The other is a
*twin*: an error with the same detectors as a likelier one, but other observables. Merging keeps
only the likelier one's observables.
"""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.gap.postselected import FailureModes
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.error_model import ErrorModel, Errors
from sinter_pcwd.priors.changes import Changes
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.priors.merging import Groups, twin_odds


class OmittedErrors:
    def __init__(self, errors: Errors, model: ErrorModel, groups: Groups) -> None:
        """`errors` are the reduced ones."""
        flips_observable = errors.observables.getnnz(axis=1) > 0
        is_undetectable = (np.diff(errors.detectors.indptr) == 0) & flips_observable
        self._undetectable, self._error_odds = np.flatnonzero(is_undetectable), _odds(groups.priors)
        self._undetectable_flips = errors.observables[self._undetectable].astype(bool)
        twins = twin_odds(groups, model)
        self._with_twins = np.flatnonzero(twins)
        self._summed_twin_odds = twins[self._with_twins]
        self._merged_odds = _odds(model.errors.priors[self._with_twins])
        members = np.flatnonzero(np.isin(groups.merged, self._with_twins))
        differ = errors.observables[members] != model.errors.observables[groups.merged[members]]
        is_twin = np.diff(differ.indptr) > 0
        members, self._differences = members[is_twin], differ[is_twin]
        # For each twin: the position of its merged error, and its share of that one's twin odds.
        self._owners = np.searchsorted(self._with_twins, groups.merged[members])
        self._shares = self._error_odds[members] / self._summed_twin_odds[self._owners]
        entries = np.ones(len(members), bool), (self._owners, range(len(members)))
        owned = sp.csr_matrix(entries, (len(self._with_twins), len(members)))
        self._twin_flips = owned @ self._differences  # The observables in which any twin differs.

    @property
    def has_twins(self) -> bool:
        return len(self._with_twins) > 0

    def odds_of_undetectable(
        self, shots: int, conditions: Conditions | None, questions: sp.csr_matrix
    ) -> np.ndarray:
        if len(self._undetectable) == 0:
            return np.zeros((shots, questions.shape[0]))
        hits = self._undetectable_flips @ questions.T
        odds = np.tile(self._error_odds[self._undetectable] @ hits, (shots, 1))
        if conditions:
            rows, errors, new = self._undetectable_changes(conditions.changes)
            entries = (
                _odds(new) - self._error_odds[errors],
                (rows, self._undetectable.searchsorted(errors)),
            )
            odds += (sp.csr_matrix(entries, (shots, len(self._undetectable))) @ hits).toarray()
        return odds.clip(0)

    def odds_of_twins(
        self, merged: np.ndarray, conditions: Conditions | None, questions: sp.csr_matrix
    ) -> np.ndarray:
        return self._twin_odds(merged, conditions) @ (self._twin_flips @ questions.T)

    def modes(
        self, shots: int, merged: np.ndarray | None, conditions: Conditions | None
    ) -> list[FailureModes]:
        """The same odds, one by one. `merged` is the correction, if there are twins."""
        odds = np.tile(self._error_odds[self._undetectable], (shots, 1))
        if conditions:
            rows, errors, new = self._undetectable_changes(conditions.changes)
            odds[rows, self._undetectable.searchsorted(errors)] = _odds(new)
        found = [_modes_of(odds, self._undetectable_flips)]
        if self.has_twins and merged is not None:
            odds = self._twin_odds(merged, conditions)[:, self._owners] * self._shares
            found.append(_modes_of(odds, self._differences))
        return found

    def _undetectable_changes(self, changes: Changes) -> Changes:
        return Changes(*(own[np.isin(changes.errors, self._undetectable)] for own in changes))

    def _twin_odds(self, merged: np.ndarray, conditions: Conditions | None) -> np.ndarray:
        """The odds that a twin happened in place of an error of the correction, or together with an
        error outside it."""
        own, twins = (
            np.tile(odds, (len(merged), 1)) for odds in (self._merged_odds, self._summed_twin_odds)
        )
        if conditions:
            entries = conditions.priors.tocoo()
            mine = np.isin(entries.col, self._with_twins)
            places = entries.row[mine], np.searchsorted(self._with_twins, entries.col[mine])
            own[places], twins[places] = _odds(entries.data[mine]), conditions.twins[mine]
        chosen = bits.unpack(merged, self._with_twins[-1] + 1)[:, self._with_twins]
        return twins * np.where(chosen, 1 / own, own)


def _modes_of(odds: np.ndarray, flips: sp.csr_matrix) -> FailureModes:
    """From (shots, modes) and (modes, observables)."""
    shots, modes = np.nonzero(odds)
    return FailureModes(shots, odds[shots, modes], bits.pack(flips.toarray())[modes])


def _odds(priors: np.ndarray) -> np.ndarray:
    return np.minimum(priors, 1 - priors) / np.maximum(priors, 1 - priors)
