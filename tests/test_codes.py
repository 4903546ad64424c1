import re

import numpy as np
import pytest
import sinter
from helpers import ROOT, model_of, replay, sample
from ldpc.mod2 import rank
from scipy.optimize import Bounds, LinearConstraint, milp

from sinter_pcwd import memory_circuit, toric_code, triangular_code


def least_logical_weight(checks, logical):
    """By integer programming: an even overlap with each check, and an odd one with `logical`."""
    matrix = np.vstack([checks, logical])
    rows, columns = matrix.shape
    parities = np.arange(rows) == rows - 1
    result = milp(
        np.r_[np.ones(columns), np.zeros(rows)],
        constraints=LinearConstraint(np.hstack([matrix, -2 * np.eye(rows)]), parities, parities),
        integrality=1,
        bounds=Bounds(0, np.r_[np.ones(columns), matrix.sum(axis=1) // 2]),
    )
    return round(result.fun)


CODES = [
    *((toric_code(L), 18 * L * L, 4, 4 * L) for L in (1, 2, 3, 7)),
    *((triangular_code(d), (3 * d * d + 1) // 4, 1, d) for d in (3, 5, 7, 9, 21)),
    *((triangular_code(d, tiling="4.8.8"), d * d // 2 + d, 1, d) for d in (3, 5, 7, 9, 21)),
]


@pytest.mark.parametrize(("code", "n", "k", "d"), CODES)
def test_code_parameters(code, n, k, d):
    checks, logicals = code.check_matrix.toarray().astype(int), code.logicals.astype(int)
    assert (code.num_qubits, n - 2 * rank(checks), code.distance) == (n, k, d)
    assert not (checks @ np.vstack([checks, logicals]).T % 2).any()
    assert rank(logicals @ logicals.T % 2) == k
    assert all(checks[code.colours == colour].sum(axis=0).max() == 1 for colour in range(3))
    assert (logicals.sum(axis=1) == d).all()
    if d <= 9:  # The logicals of the torus are alike by symmetry.
        assert least_logical_weight(checks, logicals[0]) == d


@pytest.mark.parametrize("code", [toric_code(1), triangular_code(5, tiling="4.8.8")])
@pytest.mark.parametrize("rounds", [None, 2])
def test_circuits_keep_the_distance(code, rounds):
    dem = model_of(memory_circuit(code, p=0.01, noise="bit-flip", rounds=rounds))
    events, flips = replay(dem, np.eye(dem.num_errors))
    assert dem.num_observables == 2 * len(code.logicals)
    assert least_logical_weight(events.T, flips[:, -1]) == code.distance


@pytest.mark.parametrize(
    ("noise", "bias", "p_z", "p_x"),
    [
        ("depolarizing", None, 0.08, 0.08),
        ("bit-flip", None, 0, 0.12),
        ("biased", 5, 0.11, 0.02),
        ("erasure", None, 0.06, 0.06),
    ],
)
def test_checks_fire_as_the_noise_says(noise, bias, p_z, p_x):
    events, _ = sample(memory_circuit(toric_code(2), p=0.12, noise=noise, bias=bias), 5000)
    rates = events[:, -72:-36].mean(), events[:, -36:].mean()
    assert rates == pytest.approx([(1 - (1 - 2 * p) ** 6) / 2 for p in (p_z, p_x)], abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: toric_code(0), "L is 0"),
        (lambda: triangular_code(4), "odd distance"),
        (lambda: triangular_code(3, tiling="4.6.12"), "tiling"),
        (lambda: memory_circuit(toric_code(1), p=0.8), "p is 0.8"),
        (lambda: memory_circuit(toric_code(1), p=0.1, bias=2), "bias"),
        (lambda: memory_circuit(toric_code(1), p=0.1, rounds=0), "rounds is 0"),
        (lambda: memory_circuit(toric_code(1), p=0.1, noise="pink"), "choose from"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_stored_circuits_are_current(command, tmp_path):
    for line in re.findall(r"sinter-pcwd (gen .* --out circuits)", (ROOT / "Makefile").read_text()):
        assert command(line)[0] == 0
    fresh, stored = (
        {f.name: f.read_text() for f in d.glob("circuits/*")} for d in (tmp_path, ROOT)
    )
    assert fresh == stored, "run make circuits"


def test_file_names_are_sinter_metadata(command):
    _, out, _ = command("gen --L 2 --p 1e-5 --noise biased --bias 10 --rounds d --out c")
    expected = {"code": "toric", "L": 2, "d": 8, "noise": "biased", "bias": 10, "r": 8, "p": 1e-5}
    assert sinter.comma_separated_key_values(out.strip()) == expected
