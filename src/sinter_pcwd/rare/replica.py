"""One replica: an estimate of the failure rate, as a product of ratios that are easy to sample.

1. **Keep.** Sample shots in which no selected detector fires.
2. **Start.** Heat the noise until failures are common, and sample some.
3. **Raise the bar** on their gaps, if shots are postselected on those.
4. **Cool** to the true noise.
5. **Bridge.** If a cheaper stand-in has judged so far, hand over to the decoder itself.
6. **Weak spots.** Add the failures that halves of light logical operators show.
"""

from collections.abc import Sequence
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from sinter_pcwd.analysis.replicas import DOUBTFUL_HERALD, NONE_KEPT, Replica
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.annealing import Annealing, Start
from sinter_pcwd.rare.bridge import bridge
from sinter_pcwd.rare.faults import concatenate
from sinter_pcwd.rare.halves import Halves
from sinter_pcwd.rare.judge import Judge, Meter
from sinter_pcwd.rare.kept import Kept, kept_shots
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.population import Level, Mixer, Sample, Stage, pooled
from sinter_pcwd.rare.weak_spots import with_weak_spots

# A stand-in's level also holds shots that it gets right by a gap below this: the decoder may not.
NEAR_MISS = 2.0
PLAIN_SHOTS, PLAIN_KEPT = 4096, 512  # The least, for the share of shots that the decoder keeps.
# Annealed sets descend from a few. More mixing parts them for far less than more replicas cost.
FURTHER_MIXINGS = 5
DOUBTFUL_SHARE = 0.03  # Of the failures: fewer could not move the rate beyond its interval.


class Task(NamedTuple):
    noise: Noise  # The true one.
    judges: Sequence[Judge]  # Ever dearer stand-ins, then the decoder.
    halves: Halves
    least_gap: float
    population: int
    max_shots: int
    # If the failing sets themselves are wanted, and not only their rate: about how many.
    failures: int = 0


class Outcome(NamedTuple):
    replica: Replica
    failing: Sample | None = None  # At the true noise.
    kept: np.ndarray | None = None  # Plain sets of faults that postselection keeps.


def run_replica(task: Task, rng: np.random.Generator) -> Outcome:
    meter = Meter(task.noise.path.model, task.max_shots)
    if (kept := kept_shots(task.noise, task.population, rng)) is None:
        return Outcome(Replica(0, 0, 0, 0, NONE_KEPT, 1, 0, mask_share=0))
    if not task.noise.rates.any():
        return _without_noise(task, meter, rng)
    plain_shots, plain = _decoder_keeps(task, kept, meter, rng)

    (sample, rate, warning), start = _failures(
        task, kept, Mixer(task.noise, task.population, meter, rng)
    )

    variance = 0.0
    if rate:
        variance = max(sample.kinship - 1 / start.tried, 0)
        warning = warning or DOUBTFUL_HERALD * _rests_on_doubts(task.noise, sample)
    counts = start.tried, start.stage.sample.size, meter.shots, warning, plain_shots, len(plain)
    replica = Replica(rate, *counts, variance=variance, mask_share=np.exp(kept.log_share))
    return Outcome(replica, sample if rate else None, plain)


def _failures(task: Task, kept: Kept, mixer: Mixer) -> tuple[Stage, Start]:
    """The step from the kept shots to those that the decoder fails, and how it began."""
    scorers = [mixer.meter.scorer(judge) for judge in task.judges]
    first, *ladder = scorers
    annealing, bar = Annealing(first, mixer), -NEAR_MISS if ladder else 0.0
    hot, stage, _ = start = annealing.start(kept, bar)
    if stage.ratio and task.least_gap:
        stage = stage.then(annealing.raise_bar(hot, bar, task.least_gap, stage.sample))
        bar = task.least_gap
    if stage.ratio:
        stage = stage.then(annealing.cool(hot, bar, stage.sample))
    samples = mixer.mixings(stage.sample, level := Level(task.noise, first, bar))
    if stage.ratio and task.failures:
        stage = stage._replace(sample=(pool := pooled([*islice(samples, 1 + FURTHER_MIXINGS)])))
        samples = (pool.resampled(2 * task.population, mixer.rng) for _ in count())
    if stage.ratio and ladder:
        wanted = max(task.failures, task.population / 4)
        stage = stage.then(bridge(level, ladder, mixer, samples, wanted))
    if hot.heat or ladder or task.least_gap or stage.warning:  # Otherwise it was plain sampling.
        level = Level(task.noise, scorers[-1], task.least_gap)
        stage = with_weak_spots(stage, task.halves, kept, level, mixer)
    return stage, start


def _without_noise(task: Task, meter: Meter, rng: np.random.Generator) -> Outcome:
    """One shot tells all."""
    quiet = np.zeros((1, 0), np.int32)
    verdicts = meter.verdicts(task.judges[-1], quiet)
    kept = verdicts.kept & (verdicts.gaps >= task.least_gap)
    failed = kept & verdicts.failed
    warning = NONE_KEPT * (not kept[0])
    replica = Replica(float(failed[0]), 0, 0, 1, warning, 1, int(kept[0]))
    return Outcome(replica, Sample.drawn(quiet, rng) if failed[0] else None, quiet[kept])


def _decoder_keeps(
    task: Task, kept: Kept, meter: Meter, rng: np.random.Generator
) -> tuple[int, np.ndarray]:
    """So many plain shots, and those of them that pass the observables' mask and the least gap."""
    tried, passed, batches = 0, 0, []
    while True:
        kept, shots = kept.drawn(rng)
        verdicts = meter.verdicts(task.judges[-1], shots.sets)
        tried += shots.size
        batches.append(shots.sets[verdicts.kept & (verdicts.gaps >= task.least_gap)])
        passed += len(batches[-1])
        enough = passed >= PLAIN_KEPT or 2 * tried >= task.max_shots  # The rest are for failures.
        if passed == tried or (tried >= PLAIN_SHOTS and enough):
            return tried, concatenate(batches)


def _rests_on_doubts(noise: Noise, sample: Sample) -> bool:
    """Whether failures often hold two errors of a herald, which may in truth exclude each other."""
    model = noise.path.model
    faults = model.winners(sample.sets)
    heralds = np.sort(np.where(faults != NONE, model.channels.doubts[faults], NONE))
    twice = ((heralds[:, 1:] == heralds[:, :-1]) & (heralds[:, 1:] != NONE)).any(axis=1)
    return bool(sample.shares @ twice > DOUBTFUL_SHARE)
