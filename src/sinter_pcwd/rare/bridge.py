"""From the failures of a cheap stand-in to those of the decoder itself.

The decoder's failures are of two kinds. Those inside the stand-in's level are counted among its
sets. Those outside are counted among the moves that the level refuses: moves are reversible, so
each stands for one over the chance that a move from it leads inside. No chain has to forget the
stand-in, and so there is no bias.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from sinter_pcwd.analysis.replicas import DIED_OUT, OUT_OF_SHOTS
from sinter_pcwd.rare.population import Level, Mixer, Sample, Scorer, Stage, pooled

MOST_TURNS = 64
# The chance that a set goes up the ladder although this rung gets it right.
REPRIEVE = 1 / 6
RETURNS, MOST_TRIALS = 4, 4096  # The moves from outside that must lead in, and that may be tried.


def bridge(
    level: Level, ladder: Sequence[Scorer], mixer: Mixer, samples: Iterator[Sample], wanted: float
) -> Stage:
    """Judges samples of the level until it has the failures that are wanted. The ladder has ever
    dearer decoders, and ends with the one to be measured."""
    found, tried = [], 0
    for sample in islice(samples, MOST_TURNS):
        found.append(_failures_around(sample, level, ladder, mixer))
        tried += sample.size
        if sum(own.size for own in found) >= wanted or mixer.meter.spent:
            break
    failures = pooled(found)
    # To stop at a count of n would make the ratio too high by 1/n, once that takes several turns.
    ratio = failures.weights.sum() / tried * (1 - (1 - 1 / len(found)) / max(failures.size, 2))
    return Stage(failures, ratio, OUT_OF_SHOTS if mixer.meter.spent else "" if ratio else DIED_OUT)


def _failures_around(
    sample: Sample, level: Level, ladder: Sequence[Scorer], mixer: Mixer
) -> Sample:
    moved = mixer.propose(sample.sets, level.noise)
    moved_scores = level.score(moved)
    refused = sample._replace(sets=moved, scores=moved_scores).take(moved_scores < level.bar)
    failures = _failing(pooled([sample, refused]), ladder, mixer)
    outside = failures.scores < level.bar
    failures.weights[outside] *= _trials(failures.sets[outside], level, mixer)
    return failures._replace(scores=np.zeros(failures.size))


def _failing(sample: Sample, ladder: Sequence[Scorer], mixer: Mixer) -> Sample:
    """They keep their old scores. Few go up each rung, with weights that make up for the rest."""
    for score in ladder[:-1]:
        chances = np.where(score(sample.sets) >= 0, 1, REPRIEVE)
        chances *= min(1, 2 * mixer.population / max(chances.sum(), 1))
        sample = sample._replace(weights=sample.weights / chances)
        sample = sample.take(mixer.rng.random(sample.size) < chances)
    return sample.take(ladder[-1](sample.sets) >= 0)


def _trials(sets: np.ndarray, level: Level, mixer: Mixer) -> np.ndarray:
    """How many moves from each set it takes until one leads inside: the mean of a few counts."""
    trials, returns = np.zeros((2, len(sets)), int)
    while len(rows := np.flatnonzero((returns < RETURNS) & (trials < MOST_TRIALS))):
        each = max(4 * RETURNS, trials[rows].max())
        moved = mixer.propose(np.repeat(sets[rows], each, axis=0), level.noise)
        inside = (level.score(moved) >= level.bar).reshape(-1, each)
        so_far = returns[rows, None] + np.cumsum(inside, axis=1)
        trials[rows] += np.count_nonzero(so_far - inside < RETURNS, axis=1)
        returns[rows] = so_far[:, -1]
    return trials / RETURNS
