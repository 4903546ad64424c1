"""Streams against whole shots, against their own batches, and against a user's mistakes."""

import pickle
import subprocess
from functools import cache

import numpy as np
import pymatching
import pytest
import sinter
import stim
from helpers import (
    ENVIRONMENT,
    assert_same_rate,
    assert_valid,
    build,
    long,
    long_case,
    model_of,
    priors_of,
    replay,
    rewritten,
    sample,
    shell,
)
from logical_circuits import mirror_circuit
from noisy_circuits import erased_circuit
from other_codes import bicycle
from scipy.special import expit

from sinter_pcwd import (
    Decoder,
    EnsembleSettings,
    Stream,
    StreamSettings,
    memory_circuit,
    sinter_decoders,
    superdense_circuit,
    toric_code,
)
from sinter_pcwd.model.dem import read_errors

CIRCUIT = superdense_circuit(3, p=0.002, rounds=40)
DEM, PER_ROUND = model_of(CIRCUIT), 6


@cache
def stream_of(**options):
    return Stream.from_detector_error_model(DEM, **options)


def streamed(stream, shots):
    answers = []
    for shot in shots:
        stream.feed(shot)
        answers.append(stream.finish(return_gap=True))
    return map(np.array, zip(*answers, strict=True))


def surface(rounds, p=0.008):
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=rounds, **noise
    )


def bicycle_rounds(rounds, p):
    """Bit flips and wrong results. Its checks are not independent, and have no coordinates."""
    _, detectors, observables = read_errors(model_of(bicycle(72, p)))
    count = detectors.shape[1]
    data = [
        f"error({p}) "
        + " ".join([*(f"D{d}" for d in own.indices), *(f"L{o}" for o in flips.indices)])
        for own, flips in zip(detectors, observables, strict=True)
    ]
    results = [f"error({p}) D{d} D{d + count}" for d in range(count)]
    lines = [f"repeat {rounds} {{", *data, *results, f"shift_detectors {count}", "}", *data]
    return stim.DetectorErrorModel("\n".join(lines))


MODELS = {
    "superdense": lambda: model_of(superdense_circuit(5, p=0.0025, rounds=40)),
    "computation": lambda: model_of(mirror_circuit("clifford", 2, 24, 3, 0.001)),
    "erasure": lambda: model_of(erased_circuit(3, rounds=24, p=0.001, erasure=0.02)),
    "surface": lambda: surface(60).detector_error_model(decompose_errors=True),
    "no coordinates": lambda: rewritten(DEM, annotate=lambda _: []),
    "bicycle": lambda: bicycle_rounds(50, 0.018),
}


@pytest.mark.parametrize(
    "name", [long_case(n) if n in ("bicycle", "computation") else n for n in MODELS]
)
def test_windows_explain_their_shots_and_fail_as_whole_shots_do(name):
    dem = MODELS[name]()
    events, flips, _ = dem.compile_sampler(seed=1).sample(600)
    windows = build(dem, "pcwd-stream")
    assert len(windows._solver._schedule._steps) > 2
    assert_valid(dem, windows, events[:60])
    found, gaps = windows.decode_batch(events, return_gaps=True)
    ours = (found != flips).any(axis=1)
    whole = (build(dem, "pcwd-correlated").decode_batch(events) != flips).any(axis=1)
    assert whole.sum() > 30
    assert_same_rate(ours, whole)
    assert 0.5 < ours.sum() / expit(-gaps).sum() < 2


def test_the_buffer_is_what_keeps_failures_down():
    events, flips = sample(CIRCUIT, 150)
    none, enough = (
        (next(streamed(stream_of(commit=4, buffer=buffer), events)) != flips).sum()
        for buffer in (0, 3)
    )
    assert none > 1.3 * enough


def test_flips_after_each_commit_are_those_of_isolated_faults_so_far():
    """On a repetition code with faults far apart, matching is right beyond doubt."""
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=7,
        rounds=60,
        before_round_data_depolarization=0.002,
        before_measure_flip_probability=0.002,
    )
    dem = model_of(circuit)
    stream = Stream.from_detector_error_model(dem, commit=5, buffer=4)
    matching, model = pymatching.Matching(dem), read_errors(dem)
    firsts, observables = model.extents()[0], model.observables
    for events, _, errors in zip(
        *dem.compile_sampler(seed=2).sample(40, return_errors=True), strict=True
    ):
        for rounds, piece in enumerate(events.reshape(-1, 6), 1):
            stream.feed(piece)
            assert stream.committed == (6 * max(0, (rounds - 4) // 5 * 5) if rounds < 61 else 366)
            assert stream.flips == (errors & (firsts < stream.committed)) @ observables % 2
        assert stream.finish() == matching.decode(events)


@pytest.mark.parametrize(
    "options",
    [{}, *long({"commit": 1, "buffer": 4}), {"decoder": EnsembleSettings(members=2), "commit": 7}],
)
def test_no_answer_depends_on_the_cuts_or_on_earlier_shots(options):
    stream, rng = stream_of(**options), np.random.default_rng(3)
    events = sample(CIRCUIT, 25)[0]
    for shot, flips, gap in reversed([*zip(events, *streamed(stream, events), strict=True)]):
        scratch = np.empty(len(shot), np.int64)  # As a user would who fills one buffer again.
        for piece in np.split(shot, np.sort(rng.integers(len(shot), size=rng.integers(60)))):
            scratch[: len(piece)] = piece
            stream.feed(scratch[: len(piece)] if len(piece) % 2 else piece.tolist())
        assert stream.committed == len(shot)
        assert stream.flips == flips
        assert stream.finish(return_gap=True) == (flips, gap)
        assert (stream.committed, stream.flips.tolist()) == (0, [0])


def test_sinter_and_the_decoder_run_the_streams_windows():
    events = sample(CIRCUIT, 100)[0]
    flips, gaps = streamed(stream_of(), events)
    compiled = sinter_decoders()["pcwd-stream"].compile_decoder_for_dem(dem=DEM)
    packed = np.packbits(events, axis=1, bitorder="little")
    assert (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed) == flips).all()
    decoder = pickle.loads(pickle.dumps(build(DEM, "pcwd-stream")))
    found, own = decoder.decode_batch(events, return_gaps=True, threads=2)
    assert (found == flips).all()
    np.testing.assert_array_equal(own, gaps)
    assert (
        next(streamed(Stream.from_detector_error_model(DEM.flattened()), events)) == flips
    ).all()


def test_sinter_collects_it_without_the_hook(tmp_path):
    surface(40, 0.003).to_file(tmp_path / "c.stim")
    shell(
        "sinter collect --circuits c.stim --decoders pcwd-stream --max_shots 400 --processes 1 "
        "--custom_decoders_module_function sinter_pcwd:sinter_decoders --save_resume_filepath s",
        tmp_path,
        SINTER_PCWD_NO_HOOK="1",
    )
    (stats,) = sinter.read_stats_from_csv_files(tmp_path / "s")
    assert stats.shots == 400
    assert stats.errors < 40


def nested(outer, inner):
    turn = (
        "error(0.02) D0 L0\nerror(0.02) D0 D1\nerror(0.02) D1\n"
        "error({0}) D0 D2\nerror({0}) D1 D3\nshift_detectors 2"
    )
    return stim.DetectorErrorModel(
        f"repeat {outer} {{\nrepeat {inner} {{\n{turn.format(0.02)}\n}}\n{turn.format(0.1)}\n}}"
    )


@pytest.mark.parametrize(
    "dem", [nested(10**6, 10**6), model_of(superdense_circuit(3, p=0.001, rounds=10**9))]
)
def test_loops_are_not_unrolled_and_a_feed_builds_nothing(dem):
    stream = Stream.from_detector_error_model(dem, commit=3, buffer=2)
    steps = len(stream._schedule._steps)
    assert steps < 100
    for _ in range(3):
        stream.feed(np.random.default_rng(4).random(3000) < 0.02)
    assert stream.committed > 8900
    assert stream._progress.events.size < 300
    assert len(stream._schedule._steps) == steps


def test_nested_loops_answer_as_their_flat_model():
    dem = nested(9, 40)
    events = dem.compile_sampler(seed=5).sample(10)[0]
    folded, flat = (
        Stream.from_detector_error_model(own, commit=3, buffer=2) for own in (dem, dem.flattened())
    )
    steps = len(folded._schedule._steps)
    for ours, theirs in zip(streamed(folded, events), streamed(flat, events), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert len(folded._schedule._steps) == steps < len(flat._schedule._steps)


def test_boundaries_that_disagree_on_a_torus_are_mended_and_wrong_shots_are_refused():
    circuit = memory_circuit(toric_code(1), p=0.03, rounds=20)
    stream = Stream.from_detector_error_model(model_of(circuit), commit=3, buffer=1)
    events = sample(circuit, 60)[0]
    flips, _ = streamed(stream, events)
    with pytest.raises(ValueError, match=r"no set of errors explains this shot.*reset\(\)"):
        stream.feed(events[0] ^ (np.arange(circuit.num_detectors) == 50))
    assert stream.committed == 0
    stream.feed(events[0])
    assert (stream.finish() == flips[0]).all()


@pytest.mark.parametrize(
    ("text", "shot", "flips"),
    [
        ("", [], []),
        ("error(0.9) L0", [], [1]),
        ("repeat 41 {\nerror(0.9) L0\nerror(0.1) D0 D1\nshift_detectors 1\n}", [0] * 42, [1]),
        (
            "repeat 40 {\nerror(1) D0 D1\nerror(0.1) D0 L0\nshift_detectors 1\n}",
            [1, *[0] * 39, 1],
            [0],
        ),
        ("repeat 40 {\nerror(0.1) D0\nshift_detectors 1\n}", [1] * 40, []),
        (
            "error(0.1) D0 D39 L0\nrepeat 40 {\nerror(0.001) D0\nshift_detectors 1\n}",
            [1, *[0] * 38, 1],
            [1],
        ),
    ],
    ids=["empty", "no detectors", "silent", "certain", "no observables", "far apart"],
)
def test_odd_models(text, shot, flips):
    stream = Stream.from_detector_error_model(stim.DetectorErrorModel(text), commit=4, buffer=2)
    if shot:
        stream.feed(shot)
    assert stream.finish().tolist() == flips


def test_a_mistake_loses_nothing():
    stream, shot = stream_of(), sample(CIRCUIT, 1)[0][0]
    (flips,), (gap,) = streamed(stream, [shot])
    stream.feed(shot[:130])
    for wrong, message in [
        (shot, "240 more events are too many: the shot has 130 of its 240"),
        (shot[None, :5], "flat row"),
        (np.array([0, 4], np.uint8), "event 1 of these is 4.*unpackbits"),
        ([0.5], "only 0 and 1"),
        (["1"], "dtype"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.feed(wrong)
    with pytest.raises(ValueError, match="only 130 of its 240 detectors"):
        stream.finish()
    stream.feed(shot[130:133])
    for own in (pickle.loads(pickle.dumps(stream)), stream):
        own.feed(shot[133:])
        assert own.finish(return_gap=True) == (flips, gap)
    stream.feed(~shot[:200])
    stream.reset()
    assert next(streamed(stream, [shot])) == flips


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decoder": "pcwd"}, "a stream takes pcwd-correlated"),
        ({"commit": 0}, "commit is 0"),
        ({"buffer": -1}, "buffer is -1"),
        ({"buffer": 2.5}, "whole number"),
        ({"dem": CIRCUIT}, "circuit.detector_error_model"),
        ({"dem": stim.DetectorErrorModel("repeat 1000000000 {\nerror(0.1) D0\n}")}, "shift their"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Stream.from_detector_error_model(**{"dem": DEM} | options)


def test_the_decoder_refuses_what_windows_would_ignore():
    with pytest.raises(ValueError, match="leave them out"):
        Decoder.from_detector_error_model(DEM, decoder="pcwd-stream", heralds=[])


def test_windows_take_the_priors_of_each_shot():
    """Errors that are certain in a shot explain it, also one that the model rules out."""
    dem = stim.DetectorErrorModel("error(0) D0 L0") + DEM
    errors = np.random.default_rng(0).random((20, dem.num_errors)) < 0.01
    errors[0, 0] = True
    events, flips = replay(dem, errors)
    priors = np.where(errors, 1 - 1e-9, priors_of(dem))
    found = build(dem, StreamSettings(commit=3, buffer=2)).decode_batch(events, priors=priors)
    np.testing.assert_array_equal(found, flips)


@pytest.mark.parametrize("appended", [False, True])
@pytest.mark.parametrize("form", ["01", "b8", "r8", "dets"])
def test_predict_answers_as_the_stream(command, monkeypatch, form, appended):
    monkeypatch.setattr("sinter_pcwd.files.shots.READ_BYTES", 17 if appended else 600)
    events, flips = sample(CIRCUIT, 30)
    data = np.hstack([events, flips][: 1 + appended])
    DEM.to_file("m.dem")
    stim.write_shot_data_file(
        data=data, path="in", format=form, num_detectors=240, num_observables=int(appended)
    )
    flag = " --in_includes_appended_observables" * appended
    line = (
        f"predict --dem m.dem --decoder pcwd-stream --in in --in_format {form} --gaps_out g{flag}"
    )
    code, out, _ = command(line)
    expected, gaps = streamed(stream_of(), events)
    assert (code, out.split()) == (0, expected[:, 0].astype(str).tolist())
    np.testing.assert_allclose(np.loadtxt("g"), gaps, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "form", "expected"),
    [
        (b"\xef\xbb\xbf100\r\n\r\n 010 \r\n100", "01", "1\n0\n1\n"),
        ("100\n010\n".encode("utf-16"), "01", "1\n0\n"),
        (b"100\n10", "01", "shot 1 has 2 bits, not 3"),
        (b"100\n1000\n", "01", "it has observables"),
        (b"100" * 9, "01", "shot 0 has 27 bits"),
        (b"1x0\n", "01", "holds 'x'"),
        (b"\x01\x09", "b8", "a bit set beyond"),
        (b"100\n", "b8", "a bit set beyond"),
    ],
)
def test_predict_reads_pieces_as_editors_save_them(
    command, monkeypatch, tmp_path, data, form, expected
):
    monkeypatch.setattr("sinter_pcwd.files.shots.READ_BYTES", 3)
    (tmp_path / "m.dem").write_text("error(0.1) D0 L0\nerror(0.1) D1\nerror(0.1) D2")
    (tmp_path / "in").write_bytes(data)
    code, out, errors = command(
        f"predict --dem m.dem --decoder pcwd-stream --in in --in_format {form}"
    )
    assert out == expected if code == 0 else expected in errors


def test_predict_decodes_a_pipe_before_the_shot_has_ended(tmp_path):
    """No error flips D3, so the complaint shows that its window was decoded."""
    (tmp_path / "m.dem").write_text(
        "error(0.1) D0 L0\nshift_detectors 4\nrepeat 1000000000 {\nerror(0.1) D0 D1\n"
        "error(0.1) D0 L0\nshift_detectors 1\n}"
    )
    line = ["sinter-pcwd", "predict", "--dem", "m.dem", "--decoder", "pcwd-stream"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, cwd=tmp_path, env=ENVIRONMENT, **pipes) as process:
        process.stdin.write("0001" + "0" * 500)
        process.stdin.flush()
        assert process.wait(timeout=300) != 0
        assert "detectors D3," in process.stderr.read()
