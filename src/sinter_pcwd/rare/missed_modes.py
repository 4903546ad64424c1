"""Adds the failure modes that annealing missed, by multiple importance sampling.

The annealed sample is joined with failing halves of low-weight logical operators. Each failing set
is shared between the two in proportion to how densely each samples it. The halves' share is a lower
bound that does not depend on mixing, and no result is below it.
"""

import numpy as np

from sinter_pcwd.analysis.replicas import OUT_OF_SHOTS, WEAK_SPOT
from sinter_pcwd.rare.kept_shots import KeptShots
from sinter_pcwd.rare.operator_halves import OperatorHalves
from sinter_pcwd.rare.population import Level, MetropolisSampler, Sample, Stage, pooled

DRAWS_PER_SET = 16  # The halves drawn per set of the population, if they may explain all failures.
# The independent failures that the annealing is worth, per set of the population.
ANNEALED_DRAWS = 1 / 8
# The annealing missed a failure mode if it has under half of what the halves show, and falls short
# by SIGNIFICANCE standard deviations. Those come from its families, up to the limit here.
SIGNIFICANCE, MAX_RELATIVE_VARIANCE = 3, 0.1
# It warns if the halves cover less of a missed mode than this, for moves from them must reach the
# rest.
LEAST_COVERED = 0.1
SPREADING_MIXINGS = 3


def with_missed_modes(
    annealed: Stage,
    halves: OperatorHalves,
    kept: KeptShots,
    level: Level,
    sampler: MetropolisSampler,
) -> Stage:
    """`annealed` and the result are both steps from the kept shots to the failing ones."""
    rate, sample = annealed.ratio, annealed.sample
    count = int(DRAWS_PER_SET * sampler.population * min(2 * halves.mass / (rate or 1e-300), 1))
    if count == 0:
        return annealed
    drawn = _failing_halves(halves, kept, level, count, sampler.rng)
    densities = count * halves.density_ratios(drawn.sets)
    if (scale := _rough_rate(rate, 1 / densities)) == 0:
        return annealed
    annealed_density = ANNEALED_DRAWS * sampler.population / scale

    def share_of_halves(own: Sample) -> np.ndarray:
        return 1 / (1 + annealed_density / (count * halves.density_ratios(own.sets)))

    drawn = drawn._replace(weights=1 / (densities + annealed_density))
    weights, shares = rate * sample.shares, share_of_halves(sample)
    lower_bound, seen = drawn.weights.sum(), weights @ shares
    # The halves vary too: a few draws that fail without their half can make up the whole bound.
    relative_variance = min(sample.same_family_probability, MAX_RELATIVE_VARIANCE)
    deviation = np.sqrt(lower_bound * rate * relative_variance + drawn.weights @ drawn.weights)
    if lower_bound - seen <= max(lower_bound / 2, SIGNIFICANCE * deviation):
        return _joined(sample._replace(weights=weights * (1 - shares)), drawn, annealed.warning)

    # The operators may be a few of many, so moves from them measure the size of the missed mode.
    for _ in range(SPREADING_MIXINGS):
        drawn = sampler.mix(drawn, level)
    share = share_of_halves(drawn).mean()
    drawn = drawn._replace(weights=drawn.shares * (lower_bound - seen) / share)
    # Only the annealing can show that no more is missing, so its families set the variance.
    if sample.size:
        drawn = drawn._replace(families=sample.resampled(drawn.size, sampler.rng).families)
    warning = OUT_OF_SHOTS if sampler.budget.is_spent else WEAK_SPOT * bool(share < LEAST_COVERED)
    return _joined(sample._replace(weights=weights), drawn, annealed.warning or warning)


def _rough_rate(annealed_rate: float, weights: np.ndarray) -> float:
    """The rate that sets the balance of the two samples. The draw of largest weight counts only if
    there is nothing else: it may be a shot that fails without its half, which is rare and has a
    weight far above the rate."""
    return float(max(annealed_rate, np.sort(weights)[:-1].sum()) or weights.sum())


def _failing_halves(
    halves: OperatorHalves, kept: KeptShots, level: Level, count: int, rng: np.random.Generator
) -> Sample:
    found = []
    for first in range(0, count, kept.chains.size):
        kept, shots = kept.drawn(rng)
        sets = halves.draw(shots.sets[rng.permutation(shots.size)[: count - first]], rng)
        drawn = Sample.drawn(sets, rng)._replace(scores=level.score(sets))
        found.append(drawn.take(drawn.scores >= level.threshold))
    return pooled(found)


def _joined(annealed: Sample, drawn: Sample, warning: str) -> Stage:
    sample = pooled([annealed, drawn])
    return Stage(sample, sample.weights.sum(), warning)
