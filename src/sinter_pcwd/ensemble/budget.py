"""When a round is worth running: if its *gain*, the failures that it is expected to remove,
exceeds the *price* of its BP runs.

The price is a fixed share of the model's own failure rate. So the same small gain is ignored near
threshold, where it is lost among other failures, and is worth many runs at a large distance.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import gammainc

from sinter_pcwd.kernels.jit import inline_kernel

# At a `log_effort` of 0 a run costs exp(1.8) times the failure rate, and each unit takes off 6.
# The first is the highest price at which no workload of `benchmarks/paired.py` loses accuracy.
LOG_PRICE = 1.8
PRICE_SLOPE = 6.0
# The failure rate of a region counts up to this. A noisier model is run to locate its threshold,
# and there a few failures in a hundred are the result.
HIGHEST_RATE = 0.004
# A large code is that near its threshold at a lower rate still: at what it would fail if the noise
# were this share of the threshold's.
NEAR_THRESHOLD = 0.5
# Where a shot has priors of its own, setting those and running elimination make the first pass
# several times dearer. Beside the whole time of the shot, a run then costs this share of its price.
WITH_OWN_PRIORS = 0.25
# In standard deviations: how far a shot's faults may stray from the model's by chance.
CHANCE = 1.5
# If under this share of the model's shots have so many defects, the price rises in inverse
# proportion. Such shots add little to a true model's failures, and a model that understates the
# noise would otherwise overspend on every shot.
RARE = 1e-3
# If d typical faults could leave a shot's defects, its error may be one that the code promises to
# correct. The rule above then raises its price at most to that of a model with this failure rate.
LIGHT_SHOT_RATE = 4e-5
# Where regions overlap, the price of each falls with this power of how many cover a component.
OVERLAP_DISCOUNT = 0.25


class Budget(NamedTuple):
    strengths: np.ndarray  # By the defects of a shot: its noise, as a multiple of the model's.
    prices: np.ndarray  # Likewise: of one BP run on the whole model.
    shares: np.ndarray  # By region: its share of the model, and so of that price.


class Noise(NamedTuple):
    """Of the model's own shots."""

    faults: float  # The mean number in a shot.
    defects_per_fault: float
    faults_to_fail: float  # Half the distance, in typical errors.
    log_failure_rate: float  # Per shot, as far as it can be told without sampling failures.


def plan_budget(
    log_effort: float, noise: Noise, shares: np.ndarray, detectors: int, least_rate: float
) -> Budget:
    """`least_rate` is a floor on the failure rate."""
    faults = np.arange(detectors + 1) / noise.defects_per_fault
    strengths = _strengths(noise, faults)
    # Under a model that is too noisy, shots fail less often than it says: by their strength, to the
    # power of the faults that it takes to fail.
    log_rates = noise.log_failure_rate + noise.faults_to_fail * np.log(strengths.clip(max=1))
    chances = gammainc(faults + 1e-9, noise.faults)  # Of so many or more, in a Poisson count.
    raised = log_rates + np.log(RARE / chances.clip(1e-300, RARE))
    limits = np.where(faults <= 2 * noise.faults_to_fail, np.log(LIGHT_SHOT_RATE), np.inf)
    log_rates = np.maximum(log_rates, np.minimum(raised, limits))
    highest = min(HIGHEST_RATE, NEAR_THRESHOLD**noise.faults_to_fail)
    rates = np.exp(log_rates.clip(max=0)).clip(least_rate).clip(max=len(shares) * highest)
    return Budget(strengths, np.exp(LOG_PRICE - PRICE_SLOPE * log_effort) * rates, shares)


def region_shares(inside: sp.csr_matrix) -> np.ndarray:
    """From (components, regions). A run costs the region's share of the model. But where regions
    overlap that price is high beside the region's own failures, and would leave too many."""
    overlap = max(inside.nnz / max(inside.shape[0], 1), 1)
    return inside.getnnz(axis=0) / max(inside.shape[0], 1) / overlap**OVERLAP_DISCOUNT


def _strengths(noise: Noise, faults: np.ndarray) -> np.ndarray:
    """1 if chance explains so many faults in a shot, and else the nearest strength that does."""
    # The faults that make a shot fail come on top of its noise. The square root of a Poisson count
    # has a standard deviation of a half.
    fewest = np.sqrt((faults - noise.faults_to_fail).clip(0)) - CHANCE / 2
    most = np.sqrt((faults - noise.faults_to_fail / 2).clip(0)) + CHANCE / 2
    return np.clip(np.sqrt(noise.faults), fewest, most) ** 2 / noise.faults


@inline_kernel
def gain_near_half_distance(weight: int, distance: int, typical: int, first_gap: float) -> float:
    """The least gain of a search for a lighter class, whatever the fit says.

    If the answer is within one error of half the distance, a lighter class would be an error that
    the code promises to correct. So there all of the first pass's chance of failing counts.
    """
    is_near = 0 <= 2 * weight - distance < 2 * typical
    return 1 / (1 + math.exp(first_gap)) if is_near else 0.0
