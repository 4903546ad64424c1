"""A population of fault sets at one level, and the Markov chains that decorrelate it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.rare.evaluation import ShotBudget
from sinter_pcwd.rare.faults import concatenate, counts_of, widened
from sinter_pcwd.rare.moves import Move, refresh, slide
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.worm import worm

ACCEPTANCE_RATE = 0.45  # The size of each move is tuned toward this.
OVERLAP = 0.5  # The share of the excess faults that a mixing may leave in place, by default.
LEAST_SWEEPS, SWEEP_FACTOR = 3, 4
STATES_PER_CHAIN = 8  # The most states of one chain that a sample holds.
MAX_HELD_SETS = 2**20  # This bounds the memory of a mixing.

# From fault sets to their `ShotOutcomes.scores`, which are negative unless they fail.
Scorer = Callable[[np.ndarray], np.ndarray]


class Sample(NamedTuple):
    """Weighted fault sets. Each array has one entry per set."""

    sets: np.ndarray
    scores: np.ndarray
    families: np.ndarray  # The independent draw that it descends from.
    weights: np.ndarray  # Only their ratios count.

    @classmethod
    def drawn(cls, sets: np.ndarray, rng: np.random.Generator) -> "Sample":
        """Independent sets, each of which starts a family."""
        count = len(sets)
        return cls(sets, np.zeros(count), rng.integers(2**62, size=count), np.ones(count))

    @property
    def size(self) -> int:
        return len(self.scores)

    @property
    def shares(self) -> np.ndarray:
        return self.weights / self.weights.sum()

    @property
    def same_family_probability(self) -> float:
        """The probability that two sets descend from the same draw. It estimates the relative
        variance of the level's probability: with poor mixing, a few families take over."""
        shares = np.bincount(np.unique(self.families, return_inverse=True)[1], self.shares)
        return float(shares @ shares)

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(*(column[rows] for column in self))

    def resampled(self, size: int, rng: np.random.Generator) -> "Sample":
        """Systematic resampling in the order of the families, which changes their sizes least."""
        order = np.lexsort((rng.random(self.size), self.families))
        totals, points = np.cumsum(self.shares[order]), (np.arange(size) + rng.random()) / size
        taken = self.take(order[np.searchsorted(totals, points * totals[-1])])
        sets = widened(taken.sets, counts_of(taken.sets).max())
        return taken._replace(sets=sets, weights=np.ones(size))


def pooled(samples: list[Sample]) -> Sample:
    sets, *others = zip(*samples, strict=True)
    return Sample(concatenate(list(sets)), *map(np.concatenate, others))


class Level(NamedTuple):
    """A distribution of fault sets: this noise, given that no postselected detector fires and that
    the score is at least `threshold`."""

    noise: Noise
    score: Scorer
    threshold: float


class Stage(NamedTuple):
    """A step from one level to another."""

    sample: Sample  # Of the new level. It is empty if the ratio is 0.
    ratio: float  # The probability of the new level, over that of the old one.
    warning: str = ""

    def then(self, later: "Stage") -> "Stage":
        """The first warning stands, for it may be the cause of the others."""
        return Stage(later.sample, self.ratio * later.ratio, self.warning or later.warning)


class MetropolisSampler:
    """Runs a Markov chain from each set of a population, and tunes the size of the moves."""

    def __init__(
        self, noise: Noise, population: int, budget: ShotBudget, rng: np.random.Generator
    ) -> None:
        self.population, self.budget, self.rng = population, budget, rng
        moves: list[Move] = [refresh, slide] if noise.free.total_rate else []
        self._move_sizes = dict.fromkeys(moves + [worm] * noise.scaling.has_constrained, 0.2)

    def mix(self, sample: Sample, level: Level, overlap: float = OVERLAP) -> Sample:
        """Resamples, and runs the chains. Several states of each chain are returned.

        Failing sets hold more faults than ordinary ones. Those excess faults are the slow ones to
        move, and too few moves give a rate that is far too low. So the chains run until only the
        share `overlap` of them is still where it was. They do not run once the shot budget is
        spent.
        """
        chains, model = sample.resampled(self.population, self.rng), level.noise.scaling.model
        faults, start = max(counts_of(chains.sets).mean(), 1), model.touched_detectors(chains.sets)
        excess_faults = max(faults - level.noise.free.total_rate, 2)
        allowed = overlap * excess_faults * bits.sizes(start).mean() / faults
        # The overlap of unrelated sets is the baseline, and is subtracted.
        unrelated, states, sweeps = np.roll(start, len(start) // 2, axis=0), list[Sample](), 0
        while sweeps < self._most_sweeps() and not self.budget.is_spent:
            chains, sweeps = self._swept(chains, level), sweeps + 1
            states = [*states[:: 1 + (len(states) * chains.size > MAX_HELD_SETS)], chains]
            now = model.touched_detectors(chains.sets)
            shared = bits.sizes(now & start).mean() - bits.sizes(now & unrelated).mean()
            if sweeps >= LEAST_SWEEPS and shared <= allowed:
                break
        return pooled(states[:: -(len(states) // STATES_PER_CHAIN + 1)] or [chains])

    def mixings(self, sample: Sample, level: Level) -> Iterator[Sample]:
        """The sample itself, and then one mixing after another."""
        while True:
            yield sample
            sample = self.mix(sample, level)

    def _most_sweeps(self) -> float:
        """A limit, for some faults can never move. An accepted `refresh` leaves the excess faults
        alone, so its tuned size tells their number, and diffusion takes the square of that."""
        excess_faults = -np.log(ACCEPTANCE_RATE) / self._move_sizes.get(refresh, 1)
        return float(SWEEP_FACTOR * np.clip(excess_faults, 3, 32) ** 2)

    def _swept(self, chains: Sample, level: Level) -> Sample:
        """One move of each kind. It is rejected if the set leaves the level."""
        for move, size in self._move_sizes.items():
            proposed = move(chains.sets, level.noise, size, self.rng)
            width = max(proposed.shape[1], chains.sets.shape[1])
            old, new = widened(chains.sets, width), widened(proposed, width)
            changed, scores = (old != new).any(axis=1), chains.scores.copy()
            scores[changed] = level.score(new[changed])
            refused = scores < level.threshold
            new[refused], scores[refused] = old[refused], chains.scores[refused]
            chains = chains._replace(sets=new, scores=scores)
            self._move_sizes[move] = min(1, size * np.exp(1 - refused.mean() - ACCEPTANCE_RATE))
        return chains

    def propose(self, sets: np.ndarray, noise: Noise) -> np.ndarray:
        """Applies a move of a random kind to each set. That is reversible, and tunes nothing."""
        choices = self.rng.integers(len(self._move_sizes), size=len(sets))
        moved = [
            move(sets[choices == number], noise, size, self.rng)
            for number, (move, size) in enumerate(self._move_sizes.items())
        ]
        return concatenate(moved)[np.argsort(np.argsort(choices, kind="stable"))]
