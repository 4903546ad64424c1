"""A shot's gap: the log odds, in nats, that its answer is in the right logical class.

A rival's extra weight would be the gap if both it and the answer were the best of their classes.
They seldom are, so that weight is discounted by how rough the search was. The constants come from
logistic fits to 18 models together; `benchmarks/calibration.py` checks them.
"""

import numpy as np

from sinter_pcwd.ensemble.champions import VACANT
from sinter_pcwd.ensemble.glance import Glances
from sinter_pcwd.ensemble.propagate import RANKS_PER_TYPICAL
from sinter_pcwd.ensemble.rivals import NO_RIVAL
from sinter_pcwd.ensemble.rounds import Contests
from sinter_pcwd.ensemble.strings import FAR
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

# Of 1, the margin, the rival's cost over the root of the errors, and the roughness's logarithm.
GLANCE_FIT = (1.0, 0.2, 0.4, -1.0)
ROUGH_LENGTH = 8
DISCOUNT = 0.11
# The chance that a lighter class was never seen falls as this power of the members spent on rivals.
DISCOVERY = 2.2


def nats_of_margins(margins: np.ndarray, typical: int) -> np.ndarray:
    return margins * (typical / WEIGHT_UNIT / RANKS_PER_TYPICAL)


def rival_costs(glances: Glances, typical: int) -> np.ndarray:
    return _rival_nats(glances.rival_costs, nats_of_margins(glances.margins, typical))


def _rival_nats(costs: np.ndarray, margins: np.ndarray) -> np.ndarray:
    # A part costs at most twice its weight, so half the margin stands in for a missing rival.
    return np.where(costs == NO_RIVAL, margins / 2, costs / WEIGHT_UNIT)


def glance_gaps(glances: Glances, typical: int) -> np.ndarray:
    """By section; inf without a string. Below 0, the answer is probably wrong."""
    gaps, found = np.full(glances.margins.shape, np.inf), np.nonzero(glances.margins != FAR)
    margins = nats_of_margins(glances.margins[found], typical)
    costs = _rival_nats(glances.rival_costs[found], margins)
    roughness = 1 + glances.repairs[found] * glances.lengths[found] / ROUGH_LENGTH
    gaps[found] = _from_string(margins, costs, glances.weights[found] / typical, roughness)
    return gaps


def light_gaps(weights: np.ndarray, distances: np.ndarray, typical: int) -> np.ndarray:
    """For corrections that got no string: as if each lay wholly on the lightest one."""
    outside = (distances - weights) / WEIGHT_UNIT
    return _from_string(2 * outside, outside - weights / WEIGHT_UNIT, weights / typical, 1)


def _from_string(
    margins: np.ndarray, costs: np.ndarray, errors: np.ndarray, roughness: np.ndarray | int
) -> np.ndarray:
    terms = np.broadcast_arrays(1, margins, costs / np.sqrt(1 + errors), np.log(roughness))
    estimate = np.tensordot(GLANCE_FIT, terms, 1)
    return np.minimum(estimate, costs)  # Never surer than the rival allows.


def found_gaps(
    contests: Contests, rows: np.ndarray, members: np.ndarray, typical: int
) -> np.ndarray:
    """Against the rivals that so many members found; inf if there is none."""
    chosen, weights = contests.champions.chosen, contests.champions.weights[rows]
    differences = sizes(chosen[rows, 0] ^ chosen[rows, 1]) * (weights[:, 1] != VACANT)
    return discounted(contests.odds[rows], weights[:, 0] / typical, differences, members).clip(0)


def with_unseen(found: np.ndarray, first_gaps: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Adds the odds of a class that no member saw, for shots whose glance had these gaps."""
    unseen = np.maximum(first_gaps, 0) + DISCOVERY * np.log1p(members / 2)
    return np.maximum(-np.logaddexp(-found, -unseen), 0)


def discounted(
    odds: np.ndarray, errors: np.ndarray, differences: np.ndarray, members: np.ndarray | int
) -> np.ndarray:
    """The more errors there are, and the more the rival differs, the less it is polished."""
    return odds / (1 + DISCOUNT * np.sqrt(errors * differences / members))


def over_sections(gaps: np.ndarray, near_classes: int) -> np.ndarray:
    """The odds of failing anywhere add up. Neighbouring sections see one doubt, so peaks count."""
    gaps = gaps - np.log(near_classes)
    if gaps.shape[1] == 1:
        return np.maximum(gaps[:, 0], 0)
    padded = np.pad(gaps, ((0, 0), (1, 1)), constant_values=np.inf)
    peaks = np.where((gaps < padded[:, :-2]) & (gaps <= padded[:, 2:]), gaps, np.inf)
    return np.maximum(-np.logaddexp.reduce(-peaks, axis=1), 0)
