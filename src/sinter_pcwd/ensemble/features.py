"""The numbers by which the fit judges an answer: what the search saw, and how hard its region is.

Each class names the fields of a NumPy record. Kernels fill in single records, and
`benchmarks/fit_gap.py` reads arrays of them. Weights and costs are in nats unless noted.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np


class RegionFeatures(NamedTuple):
    """Of a region, under the noise of one shot."""

    faults: Any  # How many errors are expected in it.
    # The sum of sqrt(p(1-p)) over the components of a detector. As in Peierls' argument, it tells
    # how fast the operators that compete with an answer multiply with their length.
    growth: Any
    room: Any  # The log of how many lightest logical operators fit side by side.
    usual_cost: Any  # The mean `cost` of the complement in ordinary shots.
    typical: Any  # The weight of a typical error.
    lacks_strings: Any  # 1 if its operators are found by elimination, and not as strings.
    has_own: Any  # 1 if the shot has priors of its own.


class FirstPassFeatures(NamedTuple):
    """Of the cheapest logical operator that the first pass found in a region."""

    margin: Any  # The sum of BP's posterior log odds against its components outside the answer.
    cost: Any  # The difference in weight between the answer and its complement.
    swapped: Any  # 1 if it made BP's answer lighter, and so was added to that.
    defects: Any  # Along it.
    errors: Any  # The answer's weight in the region, in typical errors.
    osd_cost: Any  # BP's log odds against the components that OSD changed there, likewise.


class RoundFeatures(NamedTuple):
    """After a round."""

    log_odds: Any  # Of the likeliest class, among the corrections that were found.
    errors: Any  # The weight of the lightest correction, in typical errors.
    length: Any  # The components in which the best two classes differ.
    spent: Any  # The BP runs so far,
    idle: Any  # and since either of those classes got lighter.
    scatter: Any  # By how many typical errors its runs lay above their classes' best, on average.
    support: Any  # The share of its runs that ended in the likeliest class.


def new_records(kind: Any, shape: int | tuple[int, ...]) -> np.ndarray:
    """Their fields are not yet set."""
    return np.empty(shape, _layout(kind))


@cache
def _layout(kind: Any) -> np.dtype:
    return np.dtype([(name, float) for name in kind._fields], align=True)
