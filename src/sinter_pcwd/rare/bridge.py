"""Bridge sampling from the failures of a fast surrogate decoder to those of the decoder itself.

The decoder's failures are of two kinds. Those inside the surrogate's level are counted in its
sample. Those outside are counted among the rejected Metropolis proposals. Moves are reversible, so
each of those gets the weight 1/q, where q is the probability that a move from it leads inside. No
chain has to equilibrate under the decoder, so slow mixing adds no bias.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from sinter_pcwd.analysis.replicas import DIED_OUT, OUT_OF_SHOTS
from sinter_pcwd.rare.population import Level, MetropolisSampler, Sample, Scorer, Stage, pooled

MAX_SAMPLES = 64
# The probability that a set goes on to the next decoder although this one decodes it correctly.
PASS_PROBABILITY = 1 / 6
# A set outside the level is moved until RETURNS moves have led inside, or MOST_TRIALS were tried.
RETURNS, MOST_TRIALS = 4, 4096


def bridge(
    level: Level,
    scorers: Sequence[Scorer],
    sampler: MetropolisSampler,
    samples: Iterator[Sample],
    wanted: float,
) -> Stage:
    """Decodes samples of the level until it has the `wanted` number of failures. The `scorers` are
    ever slower decoders, and the last is the one to be measured."""
    found, tried = [], 0
    for sample in islice(samples, MAX_SAMPLES):
        found.append(_failures_around(sample, level, scorers, sampler))
        tried += sample.size
        if sum(own.size for own in found) >= wanted or sampler.budget.is_spent:
            break
    failures = pooled(found)
    # Stopping at n failures biases the ratio up by 1/n, if that takes several samples.
    ratio = failures.weights.sum() / tried * (1 - (1 - 1 / len(found)) / max(failures.size, 2))
    warning = OUT_OF_SHOTS if sampler.budget.is_spent else "" if ratio else DIED_OUT
    return Stage(failures, ratio, warning)


def _failures_around(
    sample: Sample, level: Level, scorers: Sequence[Scorer], sampler: MetropolisSampler
) -> Sample:
    """The decoder's weighted failures among the sample and its rejected proposals."""
    moved = sampler.propose(sample.sets, level.noise)
    moved_scores = level.score(moved)
    refused = sample._replace(sets=moved, scores=moved_scores).take(moved_scores < level.threshold)
    failures = _failing(pooled([sample, refused]), scorers, sampler)
    outside = failures.scores < level.threshold
    failures.weights[outside] *= _trials(failures.sets[outside], level, sampler)
    return failures._replace(scores=np.zeros(failures.size))


def _failing(sample: Sample, scorers: Sequence[Scorer], sampler: MetropolisSampler) -> Sample:
    """The sets that the last scorer fails, with their old scores. Each earlier scorer thins the
    sample at random, and the weights make up for the sets that are dropped."""
    for score in scorers[:-1]:
        chances = np.where(score(sample.sets) >= 0, 1, PASS_PROBABILITY)
        chances *= min(1, 2 * sampler.population / max(chances.sum(), 1))
        sample = sample._replace(weights=sample.weights / chances)
        sample = sample.take(sampler.rng.random(sample.size) < chances)
    return sample.take(scorers[-1](sample.sets) >= 0)


def _trials(sets: np.ndarray, level: Level, sampler: MetropolisSampler) -> np.ndarray:
    """Estimates 1/q for each set: the mean number of moves that it takes for one to lead inside the
    level."""
    trials, returns = np.zeros((2, len(sets)), int)
    while len(rows := np.flatnonzero((returns < RETURNS) & (trials < MOST_TRIALS))):
        each = max(4 * RETURNS, trials[rows].max())
        moved = sampler.propose(np.repeat(sets[rows], each, axis=0), level.noise)
        inside = (level.score(moved) >= level.threshold).reshape(-1, each)
        so_far = returns[rows, None] + np.cumsum(inside, axis=1)
        trials[rows] += np.count_nonzero(so_far - inside < RETURNS, axis=1)
        returns[rows] = so_far[:, -1]
    return trials / RETURNS
