"""Data for a fit: weighted shots, with what the first pass and the rounds saw in each region.

Shots that the first pass gets right are sampled plainly. Those that it gets wrong come from the
rare-failure estimator, at ever larger gaps, so that the tail is as well known as the bulk.
"""

import time
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from sinter_pcwd import Decoder
from sinter_pcwd.ensemble.observable_gaps import ObservableGaps
from sinter_pcwd.ensemble.rounds.classes import VACANT
from sinter_pcwd.ensemble.rounds.runner import RoundRunner
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.channels import independent_channels
from sinter_pcwd.model.error_model import parity_matrix
from sinter_pcwd.plugin.masks import clear_of
from sinter_pcwd.rare.annealing import Annealing
from sinter_pcwd.rare.faults import NONE, FaultModel, concatenate, union
from sinter_pcwd.rare.judge import Meter, Verdicts
from sinter_pcwd.rare.kept import kept_shots
from sinter_pcwd.rare.noise import Noise, Path
from sinter_pcwd.rare.population import Level, Mixer

DEPTH = 2e-4  # Of the first pass's failures: how far into their tail the estimator goes.
HIGHEST_GAP = 30
POPULATION = 192
MOST_PLAIN = 150_000  # Shots times regions.


def strata(kept, judge, max_shots, rng):
    """Each least gap, with the rate of the failures that reach it, and a sample of them."""
    noise = kept.noise
    meter = Meter(noise.path.model, max_shots)
    annealing = Annealing(meter.scorer(judge), Mixer(noise, POPULATION, meter, rng))
    hot, stage, _ = annealing.start(kept, 0)
    if stage.ratio:
        stage = stage.then(annealing.cool(hot, 0, stage.sample))
    bar, least = 0, DEPTH * stage.ratio
    while stage.ratio:
        yield bar, stage.ratio, stage.sample
        if stage.ratio < least or bar >= HIGHEST_GAP or stage.warning:
            return
        bar, step = annealing.next_bar(
            Level(noise, annealing.score, bar), HIGHEST_GAP, stage.sample
        )
        stage = stage.then(step)


class Harvest:
    def __init__(self, dem, selected, seconds, rng):
        """`selected` marks the detectors that discard a shot."""
        with patch("sinter_pcwd.ensemble.solver.local_order", return_value=None):
            solver = Decoder.from_detector_error_model(dem, decoder="pcwd-correlated")._solver
        self.plan, structure = solver.engine.plan, solver._structure
        self.components, self.problem = structure.components, self.plan.first_pass.problem
        self.model = FaultModel(independent_channels(structure.model.errors), selected)
        self.kept = kept_shots(Noise(Path(self.model), 0), POPULATION, rng)
        self.seconds, self.rng, self.scratch = seconds, rng, self.plan.new_scratch()
        count = len(structure.component_errors)
        errors = np.r_[structure.component_errors, structure.y_errors.errors.repeat(2)]
        shape = len(structure.model.sources), count
        self.components_of = parity_matrix(errors, np.r_[:count, structure.y_halves.ravel()], shape)
        self.homes = self.problem.cycles.zone_regions[self.problem.cycles.homes]

    def judge(self, events, flips):
        results = self.plan.first_pass.examine(bits.from_bytes(events), self.scratch)
        observables = self.components.observables
        found = images(adjacency(observables), results.corrections, observables.shape[1])
        failed = (found != bits.from_bytes(flips)).any(axis=1)
        return Verdicts(np.ones(len(failed), bool), failed, results.gaps.min(axis=1))

    def shots(self):
        """Sets of faults, the probability that each stands for, and the seconds of a first pass."""
        noise, mask = self.kept.noise, np.packbits(self.model.selected, bitorder="little")
        right, tried, spent = [], 0, 0
        while spent < self.seconds / 5 and tried < MOST_PLAIN / len(self.plan.shares):
            sets = union(noise.bound.draw(1024, self.rng), noise.free.draw(1024, self.rng))
            sets, start = sets[clear_of(self.model.measure(sets)[0], mask)], time.process_time()
            right.append(sets[~self.judge(*self.model.measure(sets)).failed])
            tried, spent = tried + len(sets), spent + time.process_time() - start
        each = spent / tried
        batches = [concatenate(right)]
        weights = [np.full(len(batches[0]), 1 / tried)]
        levels = list(strata(self.kept, self.judge, int(self.seconds / each), self.rng))
        tops = [*(bar for bar, _, _ in levels), np.inf][1:]
        for (_, rate, sample), top in zip(levels, tops, strict=True):
            rows = self.rng.permutation(sample.size)[: 3 * POPULATION]
            shares = sample.shares[rows] / sample.shares[rows].sum()
            batches.append(sample.sets[rows[sample.scores[rows] < top]])
            weights.append(rate * shares[sample.scores[rows] < top])
        return concatenate(batches), np.concatenate(weights), each

    def true_components(self, sets):
        winners = self.model.winners(sets)
        shots, errors = np.nonzero(winners != NONE)[0], winners[winners != NONE]
        numbers, shape = (
            self.model.channels.numbers[errors],
            (len(sets), self.components_of.shape[0]),
        )
        entries = (parity_matrix(shots, numbers, shape) @ self.components_of).tocoo()
        found = bits.empty_sets(len(sets), len(self.homes))
        bits.flip_entries(
            found, entries.row[entries.data % 2 > 0], entries.col[entries.data % 2 > 0]
        )
        return found

    def logical_pieces(self, residuals):
        """Each connected piece that changes the class, once for each region that it passes: its
        row, that region, its number, its class, and whether most of it lies there."""
        rows, components = bits.entries(residuals)
        touched = self.components.detectors[components].tocoo()
        ends = np.unique(rows[touched.row] * touched.shape[1] + touched.col, return_inverse=True)[1]
        links = sp.csr_matrix((np.ones(len(ends)), (touched.row, ends)), (len(rows), len(ends)))
        pieces = rows if len(self.plan.shares) == 1 else connected_components(links @ links.T)[1]
        classes = np.zeros(pieces.max(initial=0) + 1, np.int64)
        np.bitwise_xor.at(classes, pieces, self.problem.class_keys[components])
        table = np.c_[rows, self.homes[components], pieces, classes[pieces]]
        table, counts = np.unique(table[classes[pieces] != 0], axis=0, return_counts=True)
        return *table.T, 2 * counts >= np.bincount(pieces)[table[:, 2]]

    def mistakes(self, residuals, regions, complements):
        """The class by which each row is wrong: in its region, or as one of its complements
        says."""
        rows, passed, pieces, classes, is_most = self.logical_pieces(residuals)
        own = (is_most & (passed == regions[rows])) | (complements[rows] == classes[:, None]).any(
            axis=1
        )
        own, found = np.flatnonzero(own), np.zeros_like(regions)
        own = own[np.unique(pieces[own], return_index=True)[1]]
        np.bitwise_xor.at(found, rows[own], classes[own])
        return found

    def blame(self, residuals, gaps):
        """By shot and region. A piece counts against the most doubtful one that it passes."""
        (shots, regions, pieces, *_), failed = (
            self.logical_pieces(residuals),
            np.zeros(gaps.shape, bool),
        )
        order = np.argsort(gaps[shots, regions], kind="stable")
        first = order[np.unique(pieces[order], return_index=True)[1]]
        failed[shots[first], regions[first]] = True
        return failed

    def rounds(self, results, residuals, picked, count):
        """For the marked shots and regions, in their order: each round's evidence and mistakes."""
        cells, evidence, mistakes = [], [], []
        for regions in self.plan.regions:
            due, free = picked.T[regions.numbers], np.full(picked.shape, -1.0)
            runner = RoundRunner(self.plan, regions, results, due, None, free, self.scratch)
            (shots, numbers), seen = runner.jobs, []
            truth, answers = (residuals ^ results.corrections)[shots], results.corrections[shots]
            left = [truth ^ answers]
            for number in range(count):
                runner.run(number, number + 1)
                regions.paste(answers, np.arange(len(shots)), runner.which, runner.winners)
                seen.append(runner.state.evidence.copy())
                left.append(truth ^ answers)
            best = runner.state.best
            complements = (best.classes ^ best.classes[:, :1]) * (best.weights != VACANT)
            cells.append(shots * picked.shape[1] + numbers)
            evidence.append(seen)
            mistakes.append([self.mistakes(own, numbers, complements) for own in left])
        if self.scratch.grow_if_overflowed():
            return self.rounds(results, residuals, picked, count)
        order = np.argsort(np.concatenate(cells))
        return (np.concatenate(own, axis=1)[:, order] for own in (evidence, mistakes))

    def run(self, rounds):
        sets, weights, each = self.shots()
        results = self.plan.first_pass.examine(
            bits.from_bytes(self.model.measure(sets)[0]), self.scratch
        )
        gaps, residuals = results.gaps, self.true_components(sets) ^ results.corrections
        failed = self.blame(residuals, gaps)
        odds = ObservableGaps(self.plan, self.components.observables[:0], np.zeros(len(gaps), bool))
        counted = failed | ~odds.duplicates(results, gaps)[0]
        weights = weights[:, None] * counted

        # Rounds are dear, so they get a sample: many failures, and many doubts.
        members = self.plan.rounds.members[:rounds]
        count = min(self.seconds / 2 / each / self.plan.shares.mean() / members.sum(), 6000)
        appeal = weights * np.where(failed, np.exp(gaps.clip(max=14) / 2), expit(-gaps) ** 0.4)
        appeal /= 2 * np.where(failed, appeal[failed].sum(), appeal[~failed].sum())
        chances = np.minimum(appeal * max(count, 300), 1)
        picked = self.rng.random(chances.shape) < chances
        seen, mistakes = self.rounds(results, residuals, picked, rounds)
        return {
            "rivals": self.plan.first_pass.complements.name,
            "regions": len(self.plan.shares),
            "glance": results.evidence[counted],
            "hardness": self.plan.calibration.hardness[np.nonzero(counted)[1]],
            "weights": weights[counted],
            "failed": failed[counted],
            "picked": np.flatnonzero(picked[counted]),
            "picked_weights": weights[picked] / chances[picked],
            "rounds": seen,
            "members": members,
            "mistakes": mistakes,
        }
