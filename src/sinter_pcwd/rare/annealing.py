"""The annealing stages, from noise under which failures are common down to the true noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from sinter_pcwd.analysis.replicas import DIED_OUT, NOTHING_FAILED, OUT_OF_SHOTS
from sinter_pcwd.rare.faults import counts_of
from sinter_pcwd.rare.kept_shots import KeptShots
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.population import Level, MetropolisSampler, Sample, Scorer, Stage, pooled

START_RATE = 0.003  # Below this failure rate, an annealing step costs less than sampling.
BOOSTS = np.linspace(0, 1, 49)
# The shots that test one boost; the second number holds once a failure is seen.
PILOT_SHOTS = 512, 2048
EFFECTIVE_SHARE = 0.6  # The effective sample size after a step, over that before it.
MAX_RATE_FACTOR = 4  # One step divides the faults' rates by at most this.
# Larger steps need more mixing. The overlap that a set may keep with its start is this power of the
# step's factor on the rates, and at least LEAST_OVERLAP.
OVERLAP_EXPONENT, LEAST_OVERLAP = 4, 0.2
LEAST_RISE = 0.05  # The smallest step of the gap threshold, in nats.
MAX_MIXINGS = 16  # The most mixings at one threshold, in search of higher gaps.


class Start(NamedTuple):
    noise: Noise
    stage: Stage  # From the kept shots at the true noise to the failing ones at this noise.
    tried: int


@dataclass(frozen=True)
class Annealing:
    """Each stage takes a sample of one level, and returns the step to the next. A set counts as
    failing if its score is at least the gap `threshold`."""

    score: Scorer
    sampler: MetropolisSampler

    def start(self, true: KeptShots, threshold: float) -> Start:
        """Raises the noise until failures are common, and samples failing sets directly."""
        kept, samples, tried, found = self._starting_noise(true, threshold), [], 0, 0
        population, warning = self.sampler.population, ""
        while found < population and not warning:
            kept, shots = kept.drawn(self.sampler.rng)
            shots = shots._replace(scores=self.score(shots.sets))
            samples.append(shots.take(shots.scores >= threshold))
            tried, found = tried + shots.size, found + samples[-1].size
            if self.sampler.budget.is_spent and found < population:
                warning = OUT_OF_SHOTS
            elif found == 0 and tried * START_RATE >= population:
                warning = NOTHING_FAILED
        ratio = np.exp(kept.log_share - true.log_share) * found / tried
        return Start(kept.noise, Stage(pooled(samples), ratio, warning), tried)

    def _starting_noise(self, kept: KeptShots, threshold: float) -> KeptShots:
        """The shots at the least boost that reaches START_RATE, or else at the boost with the
        highest failure rate seen."""
        best, most = kept, 0.0
        for boost in BOOSTS:
            kept, tried, found = kept.boosted(boost, self.sampler.rng), 0, 0
            while tried < PILOT_SHOTS[found > 0]:
                kept, shots = kept.drawn(self.sampler.rng)
                scores = self.score(shots.sets[: PILOT_SHOTS[0]])
                tried, found = tried + len(scores), found + int((scores >= threshold).sum())
            share = found / tried
            if share > most or most == 0:
                best, most = kept, share
            if share >= START_RATE or self.sampler.budget.is_spent:
                break
        return best

    def raise_threshold(self, noise: Noise, threshold: float, goal: float, sample: Sample) -> Stage:
        """Multilevel splitting on the gap, up to the failures whose gap is at least `goal`."""
        stage = Stage(sample, 1)
        while stage.ratio and threshold < goal:
            level = Level(noise, self.score, threshold)
            threshold, step = self.next_threshold(level, goal, stage.sample)
            stage = stage.then(step)
        return stage

    def next_threshold(self, level: Level, goal: float, sample: Sample) -> tuple[float, Stage]:
        """One step of that splitting. Gaps can be discrete, and few sets may reach the next value,
        so it mixes until enough have."""
        least, samples, found = min(level.threshold + LEAST_RISE, goal), list[Sample](), 0
        while 2 * found < self.sampler.population and len(samples) < MAX_MIXINGS:
            samples.append(sample := self.sampler.mix(sample, level))
            found += int(np.count_nonzero(sample.scores >= least))
        sample, threshold = pooled(samples), goal
        if found:
            higher = sample.scores[sample.scores >= least]
            threshold = min(goal, float(np.quantile(higher, EFFECTIVE_SHARE, method="lower")))
        passed = sample.take(sample.scores >= threshold)
        warning = OUT_OF_SHOTS if self.sampler.budget.is_spent else DIED_OUT * (found == 0)
        return threshold, Stage(passed, passed.size / sample.size, warning)

    def lower_noise(self, noise: Noise, threshold: float, sample: Sample) -> Stage:
        """Anneals to the true noise. Each step weights the sets by the ratio of their new and old
        densities, resamples them, and mixes them."""
        log_ratio, warning = 0.0, ""
        while noise.boost > 0:
            energies = noise.energies(sample.sets)
            slope = energies.sum() / max(counts_of(sample.sets).sum(), 1)
            lower = noise.at(noise.boost - _boost_step(energies, slope, noise.boost))
            change = lower.boost - noise.boost
            logs = change * energies + noise.rates.sum() - lower.rates.sum()
            log_ratio += logsumexp(logs) - np.log(sample.size)
            overlap = max(np.exp(OVERLAP_EXPONENT * slope * change), LEAST_OVERLAP)
            noise, warning = lower, OUT_OF_SHOTS * self.sampler.budget.is_spent
            weighted = sample._replace(weights=softmax(logs))
            sample = self.sampler.mix(weighted, Level(noise, self.score, threshold), overlap)
        return Stage(sample, np.exp(log_ratio), warning)


def _boost_step(energies: np.ndarray, slope: float, boost: float) -> float:
    """The largest fall in the boost that keeps EFFECTIVE_SHARE of the effective sample size."""

    def excess(step: float) -> float:
        weights = softmax(-step * energies)
        return float(1 / (weights @ weights) / len(energies) - EFFECTIVE_SHARE)

    # Where all sets have the same energy, nothing else would limit the step.
    most = min(boost, np.log(MAX_RATE_FACTOR) / max(slope, 1e-9))
    return most if excess(most) >= 0 else float(brentq(excess, 0, most, rtol=1e-3))
