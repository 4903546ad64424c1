import json
import shutil

import chromobius
import numpy as np
import pytest
from helpers import (
    ENSEMBLES,
    ROOT,
    as_integers,
    assert_same_rate,
    assert_valid,
    build,
    class_probabilities,
    failed,
    long,
    long_case,
    model_of,
    priors_of,
    replay,
    rewritten,
    sample,
    shell,
)

from sinter_pcwd import EnsembleSettings, memory_circuit, toric_code, triangular_code
from sinter_pcwd.ensemble import scratch
from sinter_pcwd.ensemble.bp import tiles
from sinter_pcwd.ensemble.regions import layout
from sinter_pcwd.ensemble.rounds.runner import RoundRunner
from sinter_pcwd.kernels import osd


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
    [long_case("pcwd", 2000, 1), ("pcwd-fast", 6000, 0.7), ("pcwd-correlated", 6000, 0.4)],
)
def test_fewer_failures_than_chromobius(name, shots, ratio):
    circuit = memory_circuit(triangular_code(9), p=0.1)
    dem, (events, flips) = model_of(circuit), sample(circuit, shots)
    packed = [np.packbits(bits, axis=1, bitorder="little") for bits in (events, flips)]
    peer = chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed(packed[0])
    assert failed(build(dem, name), events, flips).sum() < ratio * (peer != packed[1]).any(1).sum()


def test_deliberation_improves_a_long_memory():
    circuit = memory_circuit(triangular_code(5), p=0.025, rounds=60)
    dem, (events, _) = model_of(circuit), sample(circuit, 60)
    decoder, screen_only = build(dem, "pcwd-correlated"), build(dem, EnsembleSettings(max_rounds=0))
    assert_valid(dem, decoder, events)
    deliberated, screened = (
        (d.decode_batch_to_errors(events) @ np.log(1 / priors_of(dem) - 1)).sum()
        for d in (decoder, screen_only)
    )
    assert deliberated < screened
    assert decoder.diagnostics["deliberated"] > 0 == screen_only.diagnostics["deliberated"]


def test_a_model_that_is_far_too_quiet_costs_few_more_members(monkeypatch):
    true, quiet = (memory_circuit(triangular_code(7), p=p, rounds=7) for p in (0.02, 0.0002))
    (events, _), members, run = sample(true, 8000), [], RoundRunner.run

    def counted(runner, *rounds):
        run(runner, *rounds)
        members[-1] += runner.jobs.features["spent"].sum()

    monkeypatch.setattr(RoundRunner, "run", counted)
    for circuit in (true, quiet):
        members.append(len(events))  # Those of the first pass.
        build(model_of(circuit), "pcwd-correlated").decode_batch(events)
    assert len(events) < members[0] < members[1] < 3 * members[0]


@pytest.mark.parametrize("code", [triangular_code(5), toric_code(2)], ids=["planar", "torus"])
def test_regions_change_neither_accuracy_nor_independence(monkeypatch, code):
    circuit = memory_circuit(code, p=0.015, rounds=60)
    dem, (events, flips) = model_of(circuit), sample(circuit, 1000)
    decoder = build(dem, "pcwd-correlated")
    kinds = decoder._solver.engine.plan.region_groups
    assert sum(len(kind.numbers) for kind in kinds) > len(kinds) > 1
    assert_valid(dem, decoder, events[:100])
    backwards = decoder.decode_batch_to_errors(events[99::-1])
    assert (backwards[::-1] == decoder.decode_batch_to_errors(events[:100])).all()
    monkeypatch.setattr(layout, "WHOLE_SHARE", 0)
    whole = build(dem, "pcwd-correlated")
    assert_same_rate(failed(decoder, events, flips), failed(whole, events, flips))


@pytest.mark.parametrize("shuffle", [False, *long(True)])
def test_tiles_change_neither_accuracy_nor_independence(monkeypatch, shuffle):
    dem = model_of(memory_circuit(triangular_code(7), p=0.025, rounds=150))
    if shuffle:
        dem = rewritten(dem, order=np.random.default_rng(0).permutation(dem.num_detectors))
    errors = np.random.default_rng(1).random((600, dem.num_errors)) < priors_of(dem)
    decoder, (events, flips) = build(dem, "pcwd-fast"), replay(dem, errors)
    assert len(decoder._solver.engine.plan.first_pass.model.problem.tiling.tiles) > 10
    assert_valid(dem, decoder, events[:50])
    backwards = decoder.decode_batch_to_errors(events[49::-1])
    assert (backwards[::-1] == decoder.decode_batch_to_errors(events[:50])).all()
    monkeypatch.setattr(tiles, "CACHED_EDGES", np.inf)
    assert_same_rate(failed(decoder, events, flips), failed(build(dem, "pcwd-fast"), events, flips))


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


def test_no_kernel_leaves_its_arrays(tmp_path):
    """Unoptimised, which compiles sooner. The next test has larger models."""
    script = """
import sinter_pcwd as pcwd
circuit = pcwd.superdense_circuit(5, p=0.004, rounds=12)
stream = pcwd.Stream.from_detector_error_model(circuit.detector_error_model(), commit=4, buffer=2)
for shot in circuit.compile_detector_sampler(seed=0).sample(4):
    stream.feed(shot[:100])
    stream.peek(return_gaps=True)
    stream.feed(shot[100:])
    print(stream.finish(return_gap=True)[1])
"""
    (tmp_path / "run.py").write_text(script)
    variables = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    gaps = np.array(shell("python run.py", tmp_path, **variables).stdout.split(), float)
    assert np.isfinite(gaps).tolist() == [True] * 4


@pytest.mark.parametrize("shots", [1, 20])
def test_a_cluster_that_outgrows_its_space_changes_no_answer(shots, monkeypatch):
    circuit = memory_circuit(triangular_code(9), p=0.06, rounds=9)
    dem, (events, _) = model_of(circuit), sample(circuit, shots)
    expected = build(dem, "pcwd-fast").decode_batch_to_errors(events)
    grown = []
    monkeypatch.setattr(osd.new_cluster, "__defaults__", (1,))
    monkeypatch.setattr(
        scratch, "larger_cluster", lambda *own: grown.append(1) or osd.larger_cluster(*own)
    )
    assert (build(dem, "pcwd-fast").decode_batch_to_errors(events) == expected).all()
    assert grown


@pytest.mark.long
def test_same_answers_on_a_generic_cpu_with_bounds_checks_and_no_cache(tmp_path):
    script = """
import json, sinter_pcwd as pcwd, numpy as np
from logical_circuits import mirror_circuit
answers = []
for circuit in (
    pcwd.memory_circuit(pcwd.triangular_code(5), p=0.03, rounds=20),
    pcwd.memory_circuit(pcwd.toric_code(2), p=0.03, rounds=2),
    mirror_circuit("clifford", 4, 6, 3, 0.002),
):
    dem = circuit.detector_error_model()
    chances = np.array([e.args_copy()[0] for e in dem.flattened() if e.type == "error"])
    errors = np.random.default_rng(0).random((40, dem.num_errors)) < chances
    events = dem.compile_sampler().sample(40, recorded_errors_to_replay=errors)[0]
    decoder = pcwd.Decoder.from_detector_error_model(dem, decoder="pcwd-correlated")
    gaps = decoder.decode_batch(events, return_gaps=True, gap_observables="each")[1]
    corrections = np.flatnonzero(decoder.decode_batch_to_errors(events))
    answers += corrections.tolist(), gaps.round(3).tolist()
print(json.dumps([pcwd.__file__, answers]))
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
