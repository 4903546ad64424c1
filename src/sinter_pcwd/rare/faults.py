"""Sets of faults. Each error strikes a Poisson number of times, and in each channel the first
fault to arrive is the one that happens. That gives any channel its exact probabilities, and yet
all faults are independent.

A batch of sets is an int32 array with a row a set: its errors in order of arrival, then NONE.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, adjacency, slots
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.model.channels import Channels
from sinter_pcwd.model.heralds import NONE

SURE = 1 - 1e-12  # Keeps the rate of a channel that always strikes finite.


def counts_of(sets: np.ndarray) -> np.ndarray:
    return np.count_nonzero(sets != NONE, axis=1)


def sums_of(values: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """`values` is by error."""
    return np.where(sets != NONE, values[sets], 0).sum(axis=1)


def widened(sets: np.ndarray, width: int) -> np.ndarray:
    """A copy of that width, which must hold all faults."""
    result = np.full((len(sets), width), NONE, np.int32)
    result[:, : sets.shape[1]] = sets[:, :width]
    return result


def concatenate(batches: list[np.ndarray]) -> np.ndarray:
    width = max(batch.shape[1] for batch in batches)
    return np.vstack([widened(batch, width) for batch in batches])


def sets_of(counts: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """From the errors of one set after another."""
    sets = np.full((len(counts), counts.max(initial=0)), NONE, np.int32)
    sets[np.arange(sets.shape[1]) < counts[:, None]] = errors
    return sets


def union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Row by row. The faults of the first arrive first."""
    both = np.hstack([first, second])
    return sets_of(counts_of(both), both[both != NONE])


class Source(NamedTuple):
    """Draws faults."""

    cumulative: np.ndarray  # Of the rates, from 0.

    @classmethod
    def of(cls, rates: np.ndarray) -> "Source":
        return cls(np.r_[0, np.cumsum(rates)])

    @property
    def total_rate(self) -> float:
        return float(self.cumulative[-1])

    def draw(self, size: int, rng: np.random.Generator, share: float = 1) -> np.ndarray:
        counts = rng.poisson(share * self.total_rate, size)
        places = rng.random(counts.sum()) * self.total_rate
        return sets_of(counts, np.searchsorted(self.cumulative, places, "right") - 1)


class FaultModel:
    def __init__(self, channels: Channels, selected: np.ndarray | None = None) -> None:
        """`selected` marks the detectors that discard a shot."""
        self.channels, (priors, detectors, _) = channels, channels.errors
        self.labels = labels = channels.labels.astype(np.int32)
        self.selected = np.zeros(detectors.shape[1], bool) if selected is None else selected
        # An error is *bound* if its channel can fire a selected detector, and otherwise *free*.
        self.bound = np.bincount(labels, detectors @ self.selected.astype(int))[labels] > 0
        # A lone error that is likelier than not is presumed, and its absence is the fault. Bound
        # ones are not, so that a set without faults is kept.
        is_alone = np.bincount(labels)[labels] == 1
        self._presumed = is_alone & np.where(self.bound, priors == 1, priors > 0.5)
        self.chances = chances = np.where(self._presumed, 1 - priors, priors)  # Of each fault.
        self.signs = np.where(self._presumed, -1, 1)  # What a fault adds to its error's frequency.
        totals = np.bincount(labels, chances)[labels]
        self.rates = chances / totals.clip(min=1e-300) * -np.log1p(-totals.clip(max=SURE))
        self._matrices = channels.errors[1:]
        self._effects = [adjacency(matrix) for matrix in self._matrices]
        self._always = [
            bits.pack((matrix.T @ self._presumed.astype(int))[None] % 2)
            for matrix in self._matrices
        ]

    def winners(self, sets: np.ndarray) -> np.ndarray:
        """The sets with NONE in the place of each fault that came too late."""
        winners = sets.copy()
        _drop_late(self.labels, np.full(self.labels.max(initial=0) + 1, NONE, np.int32), winners)
        return winners

    def measure(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Detection events and observable flips, packed as Stim packs them."""
        packed, winners = [], self.winners(sets)
        for effects, always, matrix in zip(
            self._effects, self._always, self._matrices, strict=True
        ):
            flips = np.repeat(always, len(sets), axis=0)
            _apply(effects, winners, flips)
            packed.append(flips.view(np.uint8)[:, : -(-matrix.shape[1] // 8)])
        return packed[0], packed[1]

    def strikes(self, sets: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """By error: the number of sets in which its fault happens, or the sum of their weights."""
        winners = self.winners(sets)
        happens = winners != NONE
        each = None if weights is None else np.repeat(weights, happens.sum(axis=1))
        return np.bincount(winners[happens], each, len(self.rates))

    def touched(self, sets: np.ndarray) -> np.ndarray:
        """For each set, the detectors of all its faults, as bits."""
        detectors = bits.empty_sets(len(sets), len(self.selected))
        _touch(self._effects[0], sets, detectors)
        return detectors

    def happened(self, sets: np.ndarray) -> list[np.ndarray]:
        """For each set, the sorted errors of the decoder's model that happened."""
        presumed, found = np.flatnonzero(self._presumed), []
        for faults in self.winners(sets):
            own = self.channels.numbers[np.r_[presumed, faults[faults != NONE]]]
            errors, times = np.unique(own, return_counts=True)
            found.append(errors[times % 2 == 1])
        return found


@kernel
def _drop_late(labels: np.ndarray, last_struck: np.ndarray, sets: np.ndarray) -> None:
    for row in range(len(sets)):
        for place, error in enumerate(sets[row]):
            if error != NONE:
                if last_struck[labels[error]] == row:
                    sets[row, place] = NONE
                last_struck[labels[error]] = row


@kernel
def _apply(effects: Adjacency, sets: np.ndarray, flips: np.ndarray) -> None:
    for row in range(len(sets)):
        for error in sets[row]:
            if error != NONE:
                for slot in slots(effects, error):
                    bits.flip(flips[row], effects.targets[slot])


@kernel
def _touch(effects: Adjacency, sets: np.ndarray, touched: np.ndarray) -> None:
    for row in range(len(sets)):
        for error in sets[row]:
            if error != NONE:
                for slot in slots(effects, error):
                    bits.include(touched[row], effects.targets[slot])
