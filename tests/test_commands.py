import subprocess
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import ENVIRONMENT, build, model_of, sample

from sinter_pcwd import __version__, memory_circuit, toric_code
from sinter_pcwd.cli.predict import FORMATS
from sinter_pcwd.files import shots as shot_files

CIRCUIT = memory_circuit(toric_code(4), p=0.002)  # Sparse, so that r8 has runs above 255.
DEM = model_of(CIRCUIT)
EVENTS, FLIPS = sample(CIRCUIT, 128)
PREDICT = "predict --dem model.dem --in in --out out --decoder restriction"


@pytest.fixture(autouse=True)
def files(command, monkeypatch):
    monkeypatch.setattr(shot_files, "READ_BYTES", 500)
    DEM.to_file("model.dem")


def write_shots(shot_format, events=EVENTS, observables=0):
    stim.write_shot_data_file(
        data=events, path="in", format=shot_format, num_detectors=288, num_observables=observables
    )


@pytest.mark.parametrize("appended", [False, True])
@pytest.mark.parametrize("shot_format", FORMATS)
def test_predict_in_each_format(command, shot_format, appended):
    write_shots(shot_format, np.hstack([EVENTS, FLIPS]) if appended else EVENTS, 8 * appended)
    flags = f"--in_format {shot_format} --out_format {shot_format}"
    assert command(f"{PREDICT} {flags} {'--in_includes_appended_observables' * appended}")[0] == 0
    found = stim.read_shot_data_file(path="out", format=shot_format, num_observables=8)
    np.testing.assert_array_equal(found, build(DEM, "restriction").decode_batch(EVENTS))
    assert found.any()


@pytest.mark.parametrize("shot_format", ["01", "b8", "r8", "ptb64"])
def test_truncated_input_leaves_the_old_output(command, shot_format):
    write_shots(shot_format, np.vstack([EVENTS[1:], EVENTS[EVENTS.sum(axis=1).argmax()]]))
    Path("in").write_bytes(Path("in").read_bytes()[:-2])
    Path("out").write_text("old")
    code, _, error = command(f"{PREDICT} --in_format {shot_format}")
    assert (code, error.count("\n")) == (1, 1)
    assert "cut short" in error
    assert Path("out").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["in", "model.dem", "out"]


@pytest.mark.parametrize("shot_format", ["01", "hits", "dets"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_text_shots_as_an_editor_saves_them(command, shot_format, encoding):
    events = np.vstack([EVENTS, EVENTS[EVENTS.sum(axis=1).argmax()]])
    write_shots(shot_format, events)
    between = " \r\n" if shot_format == "hits" else " \r\n\r\n"  # There a blank line is a shot.
    Path("in").write_bytes(between.join(Path("in").read_text().splitlines()).encode(encoding))
    code, _, notice = command(f"{PREDICT} --in_format {shot_format}")
    assert (code, "no line break" in notice) == (0, shot_format != "01")
    found = stim.read_shot_data_file(path="out", format="01", num_observables=8)
    np.testing.assert_array_equal(found, build(DEM, "restriction").decode_batch(events))


@pytest.mark.parametrize(
    ("actual", "observables", "claimed", "message"),
    [
        ("01", 0, "b8", "give --in_format 01"),
        ("dets", 0, "r8", "give --in_format dets"),
        ("b8", 0, "01", "for binary shots give --in_format"),
        ("01", 8, "01", "add --in_includes_appended_observables"),
    ],
)
def test_a_wrong_format_is_named(command, actual, observables, claimed, message):
    write_shots(actual, np.hstack([EVENTS, FLIPS[:, :observables]]), observables)
    assert message in command(f"{PREDICT} --in_format {claimed}")[2]


def test_a_bad_shot_is_counted_from_the_start_of_the_stream(command):
    events = EVENTS.copy()
    events[100, 0] ^= True
    write_shots("01", events)
    assert "explains shot 100:" in command(PREDICT)[2]
    assert not Path("out").exists()


def test_predict_answers_on_a_pipe_before_it_closes():
    arguments = ["sinter-pcwd", "predict", "--dem", "model.dem", "--decoder", "restriction"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(arguments, env=ENVIRONMENT, bufsize=0, **pipes) as process:
        process.stdin.write(b"0" * 288 + b"\n")
        assert process.stdout.readline() == b"00000000\n"
    assert process.returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("content", [CIRCUIT, DEM], ids=["circuit", "model"])
def test_inspect_reads_any_encoding(command, content, encoding):
    Path("saved.txt").write_text(f"# café\n{content}", encoding=encoding, newline="\r\n")
    result = command("inspect saved.txt")
    assert result == command("inspect model.dem")
    assert "bases: X 144, Z 144 detectors" in result[1]
    assert "source: Chromobius coordinates" in result[1]


def test_inspect_says_which_decoders_apply(command):
    Path("line.dem").write_text("error(0.1) D0 D1\nerror(0.1) D1 D2")
    _, out, _ = command("inspect line.dem")
    assert "decoders: pcwd, pcwd-correlated, pcwd-fast, pcwd-stream, pcwd-ml\n" in out
    assert "no 3-colouring" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("inspect missing.stim", "missing.stim"),
        ("inspect junk", "not a valid Stim circuit"),
        ("inspect huge", "above the limit"),
        ("predict --dem model.dem --in junk", "not 01 data"),
        ("predict --dem model.dem --decoder nope", "invalid choice"),
        ("gen --d 3 --p 0.1 --out c", "takes --L"),
        ("gen --L 1 --p 0.1 --rounds x --out c", "--rounds"),
        ("explain --L 1 --p 0.1 --syndrome 0 --out x.png", "no set of errors"),
        ("explain --L 1 --p 0.1 --error 18 --out x.png", "from 0 to 17"),
        ("explain --example --out x.txt", ".png or .svg"),
        ("threshold junk", "line 1"),
    ],
)
def test_errors_are_one_line(command, line, message):
    Path("junk").write_text("hello there\n")
    Path("huge").write_text("REPEAT 1000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}")
    code, _, error = command(line)
    assert code != 0
    assert error.count("\n") == 1
    assert message in error


def test_version(command):
    assert command("--version") == (0, f"sinter-pcwd {__version__}\n", "")
