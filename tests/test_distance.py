"""Errors below half the distance, and the logical strings that guard against them."""

import itertools

import numpy as np
import pytest
import stim
from helpers import ENSEMBLES, build, failed, long, model_of

from sinter_pcwd import Decoder, memory_circuit, superdense_circuit, toric_code, triangular_code
from sinter_pcwd.model.error_model import weights_of
from sinter_pcwd.model.structure import analyse_dem
from sinter_pcwd.sampling.logical_halves import (
    fault_halves,
    fault_paths,
    pauli_halves,
    shortest_logicals,
)
from sinter_pcwd.sampling.pauli_errors import PauliChannel

TILINGS = ["6.6.6", "4.8.8"]


def light_sets(code):
    qubits, weights = np.arange(code.num_qubits), range(1, (code.distance + 1) // 2)
    sets = [np.isin(qubits, s) for w in weights for s in itertools.combinations(qubits, w)]
    return np.array(sets, np.uint8)


def failures(code, errors, name, p):
    circuit = memory_circuit(code, p=p)
    return failed(build(model_of(circuit), name), *PauliChannel(circuit).measure(errors)).sum()


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize("tiling", TILINGS)
@pytest.mark.parametrize("distance", [5, *long(7)])
def test_every_error_below_half_the_distance(name, tiling, distance):
    code = triangular_code(distance, tiling=tiling)
    hit = light_sets(code)
    mixed = hit * np.random.default_rng(0).integers(1, 4, hit.shape, np.uint8)
    assert failures(code, np.vstack([hit, 3 * hit, mixed]), name, 0.001) == 0
    checks, logicals = code.check_matrix, code.logicals
    bit_flips = Decoder.from_check_matrix(checks, priors=0.01, observables=logicals, decoder=name)
    assert not failed(bit_flips, hit @ checks.T % 2, hit @ logicals.T % 2).any()


def test_a_light_error_with_unusually_many_detection_events_is_worth_a_round():
    code = triangular_code(7, tiling="4.8.8")
    errors = np.zeros((2, code.num_qubits), np.uint8)
    errors[0, [3, 15, 24]] = errors[1, [3, 15, 27]] = 3
    assert failures(code, errors, "pcwd-fast", 0.001) == 0


@pytest.mark.parametrize(
    "code",
    [
        *(triangular_code(5, tiling=t) for t in TILINGS),
        toric_code(2),
        *long(*(triangular_code(7, tiling=t) for t in TILINGS)),
    ],
)
def test_pcwd_corrects_every_error_below_half_the_distance(code):
    """It decodes the bases apart, so one basis tells all. On the torus, shifts give the rest."""
    hit = light_sets(code)
    hit = hit[hit[:, :2].any(axis=1)] if code.name == "toric" else hit
    assert failures(code, hit, "pcwd", 0.001) == 0


@pytest.mark.parametrize(
    "code",
    [
        *(triangular_code(9, tiling=t) for t in TILINGS),
        toric_code(2),
        *long(*(triangular_code(15, tiling=t) for t in TILINGS), toric_code(4), toric_code(6)),
    ],
    ids=lambda code: f"{code.name}-{code.distance}",
)
def test_halves_of_shortest_logicals(code):
    errors = pauli_halves(code, 1500, np.random.default_rng(code.distance))
    assert [failures(code, errors, name, 0.01) for name in ENSEMBLES] == [0, 0]


def test_the_walk_finds_many_shortest_logicals():
    code = triangular_code(9)
    supports = shortest_logicals(code, 500, np.random.default_rng(0))
    operators = np.eye(code.num_qubits, dtype=int)[supports].sum(axis=1)
    assert not (operators @ code.check_matrix.T % 2).any()
    assert (operators @ code.logicals[0] % 2).all()
    assert len(np.unique(supports, axis=0)) > 200


@pytest.mark.parametrize(
    ("name", "allowed"),
    [("pcwd-correlated", 0.003), ("pcwd-fast", 0.015)],
)
@pytest.mark.parametrize("distance", [7, *long(9)])
def test_halves_of_fault_paths(name, allowed, distance):
    dem, rng = (
        model_of(superdense_circuit(distance, p=0.0005, noise="uniform", rounds=4)),
        np.random.default_rng(0),
    )
    structure, decoder = analyse_dem(dem), build(dem, name)
    halves = fault_halves(structure, fault_paths(structure, 30, rng), 1000, rng)
    priors, detectors, observables = structure.model.errors
    events, flips = ((halves @ matrix).toarray() % 2 for matrix in (detectors, observables))
    answers = decoder.decode_batch_to_errors(events)[:, structure.model.sources]
    heavier = answers @ weights_of(priors) > halves @ weights_of(priors) + 1e-3
    assert halves.sum(axis=1).min() >= 2
    assert ((answers @ observables % 2 != flips).any(axis=1) & heavier).mean() <= allowed


@pytest.mark.parametrize(
    ("circuit", "length"),
    [
        (memory_circuit(triangular_code(7), p=0.01), 7),
        (memory_circuit(triangular_code(9, tiling="4.8.8"), p=0.01), 9),
        (memory_circuit(toric_code(1), p=0.01), 4),
        (memory_circuit(toric_code(3), p=0.01, rounds=3), 12),
        (
            stim.Circuit.generated(
                "surface_code:unrotated_memory_x",
                distance=5,
                rounds=1,
                before_round_data_depolarization=0.01,
            ),
            5,
        ),
    ],
)
def test_a_quiet_shots_string_is_a_shortest_logical(circuit, length):
    structure = analyse_dem(model_of(circuit))
    plan = Decoder(structure, "pcwd-fast")._solver.engine.plan
    quiet = np.zeros((1, -(-circuit.num_detectors // 64)), np.int64)
    results = plan.first_pass.examine(quiet, plan.new_scratch()).results
    string = results.candidates.operators(
        results.complements[0], len(structure.component_errors)
    ).indices
    assert len(string) == length
    assert not (structure.components.detectors[string].sum(axis=0) % 2).any()
    assert (structure.components.observables[string].sum(axis=0) % 2).any()
