"""Joins the annealing's failures with those of halves of light operators.

Each failing set is shared out between the two by how well each samples it. The halves' share is a
lower bound that rests on no mixing, and no result is below it.
"""

import numpy as np

from sinter_pcwd.analysis.replicas import OUT_OF_SHOTS, WEAK_SPOT
from sinter_pcwd.rare.halves import Halves
from sinter_pcwd.rare.kept import Kept
from sinter_pcwd.rare.population import Level, Mixer, Sample, Stage, pooled

DRAWS_PER_SET = 16  # Of the population, where the halves may hold all failures.
ANNEALED_DRAWS = 1 / 8  # Likewise: the independent failing sets that the annealing is worth.
# The annealing missed a kind of failure if it has under half of what the halves show, and falls
# short by so many standard deviations. Its kinship gives those, but counts only up to a limit.
SIGNIFICANCE, MOST_KINSHIP = 3, 0.1
LEAST_COVERED = 0.1  # Of that kind. The rest is measured by moves from there, which must reach it.
SPREADINGS = 3


def with_weak_spots(
    annealed: Stage, halves: Halves, kept: Kept, level: Level, mixer: Mixer
) -> Stage:
    """Both stages start from the kept shots."""
    rate, sample = annealed.ratio, annealed.sample
    count = int(DRAWS_PER_SET * mixer.population * min(2 * halves.mass / (rate or 1e-300), 1))
    if count == 0:
        return annealed
    drawn = _failing_halves(halves, kept, level, count, mixer.rng)
    boosts = count * halves.boosts(drawn.sets)
    if (scale := _rough_rate(rate, 1 / boosts)) == 0:
        return annealed
    annealed_boost = ANNEALED_DRAWS * mixer.population / scale

    def covered(own: Sample) -> np.ndarray:
        """The halves' share of each set."""
        return 1 / (1 + annealed_boost / (count * halves.boosts(own.sets)))

    drawn = drawn._replace(weights=1 / (boosts + annealed_boost))
    weights, shares = rate * sample.shares, covered(sample)
    bound, seen = drawn.weights.sum(), weights @ shares
    # The halves vary too: a few draws that fail without their half can make up the whole bound.
    variance = bound * rate * min(sample.kinship, MOST_KINSHIP) + drawn.weights @ drawn.weights
    deviation = np.sqrt(variance)
    if bound - seen <= max(bound / 2, SIGNIFICANCE * deviation):
        return _joined(sample._replace(weights=weights * (1 - shares)), drawn, annealed.warning)

    # The operators may be a few of many, so the missed kind is as large as moves from them show.
    for _ in range(SPREADINGS):
        drawn = mixer.mix(drawn, level)
    share = covered(drawn).mean()
    drawn = drawn._replace(weights=drawn.shares * (bound - seen) / share)
    if sample.size:  # Only the annealing can show that no more is missing, so it sets the doubt.
        drawn = drawn._replace(families=sample.resampled(drawn.size, mixer.rng).families)
    warning = OUT_OF_SHOTS if mixer.meter.spent else WEAK_SPOT * bool(share < LEAST_COVERED)
    return _joined(sample._replace(weights=weights), drawn, annealed.warning or warning)


def _rough_rate(annealed_rate: float, weights: np.ndarray) -> float:
    """The heaviest draw counts only if there is nothing else. It may be a shot that fails without
    its half, which is rare and has a weight far above the rate."""
    return float(max(annealed_rate, np.sort(weights)[:-1].sum()) or weights.sum())


def _failing_halves(
    halves: Halves, kept: Kept, level: Level, count: int, rng: np.random.Generator
) -> Sample:
    found = []
    for first in range(0, count, kept.chains.size):
        kept, shots = kept.drawn(rng)
        sets = halves.draw(shots.sets[rng.permutation(shots.size)[: count - first]], rng)
        drawn = Sample.drawn(sets, rng)._replace(scores=level.score(sets))
        found.append(drawn.take(drawn.scores >= level.bar))
    return pooled(found)


def _joined(annealed: Sample, drawn: Sample, warning: str) -> Stage:
    sample = pooled([annealed, drawn])
    return Stage(sample, sample.weights.sum(), warning)
