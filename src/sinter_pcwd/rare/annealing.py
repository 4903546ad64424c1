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
# One unit of the clock is this factor in the scale, or two steps of the gap.
SCALE_PER_TICK = 1.4
BRIDGE_SWEEPS, LEAST_CHAINS = 3, 16
LEAST_OVERLAP = 0.2  # If the stand-in fails less of what the decoder fails, it was no guide.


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
            sample = self._cool(self._staggered(sample, 1))
            for number, judge in enumerate(judges[1:]):
                chains = max(self._task.population // 2 // 3**number, LEAST_CHAINS)
                sample = self._bridge(sample, judge, chains) if self._rate else sample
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

    def _bridge(self, sample: Sample, judge: Judge, chains: int) -> Sample:
        """P(new fails) = P(old fails) · P(new fails | old fails) / P(old fails | new fails).

        The decoders differ by the luck of their search, which any change of a shot draws anew.
        So here a few sweeps are enough.
        """
        old, new = self._level.score, partial(self._score, judge)
        sets = self._judged(sample, new, 2 * chains)
        self._rate *= (fails := sets.scores >= 0).mean()
        self._mixer.mixed &= bool(fails.sum() >= chains // 2)
        if self._rate == 0:
            return sample
        self._level = self._level._replace(score=new)
        sample = self._mixer.sweep(self._resampled(sets, fails, chains), self._level, BRIDGE_SWEEPS)
        # The first sweep still remembers that both decoders failed.
        later = sample.take(np.arange(chains, len(sample.scores)))
        both = old(later.sets) >= 0
        self._rate /= max(both.mean(), 1 / len(both))
        self._mixer.mixed &= bool(both.mean() > LEAST_OVERLAP)
        return sample

    def _judged(self, sample: Sample, score: Scorer, enough: int) -> Sample:
        """Sets from all over the sample, scored anew, until so many of them fail."""
        order, judged = self._rng.permutation(len(sample.scores)), []
        for rows in np.array_split(order, -(-len(order) // enough)):
            sets = sample.sets.take(rows)
            judged.append(Sample(sets, score(sets)))
            if sum((batch.scores >= 0).sum() for batch in judged) >= enough:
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
        return self._staggered(self._mixer.mix(sample, self._level, self._spent), ticks)

    def _staggered(self, sample: Sample, ticks: float) -> Sample:
        """Spreads the newest births over the last ticks, so that all levels share the work."""
        births = sample.sets.births
        births = births - ticks * self._rng.random(len(births)) * (births == self._level.now)
        return sample._replace(sets=sample.sets._replace(births=births))

    def _resampled(
        self, sample: Sample, weights: np.ndarray | None = None, size: int = 0
    ) -> Sample:
        """A population, or so many sets, by systematic resampling."""
        size = size or self._task.population
        order = self._rng.permutation(len(sample.scores))
        totals = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
        points = (np.arange(size) + self._rng.random()) / size
        return sample.take(order[np.searchsorted(totals, points * totals[-1])])


def _next_scale(counts: np.ndarray, scale: float) -> float:
    """As low as keeps the effective share of the sets, but by at most two ticks."""

    def spare(new: float) -> float:
        weights = softmax(counts * np.log(new / scale))
        return float(1 / (weights @ weights) / len(counts) - EFFECTIVE_SHARE)

    # Where all sets have equally many faults, nothing else would limit the step.
    lowest = max(1, scale / SCALE_PER_TICK**2)
    return lowest if spare(lowest) >= 0 else float(brentq(spare, lowest, scale, rtol=1e-4))
