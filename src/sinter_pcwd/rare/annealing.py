"""One replica: an estimate of the failure rate, as a product of ratios that are easy to sample.

1. **Start.** Raise the noise until failures are common, and sample some. The decoder keeps the
   true model throughout.
2. **Cool.** Lower the noise step by step. The mean density ratio of the failing sets multiplies
   the estimate; they are then resampled by that ratio, and mixed.
3. **Bridge.** If a cheaper stand-in has judged so far, hand over to the decoder itself.
4. **Raise the gap**, if shots are postselected on it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from sinter_pcwd.analysis.replicas import NOT_MIXED, NOTHING_FAILED, OUT_OF_SHOTS, Replica
from sinter_pcwd.rare.faults import FaultModel, FaultSets
from sinter_pcwd.rare.judge import Judge
from sinter_pcwd.rare.population import Level, Mixer, Sample, Scorer, pooled

BATCH = 1024
COMMON = 0.01  # Below this rate, a level of cooling costs less than sampling does.
HEATING = 1.3
EFFECTIVE_SHARE = 0.6  # Of the sets, after a step.
# One unit of the clock is this factor in the scale, one bridge, or two steps of the gap.
SCALE_PER_TICK = 1.3
BRIDGE_SETS = 4  # In populations: how many sets are judged by both decoders.


class Task(NamedTuple):
    model: FaultModel
    judges: list[Judge]  # Stand-ins, then the decoder.
    least_gap: float
    population: int
    max_shots: int


class Annealing:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._model, self._rng = task, task.model, rng
        self._mixer, self._shots = Mixer(task.model, rng), 0
        self._level = Level(partial(self._score, task.judges[0]), 1.0, 0.0, 0.0)
        self._rate = 1.0

    def run(self) -> tuple[Replica, FaultSets]:
        """Also returns failing sets, at the model's own noise."""
        judges, scale = self._task.judges, self._common_scale()
        if scale == 1:
            judges = judges[-1:]
        self._level = Level(partial(self._score, judges[0]), scale, 0.0, 0.0)
        sample, tried = self._start()
        found = len(sample.scores)
        self._rate = found / tried
        if found:
            sample = self._cool(sample)
            for judge in judges[1:]:
                sample = self._bridge(sample, judge)
            sample = self._raise_gap(sample)
        warning = ""
        if not self._mixer.mixed or found < self._task.population:
            warning = OUT_OF_SHOTS if self._spent() else NOT_MIXED
        if self._rate == 0:
            warning = NOTHING_FAILED
        sets = self._resampled(sample).sets if self._rate else sample.sets.take(np.zeros(0, int))
        return Replica(self._rate, tried, found, self._shots, warning), sets

    def _score(self, judge: Judge, sets: FaultSets) -> np.ndarray:
        self._shots += sets.size
        verdicts = judge(*self._model.measure(sets))
        return np.where(verdicts.failed, verdicts.gaps, -1)

    def _spent(self) -> bool:
        return self._shots >= self._task.max_shots

    def _common_scale(self) -> float:
        """The least at which failures are common; or, as under postselection, the best seen."""
        # Beyond a few faults for each error, the noise gets no more random.
        hottest = 3 * np.count_nonzero(self._model.rates) / (self._model.total_rate or 1)
        best, scale = (0.0, -1.0), 1.0
        while True:
            sets = self._model.draw(BATCH // 2, scale, 0, self._rng)
            best = max(best, ((self._level.score(sets) >= 0).mean(), -scale))
            if best[0] >= COMMON or scale >= hottest or self._spent():
                return -best[1]
            scale *= HEATING if scale * self._model.total_rate > 0.1 else 4

    def _start(self) -> tuple[Sample, int]:
        samples: list[Sample] = []
        tried = found = 0
        while found < self._task.population and not (tried and self._hopeless(tried, found)):
            sets = self._model.draw(BATCH, self._level.scale, 0, self._rng)
            scores = self._level.score(sets)
            samples.append(Sample(sets, scores).take(np.flatnonzero(scores >= 0)))
            tried, found = tried + BATCH, found + len(samples[-1].scores)
        return pooled(samples), tried

    def _hopeless(self, tried: int, found: int) -> bool:
        return self._spent() or (found == 0 and tried * COMMON >= self._task.population)

    def _cool(self, sample: Sample) -> Sample:
        while self._level.scale > 1:
            counts, old = sample.sets.counts, self._level.scale
            new = _next_scale(counts, old)
            log_ratios = counts * np.log(new / old) + (old - new) * self._model.total_rate
            self._rate *= np.exp(logsumexp(log_ratios)) / len(counts)
            ticks = np.log(old / new) / np.log(SCALE_PER_TICK)
            sample = self._step(self._resampled(sample, softmax(log_ratios)), ticks, scale=new)
        return sample

    def _bridge(self, sample: Sample, judge: Judge) -> Sample:
        """P(new fails) = P(old fails) · P(new fails | old fails) / P(old fails | new fails)."""
        old, new = self._level.score, partial(self._score, judge)
        if self._rate == 0:
            return sample
        sets, enough = self._judged(sample, new), self._task.population // 4
        self._rate *= (sets.scores >= 0).mean()
        self._mixer.mixed &= bool((sets.scores >= 0).sum() >= enough)
        if self._rate == 0:
            return sample
        sample = self._step(self._resampled(sets, sets.scores >= 0), 1, score=new)
        # The first sweeps still remember that both decoders failed.
        later = sample.take(np.arange(len(sample.scores) // 2, len(sample.scores)))
        both = self._judged(later, old).scores >= 0
        self._rate /= max(both.mean(), 1 / len(both))
        self._mixer.mixed &= bool(both.sum() >= enough)
        return sample

    def _judged(self, sample: Sample, score: Scorer) -> Sample:
        """Sets from all over the sample, scored anew, until enough of them fail."""
        order, judged = self._rng.permutation(len(sample.scores)), []
        for rows in np.array_split(order, -(-len(order) // (BRIDGE_SETS * self._task.population))):
            sets = sample.sets.take(rows)
            judged.append(Sample(sets, score(sets)))
            if sum((batch.scores >= 0).sum() for batch in judged) >= self._task.population:
                break
        return pooled(judged)

    def _raise_gap(self, sample: Sample) -> Sample:
        while self._rate and self._level.bar < self._task.least_gap:
            higher = sample.scores[sample.scores > self._level.bar]
            bar = self._task.least_gap
            if len(higher):
                bar = min(bar, float(np.quantile(higher, EFFECTIVE_SHARE, method="lower")))
            self._rate *= (passed := sample.scores >= bar).mean()
            if self._rate:
                sample = self._step(self._resampled(sample, passed), 0.5, bar=bar)
        return sample

    def _step(self, sample: Sample, ticks: float, **changes: object) -> Sample:
        self._level = self._level._replace(now=self._level.now + ticks, **changes)  # type: ignore[arg-type]
        return self._mixer.mix(sample, self._level, self._spent)

    def _resampled(self, sample: Sample, weights: np.ndarray | None = None) -> Sample:
        """A population, by systematic resampling."""
        order = self._rng.permutation(len(sample.scores))
        totals = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
        points = (np.arange(self._task.population) + self._rng.random()) / self._task.population
        return sample.take(order[np.searchsorted(totals, points * totals[-1])])


def _next_scale(counts: np.ndarray, scale: float) -> float:
    """As low as keeps the effective share of the sets, but by at most two ticks."""

    def spare(new: float) -> float:
        weights = softmax(counts * np.log(new / scale))
        return float(1 / (weights @ weights) / len(counts) - EFFECTIVE_SHARE)

    # Where all sets have equally many faults, nothing else would limit the step.
    lowest = max(1, scale / SCALE_PER_TICK**2)
    return lowest if spare(lowest) >= 0 else float(brentq(spare, lowest, scale, rtol=1e-4))
