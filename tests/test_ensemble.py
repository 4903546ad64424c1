import json
import shutil

import chromobius
import numpy as np
import pytest
from helpers import (
    ENSEMBLES,
    GENERAL,
    ROOT,
    as_integers,
    assert_same_rate,
    assert_valid,
    build,
    class_probabilities,
    failed,
    model_of,
    priors_of,
    replay,
    rewritten,
    sample,
    shell,
)

from sinter_pcwd import Decoder, EnsembleSettings, memory_circuit, toric_code, triangular_code
from sinter_pcwd.ensemble import levels, tiles
from sinter_pcwd.ensemble.problem import whole_problem
from sinter_pcwd.experiments.pauli_errors import PauliChannel
from sinter_pcwd.model.structure import analyse_dem


@pytest.mark.parametrize(
    ("code", "p", "detectors", "optimum"),
    [
        # Two checks of each basis on the torus follow from the others.
        (toric_code(1), 0.0398, [*range(2, 9), *range(11, 18)], 0.04695),
        (triangular_code(5), 0.1, range(18), 0.07286),
    ],
)
def test_close_to_exact_maximum_likelihood(code, p, detectors, optimum):
    circuit = memory_circuit(code, p=p)
    table = class_probabilities(model_of(circuit), list(detectors))
    assert 1 - table.max(axis=0).sum() == pytest.approx(optimum, rel=2e-3)
    events, _ = sample(circuit, 10_000)
    predictions = build(model_of(circuit), "pcwd-correlated").decode_batch(events)
    posteriors = table[:, as_integers(events[:, detectors])]
    posteriors /= posteriors.sum(axis=0)
    ours = 1 - posteriors[as_integers(predictions), np.arange(len(events))].mean()
    assert ours < 1.05 * (1 - posteriors.max(axis=0).mean())


@pytest.mark.parametrize(
    ("name", "shots", "ratio"),
    [("pcwd", 2000, 1), ("pcwd-fast", 6000, 0.7), ("pcwd-correlated", 6000, 0.4)],
)
def test_fewer_failures_than_chromobius(name, shots, ratio):
    circuit = memory_circuit(triangular_code(9), p=0.1)
    dem, (events, flips) = model_of(circuit), sample(circuit, shots)
    packed = [np.packbits(bits, axis=1, bitorder="little") for bits in (events, flips)]
    peer = chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed(packed[0])
    assert failed(build(dem, name), events, flips).sum() < ratio * (peer != packed[1]).any(1).sum()


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize("size", [2, 3, 4])
def test_no_failure_below_half_the_distance(name, size):
    code, weight, rng = toric_code(size), 2 * size - 1, np.random.default_rng(size)
    circuit = memory_circuit(code, p=0.01)
    channel = PauliChannel(circuit)
    along = np.zeros((1500, code.num_qubits), np.uint8)
    for error in along:
        qubits = rng.choice(np.flatnonzero(rng.choice(code.logicals)), weight, replace=False)
        error[qubits] = rng.integers(1, 4, rng.choice([1, weight]))
    errors = np.vstack([along, channel.sample(3000, rng, weight)])
    assert not failed(build(model_of(circuit), name), *channel.measure(errors)).any()


def test_logical_strings_do_not_skip_the_challenge_in_a_large_code():
    code, rng = toric_code(8), np.random.default_rng(0)
    circuit = memory_circuit(code, p=0.01)
    errors = np.zeros((2000, code.num_qubits), np.uint8)
    for error in errors:
        error[rng.choice(np.flatnonzero(rng.choice(code.logicals)), 15, replace=False)] = 1
    failures = failed(build(model_of(circuit), "pcwd-fast"), *PauliChannel(circuit).measure(errors))
    assert failures.mean() < 0.004  # Windows alone fail on 1.5%.


@pytest.mark.parametrize("name", GENERAL)
def test_heralds_are_used(name):
    # Without its heralds this is depolarizing noise at p = 0.225, far above the threshold.
    circuit = memory_circuit(triangular_code(7), p=0.3, noise="erasure")
    assert failed(build(model_of(circuit), name), *sample(circuit, 400)).mean() < 0.1


def test_windows_improve_a_long_memory():
    circuit = memory_circuit(triangular_code(5), p=0.025, rounds=60)
    dem, (events, _) = model_of(circuit), sample(circuit, 60)
    decoder = build(dem, EnsembleSettings(members=2))
    assert_valid(dem, decoder, events)
    with_windows, without = (
        (d.decode_batch_to_errors(events) @ np.log(1 / priors_of(dem) - 1)).sum()
        for d in (decoder, build(dem, EnsembleSettings(members=2, max_rounds=0)))
    )
    assert with_windows < without


def test_few_doubts_in_a_long_memory_skip_the_screen(monkeypatch):
    circuit = memory_circuit(triangular_code(5), p=0.008, rounds=100)
    dem, (events, flips) = model_of(circuit), sample(circuit, 4000)
    decoder = build(dem, "pcwd-fast")
    failures = failed(decoder, events, flips)
    assert decoder.diagnostics["deliberated"] > 3 * decoder.diagnostics["screened"]
    assert_valid(dem, decoder, events[:200])
    backwards = decoder.decode_batch_to_errors(events[199::-1])
    assert (backwards[::-1] == decoder.decode_batch_to_errors(events[:200])).all()
    monkeypatch.setattr(levels, "PARTS_PER_DOUBT_WITHOUT_ROUNDS", 10**9)
    assert failures.sum() <= failed(build(dem, "pcwd-fast"), events, flips).sum()


@pytest.mark.parametrize("shuffle", [False, True])
def test_tiles_change_neither_accuracy_nor_independence(monkeypatch, shuffle):
    dem = model_of(memory_circuit(triangular_code(7), p=0.025, rounds=150))
    if shuffle:
        dem = rewritten(dem, order=np.random.default_rng(0).permutation(dem.num_detectors))
    graph = whole_problem(analyse_dem(dem)).graph
    assert len(tiles.plan_tiles(graph)) > (2 if shuffle else 10)
    errors = np.random.default_rng(1).random((600, dem.num_errors)) < priors_of(dem)
    decoder, (events, flips) = build(dem, "pcwd-fast"), replay(dem, errors)
    assert_valid(dem, decoder, events[:50])
    backwards = decoder.decode_batch_to_errors(events[49::-1])
    assert (backwards[::-1] == decoder.decode_batch_to_errors(events[:50])).all()
    monkeypatch.setattr(tiles, "CACHED_EDGES", np.inf)
    assert_same_rate(failed(decoder, events, flips), failed(build(dem, "pcwd-fast"), events, flips))


def test_gaps_against_brute_force():
    code = triangular_code(5)
    errors = (np.arange(2**19)[:, None] >> np.arange(19) & 1).astype(np.uint8)
    lightest = np.full((2**9, 2), 19)
    syndromes, flips = errors @ code.check_matrix.T % 2, errors @ code.logicals[0] % 2
    np.minimum.at(lightest, (as_integers(syndromes), flips), errors.sum(axis=1, dtype=int))
    decoder = Decoder.from_check_matrix(
        code.check_matrix, priors=0.1, observables=code.logicals, decoder="pcwd-correlated"
    )
    shots = np.arange(2**9)[:, None] >> np.arange(9) & 1
    gaps = decoder.decode_batch(shots, return_gaps=True)[1] / np.log(9)
    truth = np.abs(lightest[:, 0] - lightest[:, 1])
    assert gaps[0] == np.inf
    assert (gaps > truth - 1e-3).all()
    assert np.isclose(gaps[truth == 1], 1, atol=1e-3).mean() > 0.8


@pytest.mark.parametrize("name", ENSEMBLES)
def test_gaps_rank_the_shots(name):
    circuit = memory_circuit(toric_code(2), p=0.07)
    decoder, (events, flips) = build(model_of(circuit), name), sample(circuit, 5000)
    predictions, gaps = decoder.decode_batch(events, return_gaps=True)
    assert (predictions == decoder.decode_batch(events)).all()
    assert (gaps[::-1] == decoder.decode_batch(events[::-1], return_gaps=True, threads=2)[1]).all()
    assert gaps.min() >= 0
    wrong = (predictions != flips).any(axis=1)
    assert wrong[np.argsort(gaps)[250:]].mean() < 0.6 * wrong.mean()


def test_same_answers_on_a_generic_cpu_with_bounds_checks_and_no_cache(tmp_path):
    script = """
import json, sinter_pcwd as pcwd, numpy as np
dem = pcwd.memory_circuit(pcwd.triangular_code(5), p=0.03, rounds=20).detector_error_model()
errors = np.random.default_rng(0).random((40, dem.num_errors)) < 0.015
events = dem.compile_sampler().sample(40, recorded_errors_to_replay=errors)[0]
decoder = pcwd.Decoder.from_detector_error_model(dem, decoder="pcwd-correlated")
print(json.dumps([pcwd.__file__, np.flatnonzero(decoder.decode_batch_to_errors(events)).tolist()]))
"""
    (tmp_path / "run.py").write_text(script)
    _, native = json.loads(shell("python run.py", tmp_path).stdout)
    # A file in place of each cache folder makes it unwritable, even for root.
    copy = tmp_path / "sinter_pcwd"
    shutil.copytree(ROOT / "src/sinter_pcwd", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    blocked = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "run.py"))
    done = shell(
        "python run.py", tmp_path, NUMBA_CPU_NAME="generic", NUMBA_BOUNDSCHECK="1", **blocked
    )
    assert json.loads(done.stdout) == [str(copy / "__init__.py"), native]
