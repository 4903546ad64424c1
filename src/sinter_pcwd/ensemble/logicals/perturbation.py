"""Random weights, under which a search finds other light logical operators than the lightest."""

import numpy as np

from sinter_pcwd.ensemble.bp.lanes import LANES
from sinter_pcwd.ensemble.logicals.cover import Cover
from sinter_pcwd.kernels.offsets import fixed_gaussians

SPREAD = 0.2  # Of the logarithms of the factors.
MOST_WEIGHTS = 2**21  # A limit on the work: of all draws together.
FEWEST_TO_COMPARE = 8  # Draws. With fewer, a sign test is seldom significant.


def weight_factors(count: int, size: int) -> np.ndarray:
    """(count, size), the same in every run."""
    return np.exp(SPREAD * fixed_gaussians(0, (count, size)))


def affordable_draws(size: int, fewest: int) -> int:
    return int(np.clip(MOST_WEIGHTS // max(1, size), fewest, LANES))


def finds_lighter_strings(cover: Cover, other: Cover, weights: np.ndarray) -> bool:
    """Whether its lightest string beats the other's in more draws than chance explains: by two
    standard deviations of a sign test. `weights` are the components'."""
    count = affordable_draws(len(cover.lattice.ways) + len(other.lattice.ways), FEWEST_TO_COMPARE)
    draws = np.rint(weights * weight_factors(count, len(weights))).clip(1)
    own, others = (np.array([c.lightest_string(draw) for draw in draws]) for c in (cover, other))
    wins, losses = int(np.sum(own < others)), int(np.sum(own > others))
    return bool(wins - losses > 2 * np.sqrt(wins + losses))
