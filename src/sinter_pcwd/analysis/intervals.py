"""Failure rates with 95% intervals."""

from typing import NamedTuple

from scipy.special import betaincinv

TAIL = 0.025


class Estimate(NamedTuple):
    best: float
    low: float
    high: float


def binomial_estimate(errors: int, shots: int) -> Estimate:
    """Clopper and Pearson's interval, which also holds when few errors, or none, were seen."""
    low = betaincinv(errors, shots - errors + 1, TAIL) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - TAIL) if errors < shots else 1.0
    return Estimate(errors / max(shots, 1), float(low), float(high))
