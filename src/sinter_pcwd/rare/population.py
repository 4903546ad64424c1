"""Fault sets that all fail, and the moves that keep them a fair sample of such sets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sinter_pcwd.rare.faults import FaultModel, FaultSets, concatenate
from sinter_pcwd.rare.moves import Moves

ACCEPTED = 0.35  # The size of a move is tuned toward this share.
LEAST_SWEEPS = 2
MOST_SWEEPS = 400  # At one level.
# The sets have mixed once, of the faults that make them fail, at most this share is older than one
# unit of the annealing's clock. Too few moves give a rate that is far too low.
STALE_SHARE = 0.5

# The gap of each set that fails, and -1 for the others.
Scorer = Callable[[FaultSets], np.ndarray]


class Sample(NamedTuple):
    sets: FaultSets
    scores: np.ndarray

    def take(self, sets: np.ndarray) -> "Sample":
        return Sample(self.sets.take(sets), self.scores[sets])


def pooled(samples: list[Sample]) -> Sample:
    return Sample(concatenate([s.sets for s in samples]), np.hstack([s.scores for s in samples]))


class Level(NamedTuple):
    """What is sampled: noise at this scale, given that the score is at least `bar`."""

    score: Scorer
    scale: float
    bar: float
    now: float  # On the annealing's clock.


class Mixer:
    def __init__(self, model: FaultModel, rng: np.random.Generator) -> None:
        self._model, moves = model, Moves(model, rng)
        self._shares = {moves.refresh: 0.1, moves.slide: 0.1}
        self.mixed = True  # At every level so far.

    def mix(self, sample: Sample, level: Level, spent: Callable[[], bool]) -> Sample:
        """Returns the sets after each sweep, all together: every one of them is a fair draw."""
        pool: list[Sample] = []
        while len(pool) < LEAST_SWEEPS or self._is_stale(sample.sets, level):
            if len(pool) >= LEAST_SWEEPS and (spent() or len(pool) == MOST_SWEEPS):
                self.mixed = False
                break
            pool.append(sample := self._swept(sample, level))
        return pooled(pool)

    def sweep(self, sample: Sample, level: Level, count: int) -> Sample:
        """Likewise, for a fixed number of sweeps."""
        return pooled([sample := self._swept(sample, level) for _ in range(count)])

    def _swept(self, sample: Sample, level: Level) -> Sample:
        refresh, slide = self._shares
        for move in (refresh, slide, refresh):
            sample = self._move(sample, move, level)
        return sample

    def _is_stale(self, sets: FaultSets, level: Level) -> bool:
        # Failing sets hold more faults than ordinary ones; those make them fail.
        decisive = len(sets.owners) / sets.size - level.scale * self._model.total_rate
        old = np.count_nonzero(sets.births <= level.now - 1) / sets.size
        return bool(old > STALE_SHARE * max(decisive, 1))

    def _move(
        self, sample: Sample, move: Callable[..., tuple[FaultSets, np.ndarray]], level: Level
    ) -> Sample:
        proposed, changed = move(sample.sets, self._shares[move], level.scale, level.now)
        scores, numbers = sample.scores.copy(), np.cumsum(changed) - 1
        tried = proposed.faults(changed[proposed.owners])
        tried = tried._replace(size=int(changed.sum()), owners=numbers[tried.owners])
        scores[changed] = level.score(tried)
        accepted = scores >= level.bar
        self._shares[move] = min(1, self._shares[move] * np.exp(accepted.mean() - ACCEPTED))
        kept = sample.sets.faults(~accepted[sample.sets.owners])
        sets = kept.union(proposed.faults(accepted[proposed.owners]))
        return Sample(sets, np.where(accepted, scores, sample.scores))
