"""From what a search saw to what steers it: a rough gap, and the failures that more search removes.

A rival's extra weight would be the gap if both it and the answer were the best of their classes.
They seldom are. So the odds of failing are a sum over a few causes, each log-linear in some terms,
and the share of them that the next round removes is logistic in those.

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
# In nats. Unseen rivals take no more off a gap than this, for each operator that there is room for
# and each error of the answer.
CROWDING = 3


class Rivals(Enum):
    """Where a model's rivals come from."""

    STRINGS = 0
    BOTH = 1  # Strings fall short, so that every shot needs its cycles too.
    CYCLES = 2  # They fall so short that cycles give nearly all.

    @property
    def source(self) -> str:
        """The name under which the fits know it."""
        return "cycles" if self is Rivals.CYCLES else "strings"


class Traits(NamedTuple):
    """Of each region, whatever the shot. They are fields of the evidence."""

    faults: np.ndarray
    distance: np.ndarray
    room: np.ndarray
    full_room: np.ndarray  # The same, for a shot with priors of its own.


class GlanceEvidence(NamedTuple):
    margin: Any  # In nats: what the cheapest logical operator costs under the beliefs,
    cost: Any  # how much heavier it makes the answer,
    weight: Any  # and what its parts weigh.
    turned: Any  # 1 if the answer is the rival of the one that the beliefs gave.
    errors: Any  # The answer's weight in the region, in typical errors,
    faults: Any  # and how many the region has in an ordinary shot.
    length: Any  # Of the operator, in parts.
    breadth: Any  # Their mean number of detectors: 2 if it cannot branch, as in matching.
    defects: Any  # Along it.
    repairs: Any  # Parts that completion changed,
    crossings: Any  # those of them on the operator,
    strain: Any  # and what the beliefs had against them, in typical errors.
    distance: Any  # In nats: the region's lightest logical operator.
    room: Any  # The log of its parts over that operator's: 0 if there is room for no other.


class GlanceTerms(NamedTuple):
    constant: Any
    margin: Any
    held: Any
    held_per_root: Any
    turned_cost: Any
    turned: Any
    errors: Any
    length: Any
    repairs: Any
    crossings: Any
    strain: Any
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
def glance_terms(seen: GlanceEvidence) -> GlanceTerms:
    held, branching = seen.cost * (1 - seen.turned), _branching(seen.breadth)
    return GlanceTerms(
        constant=0 * held + 1,
        margin=seen.margin,
        held=held,
        held_per_root=held / np.sqrt(1 + seen.errors),
        turned_cost=seen.cost - held,
        turned=seen.turned,
        errors=np.log1p(seen.errors),
        length=np.log1p(seen.length),
        repairs=np.log1p(seen.repairs),
        crossings=np.log1p(seen.crossings),
        strain=np.log1p(seen.strain),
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


class RoundEvidence(NamedTuple):
    odds: Any  # In nats, of the likeliest class among the corrections found.
    first_gap: Any  # After the glance,
    breadth: Any  # and that of its operator.
    errors: Any
    length: Any  # The parts in which the best two classes differ.
    spent: Any  # Members so far,
    idle: Any  # and since either of those classes got lighter.
    progress: Any  # By how many typical errors they did in the last round.
    scatter: Any  # How many its members lay above the best of their classes, on average.
    support: Any  # The share of them that ended in the likeliest class.
    faults: Any  # These three are as in the glance.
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
def round_terms(seen: RoundEvidence) -> RoundTerms:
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


class Gauge(NamedTuple):
    """What kernels need to judge a search. The rows are the causes, and then the share."""

    typical: int
    eliminates: bool
    glance_rows: np.ndarray
    round_rows: np.ndarray


def gauge_for(typical: int, rivals: Rivals) -> Gauge:
    tables = (
        rows_of(fitted.FACTORS[stage, rivals.source], terms._fields)
        for stage, terms in (("glance", GlanceTerms), ("round", RoundTerms))
    )
    return Gauge(typical, rivals is not Rivals.STRINGS, *tables)


def rows_of(factors: dict[str, tuple[float, ...]], names: tuple[str, ...]) -> np.ndarray:
    return np.array([factors[name] for name in names], float).T.copy()


@inline_kernel
def outlook(rows: np.ndarray, terms: Any, ceiling: float) -> tuple[float, float]:
    """The rough gap, and what the next round removes."""
    odds = 0.0
    for cause in range(len(rows) - 1):
        odds += math.exp(-linear(rows[cause], terms))
    gap = bounded_gap(odds, terms, ceiling)
    return gap, 1 / ((1 + math.exp(gap)) * (1 + math.exp(-linear(rows[-1], terms))))


@inline_kernel
def bounded_gap(odds: float, terms: Any, ceiling: float) -> float:
    """It is never surer than the rival allows."""
    floor = max(ceiling - CROWDING * (math.expm1(terms.room) + math.expm1(terms.errors)), 0.0)
    return max(min(-math.log(odds), ceiling), floor)


@inline_kernel
def linear(row: np.ndarray, terms: Any) -> float:
    total = 0.0
    for column, term in enumerate(terms):
        total += row[column] * term
    return total


@inline_kernel
def light_evidence(
    weight: float, least: float, typical: float, traits: Traits, region: int
) -> GlanceEvidence:
    """For a correction that got no rival: as if it lay wholly on a lightest logical operator.

    It has this `weight`, and that operator at `least` the other, in nats.
    """
    outside = max(least - weight, 0.0)
    return GlanceEvidence(
        margin=2 * outside,
        cost=max(outside - weight, 0.0),
        weight=least,
        turned=0.0,
        errors=weight / typical,
        faults=traits.faults[region],
        distance=traits.distance[region],
        room=traits.room[region],
        length=least / typical,
        breadth=COLOUR_BREADTH,
        defects=weight / typical,
        repairs=0.0,
        crossings=0.0,
        strain=0.0,
    )
