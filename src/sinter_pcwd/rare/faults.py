"""Sets of faults. Each error happens a Poisson number of times, and counts if that is odd.

With all rates times a *scale* s, a set of k faults has a density in proportion to s^k exp(-sR),
where R is the sum of the rates.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, adjacency, slots
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.model.error_model import Errors

LEAST_BIAS = 1e-9  # Keeps the rate of an error of probability 0.5 finite.


class FaultSets(NamedTuple):
    """Apart from `size`, one entry a fault, in no order."""

    size: int
    owners: np.ndarray  # The set that holds it.
    errors: np.ndarray
    births: np.ndarray  # When it joined, on the annealing's clock.

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.owners, minlength=self.size)

    def faults(self, kept: np.ndarray) -> "FaultSets":
        return FaultSets(self.size, self.owners[kept], self.errors[kept], self.births[kept])

    def take(self, sets: np.ndarray) -> "FaultSets":
        """These sets, numbered again. One may be taken twice."""
        counts, order = self.counts, np.argsort(self.owners, kind="stable")
        owners = np.repeat(np.arange(len(sets)), counts[sets])
        shifts = np.cumsum(counts)[sets] - np.cumsum(counts[sets])
        kept = order[np.arange(len(owners)) + shifts[owners]]
        return FaultSets(len(sets), owners, self.errors[kept], self.births[kept])

    def union(self, other: "FaultSets") -> "FaultSets":
        """Each set with the faults of the other's set of that number."""
        return FaultSets(self.size, *map(np.concatenate, zip(self[1:], other[1:], strict=True)))


def concatenate(batches: list[FaultSets]) -> FaultSets:
    starts = np.cumsum([0, *(batch.size for batch in batches)])
    return FaultSets(
        int(starts[-1]),
        np.concatenate([b.owners + start for b, start in zip(batches, starts, strict=False)]),
        np.concatenate([batch.errors for batch in batches]),
        np.concatenate([batch.births for batch in batches]),
    )


class FaultModel:
    def __init__(self, errors: Errors, ruled_out: np.ndarray | None = None) -> None:
        """An error that is likelier than not is presumed, and its absence is the fault."""
        self.errors, self._presumed = errors, errors.priors > 0.5
        self.rates = -np.log1p(-np.minimum(1 - np.abs(1 - 2 * errors.priors), 1 - LEAST_BIAS)) / 2
        tiny = errors.priors < LEAST_BIAS  # These would round to 0 above.
        self.rates[tiny] = errors.priors[tiny]
        if ruled_out is not None:
            self.rates[ruled_out] = 0
        self._cumulative = np.cumsum(self.rates)
        self.total_rate = float(self._cumulative[-1]) if len(self.rates) else 0.0
        self._effects = [adjacency(matrix) for matrix in errors[1:]]
        self._always = [bits.pack((m.T @ self._presumed.astype(int))[None] % 2) for m in errors[1:]]

    def draw(self, size: int, scale: float, now: float, rng: np.random.Generator) -> FaultSets:
        count = rng.poisson(size * scale * self.total_rate)
        # Sorted, so that the search stays in cache. The owners are random anyway.
        errors = np.searchsorted(self._cumulative, np.sort(rng.random(count)) * self.total_rate)
        return FaultSets(size, rng.integers(size, size=count), errors, np.full(count, now))

    def measure(self, sets: FaultSets) -> tuple[np.ndarray, np.ndarray]:
        """Detection events and observable flips, packed as Stim packs them."""
        packed = []
        for effects, always, matrix in zip(
            self._effects, self._always, self.errors[1:], strict=True
        ):
            flips = np.repeat(always, sets.size, axis=0)
            _apply(effects, sets.owners, sets.errors, flips)
            packed.append(flips.view(np.uint8)[:, : -(-matrix.shape[1] // 8)])
        return packed[0], packed[1]

    def happened(self, sets: FaultSets) -> list[np.ndarray]:
        """For each set, the sorted errors that happened."""
        presumed, found = np.flatnonzero(self._presumed), []
        for number in range(sets.size):
            own = np.r_[presumed, sets.errors[sets.owners == number]]
            errors, times = np.unique(own, return_counts=True)
            found.append(errors[times % 2 == 1])
        return found


@kernel
def _apply(effects: Adjacency, owners: np.ndarray, errors: np.ndarray, flips: np.ndarray) -> None:
    for fault in range(len(owners)):
        for slot in slots(effects, errors[fault]):
            bits.flip(flips[owners[fault]], effects.targets[slot])
