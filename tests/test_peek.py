"""Answers in the middle of a shot, against whole shots and against the model that is cut there."""

import pickle

import numpy as np
import pytest
import stim
from helpers import assert_same_rate, build, long_case, model_of, sample
from noisy_circuits import erased_circuit
from scipy.special import expit
from uneven_circuits import early_measurement, merges, stability

from sinter_pcwd import (
    Decoder,
    Stream,
    memory_circuit,
    superdense_circuit,
    toric_code,
    transversal_circuit,
)
from sinter_pcwd.ensemble.bp_osd.decoder import BpOsdDecoder
from sinter_pcwd.ensemble.engine import Engine
from sinter_pcwd.model.dem import read_errors


def peeks(stream, shots):
    answers = []
    for shot in shots:
        stream.reset()
        stream.feed(shot)
        answers.append(stream.peek(return_gaps=True))
    return map(np.array, zip(*answers, strict=True))


def cut_decoder(dem, count):
    """For the first detectors alone. The errors that lie later are then silent."""
    priors, detectors, observables = read_errors(dem)
    options = {"priors": priors, "observables": observables.T, "decoder": "pcwd-correlated"}
    return Decoder.from_check_matrix(detectors[:, :count].T, **options)


def test_just_after_a_logical_measurement_it_is_as_good_as_the_whole_shot():
    circuit, count = early_measurement(3, 0.002, before=12, after=20)
    dem, (events, flips) = model_of(circuit), sample(circuit, 600)
    found, gaps = peeks(Stream.from_detector_error_model(dem), events[:, :count])
    wrong, whole = found != flips, build(dem, "pcwd-correlated").decode_batch(events) != flips
    assert whole[:, 0].sum() > 50
    assert_same_rate(wrong[:, 0], whole[:, 0])
    # The other qubit has not been measured, and its gap says so.
    np.testing.assert_allclose(wrong.sum(axis=0), expit(-gaps).sum(axis=0), rtol=0.35)
    assert np.median(gaps[:, 1]) < 0.5 < 2 < np.median(gaps[:, 0])


@pytest.mark.parametrize("count", [9, 42, 63])
def test_the_gap_of_an_observable_along_time_grows_with_the_rounds(count):
    circuit = stability(4, 30, 0.01, 0.3)
    dem, (events, flips) = model_of(circuit), sample(circuit, 600)
    found, gaps = peeks(Stream.from_detector_error_model(dem), events[:, :count])
    cut = cut_decoder(dem, count).decode_batch(events[:, :count])
    assert_same_rate(found != flips, cut != flips)
    assert 1 / 3 < (found != flips).sum() / expit(-gaps).sum() < 3


MODELS = {
    "superdense": lambda: superdense_circuit(3, p=0.003, rounds=20),
    "erasure": lambda: erased_circuit(3, rounds=12, p=0.001, erasure=0.03),
    "torus": lambda: memory_circuit(toric_code(1), p=0.02, rounds=10),
    "merges": lambda: merges(3, 60, 0.03),
}


@pytest.mark.parametrize("name", [long_case(n) if n in ("merges", "torus") else n for n in MODELS])
def test_it_works_after_any_detector_and_changes_no_later_answer(name, monkeypatch):
    circuit, rng = MODELS[name](), np.random.default_rng(0)
    stream = Stream.from_detector_error_model(model_of(circuit), commit=3, buffer=2)
    for decoder in (Engine, BpOsdDecoder):
        monkeypatch.delattr(decoder, "__init__")  # Nothing may be built during a shot.
    for shot in sample(circuit, 12)[0]:
        stream.feed(shot)
        expected = stream.flips, *stream.peek(return_gaps=True), stream.finish(return_gap=True)[1]
        for piece in np.split(shot, np.sort(rng.integers(len(shot), size=25))):
            (flips, gaps), committed = stream.peek(return_gaps=True), stream.committed
            assert (stream.peek() == flips).all()
            assert np.isfinite(gaps).all()
            assert stream.committed == committed
            stream.feed(piece)
        found = stream.peek(), *stream.peek(return_gaps=True), stream.finish(return_gap=True)[1]
        np.testing.assert_equal(found, expected)


def test_it_depends_on_the_detectors_alone():
    circuit = superdense_circuit(3, p=0.003, rounds=20)
    stream = Stream.from_detector_error_model(model_of(circuit))
    shot = sample(circuit, 1)[0][0, :100]
    for event in shot:
        stream.feed([event])
    found = pickle.loads(pickle.dumps(stream)).peek(return_gaps=True)
    np.testing.assert_equal(found, tuple(own[0] for own in peeks(stream, [shot])))


def test_errors_that_are_still_to_come_count_in_the_flips_and_the_gaps():
    dem = stim.DetectorErrorModel("""
        error(0.001) D0 L0
        error(0.2) L2
        repeat 40 {
            error(0.01) D0 D1
            error(0.01) D1
            shift_detectors 1
        }
        error(0.9) D0 L1
        error(0.25) D0 L2
    """)
    stream = Stream.from_detector_error_model(dem, commit=4, buffer=2)
    stream.feed([0] * 21)
    flips, gaps = stream.peek(return_gaps=True)
    assert flips.tolist() == [0, 1, 0]
    assert gaps[0] > 8
    np.testing.assert_allclose(expit(-gaps[1:]), [0.1, 0.2 * 0.75 + 0.8 * 0.25], atol=1e-4)


def test_a_final_flip_never_changes():
    circuit, count = early_measurement(3, 0.003, before=5, after=30)
    stream = Stream.from_detector_error_model(model_of(circuit))
    for shot in sample(circuit, 20)[0]:
        seen = []
        for event in shot:
            seen.append((stream.final, stream.flips))
            stream.feed([event])
        assert stream.final.all()
        (final, flips), answer = map(np.array, zip(*seen, strict=True)), stream.finish()
        assert (flips == answer)[final].all()
        assert not final[:count].any()
        assert final[count + 3 * (stream.commit + 2 * stream.buffer) * 2].tolist() == [True, False]


def test_detectors_that_nothing_explains_are_refused_and_nothing_is_lost():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\ndetector D1\nerror(0.1) D2 D3\nerror(0.1) D3")
    stream = Stream.from_detector_error_model(dem)
    stream.feed([1, 1])
    with pytest.raises(ValueError, match=r"D1.*reset\(\)"):
        stream.peek()
    stream.reset()
    stream.feed([1, 0])
    assert stream.peek().tolist() == [1]


def test_one_stream_for_each_branch_follows_a_conditional_gate():
    """The guide's recipe: qubit 0 decides whether qubit 1 gets an H and is measured in X."""
    start = "R 0 1\nTICK\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\nTICK\n"
    ends = "TICK\nM 1\n", "H 1\nTICK\nMX 1\n"
    logicals = (stim.Circuit(f"{start}{end}OBSERVABLE_INCLUDE(1) rec[-1]") for end in ends)
    circuits = [transversal_circuit(own, distance=5, p=0.0005, rounds=6) for own in logicals]
    shared = next(i for i, (a, b) in enumerate(zip(*circuits, strict=False)) if a != b)
    pause = circuits[0][:shared].num_measurements
    streams = [Stream.from_circuit(circuit) for circuit in circuits]
    wrong = raw_wrong = 0
    for taken, circuit in enumerate(circuits):
        shots = circuit.compile_sampler(seed=taken).sample(100)
        converter = circuit.compile_m2d_converter()
        raw_wrong += converter.convert(measurements=shots, separate_observables=True)[1].sum()
        for shot in shots:
            for stream in streams:
                stream.feed(shot[:pause])
            wrong += sum(int(stream.peek()[0]) for stream in streams)
            streams[1 - taken].reset()
            streams[taken].feed(shot[pause:])
            wrong += int(streams[taken].finish().sum())
    assert wrong <= 3
    assert raw_wrong > 40


def test_measured_tells_which_outcomes_a_peek_can_give():
    """Under SI1000 noise, an MX is measured after an M that was written later."""
    logical = stim.Circuit("""
        RX 0
        R 1
        TICK
        MX 0
        M 1
        OBSERVABLE_INCLUDE(0) rec[-2]
        OBSERVABLE_INCLUDE(1) rec[-1]
    """)
    circuit = transversal_circuit(logical, distance=3, p=0.001)
    stream, shot = Stream.from_circuit(circuit), circuit.compile_sampler(seed=0).sample(1)[0]
    seen = []
    for piece in np.split(shot, [-14, -7]):  # A patch has 7 data qubits.
        stream.feed(piece)
        seen.append(stream.measured.tolist())
    assert seen == [[False, False], [False, True], [True, True]]
    stream.finish()
    assert not stream.measured.any()
    with pytest.raises(ValueError, match="from_circuit"):
        _ = Stream.from_detector_error_model(model_of(circuit)).measured
