"""Weighted shots of one model, with the truth by which an answer to each can be judged."""

from collections.abc import Iterator
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import paired
import scipy.sparse as sp
import stim
import workloads

from sinter_pcwd import Decoder, EnsembleSettings
from sinter_pcwd.ensemble.engine import Engine
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import images
from sinter_pcwd.model.channels import independent_channels
from sinter_pcwd.model.dem import with_new_priors
from sinter_pcwd.model.error_model import parity_matrix
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.rare.annealing import Annealing
from sinter_pcwd.rare.evaluation import ShotBudget, ShotOutcomes
from sinter_pcwd.rare.faults import NONE, FaultModel, concatenate
from sinter_pcwd.rare.kept_shots import kept_shots
from sinter_pcwd.rare.noise import Noise, NoiseScaling
from sinter_pcwd.rare.population import Level, MetropolisSampler

# The work on plain shots, in the units of `work_per_shot`. The tail gets thrice as much.
PLAIN_WORK = 6e8
MOST_PLAIN = 120_000  # Shots times regions.
DEPTH = 2e-4  # Of the first pass's failures: how far into their tail the annealing goes.
HIGHEST_GAP = 30
POPULATION = 192
STEANE = "triangular:3:0.1"  # Unlike a random model, it has Y errors.
SMALL = 8  # The detectors of a random model.


class Shots(NamedTuple):
    plan: Plan
    syndromes: np.ndarray
    priors: sp.csr_matrix | None
    weights: np.ndarray  # The probability that each stands for.
    flips: np.ndarray  # The true sets of observables,
    components: np.ndarray | None  # and of components, which tell in which region a failure lies.


def start_gaps(features: np.ndarray) -> np.ndarray:
    """The fixed guess from which the fit starts. It also decides which shots are looked at, so
    that those do not depend on any earlier fit."""
    cost = features["cost"] * (1 - features["swapped"] / 2)
    guess = 0.1 * features["margin"] + 0.3 * cost - np.log1p(features["osd_cost"])
    return guess.clip(0, features["cost"])


def work_per_shot(plan: Plan) -> float:
    """Roughly proportional to the time of a first pass, but the same on every machine."""
    model = plan.first_pass.model
    edges, faults = len(model.problem.checks.variables_of.targets), plan.assessor.hardness.features
    return edges * (1 + 2 * model.eliminates) + 400 * faults["faults"].sum() + 500


def flips_of(plan: Plan, corrections: np.ndarray) -> np.ndarray:
    return images(plan.observables_of, corrections, len(plan.can_flip))


def with_own_priors(name: str) -> Shots:
    """Sampled plainly, and caught on their way into the engine."""
    circuit, calls, decode, flips = workloads.load(name), [], Engine.decode, []

    def noted(engine, syndromes, request):
        outcome = decode(engine, syndromes, request)
        calls.append((engine.plan, syndromes, request.priors, outcome.corrections))
        return outcome

    # At such a price no shot gets a round.
    with patch("sinter_pcwd.ensemble.budget.LOG_PRICE", 700), patch.object(Engine, "decode", noted):
        decoder, count = Decoder.from_circuit(circuit), 0
        for events, true, options in paired.chunks(name, circuit, MOST_PLAIN):
            flips.append(bits.pack(decoder.decode_batch(events, **options) != true))
            if (count := count + len(events)) * work_per_shot(calls[-1][0]) > PLAIN_WORK:
                break
    plan = calls[-1][0]
    _, syndromes, priors, answers = zip(*(call for call in calls if call[0] is plan), strict=True)
    width = max(own.shape[1] for own in priors if own is not None)
    priors = [
        sp.csr_matrix((len(s), width)) if p is None else p
        for s, p in zip(syndromes, priors, strict=True)
    ]
    syndromes, true = np.vstack(syndromes)[-count:], flips_of(plan, np.vstack(answers))[-count:]
    priors = sp.vstack(priors, "csr")[-count:]
    return Shots(plan, syndromes, priors, np.full(count, 1 / count), true ^ np.vstack(flips), None)


def of_small_model(rng: np.random.Generator, has_own_priors: bool) -> Shots:
    """Every syndrome and class of a small model, whose random priors range over six decades."""
    dem = _random_model(rng) if rng.random() < 0.5 else workloads.model_of(workloads.load(STEANE))
    solver = _solver_of(with_new_priors(dem, 0.5 * 10 ** rng.uniform(-6, 0, dem.num_errors)))
    if not solver._main.has_all or len(solver.engine.plan.assessor.budget.shares) > 1:
        return of_small_model(rng, has_own_priors)  # It falls into pieces, so draw another.
    priors, detectors, observables = solver._structure.model.errors
    priors = rng.permutation(priors) if has_own_priors else priors
    width = detectors.shape[1] + observables.shape[1]
    states, chances = np.arange(2**width), np.eye(1, 2**width)[0]
    changes = sp.hstack([detectors, observables]) @ 2 ** np.arange(width)
    for prior, change in zip(priors, changes, strict=True):
        chances = (1 - prior) * chances + prior * chances[states ^ change]
    rows = (states[chances > 0, None] >> np.arange(width) & 1).astype(bool)
    events, flips = map(bits.pack, np.hsplit(rows, [detectors.shape[1]]))
    own = sp.csr_matrix(np.tile(priors, (len(rows), 1))) if has_own_priors else None
    return Shots(solver.engine.plan, events, own, chances[chances > 0], flips, None)


def _random_model(rng: np.random.Generator) -> stim.DetectorErrorModel:
    sets = {tuple(np.sort(rng.choice(SMALL, rng.integers(1, 4), replace=False))) for _ in range(20)}
    flips = rng.choice(["", "", "L0", "L1"], len(sets))
    rows = zip(sorted(sets), flips, strict=True)
    lines = (f"error(0.1) D{' D'.join(map(str, own))} {flip}" for own, flip in rows)
    return stim.DetectorErrorModel("\n".join(lines))


def _solver_of(dem: stim.DetectorErrorModel):
    """One that keeps the model's order of detectors."""
    with patch("sinter_pcwd.ensemble.solver.local_order", return_value=None):
        return Decoder.from_detector_error_model(dem, decoder=EnsembleSettings())._solver


def with_tail(circuit: stim.Circuit, rng: np.random.Generator) -> Shots:
    """Shots that the first pass gets right are sampled plainly. Those that it gets wrong come from
    the rare-failure estimator, at ever larger gaps, so that the tail is as well known as the
    bulk."""
    solver = _solver_of(workloads.model_of(circuit))
    plan, structure = solver.engine.plan, solver._structure
    model, scratch = FaultModel(independent_channels(structure.model.errors)), plan.new_scratch()

    def evaluate(events, flips):
        results = plan.first_pass.examine(bits.from_bytes(events), scratch).results
        failed = (flips_of(plan, results.corrections) != bits.from_bytes(flips)).any(axis=1)
        return ShotOutcomes(np.ones(len(failed), bool), failed, start_gaps(results.features).min(1))

    noise, affordable = Noise(NoiseScaling(model), 0), PLAIN_WORK / work_per_shot(plan)
    count = int(min(affordable, MOST_PLAIN / len(plan.first_pass.model.distances)))
    plain = noise.free.draw(count, rng)
    right = plain[~evaluate(*model.measure(plain)).failed]
    wrong, weights = failing_sets(model, evaluate, int(3 * affordable), rng)
    sets, weights = (
        concatenate([right, *wrong]),
        np.concatenate([np.full(len(right), 1 / count), *weights]),
    )
    events, flips = map(bits.from_bytes, model.measure(sets))
    truth = _true_components(structure, model, sets)
    return Shots(plan, events, None, weights, flips, truth)


def failing_sets(model: FaultModel, evaluate, max_shots: int, rng: np.random.Generator) -> tuple:
    """Batches of sets of faults that fail, at ever larger gaps, and the probability that each set
    stands for among the shots that postselection keeps."""
    levels = list(_strata(Noise(NoiseScaling(model), 0), evaluate, max_shots, rng))
    tops, batches, weights = [*(threshold for threshold, _, _ in levels), np.inf][1:], [], []
    for (_, rate, sample), top in zip(levels, tops, strict=True):
        rows = rng.permutation(sample.size)[: 3 * POPULATION]
        shares = sample.shares[rows] / sample.shares[rows].sum()
        batches.append(sample.sets[rows[sample.scores[rows] < top]])
        weights.append(rate * shares[sample.scores[rows] < top])
    return batches, weights


def _strata(noise: Noise, evaluate, max_shots: int, rng: np.random.Generator) -> Iterator[tuple]:
    """Each least gap, with the rate of the failures that reach it, and a sample of them."""
    budget = ShotBudget(noise.scaling.model, max_shots)
    score = budget.scorer(evaluate)
    annealing = Annealing(score, MetropolisSampler(noise, POPULATION, budget, rng))
    boosted, stage, _ = annealing.start(kept_shots(noise, POPULATION, rng), 0)
    if stage.ratio:
        stage = stage.then(annealing.lower_noise(boosted, 0, stage.sample))
    threshold, least = 0, DEPTH * stage.ratio
    while stage.ratio:
        yield threshold, stage.ratio, stage.sample
        if stage.ratio < least or threshold >= HIGHEST_GAP or stage.warning:
            return
        level = Level(noise, score, threshold)
        threshold, step = annealing.next_threshold(level, HIGHEST_GAP, stage.sample)
        stage = stage.then(step)


def _true_components(structure: Structure, model: FaultModel, sets: np.ndarray) -> np.ndarray:
    count, errors = len(structure.component_errors), len(structure.model.sources)
    owners = np.r_[structure.component_errors, structure.y_errors.errors.repeat(2)]
    split = parity_matrix(owners, np.r_[:count, structure.y_halves.ravel()], (errors, count))
    first = model.first_faults(sets)
    shots, numbers = np.nonzero(first != NONE)[0], model.channels.numbers[first[first != NONE]]
    entries = (parity_matrix(shots, numbers, (len(sets), errors)) @ split).tocoo()
    found, is_odd = bits.empty_sets(len(sets), count), entries.data % 2 > 0
    bits.flip_entries(found, entries.row[is_odd], entries.col[is_odd])
    return found
