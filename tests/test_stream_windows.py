"""Streams on circuits that change along time or across space, against whole shots."""

import pickle

import numpy as np
import pytest
import sinter
import stim
from helpers import assert_same_rate, assert_valid, build, long_case, model_of, rewritten, sample
from scipy.special import expit
from uneven_circuits import alternating_checks, merges, own_clocks, repetition_codes, stability

from sinter_pcwd import (
    SinterDecoder,
    Stream,
    StreamSettings,
    memory_circuit,
    superdense_circuit,
    triangular_code,
)

UNEVEN = {
    "merges": lambda: merges(4, 150, 0.035),
    "own clocks": lambda: own_clocks(3, 7, 120, 0.045),
    "two distances": lambda: repetition_codes([15, 3], 250, 0.065),
    "the smaller code first": lambda: repetition_codes([3, 15], 250, 0.065),
    "alternating checks": lambda: alternating_checks(5, 240, 0.008),
}


@pytest.mark.parametrize(
    "name", [long_case(n) if n == "the smaller code first" else n for n in UNEVEN]
)
def test_the_defaults_fail_as_whole_shots_do_in_each_observable(name):
    circuit = UNEVEN[name]()
    dem, (events, flips) = model_of(circuit), sample(circuit, 700)
    windows = build(dem, "pcwd-stream")
    assert windows._solver._schedule.step_at(0).boundary
    assert_valid(dem, windows, events[:40])
    found, gaps = windows.decode_batch(events, return_gaps=True, gap_observables="each")
    ours, whole = found != flips, build(dem, "pcwd-correlated").decode_batch(events) != flips
    assert whole.sum(axis=0).min() > 30
    for observable in range(dem.num_observables):
        assert_same_rate(ours[:, observable], whole[:, observable])
    ratios = ours.sum(axis=0) / expit(-gaps).sum(axis=0)
    assert 1 / 3 < ratios.min() <= ratios.max() < 3


def test_the_larger_code_sets_the_buffer():
    small, large, both = (
        Stream.from_detector_error_model(model_of(repetition_codes(own, 200, 0.05))).buffer
        for own in ([3], [15], [3, 15])
    )
    assert small < large == both


def test_the_buffer_grows_where_the_model_changes():
    """The results get far noisier halfway, so chains along time are lighter there."""
    noise = {"before_round_data_depolarization": 0.02}
    calm, wild = (
        model_of(
            stim.Circuit.generated(
                "repetition_code:memory",
                distance=5,
                rounds=100,
                before_measure_flip_probability=p,
                **noise,
            )
        ).flattened()
        for p in (0.002, 0.2)
    )
    dem = calm + stim.DetectorErrorModel(f"shift_detectors(0, 101) {calm.num_detectors}") + wild
    alone = [Stream.from_detector_error_model(own, commit=6).buffer for own in (calm, wild)]
    stream = Stream.from_detector_error_model(dem, commit=6)
    stream.feed([0] * 4 * (6 + alone[0]))
    assert stream.committed == 4 * 6
    assert stream.buffer >= alone[1] > 2 * alone[0]


@pytest.mark.parametrize(
    "circuit", [alternating_checks(5, 120, 0.005), own_clocks(3, 5, 120, 0.01)]
)
def test_commit_counts_real_rounds(circuit):
    stream = Stream.from_detector_error_model(model_of(circuit), commit=5, buffer=5)
    fed = next(n for n in range(1, 10**4) if stream.feed([0]) or stream.committed)
    per_round = circuit.num_detectors / 120
    assert 4 <= stream.committed / per_round <= 6
    assert 9 <= fed / per_round <= 20


@pytest.mark.parametrize("buffer", [None, 0, 2, 6])
def test_an_observable_along_time_has_honest_gaps_with_any_buffer(buffer):
    circuit = stability(4, 24, 0.01, 0.3)
    dem, (events, flips) = model_of(circuit), sample(circuit, 3000)
    settings = StreamSettings(commit=None if buffer is None else 4, buffer=buffer)
    found, gaps = build(dem, settings).decode_batch(events, return_gaps=True)
    wrong = found != flips
    assert np.isfinite(gaps).all()
    assert wrong.sum() > 30
    assert 1 / 3 < wrong.sum() / expit(-gaps).sum() < 3
    if buffer is None:
        assert_same_rate(wrong, build(dem, "pcwd-correlated").decode_batch(events) != flips)


def test_a_short_buffer_bounds_the_gap_of_a_quiet_shot():
    dem = model_of(repetition_codes([15], 100, 0.01))
    quiet = np.zeros((1, dem.num_detectors))
    none, short, usual = (
        build(dem, StreamSettings(commit=10, buffer=buffer)).decode_batch(quiet, return_gaps=True)[
            1
        ]
        for buffer in (0, 3, None)
    )
    assert none < short < 4 * np.log(99) < usual


def test_the_decoder_sinter_and_predict_take_commit_and_buffer(command):
    circuit = superdense_circuit(3, p=0.004, rounds=30)
    dem, (events, _) = model_of(circuit), sample(circuit, 100)
    stream, expected = Stream.from_detector_error_model(dem, commit=2, buffer=0), []
    for shot in events:
        stream.feed(shot)
        expected.append(stream.finish())
    assert (build(dem, "pcwd-stream").decode_batch(events) != expected).any()

    settings = pickle.loads(pickle.dumps(StreamSettings(commit=2, buffer=0)))
    assert (pickle.loads(pickle.dumps(build(dem, settings))).decode_batch(events) == expected).all()
    custom = {"short": SinterDecoder(settings)}
    found = sinter.predict_observables(
        dem=dem, dets=events, decoder="short", custom_decoders=custom
    )
    assert (found == expected).all()
    dem.to_file("m.dem")
    stim.write_shot_data_file(data=events, path="in", format="01", num_detectors=dem.num_detectors)
    line = "predict --dem m.dem --in in --commit 2 --buffer 0 --decoder"
    assert command(f"{line} pcwd-stream")[1].split() == [str(own[0]) for own in expected]
    assert "go with --decoder pcwd-stream" in command(f"{line} pcwd-fast")[2]


def test_windows_take_the_colours_that_are_given():
    circuit = memory_circuit(triangular_code(5), p=0.02, rounds=40)
    dem, (events, _) = model_of(circuit), sample(circuit, 100)
    colours = [int(own[3]) for own in dem.get_detector_coordinates().values()]
    bare = rewritten(dem, annotate=lambda own: own[:3])
    given = build(bare, "pcwd-stream", colours=colours).decode_batch_to_errors(events)
    assert (given == build(rewritten(dem), "pcwd-stream").decode_batch_to_errors(events)).all()
