"""From the loss flags and flip probabilities of some shots to the priors that they change."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, adjacency, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.priors.changes import MAX_ENTRIES, Changes
from sinter_pcwd.readout.flag_table import CASES, NEWLY_LOST, STILL_LOST
from sinter_pcwd.readout.model import ReadoutModel


class _Sources(NamedTuple):
    """As in `FlagTable` and `ReadoutModel`."""

    errors_of: Adjacency
    chances: np.ndarray
    previous: np.ndarray
    result_errors: np.ndarray


class _Tally(NamedTuple):
    model_priors: np.ndarray
    start_priors: np.ndarray  # To which a shot's chances are added.
    entry_of: np.ndarray  # By error: where it last stood among the changes.
    changes: Changes


class ShotPriors:
    """Against the model whose priors are `priors`."""

    def __init__(self, model: ReadoutModel, *, has_flags: bool) -> None:
        chances, previous, _ = model.flags
        self._sources = _Sources(adjacency(chances), chances.data, previous, model.result_errors)
        self.priors = model.priors(has_flags=has_flags)
        self._without_results = model.priors(has_flags=has_flags, with_results=False)
        sizes = np.diff(chances.indptr).reshape(-1, CASES)
        self._most_entries = sizes[:, [NEWLY_LOST, STILL_LOST]].max(axis=1)

    def chunk_shots(self, lost: np.ndarray | None, is_soft: bool) -> int:
        """So many shots change about as many priors as a chunk may hold."""
        entries = 0 if lost is None else self._entries(lost) / max(1, len(lost))
        return int(MAX_ENTRIES / max(1, entries + is_soft * len(self._most_entries)))

    def changes(self, lost: np.ndarray | None, flip_probabilities: np.ndarray | None) -> Changes:
        """One of the two must be given."""
        is_soft = flip_probabilities is not None
        if flip_probabilities is None:
            flip_probabilities = np.zeros((0, 0))
        if lost is None:
            lost = np.zeros(flip_probabilities.shape, bool)
        size = self._entries(lost) + flip_probabilities.size
        found = Changes(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
        start = self._without_results if is_soft else self.priors
        tally = _Tally(self.priors, start, np.full(len(start), NONE), found)
        end = _add_shots(
            self._sources, lost, np.ascontiguousarray(flip_probabilities, float), tally
        )
        return Changes(*(column[:end] for column in found))

    def _entries(self, lost: np.ndarray) -> int:
        return int(np.count_nonzero(lost, axis=0) @ self._most_entries)


@kernel
def _add_shots(sources: _Sources, lost: np.ndarray, flips: np.ndarray, tally: _Tally) -> int:
    end = int64(0)
    for shot in range(len(lost)):
        first = end
        for result in range(lost.shape[1]):
            if lost[shot, result]:
                before = sources.previous[result]
                case = STILL_LOST if before != NONE and lost[shot, before] else NEWLY_LOST
                for slot in slots(sources.errors_of, CASES * result + case):
                    error = int64(sources.errors_of.targets[slot])
                    end = _add_chance(tally, first, end, error, sources.chances[slot])
            elif len(flips) and sources.result_errors[result] != NONE:
                error = sources.result_errors[result]
                end = _add_chance(tally, first, end, error, flips[shot, result])
        end = _keep_changed(tally, shot, first, end)
    return end


@inline_kernel
def _add_chance(tally: _Tally, first: int, end: int, error: int, chance: float) -> int:
    """The shot's entries lie from `first` to `end`. Returns their new end."""
    _, errors, priors = tally.changes
    entry = tally.entry_of[error]
    if not (first <= entry < end and errors[entry] == error):
        entry, end = end, end + 1
        tally.entry_of[error], errors[entry], priors[entry] = (
            entry,
            error,
            tally.start_priors[error],
        )
    # In this form an even chance stays exactly a half.
    priors[entry] = 0.5 if chance == 0.5 else priors[entry] + chance * (1 - 2 * priors[entry])
    return end


@inline_kernel
def _keep_changed(tally: _Tally, shot: int, first: int, end: int) -> int:
    shots, errors, priors = tally.changes
    kept = first
    for entry in range(first, end):
        if priors[entry] != tally.model_priors[errors[entry]]:
            shots[kept], errors[kept], priors[kept] = shot, errors[entry], priors[entry]
            kept += 1
    return kept
