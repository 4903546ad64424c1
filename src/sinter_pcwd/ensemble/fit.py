"""The fit: from the features of an answer to its gap, and to the gain of another round.

The complement's extra weight would be the gap if both it and the answer were the best of their
classes, and had equally many near them. They seldom do. So the odds of failing are a sum over a few
*causes*, each log-linear in the same *terms*: a mixture of logistic regressions. The share of those
failures that the next round removes is logistic in them too.

`benchmarks/fit_gap.py` fits the factors, and passes arrays where the kernels pass single records.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.special import logsumexp

from sinter_pcwd.ensemble.features import FirstPassFeatures, RegionFeatures, RoundFeatures
from sinter_pcwd.gap import fitted
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, kernel

# In nats: what the operators that a search missed can take off a gap, for each other operator that
# there is room for and each error of the answer. In a tiny model that says more than the fit does.
MOST_LOST = 3

FirstPassTerms = namedtuple(
    "FirstPassTerms",
    "margin margin_root cost cost_per_error swapped swapped_cost errors osd_cost defects",
)
RoundTerms = namedtuple(
    "RoundTerms", "first_gap log_odds log_odds_root errors length spent idle scatter support"
)
RegionTerms = namedtuple(
    "RegionTerms",
    "constant faults typical room cost_per_room growth growth_far hardness lacks_strings has_own "
    "has_own_far",
)
FIRST_PASS_NAMES = RegionTerms._fields + FirstPassTerms._fields
ROUND_NAMES = RegionTerms._fields + RoundTerms._fields


class Fit(NamedTuple):
    """By stage: a row of factors for each cause, and a last for the share that a round removes."""

    first_pass: np.ndarray
    rounds: np.ndarray


def load_fit() -> Fit:
    stages = (fitted.FIRST_PASS, FIRST_PASS_NAMES), (fitted.ROUNDS, ROUND_NAMES)
    return Fit(*(np.transpose([table[name] for name in names]).copy() for table, names in stages))


@register_jitable
def first_pass_terms(seen: FirstPassFeatures, region: RegionFeatures) -> Any:
    held = seen.cost * (1 - seen.swapped)  # The cost, if BP's own answer was the lighter.
    return _region_terms(region, held), FirstPassTerms(
        margin=seen.margin,
        margin_root=np.sqrt(np.maximum(seen.margin, 0.0)),
        cost=held,
        cost_per_error=held / np.sqrt(1 + seen.errors),
        swapped=seen.swapped,
        swapped_cost=seen.cost - held,
        errors=np.log1p(seen.errors),
        osd_cost=np.log1p(seen.osd_cost),
        defects=np.log1p(seen.defects),
    )


@register_jitable
def round_terms(seen: RoundFeatures, first_gap: Any, region: RegionFeatures) -> Any:
    return _region_terms(region, seen.log_odds), RoundTerms(
        first_gap=first_gap,
        log_odds=seen.log_odds,
        log_odds_root=np.sqrt(seen.log_odds),
        errors=np.log1p(seen.errors),
        length=np.log1p(seen.length),
        spent=np.log1p(seen.spent),
        idle=np.log1p(seen.idle),
        scatter=np.log1p(seen.scatter),
        support=seen.support,
    )


@register_jitable
def _region_terms(region: RegionFeatures, cost: Any) -> RegionTerms:
    """They tell how many operators a search misses. A term that ends in `far` grows with the cost
    of the complement, for more are missed the further away they are."""
    far, growth = np.sqrt(cost), np.log1p(region.growth)
    return RegionTerms(
        constant=0 * far + 1,
        faults=np.log1p(region.faults),
        typical=np.log1p(region.typical),
        room=region.room,
        # Where there is room for no other operator, as in a repetition code, the cost is the gap.
        cost_per_room=cost / (1 + region.room),
        growth=growth,
        growth_far=growth * far,
        hardness=1 / (1 + region.usual_cost / 10),
        lacks_strings=region.lacks_strings,
        has_own=region.has_own,
        has_own_far=region.has_own * far,
    )


def first_pass_gaps(fit: Fit, seen: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """From `FirstPassFeatures`, (shots, regions), under the model's noise."""
    gaps = np.empty(seen.shape)
    _fill_gaps(fit.first_pass, seen, regions, gaps)
    return gaps


def log_failure_rate(ordinary_gaps: np.ndarray, usual_costs: np.ndarray) -> float:
    """Per shot, summed over the regions."""
    terms = failure_rate_terms(np.exp(-ordinary_gaps / 2).mean(axis=0), usual_costs)
    return float(logsumexp(np.dot(fitted.FAILURE_RATE, terms)))


def failure_rate_terms(bound: np.ndarray, usual_cost: np.ndarray) -> np.ndarray:
    """Failures are too rare to count in a small sample. But the Bhattacharyya bound on them, the
    mean of exp(-gap / 2), rests on far commoner shots."""
    return np.array([np.ones_like(bound), np.log(bound.clip(1e-300)), usual_cost])


@kernel
def _fill_gaps(rows: np.ndarray, seen: np.ndarray, regions: np.ndarray, gaps: np.ndarray) -> None:
    for shot, region in np.ndindex(gaps.shape):
        own: Any = seen[shot, region]
        gaps[shot, region] = predict(rows, first_pass_terms(own, regions[region]), own.cost)[0]


@inner_kernel
def predict(rows: np.ndarray, terms: Any, ceiling: float) -> tuple[float, float]:
    """The gap, which is never above the ceiling that the complement sets, and the gain."""
    odds = 0.0
    for cause in range(len(rows) - 1):
        odds += math.exp(-_linear(rows[cause], terms))
    lost = MOST_LOST * (math.expm1(terms[0].room) + math.expm1(terms[1].errors))
    floor = 0.0 if terms[0].has_own else ceiling - lost  # Own priors make other operators light.
    gap = max(min(-math.log(odds), ceiling), floor, 0.0)
    return gap, 1 / ((1 + math.exp(gap)) * (1 + math.exp(-_linear(rows[-1], terms))))


@inline_kernel
def _linear(row: np.ndarray, terms: Any) -> float:
    (of_region, of_stage), total = terms, 0.0
    for column, term in enumerate(of_region):
        total += row[column] * term
    for column, term in enumerate(of_stage):
        total += row[len(of_region) + column] * term
    return total
