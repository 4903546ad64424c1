"""Runs the sweep on one shot after another."""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.likelihood.posterior import Classes
from sinter_pcwd.likelihood.scratch import new_scratch
from sinter_pcwd.likelihood.sweep import sweep
from sinter_pcwd.likelihood.trellis import Trellis
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.priors.changes import Changes
from sinter_pcwd.priors.merging import LEAST_PRIOR

NO_HISTORY, NO_ANCHOR = np.zeros((0, 0), np.int32), np.zeros(0, np.int64)
GROWTH = 8  # Of the states, if a correction is sought for a class that was dropped.


class Sweeper:
    """For one chunk of shots, and one thread."""

    def __init__(
        self,
        trellis: Trellis,
        errors: Errors,
        states: int,
        syndromes: np.ndarray,
        changes: Changes,
        anchors: np.ndarray | None,
    ) -> None:
        """`errors` are the reduced ones, and `anchors` a correction for each shot."""
        self._trellis, self._states, self._scratch = trellis, states, new_scratch(trellis, states)
        self._syndromes, self._anchors = syndromes, anchors
        self._words = -(-errors.observables.shape[1] // 64)
        priors = errors.priors[trellis.errors]
        self._model_priors = np.minimum(priors, 1 - priors)
        entries = np.full(len(errors.priors), -1)
        entries[trellis.errors] = np.arange(len(priors))
        shots, changed, new = (own[entries[changes.errors] >= 0] for own in changes)
        self._changes = Changes(shots, entries[changed], np.minimum(new, 1 - new).clip(LEAST_PRIOR))
        self._starts = np.searchsorted(shots, np.arange(len(syndromes) + 1))

    def load_kernels(self) -> None:
        no_steps = self._trellis._replace(masks=self._trellis.masks[:0])
        sweep(no_steps, self._model_priors, NO_ANCHOR, NO_ANCHOR, self._scratch, NO_HISTORY)

    def classes(self, shot: int) -> Classes:
        return self._sweep(shot, self._states, NO_HISTORY)

    def correction(self, shot: int, flips: np.ndarray) -> np.ndarray:
        """The shot's anchor, with likely errors of that class in the place of the swept ones."""
        assert self._anchors is not None
        trellis, states, found = self._trellis, self._states, np.zeros(0, int)
        while len(found) == 0:
            history = np.empty((trellis.num_steps, states + 1), np.int32)
            found, states = self._sweep(shot, states, history).find(flips), GROWTH * states
        chosen = bits.unpack(self._anchors[shot, None], 64 * self._anchors.shape[1])
        chosen[0, trellis.errors], state, priors = 0, int(found[0]), self._priors(shot)
        for step in reversed(range(trellis.num_steps)):
            state, effect = divmod(int(history[step, state]), 4)
            if effect:
                entries = np.arange(*trellis.error_starts[step : step + 2])
                own = _likeliest_errors(trellis.effects[entries], priors[entries], effect)
                chosen[0, trellis.errors[entries[own]]] = 1
        return bits.pack(chosen)[0]

    def _sweep(self, shot: int, states: int, history: np.ndarray) -> Classes:
        scratch = self._scratch if states == self._states else new_scratch(self._trellis, states)
        anchor = NO_ANCHOR if self._anchors is None else self._anchors[shot]
        priors, syndrome = self._priors(shot), self._syndromes[shot]
        count, dropped = sweep(self._trellis, priors, syndrome, anchor, scratch, history)
        values = scratch.values[:count]
        if not 0 < values.sum() < np.inf:
            raise ValueError(
                "a shot is too unlikely under these priors for pcwd-ml to sum its errors; raise "
                "the smallest priors, or use pcwd-correlated"
            )
        return Classes(scratch.states[:count, : self._words].copy(), values / values.sum(), dropped)

    def _priors(self, shot: int) -> np.ndarray:
        priors, own = self._model_priors.copy(), slice(*self._starts[shot : shot + 2])
        priors[self._changes.errors[own]] = self._changes.priors[own]
        return priors


def _likeliest_errors(effects: np.ndarray, priors: np.ndarray, wanted: int) -> list[int]:
    """Of one step: one error of that effect, or one of each other effect."""
    odds = (effects == np.arange(4)[:, None]) * priors / (1 - priors)
    others = [effect for effect in (1, 2, 3) if effect != wanted]
    is_single = odds[wanted].max() >= odds[others].max(axis=1).prod()
    return [int(odds[effect].argmax()) for effect in ([wanted] if is_single else others)]
