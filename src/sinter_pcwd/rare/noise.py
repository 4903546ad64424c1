"""The model's noise at some *heat*: 0 is the true noise, and at 1 every error has even odds.

Heat takes each rate to a power, so it raises rare errors more than common ones. Scaling all alike
would keep a few very unlikely errors unseen at every level, though they may rule the true rate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import Adjacency, adjacency, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.model.error_model import keep_columns
from sinter_pcwd.rare.faults import FaultModel, Source, sums_of

EVEN_ODDS = np.log(2)  # As a rate.


class Neighbours(NamedTuple):
    """Draws, by their rates, from the errors of one detector."""

    detectors_of: Adjacency
    errors_of: Adjacency
    cumulative: np.ndarray  # By slot of `errors_of`; it starts anew at each detector.


class Path:
    """What all heats share."""

    def __init__(self, model: FaultModel) -> None:
        self.model, detectors, live = model, model.channels.errors.detectors, model.rates > 0
        # How fast the logarithm of each rate rises with the heat.
        self.slopes = np.log(EVEN_ODDS / np.where(live, model.rates, 1)).clip(min=0)
        self.free_lists = _lists(detectors, live & ~model.bound)
        self.bound_lists = _lists(keep_columns(detectors, model.selected), live & model.bound)
        self.has_bound = bool((live & model.bound).any())


def _lists(detectors: sp.csr_matrix, errors: np.ndarray) -> tuple[Adjacency, Adjacency]:
    by_detector = keep_columns(detectors.T.tocsr(), errors)
    return adjacency(by_detector.T), adjacency(by_detector)


class Noise:
    def __init__(self, path: Path, heat: float) -> None:
        self.path, self.heat, bound = path, heat, path.model.bound
        self.rates = path.model.rates * np.exp(heat * path.slopes)
        self.free, self.bound = Source.of(self.rates * ~bound), Source.of(self.rates * bound)

    def at(self, heat: float) -> "Noise":
        return Noise(self.path, heat)

    def energies(self, sets: np.ndarray) -> np.ndarray:
        """How fast the log density of each set rises with the heat, but for a constant."""
        return sums_of(self.path.slopes, sets)

    @cached_property
    def free_neighbours(self) -> Neighbours:
        return self._neighbours(*self.path.free_lists)

    @cached_property
    def bound_neighbours(self) -> Neighbours:
        """Through selected detectors alone."""
        return self._neighbours(*self.path.bound_lists)

    def _neighbours(self, detectors_of: Adjacency, errors_of: Adjacency) -> Neighbours:
        cumulative = self.rates[errors_of.targets]
        _accumulate(errors_of, cumulative)
        return Neighbours(detectors_of, errors_of, cumulative)


@kernel
def _accumulate(lists: Adjacency, values: np.ndarray) -> None:
    """One sum over all detectors would round away those whose errors are all rare."""
    for owner in range(len(lists.starts) - 1):
        total = 0.0
        for slot in slots(lists, owner):
            total += values[slot]
            values[slot] = total


@inline_kernel
def rate_at(neighbours: Neighbours, detector: int) -> float:
    return neighbours.cumulative[int64(neighbours.errors_of.starts[detector + 1]) - 1]


@inline_kernel
def error_at(neighbours: Neighbours, detector: int, draw: float) -> int:
    """`draw` is uniform below 1."""
    starts, wanted = neighbours.errors_of.starts, draw * rate_at(neighbours, detector)
    slot = first_above(neighbours.cumulative, starts[detector], starts[detector + 1], wanted)
    return int64(neighbours.errors_of.targets[slot])


@inline_kernel
def first_above(values: np.ndarray, start: int, stop: int, wanted: float) -> int:
    low, high = int64(start), int64(stop) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if values[middle] > wanted else (middle + 1, high)
    return low
