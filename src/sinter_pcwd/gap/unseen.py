"""The odds of failing in ways that the merged model leaves out, so that no search sees them.

One is an error that flips an observable and no detector. The other is a *twin*: an error with the
detectors of a likelier one, but other observables.
"""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.gap.postselected import FailureModes
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.error_model import ErrorModel, Errors
from sinter_pcwd.priors.changes import Changes
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.priors.merging import Groups, twin_odds


class UnseenOdds:
    def __init__(self, errors: Errors, model: ErrorModel, groups: Groups) -> None:
        """`errors` are the reduced ones."""
        is_silent = (np.diff(errors.detectors.indptr) == 0) & (
            errors.observables.getnnz(axis=1) > 0
        )
        self._silent, self._error_odds = np.flatnonzero(is_silent), _odds(groups.priors)
        self._silent_flips = errors.observables[self._silent].astype(bool)
        twins = twin_odds(groups, model)
        self._twinned = np.flatnonzero(twins)
        self._twins, self._own = twins[self._twinned], _odds(model.errors.priors[self._twinned])
        members = np.flatnonzero(np.isin(groups.merged, self._twinned))
        differ = errors.observables[members] != model.errors.observables[groups.merged[members]]
        is_twin = np.diff(differ.indptr) > 0
        members, self._differences = members[is_twin], differ[is_twin]
        # By twin: its place among the twinned errors, and its share of the odds of their twins.
        self._owners = np.searchsorted(self._twinned, groups.merged[members])
        self._shares = self._error_odds[members] / self._twins[self._owners]
        entries = np.ones(len(members), bool), (self._owners, range(len(members)))
        owned = sp.csr_matrix(entries, (len(self._twinned), len(members)))
        self._twin_flips = owned @ self._differences  # The observables in which any twin differs.

    @property
    def has_twins(self) -> bool:
        return len(self._twinned) > 0

    def of_silent_errors(
        self, shots: int, conditions: Conditions | None, questions: sp.csr_matrix
    ) -> np.ndarray:
        if len(self._silent) == 0:
            return np.zeros((shots, questions.shape[0]))
        hits = self._silent_flips @ questions.T
        odds = np.tile(self._error_odds[self._silent] @ hits, (shots, 1))
        if conditions:
            rows, errors, new = self._of_silent(conditions.changes)
            entries = (
                _odds(new) - self._error_odds[errors],
                (rows, self._silent.searchsorted(errors)),
            )
            odds += (sp.csr_matrix(entries, (shots, len(self._silent))) @ hits).toarray()
        return odds.clip(0)

    def of_twins(
        self, merged: np.ndarray, conditions: Conditions | None, questions: sp.csr_matrix
    ) -> np.ndarray:
        return self._twin_odds(merged, conditions) @ (self._twin_flips @ questions.T)

    def modes(
        self, shots: int, merged: np.ndarray | None, conditions: Conditions | None
    ) -> list[FailureModes]:
        """The same odds, one by one. `merged` is the correction, if there are twins."""
        odds = np.tile(self._error_odds[self._silent], (shots, 1))
        if conditions:
            rows, errors, new = self._of_silent(conditions.changes)
            odds[rows, self._silent.searchsorted(errors)] = _odds(new)
        found = [_listed(odds, self._silent_flips)]
        if self.has_twins and merged is not None:
            odds = self._twin_odds(merged, conditions)[:, self._owners] * self._shares
            found.append(_listed(odds, self._differences))
        return found

    def _of_silent(self, changes: Changes) -> Changes:
        return Changes(*(own[np.isin(changes.errors, self._silent)] for own in changes))

    def _twin_odds(self, merged: np.ndarray, conditions: Conditions | None) -> np.ndarray:
        """That a twin happened in place of a chosen error, or together with one that is not."""
        own, twins = (np.tile(odds, (len(merged), 1)) for odds in (self._own, self._twins))
        if conditions:
            entries = conditions.priors.tocoo()
            mine = np.isin(entries.col, self._twinned)
            places = entries.row[mine], np.searchsorted(self._twinned, entries.col[mine])
            own[places], twins[places] = _odds(entries.data[mine]), conditions.twins[mine]
        chosen = bits.unpack(merged, self._twinned[-1] + 1)[:, self._twinned]
        return twins * np.where(chosen, 1 / own, own)


def _listed(odds: np.ndarray, flips: sp.csr_matrix) -> FailureModes:
    """From (shots, modes) and (modes, observables)."""
    shots, modes = np.nonzero(odds)
    return FailureModes(shots, odds[shots, modes], bits.pack(flips.toarray())[modes])


def _odds(priors: np.ndarray) -> np.ndarray:
    return np.minimum(priors, 1 - priors) / np.maximum(priors, 1 - priors)
