"""Weighted shots of one model, with what the glance and the rounds saw of each: data for a fit.

Shots that the glance gets right are sampled plainly. Those that it gets wrong come from the
rare-failure estimator, at ever larger gaps, so that the tail is as well known as the bulk.
"""

import time
from unittest.mock import patch

import numpy as np
from scipy.special import expit

from sinter_pcwd import Decoder
from sinter_pcwd.ensemble.contest import Contest, Doubts
from sinter_pcwd.ensemble.search import windows
from sinter_pcwd.gap.searched import outlook
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.channels import independent_channels
from sinter_pcwd.rare.annealing import Annealing
from sinter_pcwd.rare.faults import FaultModel, concatenate
from sinter_pcwd.rare.judge import Meter, Verdicts
from sinter_pcwd.rare.kept import kept_shots
from sinter_pcwd.rare.noise import Noise, Path
from sinter_pcwd.rare.population import Level, Mixer

DEPTH = 2e-4  # Of the glance's failures: how far into their tail the estimator goes.
HIGHEST_GAP = 30
POPULATION = 192
MOST_PLAIN = 150_000


def strata(noise, judge, max_shots, rng):
    """Each least gap, with the rate of the failures that reach it, and a sample of them."""
    meter = Meter(noise.path.model, max_shots)
    annealing = Annealing(meter.scorer(judge), Mixer(noise, POPULATION, meter, rng))
    hot, stage, _ = annealing.start(kept_shots(noise, POPULATION, rng), 0)
    if stage.ratio:
        stage = stage.then(annealing.cool(hot, 0, stage.sample))
    bar, least = 0, DEPTH * stage.ratio
    while stage.ratio:
        yield bar, stage.ratio, stage.sample
        if stage.ratio < least or bar >= HIGHEST_GAP:
            return
        bar, step = annealing.next_bar(
            Level(noise, annealing.score, bar), HIGHEST_GAP, stage.sample
        )
        stage = stage.then(step)


class Harvest:
    def __init__(self, dem, seconds, rng):
        with patch.object(windows, "MIN_SECTIONS", np.inf):  # A failure is of a whole shot.
            solver = Decoder.from_detector_error_model(dem, decoder="pcwd-correlated")._solver
        self.plan, structure = solver.engine.plan, solver._structure
        self.model = FaultModel(independent_channels(structure.model.errors))
        self.noise, self.wave = Noise(Path(self.model), 0), self.plan.new_wave()
        self.observables, self.count = adjacency(structure.parts.observables), dem.num_observables
        self.seconds, self.rng, self.eliminates = seconds, rng, self.plan.glancer.stringless

    def wrong(self, corrections, flips):
        return images(self.observables, corrections, self.count) ^ bits.from_bytes(flips)

    def glance(self, events, flips):
        glances = self.plan.glancer.examine(bits.from_bytes(events), self.wave)
        evidence = self.plan.glancer.evidence(glances)[1]
        gaps = outlook(evidence, by_elimination=self.eliminates).gaps
        return glances, evidence, gaps, self.wrong(glances.corrections, flips).any(axis=1)

    def judge(self, events, flips):
        _, _, gaps, failed = self.glance(events, flips)
        return Verdicts(np.ones(len(gaps), bool), failed, gaps)

    def shots(self):
        """Sets of faults, the probability that each stands for, and the seconds of a glance."""
        start, right, tried = time.monotonic(), [], 0
        while time.monotonic() < start + self.seconds / 5 and tried < MOST_PLAIN:
            sets = self.noise.free.draw(2048, self.rng)
            right.append(sets[~self.judge(*self.model.measure(sets)).failed])
            tried += len(sets)
        each = (time.monotonic() - start) / tried
        batches, weights = [concatenate(right)], []
        weights.append(np.full(len(batches[0]), 1 / tried))
        budget = max(int(self.seconds / 4 / each), 300_000)
        levels = list(strata(self.noise, self.judge, budget, self.rng))
        tops = [*(bar for bar, _, _ in levels), np.inf][1:]
        for (_, rate, sample), top in zip(levels, tops, strict=True):
            rows = self.rng.permutation(len(sample.scores))[: 3 * POPULATION]
            batches.append(sample.sets[rows[sample.scores[rows] < top]])
            weights.append(np.full(len(batches[-1]), rate / len(rows)))
        return concatenate(batches), np.concatenate(weights), each

    def run(self, rounds):
        sets, weights, each = self.shots()
        events, flips = self.model.measure(sets)
        glances, evidence, gaps, failed = self.glance(events, flips)

        # Rounds are dear, so they get a sample: many failures, and many doubts.
        efforts = self.plan.rounds[:rounds]
        count = min(self.seconds / 2 / each / sum(effort.members for effort in efforts), 6000)
        appeal = weights * np.where(failed, np.exp(gaps.clip(max=14) / 2), expit(-gaps) ** 0.4)
        appeal /= 2 * np.where(failed, appeal[failed].sum(), appeal[~failed].sum())
        chances = np.minimum(appeal * max(count, 300), 1)
        picked = np.flatnonzero(self.rng.random(len(chances)) < chances)
        (whole,) = self.plan.windows
        doubts = Doubts(
            whole.cut(glances, picked, 0 * picked)[0], None, gaps[picked], evidence.breadth[picked]
        )
        contest = Contest(self.plan.glancer, whole.problem, doubts, self.wave)
        seen, mistakes = [], [self.wrong(glances.corrections[picked], flips[picked])]
        for effort in efforts:
            seen.append(contest.run(effort, np.arange(len(picked))))
            mistakes.append(self.wrong(contest.winners, flips[picked]))
        return {
            "eliminates": self.eliminates,
            "glance": evidence,
            "weights": weights,
            "failed": failed,
            "picked": picked,
            "picked_weights": weights[picked] / chances[picked],
            "rounds": seen,
            "members": np.array([effort.members for effort in efforts]),
            "mistakes": np.array(mistakes),
        }
