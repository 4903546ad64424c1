"""What the first pass and the rounds saw in each region of a model's shots, and where they erred.

Nothing here depends on the fitted numbers: every region gets its complement, and the regions that
are picked for rounds get all of them.
"""

import zlib
from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
import workloads
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from fitting import shots as sampling
from fitting.models import FAMILY_OF, WITH_OWN_PRIORS
from fitting.regression import pick
from fitting.shots import Shots, flips_of, start_gaps
from sinter_pcwd.ensemble.effort import FIRST_ROUND
from sinter_pcwd.ensemble.first_pass.assessment import assess
from sinter_pcwd.ensemble.first_pass.batch import Results
from sinter_pcwd.ensemble.observable_gaps import ObservableGaps
from sinter_pcwd.ensemble.rounds.classes import VACANT
from sinter_pcwd.ensemble.rounds.runner import RoundRunner
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import listed
from sinter_pcwd.kernels.pinned import pinned

ROUNDS = 7
RANDOM_MODELS = 40
ROUND_WORK = 1.2e9  # In the units of `work_per_shot`, for each BP run.
FEWEST_JOBS, MOST_JOBS = 400, 5000
KEPT = 4000  # Of the first pass's regions: so many failures, and as many others.


def harvest(name: str, seed: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if FAMILY_OF.get(name) == "random":
        return _pooled(sampling.of_small_model(rng, "own" in name) for _ in range(RANDOM_MODELS))
    if FAMILY_OF.get(name) in WITH_OWN_PRIORS:
        return _harvest_of(sampling.with_own_priors(name), rng)
    return _harvest_of(sampling.with_tail(workloads.load(name), rng), rng)


def _pooled(models: Iterable[Shots]) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    each = [_harvest_of(own, rng) for own in models]
    by_row = {
        key: np.concatenate([own[key] for own in each], axis=int(key in ("rounds", "mistakes")))
        for key in each[0].keys() - {"runs", "model"}
    }
    return each[0] | by_row


def _harvest_of(shots: Shots, rng: np.random.Generator) -> dict[str, np.ndarray]:
    plan, results = shots.plan, _first_pass(shots)
    gaps, shares = start_gaps(results.features), plan.assessor.budget.shares
    failed = _blame(shots, results.corrections, gaps)
    duplicates = ObservableGaps(plan, sp.csr_matrix((0, len(plan.can_flip)))).duplicates(
        results, gaps
    )
    weights = shots.weights[:, None] * (failed | ~duplicates[0])

    runs = plan.first_pass.model.efforts.runs[FIRST_ROUND:][:ROUNDS]
    jobs = ROUND_WORK / sampling.work_per_shot(plan) / shares.mean() / runs.sum()
    appeal = weights * np.where(failed, np.exp(gaps.clip(max=14) / 2), expit(-gaps) ** 0.4)
    picked, picked_weights = pick(appeal, failed, np.clip(jobs, FEWEST_JOBS, MOST_JOBS) / 2, rng)
    rounds, mistakes = _rounds(shots, results, picked)
    appeal = np.where(failed, weights > 0, weights * np.exp(-gaps / 3))
    kept, kept_weights = pick(appeal, failed, KEPT, rng)
    return {
        "first": results.features[kept],
        "regions": results.region_features[kept],
        "weights": weights[kept] * kept_weights,
        "failed": failed[kept],
        "job_first": results.features[picked],
        "job_regions": results.region_features[picked],
        "job_weights": weights[picked] * picked_weights,
        "rounds": rounds,  # (rounds, jobs)
        "mistakes": mistakes,  # (1 + rounds, jobs): the class by which the answer is wrong.
        "runs": runs,
        "model": plan.assessor.hardness.features,
    }


def _first_pass(shots: Shots) -> Results:
    plan, priors = shots.plan, shots.priors
    priors = None if priors is None else priors[:, plan.first_pass.place_errors]
    batch = plan.first_pass.examine(shots.syndromes, plan.new_scratch(), priors)
    # The model's noise is the true one, however many defects a shot has.
    budget = plan.assessor.budget._replace(strengths=np.ones_like(plan.assessor.budget.strengths))
    assess(pinned(plan.assessor._replace(budget=budget)), plan.first_pass.model, batch, True)
    return batch.results


def _logical_pieces(shots: Shots, residuals: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each connected piece of these sets that changes the class, once for each region that it
    passes: its row, that region, its number, its class, and whether most of it lies there."""
    problem, (rows, components) = shots.plan.first_pass.model.problem, bits.entries(residuals)
    entries, detectors = listed(problem.graph.detectors_of, components)
    ends = np.unique(rows[entries] << 32 | detectors, return_inverse=True)[1]
    links = sp.csr_matrix((np.ones(len(ends)), (entries, ends)), (len(rows), len(ends)))
    pieces = connected_components(links @ links.T)[1]
    classes = np.zeros(pieces.max(initial=0) + 1, np.int64)
    np.bitwise_xor.at(classes, pieces, problem.class_keys[components])
    homes = problem.cycles.zone_regions[problem.cycles.homes[components]]
    table = np.c_[rows, homes, pieces, classes[pieces]]
    table, counts = np.unique(table[classes[pieces] != 0], axis=0, return_counts=True)
    return *table.T, 2 * counts >= np.bincount(pieces)[table[:, 2]]


def _blame(shots: Shots, corrections: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """By shot and region. A piece counts against the most doubtful region that it passes."""
    if gaps.shape[1] == 1:
        return (flips_of(shots.plan, corrections) != shots.flips).any(axis=1, keepdims=True)
    rows, regions, pieces, *_ = _logical_pieces(shots, shots.components ^ corrections)
    failed, order = np.zeros(gaps.shape, bool), np.argsort(gaps[rows, regions], kind="stable")
    first = order[np.unique(pieces[order], return_index=True)[1]]
    failed[rows[first], regions[first]] = True
    return failed


def _mistakes(shots: Shots, runner: RoundRunner, answers: np.ndarray) -> np.ndarray:
    """By job, the class by which its answer is wrong: in its region, or as one of the classes that
    its rounds have found."""
    (numbers, regions), best = runner.cells, runner.jobs.best
    if len(shots.plan.first_pass.model.distances) == 1:
        return (flips_of(shots.plan, answers) ^ shots.flips[numbers]).sum(axis=1)
    others = (best.classes ^ best.classes[:, :1]) * (best.weights != VACANT)
    rows, passed, pieces, classes, is_most = _logical_pieces(
        shots, shots.components[numbers] ^ answers
    )
    is_own = (is_most & (passed == regions[rows])) | (others[rows] == classes[:, None]).any(axis=1)
    own, found = np.flatnonzero(is_own), np.zeros_like(regions)
    own = own[np.unique(pieces[own], return_index=True)[1]]
    np.bitwise_xor.at(found, rows[own], classes[own])
    return found


def _rounds(shots: Shots, results: Results, picked: np.ndarray) -> list[np.ndarray]:
    """For the marked shots and regions, in their order: each round's features and mistakes."""
    plan, scratch = shots.plan, shots.plan.new_scratch()
    results.prices[:] = -1  # Every round is worth that.
    while True:
        cells, features, mistakes = [], [], []
        for regions in plan.region_groups:
            if not (is_due := picked.T[regions.numbers]).any():
                continue
            runner = RoundRunner(plan, regions, results, is_due, shots.priors, scratch)
            answers, seen = [results.corrections[runner.cells[0]]], []
            for number in range(ROUNDS):
                runner.run(number, number + 1)
                answers.append(answers[0].copy())
                regions.paste(answers[-1], np.arange(len(runner.rows)), runner.rows, runner.answers)
                seen.append(runner.jobs.features.copy())
            cells.append(np.ravel_multi_index(runner.cells, picked.shape))
            features.append(seen)
            mistakes.append([_mistakes(shots, runner, own) for own in answers])
        if not scratch.grow_if_overflowed():
            order = np.argsort(np.concatenate(cells))
            return [np.concatenate(own, axis=1)[:, order] for own in (features, mistakes)]
