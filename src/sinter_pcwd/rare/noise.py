"""The model's noise at some *boost*: 0 is the true noise, and at 1 every error has even odds.

The boost interpolates the logarithm of each rate, so it raises rare errors more than common ones.
Scaling all rates alike would keep a few very unlikely errors unseen at every level, although they
may dominate the true logical error rate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import Adjacency, adjacency, slots
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel
from sinter_pcwd.model.error_model import keep_columns
from sinter_pcwd.rare.faults import FaultModel, FaultSampler, sums_of

EVEN_ODDS = np.log(2)  # The Poisson rate at which a fault occurs with probability 1/2.


class Neighbours(NamedTuple):
    """Draws, by their rates, from the errors of one detector."""

    detectors_of: Adjacency
    errors_of: Adjacency
    cumulative: np.ndarray  # By slot of `errors_of`; it starts anew at each detector.


class NoiseScaling:
    """How each rate depends on the boost, and the graphs that all noise levels share."""

    def __init__(self, model: FaultModel) -> None:
        self.model, detectors, live = model, model.channels.errors.detectors, model.rates > 0
        # How fast the logarithm of each rate rises with the boost.
        self.slopes = np.log(EVEN_ODDS / np.where(live, model.rates, 1)).clip(min=0)
        self.free_lists = _lists(detectors, live & ~model.constrained)
        self.constrained_lists = _lists(
            keep_columns(detectors, model.selected), live & model.constrained
        )
        self.has_constrained = bool((live & model.constrained).any())


def _lists(detectors: sp.csr_matrix, errors: np.ndarray) -> tuple[Adjacency, Adjacency]:
    by_detector = keep_columns(detectors.T.tocsr(), errors)
    return adjacency(by_detector.T), adjacency(by_detector)


class Noise:
    """The Poisson rates at one boost, with samplers of the free and the constrained faults."""

    def __init__(self, scaling: NoiseScaling, boost: float) -> None:
        self.scaling, self.boost, constrained = scaling, boost, scaling.model.constrained
        self.rates = scaling.model.rates * np.exp(boost * scaling.slopes)
        self.free, self.constrained = (
            FaultSampler.of(self.rates * ~constrained),
            FaultSampler.of(self.rates * constrained),
        )

    def at(self, boost: float) -> "Noise":
        return Noise(self.scaling, boost)

    def energies(self, sets: np.ndarray) -> np.ndarray:
        """The derivative of each set's log density by the boost, up to a constant."""
        return sums_of(self.scaling.slopes, sets)

    @cached_property
    def free_neighbours(self) -> Neighbours:
        return self._neighbours(*self.scaling.free_lists)

    @cached_property
    def constrained_neighbours(self) -> Neighbours:
        """Here only postselected detectors make errors neighbours."""
        return self._neighbours(*self.scaling.constrained_lists)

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
    """One of the detector's errors, chosen by their rates. `draw` is uniform below 1."""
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
