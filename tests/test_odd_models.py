"""Odd but legal models, and properties of all models."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import BASELINES, GENERAL, assert_valid, build, model_of, sample

from sinter_pcwd import Decoder, memory_circuit, toric_code, triangular_code

EVERY = GENERAL + BASELINES
# Name: the model, then syndrome, prediction and correction of each shot.
CASES = {
    "empty": ("", ",,"),
    "no errors": ("detector D1; logical_observable L0", "00,0,"),
    "no detectors": ("error(0.1) L0; error(0.7) L1", ",01,01"),
    "no observables": ("error(0.1) D0; error(0.1) D0 D1", "11,,01", "01,,11"),
    "many observables": ("error(0.1) D0 L3 L69", f"1,0001{'0' * 65}1,1"),
    "separators": ("error(0.1) D0 D1 L0 ^ D1 D2 L0 L1; error(0.1) D1 ^ D1", "101,01,10"),
    "nested repeats": (
        "repeat 2 {; repeat 2 {; error(0.1) D0 D1; shift_detectors 1; }; error(0.01) D0 L0; }",
        "00011,0,000010",
        "00100,1,001000",
    ),
    "tags": ("error[a b](0.1) D0 L0; detector[c](1, 2) D0", "1,1,1"),
    "duplicates": ("error(0.2) D0 L0; error(0.25) D0; error(0.1) L0 D0", "1,1,100"),
    "likelier observable": ("error(0.1) D0 L0; error(0.2) D0 L1", "1,01,01"),
    "never": ("error(0) D0 L0; error(1e-9) D0 D1; error(1e-300) D1", "10,0,011"),
    "even odds": ("error(0.5) D0 D1 L0; error(0.4) D0; error(0.4) D1", "11,1,100", "00,0,000"),
    "likely": ("error(0.99) D0 L0; error(0.2) D0 D1; error(0.2) D1", "00,1,111", "10,1,100"),
    "certain": ("error(1) D0 L0; error(0.01) D0", "1,1,10", "0,1,11"),
    "certain twice": ("error(1) D0 L0; error(1) D0 L0; error(0.1) D0", "1,0,111"),
    "only observables": ("error(0.3) L0; error(0.1) D0 L1", "1,01,01"),
    "untouched detectors": ("error(0.1) D2 L0; detector D4", "00100,1,1"),
    "disconnected": ("error(0.1) D0 D1 L0; error(0.1) D2 D3 L1", "0011,01,01", "1111,11,11"),
    "more detectors": ("error(0.1) D0 D1 D2 D3 L0; error(0.1) D2 D3 D4", "11001,1,11"),
}


def bits(text):
    return [int(digit) for digit in text]


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("case", CASES)
def test_odd_model(case, name):
    dem, *shots = CASES[case]
    decoder = build(dem.replace(";", "\n"), name)
    for shot in shots:
        syndrome, prediction, correction = map(bits, shot.split(","))
        assert decoder.decode(syndrome).tolist() == prediction
        assert decoder.decode_to_errors(syndrome).tolist() == correction


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("seed", range(40))
def test_corrections_match_on_random_models(name, seed):
    rng = np.random.default_rng(seed)
    detectors = rng.choice([3, 12, 63, 64, 65, 130])
    lines = [
        f"detector({rng.integers(9)}, 0, 0, {rng.integers(-1, 8)}) D{d}" for d in range(detectors)
    ]
    for _ in range(rng.integers(1, 3 * detectors)):
        targets = [f"D{d}" for d in rng.integers(detectors, size=rng.integers(1, seed % 6 + 2))]
        p = rng.choice([0, 0.5, 0.8, 1, 1e-12, *rng.uniform(0, 0.1, 30)])
        lines.append(f"error({p}) {' '.join(targets)} L{rng.integers(3)}")
    dem = stim.DetectorErrorModel("\n".join(lines))
    assert_valid(dem, build(dem, name), dem.compile_sampler(seed=seed).sample(12)[0])


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(
    "code", [toric_code(1), triangular_code(5), triangular_code(5, tiling="4.8.8")]
)
@pytest.mark.parametrize("noise", ["depolarizing", "bit-flip", "biased", "erasure"])
@pytest.mark.parametrize("rounds", [None, 3])
def test_corrections_match_on_generated_codes(name, code, noise, rounds):
    bias = 10 if noise == "biased" else None
    circuit = memory_circuit(code, p=0.04, noise=noise, bias=bias, rounds=rounds)
    assert_valid(model_of(circuit), build(model_of(circuit), name), sample(circuit, 20)[0])


@pytest.mark.parametrize("name", GENERAL)
def test_corrections_match_without_a_colouring(name):
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=3, after_clifford_depolarization=0.005
    )
    assert_valid(model_of(circuit), build(model_of(circuit), name), sample(circuit, 30)[0])


@pytest.mark.parametrize("name", GENERAL)
def test_a_cluster_may_outgrow_its_first_room(name):
    length = 5000
    checks = sp.diags([1.0, 1.0], [0, 1], shape=(length - 1, length))
    error = (np.arange(length) < 2300).astype(np.uint8)
    decoder = Decoder.from_check_matrix(checks, priors=0.1, decoder=name)
    assert (decoder.decode(checks.astype(int) @ error % 2) == error).all()


@pytest.mark.parametrize("name", EVERY)
def test_an_answer_depends_only_on_its_shot(name):
    circuit = memory_circuit(toric_code(2), p=0.11)
    dem, (events, _) = model_of(circuit), sample(circuit, 70)
    decoder = build(dem, name)
    together = decoder.decode_batch_to_errors(events)
    copy = pickle.loads(pickle.dumps(decoder))
    assert ([copy.decode_to_errors(shot) for shot in events[::-1]] == together[::-1]).all()
    assert (build(dem, name).decode_batch_to_errors(events, threads=3) == together).all()


@pytest.mark.parametrize("name", EVERY)
def test_any_layout_of_shots(name):
    circuit = memory_circuit(triangular_code(5), p=0.1)
    decoder, (events, _) = build(model_of(circuit), name), sample(circuit, 40)
    expected = decoder.decode_batch(events)
    frozen = events.copy()
    frozen.flags.writeable = False
    strided = np.repeat(events, 2, axis=1)[:, ::2]
    kinds = events.astype(int), events.astype(float), events.tolist(), sp.coo_array(events)
    for shots in (frozen, strided, np.asfortranarray(events), *kinds):
        assert (decoder.decode_batch(shots) == expected).all()
    packed = np.asfortranarray(np.packbits(events, axis=1, bitorder="little"))
    before = packed.copy()
    result = decoder.decode_batch(packed, bit_packed_shots=True, bit_packed_predictions=True)
    assert (result == np.packbits(expected, axis=1, bitorder="little")).all()
    assert (packed == before).all()
    assert decoder.decode_batch(events[:0]).shape == (0, 2)
    assert decoder.decode_batch_to_errors(events[:0], threads=2).shape == (0, decoder.num_errors)


@pytest.mark.parametrize("name", EVERY)
def test_check_matrix_columns_keep_their_order(name):
    code = triangular_code(5)
    order = np.random.default_rng(0).permutation(code.num_qubits)
    checks, logicals = code.check_matrix[:, order], code.logicals[:, order]
    singles = checks.T.toarray()
    bare = Decoder.from_check_matrix(checks, priors=0.01, decoder=name)
    assert (bare.decode_batch(singles) == np.eye(19)).all()
    full = Decoder.from_check_matrix(
        checks.toarray(), priors=[0.01] * 19, observables=logicals, decoder=name
    )
    assert (full.decode_batch(singles) == logicals.T).all()


@pytest.mark.parametrize("name", EVERY)
def test_a_y_error_is_returned_as_one(name):
    dem = model_of(memory_circuit(toric_code(2), p=0.01))
    singles = np.eye(dem.num_errors, dtype=bool)
    events, _, _ = dem.compile_sampler().sample(len(singles), recorded_errors_to_replay=singles)
    assert (build(dem, name).decode_batch_to_errors(events) == singles).all()
