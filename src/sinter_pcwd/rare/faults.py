"""Sets of faults. A fault is one occurrence of an error.

Each error occurs a Poisson number of times, and in each noise channel only the first fault to
arrive takes effect. That gives the exclusive outcomes of any channel their exact probabilities, and
yet all faults are independent.

A batch of sets is an int32 array with one row per set: its errors in order of arrival, then NONE.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, adjacency, slots
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.model.channels import Channels
from sinter_pcwd.model.heralds import NONE

MAX_PROBABILITY = 1 - 1e-12  # Keeps the rate of a channel that always fires finite.


def counts_of(sets: np.ndarray) -> np.ndarray:
    return np.count_nonzero(sets != NONE, axis=1)


def sums_of(values: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """For each set, the sum over its faults of `values`, which has one entry per error."""
    return np.where(sets != NONE, values[sets], 0).sum(axis=1)


def widened(sets: np.ndarray, width: int) -> np.ndarray:
    """A copy padded or cut to that width, which must hold all faults."""
    result = np.full((len(sets), width), NONE, np.int32)
    result[:, : sets.shape[1]] = sets[:, :width]
    return result


def concatenate(batches: list[np.ndarray]) -> np.ndarray:
    width = max(batch.shape[1] for batch in batches)
    return np.vstack([widened(batch, width) for batch in batches])


def sets_of(counts: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """A batch from the size of each set and the concatenated errors of all."""
    sets = np.full((len(counts), counts.max(initial=0)), NONE, np.int32)
    sets[np.arange(sets.shape[1]) < counts[:, None]] = errors
    return sets


def union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Joins two batches row by row. The faults of the first arrive first."""
    both = np.hstack([first, second])
    return sets_of(counts_of(both), both[both != NONE])


class FaultSampler(NamedTuple):
    """Draws sets of faults with the given Poisson rates."""

    cumulative: np.ndarray  # The running sum of the rates, from 0.

    @classmethod
    def of(cls, rates: np.ndarray) -> "FaultSampler":
        return cls(np.r_[0, np.cumsum(rates)])

    @property
    def total_rate(self) -> float:
        return float(self.cumulative[-1])

    def draw(self, size: int, rng: np.random.Generator, share: float = 1) -> np.ndarray:
        counts = rng.poisson(share * self.total_rate, size)
        places = rng.random(counts.sum()) * self.total_rate
        return sets_of(counts, np.searchsorted(self.cumulative, places, "right") - 1)


class FaultModel:
    """The Poisson rate of each error, and what sets of faults do to a shot."""

    def __init__(self, channels: Channels, selected: np.ndarray | None = None) -> None:
        """`selected` marks the postselected detectors, which discard a shot if they fire."""
        self.channels, (priors, detectors, _) = channels, channels.errors
        self.labels = labels = channels.labels.astype(np.int32)
        self.selected = np.zeros(detectors.shape[1], bool) if selected is None else selected
        # An error is *constrained* if its channel can fire a postselected detector, and otherwise
        # *free*.
        self.constrained = np.bincount(labels, detectors @ self.selected.astype(int))[labels] > 0
        # An error that is alone in its channel and likelier than not is presumed to happen, and its
        # absence is the fault. A constrained error is presumed only if it is certain, so that the
        # set without faults passes postselection.
        is_alone = np.bincount(labels)[labels] == 1
        self._presumed = is_alone & np.where(self.constrained, priors == 1, priors > 0.5)
        self.chances = chances = np.where(self._presumed, 1 - priors, priors)  # Of each fault.
        self.signs = np.where(self._presumed, -1, 1)  # What a fault adds to its error's frequency.
        totals = np.bincount(labels, chances)[labels]
        self.rates = (
            chances / totals.clip(min=1e-300) * -np.log1p(-totals.clip(max=MAX_PROBABILITY))
        )
        self._matrices = channels.errors[1:]
        self._effects = [adjacency(matrix) for matrix in self._matrices]
        self._always = [
            bits.pack((matrix.T @ self._presumed.astype(int))[None] % 2)
            for matrix in self._matrices
        ]

    def first_faults(self, sets: np.ndarray) -> np.ndarray:
        """The sets with NONE in the place of each fault that is not the first of its channel."""
        firsts = sets.copy()
        _drop_late(self.labels, np.full(self.labels.max(initial=0) + 1, NONE, np.int32), firsts)
        return firsts

    def measure(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Detection events and observable flips, packed as Stim packs them."""
        packed, firsts = [], self.first_faults(sets)
        for effects, always, matrix in zip(
            self._effects, self._always, self._matrices, strict=True
        ):
            flips = np.repeat(always, len(sets), axis=0)
            _apply(effects, firsts, flips)
            packed.append(flips.view(np.uint8)[:, : -(-matrix.shape[1] // 8)])
        return packed[0], packed[1]

    def fault_counts(self, sets: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """For each error, the number of sets in which its fault takes effect, or the sum of their
        weights."""
        firsts = self.first_faults(sets)
        happens = firsts != NONE
        each = None if weights is None else np.repeat(weights, happens.sum(axis=1))
        return np.bincount(firsts[happens], each, len(self.rates))

    def touched_detectors(self, sets: np.ndarray) -> np.ndarray:
        """For each set, the union of its faults' detectors, as bits."""
        detectors = bits.empty_sets(len(sets), len(self.selected))
        _touch(self._effects[0], sets, detectors)
        return detectors

    def error_lists(self, sets: np.ndarray) -> list[np.ndarray]:
        """For each set, the sorted errors of the decoder's model that happened."""
        presumed, found = np.flatnonzero(self._presumed), []
        for faults in self.first_faults(sets):
            own = self.channels.numbers[np.r_[presumed, faults[faults != NONE]]]
            errors, times = np.unique(own, return_counts=True)
            found.append(errors[times % 2 == 1])
        return found


@kernel
def _drop_late(labels: np.ndarray, last_row: np.ndarray, sets: np.ndarray) -> None:
    for row in range(len(sets)):
        for place, error in enumerate(sets[row]):
            if error != NONE:
                if last_row[labels[error]] == row:
                    sets[row, place] = NONE
                last_row[labels[error]] = row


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
