"""No command loses a file, or refuses one that parses."""

import os
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import ROOT, repetition, shell

MODEL = repetition(49, 0.01)
SHOTS = "--dem m.dem --in in --decoder pcwd-fast"
LEARN = "learn --dem m.dem --in in"


@pytest.fixture(autouse=True)
def files(command):
    Path("m.dem").write_text(MODEL)
    Path("in").write_text("0" * 48 + "\n")
    Path("c.stim").write_text("X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n")
    Path("s.csv").write_bytes((ROOT / "tests/released/96d7930/gaps.csv").read_bytes())


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("line", "victim"),
    [
        (f"predict {SHOTS} --out", "in"),
        (f"predict {SHOTS} --out", "m.dem"),
        (f"predict {SHOTS} --gaps_out", "in"),
        (f"{LEARN} --out", "m.dem"),
        (f"{LEARN} --plot", "in"),
        ("postselect s.csv --out", "s.csv"),
        ("threshold s.csv --out", "s.csv"),
        ("estimate --circuits c.stim --decoders pcwd --out", "c.stim"),
        ("estimate --circuits c.stim --decoders pcwd --save_resume_filepath", "c.stim"),
        (
            "collect --circuits c.stim --decoders pcwd --local_workers 1 --save_resume_filepath",
            "c.stim",
        ),
    ],
)
def test_no_output_replaces_an_input(command, line, victim, link):
    before, out = Path(victim).read_bytes(), f"new/../{victim}"
    if link:
        link(victim, out := "link.png")
    code, _, error = command(f"{line} {out}")
    assert (code, "would be lost" in error, Path(victim).read_bytes()) == (1, True, before)


def test_redirected_input_is_an_input_too(tmp_path):
    done = shell("sinter-pcwd predict --dem m.dem --out in < in", tmp_path, check=False)
    assert "would be lost" in done.stderr
    assert Path("in").read_text() == "0" * 48 + "\n"


@pytest.mark.parametrize("shot_format", ["r8", "b8"])
def test_binary_shots_that_look_like_text(command, shot_format):
    quiet = np.zeros((100, 48), bool)
    stim.write_shot_data_file(data=quiet, path="in", format="r8", num_detectors=48)
    assert Path("in").read_bytes() == b"0" * 100
    Path("in").write_bytes(b"0" * 600)
    code, out, error = command(f"predict {SHOTS} --in_format {shot_format} --out out")
    assert (code, out, error) == (0, "", "")
    assert len(Path("out").read_text().split()) == {"r8": 600, "b8": 100}[shot_format]


def test_text_that_parses_as_binary_gets_a_warning(command):
    Path("in").write_text(("0" * 48 + "\n") * 6)
    code, _, error = command(f"predict {SHOTS} --in_format b8 --out out")
    assert (code, "looks like 01 text" in error) == (0, True)
