"""What release 8275cb0 ran and wrote. The files in `released/` were made with that commit."""

import pickle
import shutil

import numpy as np
import pytest
import sinter
from helpers import ROOT, assert_valid, failed, model_of, replay, sample, shell

from sinter_pcwd import memory_circuit, triangular_code

RELEASED = ROOT / "tests/released/8275cb0"


def test_its_program_runs(tmp_path):
    assert shell(f"python {RELEASED}/program.py", tmp_path).stdout == "kept\n"


def test_its_statistics_resume(command, tmp_path):
    triangle = "--code triangular-666 --d 3 --p 0.1 --noise"
    for flags in (
        "--L 1 --p 0.1",
        "--code triangular-488 --d 3 --p 0.02 --rounds d",
        *(f"{triangle} {noise}" for noise in ("erasure", "biased --bias 10", "bit-flip")),
    ):
        assert command(f"gen {flags} --out c")[0] == 0
    shutil.copy(RELEASED / "stats.csv", tmp_path)
    shell(
        "sinter collect --circuits c/*.stim --decoders pcwd pcwd-fast --metadata_func auto "
        "--max_shots 150 --processes 1 --save_resume_filepath stats.csv",
        tmp_path,
    )
    before, after = (
        sinter.read_stats_from_csv_files(f / "stats.csv") for f in (RELEASED, tmp_path)
    )
    assert {row.strong_id: row.shots for row in after} == {row.strong_id: 150 for row in before}


def test_its_pickled_decoders_decode():
    decoders = pickle.loads((RELEASED / "decoders.pickle").read_bytes())
    checks = triangular_code(3).check_matrix
    assert (decoders.pop(("matrix", "pcwd")).decode_batch(checks.T) == np.eye(7)).all()
    assert len(decoders) == 10
    for (noise, name), decoder in decoders.items():
        circuit = memory_circuit(triangular_code(3), p=0.05, noise=noise)
        dem, again = model_of(circuit), pickle.loads(pickle.dumps(decoder))
        assert_valid(dem, decoder, sample(circuit, 50)[0])
        assert name == "literal" or not failed(again, *replay(dem, np.eye(dem.num_errors))).any()
    old, quiet = decoders["depolarizing", "pcwd-fast"], np.zeros((1, 6))
    assert old.decode_batch(quiet, return_gaps=True)[1] > 5
    with pytest.raises(ValueError, match="build it again"):
        old.decode_batch(quiet, priors=np.full((1, 21), 0.1))
