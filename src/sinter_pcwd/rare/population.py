"""A fair sample of the fault sets of one level, and the moves that keep it so."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.rare.faults import concatenate, counts_of, widened
from sinter_pcwd.rare.judge import Meter
from sinter_pcwd.rare.moves import Move, refresh, slide
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.worm import worm

ACCEPTED = 0.45  # The size of a move is tuned toward this share.
MEMORY = 0.5  # The share of the decisive faults that a mixing may leave in place, by default.
LEAST_SWEEPS, SWEEPS_PER_SQUARE = 3, 4
POOLED = 8  # The most states of one chain that a sample holds.
MOST_HELD = 2**20  # Sets, while it mixes. This bounds the memory.

# The gap of each set that fails, and less than 0 for the others.
Scorer = Callable[[np.ndarray], np.ndarray]


class Sample(NamedTuple):
    """One entry a set."""

    sets: np.ndarray
    scores: np.ndarray
    families: np.ndarray  # The independent draw that it descends from.
    weights: np.ndarray  # Only their ratios count.

    @classmethod
    def drawn(cls, sets: np.ndarray, rng: np.random.Generator) -> "Sample":
        """Each the first of its family."""
        count = len(sets)
        return cls(sets, np.zeros(count), rng.integers(2**62, size=count), np.ones(count))

    @property
    def size(self) -> int:
        return len(self.scores)

    @property
    def shares(self) -> np.ndarray:
        return self.weights / self.weights.sum()

    @property
    def kinship(self) -> float:
        """The chance that two sets are of one family. It estimates the relative variance of the
        sample's probability: where the moves do too little, a few families come to carry it all."""
        shares = np.bincount(np.unique(self.families, return_inverse=True)[1], self.shares)
        return float(shares @ shares)

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(*(column[rows] for column in self))

    def resampled(self, size: int, rng: np.random.Generator) -> "Sample":
        """Systematically and by family, so that chance changes each family as little as it can."""
        order = np.lexsort((rng.random(self.size), self.families))
        totals, points = np.cumsum(self.shares[order]), (np.arange(size) + rng.random()) / size
        taken = self.take(order[np.searchsorted(totals, points * totals[-1])])
        sets = widened(taken.sets, counts_of(taken.sets).max())
        return taken._replace(sets=sets, weights=np.ones(size))


def pooled(samples: list[Sample]) -> Sample:
    sets, *others = zip(*samples, strict=True)
    return Sample(concatenate(list(sets)), *map(np.concatenate, others))


class Level(NamedTuple):
    """What is sampled: this noise, given that no selected detector fires and that the score is at
    least `bar`."""

    noise: Noise
    score: Scorer
    bar: float


class Stage(NamedTuple):
    """A step from one level to another."""

    sample: Sample  # Of the new level. It is empty if the ratio is 0.
    ratio: float  # The probability of the new level, over that of the old one.
    warning: str = ""

    def then(self, later: "Stage") -> "Stage":
        """The first warning stands, for it may be the cause of the others."""
        return Stage(later.sample, self.ratio * later.ratio, self.warning or later.warning)


class Mixer:
    """Chains of fault sets. It learns how large a move can be."""

    def __init__(
        self, noise: Noise, population: int, meter: Meter, rng: np.random.Generator
    ) -> None:
        self.population, self.meter, self.rng = population, meter, rng
        moves: list[Move] = [refresh, slide] if noise.free.total_rate else []
        self._shares = dict.fromkeys(moves + [worm] * noise.path.has_bound, 0.2)

    def mix(self, sample: Sample, level: Level, memory: float = MEMORY) -> Sample:
        """Resamples, and moves. Each state of a chain is a fair draw, so several are returned.

        Failing sets hold more faults than ordinary ones. Those *decisive* faults are the slow ones
        to move, and too few moves give a rate that is far too low. So it goes on until only the
        share `memory` of them is still where it was. Once the shots are spent, it does not move.
        """
        chains, model = sample.resampled(self.population, self.rng), level.noise.path.model
        faults, start = max(counts_of(chains.sets).mean(), 1), model.touched(chains.sets)
        decisive = max(faults - level.noise.free.total_rate, 2)
        allowed = memory * decisive * bits.sizes(start).mean() / faults
        # What a set shares with a stranger is no memory.
        strangers, states, sweeps = np.roll(start, len(start) // 2, axis=0), list[Sample](), 0
        while sweeps < self._most_sweeps() and not self.meter.spent:
            chains, sweeps = self._swept(chains, level), sweeps + 1
            states = [*states[:: 1 + (len(states) * chains.size > MOST_HELD)], chains]
            now = model.touched(chains.sets)
            shared = bits.sizes(now & start).mean() - bits.sizes(now & strangers).mean()
            if sweeps >= LEAST_SWEEPS and shared <= allowed:
                break
        return pooled(states[:: -(len(states) // POOLED + 1)] or [chains])

    def mixings(self, sample: Sample, level: Level) -> Iterator[Sample]:
        """The sample itself, and then one mixing after another."""
        while True:
            yield sample
            sample = self.mix(sample, level)

    def _most_sweeps(self) -> float:
        """Some faults can never move. A move spares the decisive ones, so its size counts them."""
        decisive = -np.log(ACCEPTED) / self._shares.get(refresh, 1)
        return float(SWEEPS_PER_SQUARE * np.clip(decisive, 3, 32) ** 2)

    def _swept(self, chains: Sample, level: Level) -> Sample:
        for move, share in self._shares.items():
            proposed = move(chains.sets, level.noise, share, self.rng)
            width = max(proposed.shape[1], chains.sets.shape[1])
            old, new = widened(chains.sets, width), widened(proposed, width)
            changed, scores = (old != new).any(axis=1), chains.scores.copy()
            scores[changed] = level.score(new[changed])
            refused = scores < level.bar
            new[refused], scores[refused] = old[refused], chains.scores[refused]
            chains = chains._replace(sets=new, scores=scores)
            self._shares[move] = min(1, share * np.exp(1 - refused.mean() - ACCEPTED))
        return chains

    def propose(self, sets: np.ndarray, noise: Noise) -> np.ndarray:
        """A move of each set, chosen at random. That is reversible, and tunes nothing."""
        choices = self.rng.integers(len(self._shares), size=len(sets))
        moved = [
            move(sets[choices == number], noise, share, self.rng)
            for number, (move, share) in enumerate(self._shares.items())
        ]
        return concatenate(moved)[np.argsort(np.argsort(choices, kind="stable"))]
