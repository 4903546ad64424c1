"""From what a search saw to what steers it: a rough gap, and the failures that more search removes.

A complement's extra weight would be the gap if both it and the answer were the best of their
classes. They seldom are. So the odds of failing are a sum over a few causes, each log-linear in
some terms, and the share of them that the next round removes is logistic in those.

Kernels pass numbers to the functions here, and the fit passes arrays.
"""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from sinter_pcwd.gap import fitted
from sinter_pcwd.kernels.jit import inline_kernel

COLOUR_BREADTH = 3.0
# In nats. Unseen complements take no more off a gap than this, for each operator that there is room
# for and each error of the answer.
CROWDING = 3


class LogicalSearch(Enum):
    """Where a model's complements come from."""

    STRINGS = 0
    BOTH = 1  # Strings fall short, so that every shot needs its cycles too.
    CYCLES = 2  # They fall so short that cycles give nearly all.

    @property
    def source(self) -> str:
        """The name under which the fits know it."""
        return "cycles" if self is LogicalSearch.CYCLES else "strings"


class RegionFeatures(NamedTuple):
    """Of each region, whatever the shot. They are fields of the evidence."""

    faults: np.ndarray
    distance: np.ndarray
    room: np.ndarray
    full_room: np.ndarray  # The same, for a shot with priors of its own.


class FirstPassFeatures(NamedTuple):
    margin: Any  # In nats: what the cheapest logical operator costs under the beliefs,
    cost: Any  # how much heavier it makes the answer,
    weight: Any  # and what its components weigh.
    swapped: Any  # 1 if the answer is the complement of the one that the beliefs gave.
    errors: Any  # The answer's weight in the region, in typical errors,
    faults: Any  # and how many the region has in an ordinary shot.
    length: Any  # Of the operator, in components.
    breadth: Any  # Their mean number of detectors: 2 if it cannot branch, as in matching.
    defects: Any  # Along it.
    osd_flips: Any  # Components that OSD changed,
    crossings: Any  # those of them on the operator,
    osd_cost: Any  # and what the beliefs had against them, in typical errors.
    distance: Any  # In nats: the region's lightest logical operator.
    room: Any  # The log of its components over that operator's: 0 if there is room for no other.


class FirstPassTerms(NamedTuple):
    constant: Any
    margin: Any
    held: Any
    held_per_root: Any
    swapped_cost: Any
    swapped: Any
    errors: Any
    length: Any
    osd_flips: Any
    crossings: Any
    osd_cost: Any
    defects: Any
    branching: Any
    branching_far: Any
    held_root: Any
    saved: Any
    faults: Any
    distance: Any
    room: Any
    held_alone: Any


@register_jitable
def first_pass_terms(seen: FirstPassFeatures) -> FirstPassTerms:
    held, branching = seen.cost * (1 - seen.swapped), _branching(seen.breadth)
    return FirstPassTerms(
        constant=0 * held + 1,
        margin=seen.margin,
        held=held,
        held_per_root=held / np.sqrt(1 + seen.errors),
        swapped_cost=seen.cost - held,
        swapped=seen.swapped,
        errors=np.log1p(seen.errors),
        length=np.log1p(seen.length),
        osd_flips=np.log1p(seen.osd_flips),
        crossings=np.log1p(seen.crossings),
        osd_cost=np.log1p(seen.osd_cost),
        defects=np.log1p(seen.defects),
        branching=branching,
        branching_far=branching * np.sqrt(held),
        held_root=np.sqrt(held),
        saved=np.maximum(seen.weight - held, 0.0),
        room=seen.room,
        held_alone=held / (1 + seen.room),
        faults=np.log1p(seen.faults),
        distance=np.log1p(seen.distance),
    )


class RoundFeatures(NamedTuple):
    odds: Any  # In nats, of the likeliest class among the corrections found.
    first_gap: Any  # After the first pass,
    breadth: Any  # and that of its operator.
    errors: Any
    length: Any  # The components in which the best two classes differ.
    spent: Any  # BP runs so far,
    idle: Any  # and since either of those classes got lighter.
    progress: Any  # By how many typical errors they did in the last round.
    scatter: Any  # How many its BP runs lay above the best of their classes, on average.
    support: Any  # The share of them that ended in the likeliest class.
    faults: Any  # These three are as in the first pass.
    distance: Any
    room: Any


class RoundTerms(NamedTuple):
    constant: Any
    first_gap: Any
    odds: Any
    polished: Any
    errors: Any
    length: Any
    spent: Any
    idle: Any
    progress: Any
    scatter: Any
    support: Any
    branching: Any
    branching_far: Any
    odds_root: Any
    faults: Any
    distance: Any
    room: Any
    odds_alone: Any


@register_jitable
def round_terms(seen: RoundFeatures) -> RoundTerms:
    odds, branching = np.maximum(seen.odds, 0.0), _branching(seen.breadth)
    return RoundTerms(
        constant=0 * odds + 1,
        first_gap=seen.first_gap,
        odds=odds,
        polished=odds / np.sqrt(1 + seen.errors * seen.length / seen.spent),
        errors=np.log1p(seen.errors),
        length=np.log1p(seen.length),
        spent=np.log1p(seen.spent),
        idle=np.log1p(seen.idle),
        progress=np.log1p(seen.progress),
        scatter=np.log1p(seen.scatter),
        support=seen.support,
        branching=branching,
        branching_far=branching * np.sqrt(odds),
        odds_root=np.sqrt(odds),
        room=seen.room,
        odds_alone=odds / (1 + seen.room),
        faults=np.log1p(seen.faults),
        distance=np.log1p(seen.distance),
    )


@register_jitable
def _branching(breadth: Any) -> Any:
    """Where operators branch, more of them are missed, and the more the further they are."""
    return np.minimum(np.maximum(breadth, 2.0), 4.0) - COLOUR_BREADTH


class Fit(NamedTuple):
    """What kernels need to judge a search. The rows are the causes, and then the share."""

    typical: int
    eliminates: bool
    first_pass_rows: np.ndarray
    round_rows: np.ndarray


def fit_for(typical: int, complements: LogicalSearch) -> Fit:
    tables = (
        rows_of(fitted.FACTORS[stage, complements.source], terms._fields)
        for stage, terms in (("glance", FirstPassTerms), ("round", RoundTerms))
    )
    return Fit(typical, complements is not LogicalSearch.STRINGS, *tables)


def rows_of(factors: dict[str, tuple[float, ...]], names: tuple[str, ...]) -> np.ndarray:
    return np.array([factors[name] for name in names], float).T.copy()


@inline_kernel
def predict(rows: np.ndarray, terms: Any, ceiling: float) -> tuple[float, float]:
    """The rough gap, and what the next round removes."""
    odds = 0.0
    for cause in range(len(rows) - 1):
        odds += math.exp(-linear(rows[cause], terms))
    gap = bounded_gap(odds, terms, ceiling)
    return gap, 1 / ((1 + math.exp(gap)) * (1 + math.exp(-linear(rows[-1], terms))))


@inline_kernel
def bounded_gap(odds: float, terms: Any, ceiling: float) -> float:
    """It is never surer than the complement allows."""
    floor = max(ceiling - CROWDING * (math.expm1(terms.room) + math.expm1(terms.errors)), 0.0)
    return max(min(-math.log(odds), ceiling), floor)


@inline_kernel
def linear(row: np.ndarray, terms: Any) -> float:
    total = 0.0
    for column, term in enumerate(terms):
        total += row[column] * term
    return total


@inline_kernel
def light_features(
    weight: float, least: float, typical: float, region_features: RegionFeatures, region: int
) -> FirstPassFeatures:
    """For a correction that got no complement: as if it lay wholly on a lightest logical operator.

    It has this `weight`, and that operator at `least` the other, in nats.
    """
    outside = max(least - weight, 0.0)
    return FirstPassFeatures(
        margin=2 * outside,
        cost=max(outside - weight, 0.0),
        weight=least,
        swapped=0.0,
        errors=weight / typical,
        faults=region_features.faults[region],
        distance=region_features.distance[region],
        room=region_features.room[region],
        length=least / typical,
        breadth=COLOUR_BREADTH,
        defects=weight / typical,
        osd_flips=0.0,
        crossings=0.0,
        osd_cost=0.0,
    )
