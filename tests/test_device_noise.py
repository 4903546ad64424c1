"""Erasure, priors for each shot, redundant checks and deformed codes."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import (
    ENSEMBLES,
    GENERAL,
    as_integers,
    assert_same_rate,
    assert_valid,
    build,
    class_probabilities,
    failed,
    long,
    model_of,
    priors_of,
    rewritten,
    sample,
)
from ldpc import mod2
from noisy_circuits import deformed, erased_and_depolarized, erased_circuit, with_noise

from sinter_pcwd import Decoder, TwoStageSettings, memory_circuit, toric_code, triangular_code
from sinter_pcwd.sampling.logical_halves import shortest_logicals

FIVE, SEVEN = triangular_code(5), triangular_code(7)


def measured(code, x, z):
    """The checks and the observables that these X and Z errors flip."""
    return (np.hstack([z @ m.T, x @ m.T]) % 2 for m in (code.check_matrix, code.logicals))


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("annotated", [True, False])
@pytest.mark.parametrize("code", [FIVE, *long(triangular_code(9, tiling="4.8.8"), toric_code(2))])
def test_fewer_erasures_than_the_distance_never_fail(code, annotated, name):
    rng, dem = np.random.default_rng(0), model_of(memory_circuit(code, p=0.01, noise="erasure"))
    dem = dem if annotated else rewritten(dem, annotate=lambda _: [])
    erased = np.zeros((400, code.num_qubits), int)
    on_logicals = rng.permuted(shortest_logicals(code, 300, rng), axis=1)[:, 1:]
    np.put_along_axis(erased[:300], on_logicals, 1, axis=1)
    erased[300:] = rng.permuted(erased[:100], axis=1)
    checks, flips = measured(code, *(erased * rng.integers(2, size=(2, *erased.shape))))
    assert not failed(build(dem, name), np.hstack([erased, checks]), flips).any()


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("distance", [5, *long(7, 11)])
def test_pure_erasure_is_decoded_within_the_erased_set(name, distance):
    """Such a correction is optimal. It can fail only where a logical operator is erased."""
    code = triangular_code(distance)
    circuit = memory_circuit(code, p=0.45, noise="erasure")
    dem, (events, flips) = model_of(circuit), sample(circuit, 200)
    decoder, checks = build(dem, name), code.check_matrix.toarray()
    erased, both = events[:, : code.num_qubits], np.vstack([checks, code.logicals])
    safe = [mod2.rank(both[:, qubits]) == mod2.rank(checks[:, qubits]) for qubits in erased]
    assert not failed(decoder, events, flips)[safe].any()
    assert (decoder.decode_batch_to_errors(events).sum(axis=1) > erased.sum(axis=1)).sum() <= 1
    assert_valid(dem, decoder, events)


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize(
    "circuit",
    [
        erased_and_depolarized(triangular_code(3), 0.15, 0.05),
        stim.Circuit(
            str(erased_and_depolarized(triangular_code(3), 0.25, 0.05)).replace(
                "HERALDED_ERASE(0.25)", "HERALDED_PAULI_CHANNEL_1(0.1, 0.01, 0.01, 0.08)"
            )
        ),
    ],
    ids=["erasure", "skewed"],
)
def test_heralds_amid_pauli_noise_come_near_maximum_likelihood(circuit, name):
    dem, (events, flips) = model_of(circuit), sample(circuit, 20_000)
    best = class_probabilities(dem, list(range(13))).argmax(axis=0)[as_integers(events)]
    assert failed(build(dem, name), events, flips).sum() < 1.1 * (best != as_integers(flips)).sum()


@pytest.mark.parametrize("name", GENERAL)
def test_heralds_help_in_a_circuit(name):
    circuit = erased_circuit(5, rounds=3, p=0.001, erasure=0.06)
    lines = [line for line in str(circuit).splitlines() if ", -1) rec" not in line]
    blind = stim.Circuit("\n".join(lines))
    told, untold = (failed(build(model_of(c), name), *sample(c, 1500)) for c in (circuit, blind))
    assert told.sum() < 0.4 * untold.sum()


@pytest.mark.parametrize("name", [*GENERAL, *long(TwoStageSettings(literal=True))])
def test_priors_help_in_any_form_and_order(name):
    rng, shots = np.random.default_rng(0), 600
    priors = np.where(rng.random((shots, 37)) < 0.25, 0.35, 0.01)
    errors = rng.random(priors.shape) < priors
    events, flips = errors @ SEVEN.check_matrix.T % 2, errors @ SEVEN.logicals.T % 2
    decoder = Decoder.from_check_matrix(
        SEVEN.check_matrix, priors=0.01, observables=SEVEN.logicals, decoder=name
    )
    sparse = sp.csr_array(priors * (priors > 0.01))
    found = decoder.decode_batch_to_errors(events, priors=priors)
    assert (found @ SEVEN.check_matrix.T % 2 == events).all()
    assert (found == decoder.decode_batch_to_errors(events, priors=sparse, threads=2)).all()
    assert (found[::-1] == decoder.decode_batch_to_errors(events[::-1], priors=priors[::-1])).all()
    wrong = (decoder.decode_batch(events, priors=sparse) != flips).any(axis=1)
    assert wrong.sum() < 0.4 * failed(decoder, events, flips).sum()


@pytest.mark.parametrize("name", GENERAL)
def test_priors_that_all_but_equal_the_models_change_few_answers(name):
    circuit = erased_circuit(3, rounds=3, p=0.003, erasure=0.02)
    dem, (events, _) = model_of(circuit), sample(circuit, 200)
    decoder, priors = build(dem, name), np.tile(priors_of(dem), (200, 1))
    plain, solve, seen = decoder.decode_batch(events), decoder._solver.solve, []
    decoder._solver.solve = lambda *given: seen.append(given[1].priors.nnz) or solve(*given)
    for own in (
        priors,
        sp.coo_matrix(priors),
        priors.astype(np.float32),
        sp.csr_array(priors.shape),
    ):
        assert (decoder.decode_batch(events, priors=own) == plain).all()
    assert (decoder.decode_batch(events, priors=priors * (1 + 1e-9)) != plain).mean() < 0.02
    assert seen[-1] > 10 * seen[0]


@pytest.mark.parametrize("name", [*GENERAL, *long(TwoStageSettings(literal=True))])
def test_priors_act_as_a_model_of_their_own(name):
    """The search differs a little, so it is the weights of the answers that must agree."""
    rng, checks = np.random.default_rng(0), SEVEN.check_matrix

    def decoder(priors):
        return Decoder.from_check_matrix(
            checks, priors=priors, observables=SEVEN.logicals, decoder=name
        )

    usual, excess = decoder(0.05), []
    for priors in 10 ** rng.uniform(-3, -0.4, (5, 37)):
        events = (rng.random((100, 37)) < priors) @ checks.T % 2
        rebuilt = decoder(priors).decode_batch_to_errors(events)
        given = usual.decode_batch_to_errors(events, priors=np.tile(priors, (100, 1)))
        ignored = usual.decode_batch_to_errors(events)
        excess.append(
            [(found * 1.0 - rebuilt) @ np.log(1 / priors - 1) for found in (given, ignored)]
        )
    given, ignored = np.abs(np.hstack(excess)) > 1e-6
    assert given.mean() < ignored.mean() / 4


@pytest.mark.parametrize("name", GENERAL)
def test_priors_of_zero_one_and_for_errors_that_the_model_rules_out(name):
    dem = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\nerror(0) D0 L1"
    priors = [[0, 0.1, 0.1, 0], [0.1, 1, 0.1, 0], [0.1, 0.1, 0.1, 0.4], [0.1, 0.1, 0.1, 0]]
    found = build(dem, name).decode_batch_to_errors([[1, 0]] * 4, priors=priors)
    assert found.tolist() == [[0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]]


@pytest.mark.parametrize("name", ENSEMBLES)
def test_gaps_follow_the_priors(name):
    decoder = Decoder.from_check_matrix(
        SEVEN.check_matrix, priors=0.001, observables=SEVEN.logicals, decoder=name
    )
    priors = np.full((201, 37), 0.001)
    np.put_along_axis(priors[1:], shortest_logicals(SEVEN, 200, np.random.default_rng(0)), 0.5, 1)
    _, (usual, *erased) = decoder.decode_batch(np.zeros((201, 18)), priors=priors, return_gaps=True)
    assert max(erased) < 0.5 < 20 < usual


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (np.full((2, 2), 0.1), r"shape \(2, 2\).*shape \(2, 3\)"),
        ([[0.1] * 3, [0.1, 0.1, np.nan]], "error 2 in shot 1 is nan"),
        (sp.csr_array(([1.5], ([1], [0])), (2, 3)), "error 0 in shot 1 is 1.5"),
        (sp.coo_array(([0.1, 0.1], ([1, 1], [2, 2])), (2, 3)), "error 2 of shot 1 twice"),
    ],
)
def test_bad_priors(priors, message):
    decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1, decoder="pcwd-fast")
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch(np.zeros((2, 2)), priors=priors)


@pytest.mark.parametrize("name", GENERAL)
def test_pure_y_noise_is_pure_x_noise(name):
    errors = np.random.default_rng(0).random((4000, 37)) < 0.05
    outcomes = []
    for pauli, z in (("X", 0 * errors), ("Y", errors)):
        dem = model_of(with_noise(SEVEN, f"{pauli}_ERROR(0.05) {{all}}"))
        outcomes.append(failed(build(dem, name), *measured(SEVEN, errors, z)))
    assert_same_rate(*outcomes)


@pytest.mark.parametrize("name", GENERAL)
def test_no_two_errors_fail_with_x_y_and_z_checks(name):
    one, none = np.eye(19, dtype=int), np.zeros((19, 19), int)
    checks, flips = measured(FIVE, np.vstack([one, one, none]), np.vstack([none, one, one]))
    checks = np.hstack([checks, checks[:, :9] ^ checks[:, 9:]])
    decoder = Decoder.from_check_matrix(checks.T, priors=0.01, observables=flips.T, decoder=name)
    first, second = np.array(list(combinations(range(57), 2))).T
    assert not failed(decoder, checks[first] ^ checks[second], flips[first] ^ flips[second]).any()


@pytest.mark.parametrize(("other", "annotated"), [*product([0.002, 1e-6, 0], [True, False])])
def test_deformed_codes_come_near_maximum_likelihood(other, annotated):
    circuit = deformed(FIVE, 0.15, other, np.random.default_rng(1).integers(3, size=19))
    dem, (events, flips) = model_of(circuit), sample(circuit, 20_000)
    best = class_probabilities(dem, list(range(18))).argmax(axis=0)[as_integers(events)]
    dem = dem if annotated else rewritten(dem, annotate=lambda _: [])
    for name, limit in zip(ENSEMBLES, (1.2, 1.6), strict=True):
        ours = failed(build(dem, name), events, flips).sum()
        assert ours < limit * (best != as_integers(flips)).sum()


def test_inspect_names_the_better_decoder_and_the_heralds(command):
    for circuit, expected in (
        (deformed(SEVEN, 0.1, 0.0005), "so use pcwd-correlated"),
        (memory_circuit(SEVEN, p=0.1, noise="erasure"), "each shot's priors: 37"),
    ):
        Path("c.stim").write_text(str(circuit))
        out = command("inspect c.stim")[1]
        assert expected in out
        assert ("advice" in out) != ("heralds, read" in out)
