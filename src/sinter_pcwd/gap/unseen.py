"""The odds of failing in ways that the merged model leaves out, so that no search sees them.

One is an error that flips an observable and no detector. The other is a *twin*: an error with the
detectors of a likelier one, but other observables.
"""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.model.error_model import ErrorModel, Errors
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.priors.merging import Groups, twin_odds


class UnseenOdds:
    def __init__(self, errors: Errors, model: ErrorModel, groups: Groups) -> None:
        """`errors` are the reduced ones."""
        self._silent = (np.diff(errors.detectors.indptr) == 0) & (
            np.diff(errors.observables.indptr) > 0
        )
        self._error_odds = _odds(groups.priors)
        twins = twin_odds(groups, model)
        self._twinned = np.flatnonzero(twins)
        self._twins, self._own = twins[self._twinned], _odds(model.errors.priors[self._twinned])

    @property
    def has_twins(self) -> bool:
        return len(self._twinned) > 0

    def of_silent_errors(self, shots: int, conditions: Conditions | None) -> np.ndarray:
        odds = np.full(shots, self._error_odds[self._silent].sum())
        if conditions and self._silent.any():
            changes = conditions.changes
            rows, errors, new = (column[self._silent[changes.errors]] for column in changes)
            odds += np.bincount(rows, _odds(new) - self._error_odds[errors], shots)
        return odds.clip(0)

    def of_twins(self, merged: np.ndarray, conditions: Conditions | None) -> np.ndarray:
        """That a twin happened in place of a chosen error, or together with one that is not."""
        own, twins = (np.tile(odds, (len(merged), 1)) for odds in (self._own, self._twins))
        if conditions:
            entries = conditions.priors.tocoo()
            mine = np.isin(entries.col, self._twinned)
            places = entries.row[mine], np.searchsorted(self._twinned, entries.col[mine])
            own[places], twins[places] = _odds(entries.data[mine]), conditions.twins[mine]
        chosen = bits.unpack(merged, self._twinned[-1] + 1)[:, self._twinned]
        return (twins * np.where(chosen, 1 / own, own)).sum(axis=1)


def _odds(priors: np.ndarray) -> np.ndarray:
    return np.minimum(priors, 1 - priors) / np.maximum(priors, 1 - priors)
