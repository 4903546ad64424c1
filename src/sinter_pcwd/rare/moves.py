"""Metropolis proposals for the free faults.

Each move satisfies detailed balance under the noise. So among the sets that fail, it needs no other
acceptance test than that the changed set still fails. `share`, up to 1, is the size of a move.
"""

from collections.abc import Callable

import numpy as np

from sinter_pcwd.kernels.graph import degree
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.faults import widened
from sinter_pcwd.rare.noise import Neighbours, Noise, error_at

Move = Callable[[np.ndarray, Noise, float, np.random.Generator], np.ndarray]


def refresh(sets: np.ndarray, noise: Noise, share: float, rng: np.random.Generator) -> np.ndarray:
    """Drops that share of the faults, and adds that share of fresh noise."""
    fresh = noise.free.draw(len(sets), rng, share)
    changed = widened(sets, sets.shape[1] + fresh.shape[1])
    width = _refresh(
        noise.scaling.model.constrained, share, fresh, rng.random(changed.shape), changed
    )
    return np.ascontiguousarray(changed[:, :width])


def slide(sets: np.ndarray, noise: Noise, share: float, rng: np.random.Generator) -> np.ndarray:
    """Swaps that share of the faults for errors that share a detector with them.

    At low noise a fresh fault almost never lands on the failing string, so `refresh` cannot move
    along it.
    """
    changed = sets.copy()
    picked = np.flatnonzero((sets != NONE) & (rng.random(sets.shape) < share))
    _slide(noise.free_neighbours, picked, rng.random((len(picked), 3)), changed.reshape(-1))
    return changed


@kernel
def _refresh(
    constrained: np.ndarray, share: float, fresh: np.ndarray, draws: np.ndarray, sets: np.ndarray
) -> int:
    """Returns the most faults in a set."""
    most = 0
    for row in range(len(sets)):
        faults, count = sets[row], 0
        for place, error in enumerate(faults):
            faults[place] = NONE
            if error != NONE and (constrained[error] or draws[row, place] >= share):
                faults[count] = error
                count += 1
        for turn, error in enumerate(fresh[row]):
            if error != NONE:
                insert(faults, count, int(draws[row, -1 - turn] * (count + 1)), error)
                count += 1
        most = max(most, count)
    return most


@inline_kernel
def insert(faults: np.ndarray, count: int, place: int, error: int) -> None:
    for later in range(count, place, -1):
        faults[later] = faults[later - 1]
    faults[place] = error


@kernel
def _slide(
    neighbours: Neighbours, picked: np.ndarray, draws: np.ndarray, faults: np.ndarray
) -> None:
    """Picks one of the fault's detectors, then one of its errors by their rates."""
    lists = neighbours.detectors_of
    for turn, place in enumerate(picked):
        old = faults[place]
        size = degree(lists, old)
        if size > 0:
            detector = lists.targets[int64(lists.starts[old]) + int(draws[turn, 0] * size)]
            new = error_at(neighbours, int64(detector), draws[turn, 1])
            # This is the Metropolis-Hastings test, in which the rates cancel.
            if draws[turn, 2] * degree(lists, new) < size:
                faults[place] = new
