"""Random changes that leave the distribution of fault sets as it is.

Each is reversible under that distribution. So among the sets that fail, it needs no other
acceptance test than that the changed set still fails.
"""

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, adjacency, degree, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.rare.faults import FaultModel, FaultSets


class Moves:
    """Both return the changed sets, and a mask of those that may differ."""

    def __init__(self, model: FaultModel, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._detectors_of = adjacency(model.errors.detectors)
        self._errors_of = adjacency(model.errors.detectors.T)
        self._cumulative = np.r_[0, np.cumsum(model.rates[self._errors_of.targets])]

    def refresh(
        self, sets: FaultSets, share: float, scale: float, now: float
    ) -> tuple[FaultSets, np.ndarray]:
        """Drops that share of the faults, and adds that share of fresh noise."""
        dropped = self._rng.random(len(sets.owners)) < share
        fresh = self._model.draw(sets.size, share * scale, now, self._rng)
        changed = sets.faults(dropped).counts + fresh.counts > 0
        return sets.faults(~dropped).union(fresh), changed

    def slide(
        self, sets: FaultSets, share: float, scale: float, now: float
    ) -> tuple[FaultSets, np.ndarray]:
        """Swaps that share of the faults for neighbours.

        At low noise, fresh faults all but never land on a failing string; this moves along it.
        """
        picked = np.flatnonzero(self._rng.random(len(sets.owners)) < share)
        moved = sets._replace(errors=sets.errors.copy(), births=sets.births.copy())
        draws = self._rng.random((len(picked), 3))
        lists = self._detectors_of, self._errors_of
        _slide(*lists, self._cumulative, picked, draws, now, moved.errors, moved.births)
        return moved, sets.faults(moved.errors != sets.errors).counts > 0


@kernel
def _slide(
    detectors_of: Adjacency,
    errors_of: Adjacency,
    cumulative: np.ndarray,
    picked: np.ndarray,
    draws: np.ndarray,
    now: float,
    errors: np.ndarray,
    births: np.ndarray,
) -> None:
    """Picks one of the fault's detectors, then one of its errors by their rates."""
    for turn, fault in enumerate(picked):
        old = errors[fault]
        old_size = degree(detectors_of, old)
        if old_size == 0:
            continue
        detector = detectors_of.targets[detectors_of.starts[old] + int(draws[turn, 0] * old_size)]
        new = int64(errors_of.targets[_weighted(errors_of, detector, cumulative, draws[turn, 1])])
        new_size = degree(detectors_of, new)
        if draws[turn, 2] * new_size < old_size:  # Metropolis and Hastings; the rates cancel.
            errors[fault] = new
            # One that keeps most of its detectors, as a Y in place of an X, is no new fault.
            if 2 * _shared(detectors_of, old, new) <= min(old_size, new_size):
                births[fault] = now


@inline_kernel
def _weighted(lists: Adjacency, owner: int, cumulative: np.ndarray, draw: float) -> int:
    low, high = int64(lists.starts[owner]), int64(lists.starts[owner + 1])
    wanted = cumulative[low] + draw * (cumulative[high] - cumulative[low])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cumulative[middle] <= wanted else (low, middle)
    return low


@inline_kernel
def _shared(lists: Adjacency, one: int, other: int) -> int:
    count = 0
    for slot in slots(lists, one):
        for other_slot in slots(lists, other):
            count += lists.targets[slot] == lists.targets[other_slot]
    return count
