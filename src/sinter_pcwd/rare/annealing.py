"""The stages from noise under which failures are common to the true noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from sinter_pcwd.analysis.replicas import DIED_OUT, NOTHING_FAILED, OUT_OF_SHOTS
from sinter_pcwd.rare.faults import counts_of
from sinter_pcwd.rare.kept import Kept
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.population import Level, Mixer, Sample, Scorer, Stage, pooled

COMMON = 0.003  # Below this rate, a level of cooling costs less than sampling does.
HEATS = np.linspace(0, 1, 49)
PROBES = 512, 2048  # The shots that tell whether failures are common; more if some are seen.
EFFECTIVE_SHARE = 0.6  # Of the sets, after a step.
MOST_COOLING = 4  # The factor on the faults' rates, in one step.
# What the sets remember must fall as this power of their faults' rates, but no lower than this.
FORGETTING, LEAST_MEMORY = 4, 0.2
LEAST_RISE = 0.05  # Of the bar, in nats.
PATIENCE = 16  # The mixings at one bar, in search of higher gaps.


class Start(NamedTuple):
    noise: Noise
    stage: Stage  # From the kept shots at the true noise to failing ones at this.
    tried: int


@dataclass(frozen=True)
class Annealing:
    """Each stage takes a sample of one level, and returns the step to the next."""

    score: Scorer
    mixer: Mixer

    def start(self, true: Kept, bar: float) -> Start:
        """Heats the noise, and samples failing sets plainly. The decoder keeps the true model."""
        kept, samples, tried, found = self._common(true, bar), [], 0, 0
        population, warning = self.mixer.population, ""
        while found < population and not warning:
            kept, shots = kept.drawn(self.mixer.rng)
            shots = shots._replace(scores=self.score(shots.sets))
            samples.append(shots.take(shots.scores >= bar))
            tried, found = tried + shots.size, found + samples[-1].size
            if self.mixer.meter.spent and found < population:
                warning = OUT_OF_SHOTS
            elif found == 0 and tried * COMMON >= population:
                warning = NOTHING_FAILED
        ratio = np.exp(kept.log_share - true.log_share) * found / tried
        return Start(kept.noise, Stage(pooled(samples), ratio, warning), tried)

    def _common(self, kept: Kept, bar: float) -> Kept:
        """At the least heat at which failures are common, or else at the best that was seen."""
        best, most = kept, 0.0
        for heat in HEATS:
            kept, tried, found = kept.heated(heat, self.mixer.rng), 0, 0
            while tried < PROBES[found > 0]:
                kept, shots = kept.drawn(self.mixer.rng)
                scores = self.score(shots.sets[: PROBES[0]])
                tried, found = tried + len(scores), found + int((scores >= bar).sum())
            share = found / tried
            if share > most or most == 0:
                best, most = kept, share
            if share >= COMMON or self.mixer.meter.spent:
                break
        return best

    def raise_bar(self, noise: Noise, bar: float, goal: float, sample: Sample) -> Stage:
        """To the failures whose gap is at least `goal`."""
        stage = Stage(sample, 1)
        while stage.ratio and bar < goal:
            bar, step = self.next_bar(Level(noise, self.score, bar), goal, stage.sample)
            stage = stage.then(step)
        return stage

    def next_bar(self, level: Level, goal: float, sample: Sample) -> tuple[float, Stage]:
        """Gaps may come in steps that few sets take, so it mixes until enough have."""
        least, samples, found = min(level.bar + LEAST_RISE, goal), list[Sample](), 0
        while 2 * found < self.mixer.population and len(samples) < PATIENCE:
            samples.append(sample := self.mixer.mix(sample, level))
            found += int(np.count_nonzero(sample.scores >= least))
        sample, bar = pooled(samples), goal
        if found:
            higher = sample.scores[sample.scores >= least]
            bar = min(goal, float(np.quantile(higher, EFFECTIVE_SHARE, method="lower")))
        passed = sample.take(sample.scores >= bar)
        warning = OUT_OF_SHOTS if self.mixer.meter.spent else DIED_OUT * (found == 0)
        return bar, Stage(passed, passed.size / sample.size, warning)

    def cool(self, noise: Noise, bar: float, sample: Sample) -> Stage:
        """To the true noise. Each step weighs the sets by their density ratio, and mixes them."""
        log_ratio, warning = 0.0, ""
        while noise.heat > 0:
            energies = noise.energies(sample.sets)
            slope = energies.sum() / max(counts_of(sample.sets).sum(), 1)
            cooler = noise.at(noise.heat - _cooling(energies, slope, noise.heat))
            logs = (cooler.heat - noise.heat) * energies + noise.rates.sum() - cooler.rates.sum()
            log_ratio += logsumexp(logs) - np.log(sample.size)
            memory = max(np.exp(FORGETTING * slope * (cooler.heat - noise.heat)), LEAST_MEMORY)
            noise, warning = cooler, OUT_OF_SHOTS * self.mixer.meter.spent
            weighted = sample._replace(weights=softmax(logs))
            sample = self.mixer.mix(weighted, Level(noise, self.score, bar), memory)
        return Stage(sample, np.exp(log_ratio), warning)


def _cooling(energies: np.ndarray, slope: float, heat: float) -> float:
    """As much as keeps the effective share of the sets."""

    def spare(step: float) -> float:
        weights = softmax(-step * energies)
        return float(1 / (weights @ weights) / len(energies) - EFFECTIVE_SHARE)

    # Where all sets have the same energy, nothing else would limit the step.
    most = min(heat, np.log(MOST_COOLING) / max(slope, 1e-9))
    return most if spare(most) >= 0 else float(brentq(spare, 0, most, rtol=1e-3))
