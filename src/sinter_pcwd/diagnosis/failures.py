"""Failing shots in independent batches: sampled if they are common, and else from the estimator."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.analysis.replicas import FailureRate, combine, distinct
from sinter_pcwd.rare.estimator import Estimator
from sinter_pcwd.rare.faults import FaultModel, FaultSampler, concatenate
from sinter_pcwd.settings import REPLICAS

SAMPLING, ESTIMATOR = "sampling", "estimator"
# Sampling is the quicker if so many failures come within so many shots.
TRIAL_FAILURES, TRIAL_SHOTS = 10, 100_000
SAMPLED_BATCHES = 32  # Their spread gives the intervals, as does that of replicas.
MOST_OF_A_REPLICA = 250  # Failures. More of them would be too closely related.
FIRST_SHOTS, MOST_SHOTS = 64, 8192  # In one call of the decoder.

Progress = Callable[[str, int, int], None]  # It is told the method, the batches done, and all.


class Batch(NamedTuple):
    excess: np.ndarray  # By error: its frequency in failing shots, less that in all kept shots.
    weight: float  # In the mean over the batches.
    size: float  # The independent failures that it is worth.


class Failures(NamedTuple):
    method: str
    batches: list[Batch]
    rate: FailureRate


class Sampled(NamedTuple):
    failing: np.ndarray  # Sets of faults.
    faults_of_kept: np.ndarray  # By error: how often it struck in the kept shots.
    kept: int
    shots: int


def find_failures(
    estimator: Estimator, count: int, seeds: np.random.SeedSequence, progress: Progress
) -> Failures:
    """About so many."""
    rng = np.random.default_rng(seeds)
    trial = sample(estimator, estimator.fault_model(rng), TRIAL_FAILURES, rng, TRIAL_SHOTS)
    if len(trial.failing) < TRIAL_FAILURES:
        replicas = max(REPLICAS, math.ceil(count / MOST_OF_A_REPLICA))
        return _estimated(estimator, count // replicas, seeds.spawn(replicas), progress)
    batches, fault_sets, kept, shots = [], list[np.ndarray](), 0, 0
    for number in range(SAMPLED_BATCHES):
        progress(SAMPLING, number, SAMPLED_BATCHES)
        model = estimator.fault_model(rng)
        wanted = math.ceil(count * (number + 1) / SAMPLED_BATCHES) - len(fault_sets)
        own = sample(estimator, model, max(wanted, 1), rng)
        size, kept, shots = len(own.failing), kept + own.kept, shots + own.shots
        faults = model.fault_counts(own.failing) / size - own.faults_of_kept / own.kept
        batches.append(Batch(model.signs * faults, size, size))
        fault_sets += model.error_lists(own.failing)
    rate, sets = binomial_estimate(len(fault_sets), kept), distinct(fault_sets)
    return Failures(SAMPLING, batches, FailureRate(*rate, (), kept / shots, (), shots, sets))


def sample(
    estimator: Estimator,
    model: FaultModel,
    failures: int,
    rng: np.random.Generator,
    most_shots: float = math.inf,
) -> Sampled:
    """Plain shots, until there are at least so many failures or `most_shots`."""
    sampler, least_gap = FaultSampler.of(model.rates), estimator.postselection.least_gap
    failing, faults, found, kept, shots = [], np.zeros(len(model.rates)), 0, 0, 0
    while found < failures and shots < most_shots:
        # Half of what the remaining failures should take, so that few shots are spare.
        size = min(FIRST_SHOTS + shots * (failures - found) // (2 * found + 1), MOST_SHOTS)
        sets = sampler.draw(min(size, FIRST_SHOTS + 2 * shots), rng)
        outcomes = estimator.evaluator(*model.measure(sets))
        is_kept = outcomes.kept & (outcomes.gaps >= least_gap)
        failing.append(sets[is_kept & outcomes.failed])
        faults += model.fault_counts(sets[is_kept])
        found, kept, shots = found + len(failing[-1]), kept + int(is_kept.sum()), shots + len(sets)
    return Sampled(concatenate(failing), faults, kept, shots)


def _estimated(
    estimator: Estimator, count: int, seeds: list[np.random.SeedSequence], progress: Progress
) -> Failures:
    batches, replicas, fault_sets = [], [], list[np.ndarray]()
    for number, seed in enumerate(seeds):
        progress(ESTIMATOR, number, len(seeds))
        rng = np.random.default_rng(seed)
        model, (replica, failing, kept) = estimator.run(rng, count)
        replicas.append(replica)
        if replica.rate and failing and kept is not None and len(kept):
            usual = model.chances
            # Only the errors that postselection can affect need its noisy sample.
            is_affected = model.constrained | (replica.plain_kept < replica.plain_shots)
            usual = np.where(is_affected, model.fault_counts(kept) / len(kept), usual)
            excess = model.signs * (model.fault_counts(failing.sets, failing.shares) - usual)
            size = min(1 / (failing.shares @ failing.shares), count)
            batches.append(Batch(excess, replica.rate, size))
            fault_sets += model.error_lists(failing.resampled(estimator.population, rng).sets)
    return Failures(ESTIMATOR, batches, combine(replicas, fault_sets))
