"""One replica: the logical error rate, as a product of ratios that are easy to sample.

1. Sample shots in which no postselected detector fires (`kept_shots.py`).
2. Raise the noise until failures are common, and sample some (`annealing.py`).
3. Raise the gap threshold in steps, if shots are postselected on their gaps.
4. Lower the noise in steps to the true noise.
5. If a faster surrogate has decoded so far, go over to the decoder itself (`bridge.py`).
6. Add the failure modes that the annealing missed (`missed_modes.py`).
"""

from collections.abc import Sequence
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from sinter_pcwd.analysis.replicas import DOUBTFUL_HERALD, NONE_KEPT, Replica
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.annealing import Annealing, Start
from sinter_pcwd.rare.bridge import bridge
from sinter_pcwd.rare.evaluation import Evaluator, ShotBudget
from sinter_pcwd.rare.faults import concatenate
from sinter_pcwd.rare.kept_shots import KeptShots, kept_shots
from sinter_pcwd.rare.missed_modes import with_missed_modes
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.operator_halves import OperatorHalves
from sinter_pcwd.rare.population import Level, MetropolisSampler, Sample, Stage, pooled

# A surrogate's level also holds the shots that it decodes correctly with a gap below this, for the
# decoder itself may fail on them.
NEAR_MISS = 2.0
# At least so many shots, and kept shots, measure the share that the decoder keeps.
PLAIN_SHOTS, PLAIN_KEPT = 4096, 512
# Annealed sets descend from a few. Further mixing decorrelates them at less cost than replicas.
FURTHER_MIXINGS = 5
# A smaller share of the failures could not move the rate beyond its interval.
DOUBTFUL_SHARE = 0.03


class Task(NamedTuple):
    noise: Noise  # The true one.
    evaluators: Sequence[Evaluator]  # For ever slower surrogates, and last for the decoder.
    halves: OperatorHalves
    least_gap: float
    population: int
    max_shots: int
    # If the failing sets themselves are wanted, and not only their rate: about how many.
    failures: int = 0


class ReplicaResult(NamedTuple):
    replica: Replica
    failing: Sample | None = None  # At the true noise.
    kept: np.ndarray | None = None  # Plain sets of faults that postselection keeps.


def run_replica(task: Task, rng: np.random.Generator) -> ReplicaResult:
    budget = ShotBudget(task.noise.scaling.model, task.max_shots)
    if (kept := kept_shots(task.noise, task.population, rng)) is None:
        return ReplicaResult(Replica(0, 0, 0, 0, NONE_KEPT, 1, 0, mask_share=0))
    if not task.noise.rates.any():
        return _without_noise(task, budget, rng)
    plain_shots, plain = _plain_kept_shots(task, kept, budget, rng)

    sampler = MetropolisSampler(task.noise, task.population, budget, rng)
    (sample, rate, warning), start = _failures(task, kept, sampler)

    variance = 0.0
    if rate:
        variance = max(sample.same_family_probability - 1 / start.tried, 0)
        warning = warning or DOUBTFUL_HERALD * _needs_doubtful_heralds(task.noise, sample)
    counts = start.tried, start.stage.sample.size, budget.shots, warning, plain_shots, len(plain)
    replica = Replica(rate, *counts, variance=variance, mask_share=np.exp(kept.log_share))
    return ReplicaResult(replica, sample if rate else None, plain)


def _failures(task: Task, kept: KeptShots, sampler: MetropolisSampler) -> tuple[Stage, Start]:
    """The step from the kept shots to those that the decoder fails, and how it began."""
    scorers = [sampler.budget.scorer(evaluator) for evaluator in task.evaluators]
    quickest, *slower = scorers
    annealing, threshold = Annealing(quickest, sampler), -NEAR_MISS if slower else 0.0
    boosted, stage, _ = start = annealing.start(kept, threshold)
    if stage.ratio and task.least_gap:
        step = annealing.raise_threshold(boosted, threshold, task.least_gap, stage.sample)
        stage, threshold = stage.then(step), task.least_gap
    if stage.ratio:
        stage = stage.then(annealing.lower_noise(boosted, threshold, stage.sample))
    samples = sampler.mixings(stage.sample, level := Level(task.noise, quickest, threshold))
    if stage.ratio and task.failures:
        stage = stage._replace(sample=(pool := pooled([*islice(samples, 1 + FURTHER_MIXINGS)])))
        samples = (pool.resampled(2 * task.population, sampler.rng) for _ in count())
    if stage.ratio and slower:
        wanted = max(task.failures, task.population / 4)
        stage = stage.then(bridge(level, slower, sampler, samples, wanted))
    is_direct_sample = not (boosted.boost or slower or task.least_gap or stage.warning)
    if not is_direct_sample:
        level = Level(task.noise, scorers[-1], task.least_gap)
        stage = with_missed_modes(stage, task.halves, kept, level, sampler)
    return stage, start


def _without_noise(task: Task, budget: ShotBudget, rng: np.random.Generator) -> ReplicaResult:
    """Without noise all shots are the same, so one is decoded."""
    quiet = np.zeros((1, 0), np.int32)
    outcomes = budget.outcomes(task.evaluators[-1], quiet)
    kept = outcomes.kept & (outcomes.gaps >= task.least_gap)
    failed = kept & outcomes.failed
    warning = NONE_KEPT * (not kept[0])
    replica = Replica(float(failed[0]), 0, 0, 1, warning, 1, int(kept[0]))
    return ReplicaResult(replica, Sample.drawn(quiet, rng) if failed[0] else None, quiet[kept])


def _plain_kept_shots(
    task: Task, kept: KeptShots, budget: ShotBudget, rng: np.random.Generator
) -> tuple[int, np.ndarray]:
    """Samples shots directly. Returns their number, and those that pass the observables' mask and
    the least gap."""
    tried, passed, batches = 0, 0, []
    while True:
        kept, shots = kept.drawn(rng)
        outcomes = budget.outcomes(task.evaluators[-1], shots.sets)
        tried += shots.size
        batches.append(shots.sets[outcomes.kept & (outcomes.gaps >= task.least_gap)])
        passed += len(batches[-1])
        enough = passed >= PLAIN_KEPT or 2 * tried >= task.max_shots  # The rest are for failures.
        if passed == tried or (tried >= PLAIN_SHOTS and enough):
            return tried, concatenate(batches)


def _needs_doubtful_heralds(noise: Noise, sample: Sample) -> bool:
    """Whether failures often hold two errors of a herald, which may in truth exclude each other."""
    model = noise.scaling.model
    faults = model.first_faults(sample.sets)
    heralds = np.sort(np.where(faults != NONE, model.channels.doubts[faults], NONE))
    twice = ((heralds[:, 1:] == heralds[:, :-1]) & (heralds[:, 1:] != NONE)).any(axis=1)
    return bool(sample.shares @ twice > DOUBTFUL_SHARE)
