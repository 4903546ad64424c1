"""`sinter-pcwd lambda`, on statistics whose rates fall by a known factor."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import sinter

from sinter_pcwd import __version__, superdense_circuit
from sinter_pcwd.analysis.distance_curves import Point
from sinter_pcwd.analysis.footprint import suppression_factor
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.analysis.replicas import Replica
from sinter_pcwd.rare.record import Subject, compact_json, resumed

SHOTS = 10**9


def per_shot(d, rounds):
    """The rate per round falls by 4 when d grows by 2."""
    return (1 - (1 - 2 * 0.08 / 2**d) ** rounds) / 2


def write(metadata_of, distances=(3, 5, 7), path="s.csv", failures=None, **fields):
    failures = failures or {d: round(SHOTS * per_shot(d, d)) for d in distances}
    rows = [
        sinter.TaskStats(
            **{"strong_id": f"{path}{d}", "decoder": "it", "json_metadata": metadata_of(d)},
            **{"shots": SHOTS, "errors": failures[d]} | fields,
        )
        for d in distances
    ]
    Path(path).write_text("\n".join([sinter.CSV_HEADER, *(r.to_csv_line() for r in rows), ""]))


@pytest.mark.parametrize(
    ("metadata_of", "flags", "size"),
    [
        (lambda d: {"d": d, "r": d, "q": d * d, "p": 0.1}, "", "d=17, 289 qubits"),
        (lambda d: {"distance": d, "rounds": d, "n": 3 * d, "code": f"tri_d{d}"}, "", "d=17 ("),
        (lambda d: {"path": f"gone/d={d},r={d},q={d * d}.stim"}, "", "d=17, 289 qubits"),
        (lambda d: {"k": d}, "--metadata_func dict(d=metadata['k'],r=metadata['k'])", "d=17 ("),
        (
            lambda d: {
                "code": "superdense",
                "d": d,
                "noise": "si1000",
                "basis": "X",
                "r": d,
                "p": 0.001,
            },
            "",
            f"d=17, {superdense_circuit(17, p=0, rounds=1).num_qubits} qubits",
        ),
    ],
)
def test_any_metadata_give_the_factor_and_the_size(command, metadata_of, flags, size):
    write(metadata_of)
    code, out, _ = command(f"lambda s.csv --target 1e-6 {flags}")
    assert (code, out.count("Λ = 4, "), out.count(": 4, 95% interval")) == (0, 1, 2)
    assert f"needs {size}" in out
    assert ("metadata q" in out) == ("qubits" not in size)


def test_the_interval_covers_the_factor():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        rates = [binomial_estimate(rng.binomial(10**5, 0.04 / 2**d), 10**5) for d in (3, 5, 7)]
        _, low, high = suppression_factor([*map(Point, [0] * 3, (3, 5, 7), rates, [True] * 3)])
        covered += low <= 4 <= high < 2 * low
    assert covered >= 0.93 * 300


def test_sampled_and_estimated_sizes_share_a_curve(command):
    def metadata_of(d):
        return {"d": d, "r": d, "p": 0.1}

    write(metadata_of, (3, 5))
    write(metadata_of, [9], "few.csv", errors=0, shots=10)
    settings = compact_json({"least_gap": 0.0, "postselected": False, "decoder": "x"})
    with resumed(Path("r.csv")) as (_, save):
        for d, seed in np.ndindex(3, 3):
            size = 7 + 2 * d
            own = compact_json(metadata_of(size)), size**2, 1, "0.1", __version__, settings
            save(
                Subject(str(d), "it", *own),
                seed,
                Replica(per_shot(size, size), 9000, 900, 1, "", 99, 99),
            )
    code, out, _ = command("lambda s.csv r.csv few.csv --target 1e-6 --out f.svg")
    assert (code, out.count("Λ = 4, "), "from d=5 to 7: 4," in out) == (0, 1, True)
    assert "d=17, 289 qubits" in out
    assert "fewer than 10 failures" in out
    assert "Logical error rate per round" in Path("f.svg").read_text()
    assert "needs d=5" in command("estimate --save_resume_filepath s.csv --target 3e-3")[1]


@pytest.mark.parametrize("key", ["p", "q", "basis"])
def test_circuits_that_differ_in_more_than_size_give_no_factor(command, key):
    values = {"p": [0.1, 0.2, 0.3], "q": [0.01, 0.02, 0.05], "basis": "XYZ"}[key]
    write(lambda d: {"d": d, key: values[d // 2 - 1]})
    code, out, said = command("lambda s.csv")
    assert (code, "Λ" in out, "two reliable distances" in said) == (1, False, True)


def test_rates_of_single_observables(command):
    counts = {"obs_mistake_mask=E_": 600, "obs_mistake_mask=EE": 100, "obs_mistake_mask=_E": 300}
    options = {"shots": 12_000, "discards": 2000, "custom_counts": Counter(counts)}
    write(lambda d: {"d": d}, errors=1000, **options)
    rates = re.findall(r"observable (\d): (\S+),", command("lambda s.csv")[1])
    assert rates[:2] == [("0", "7.00e-02"), ("1", "4.00e-02")]
    write(lambda d: {"d": d}, errors=2000, **options)
    assert "only some of its shots" in command("lambda s.csv")[1]


@pytest.mark.parametrize(
    ("failures", "words", "warns"),
    [
        ({3: 10000, 5: 1000, 7: 100}, "holds: d=", False),
        ({3: 10000, 5: 400, 7: 100}, "holds: d=", True),
        ({3: 22, 5: 20, 7: 18}, "unbounded", False),
    ],
)
def test_lambda_says_when_not_to_trust_an_extrapolation(command, failures, words, warns):
    write(lambda d: {"d": d, "r": 1}, (7, 5, 3), failures=failures, shots=10**6)
    out = command("lambda s.csv --target 1e-12 --out plot.png")[1]
    assert words in out
    assert ("not on a line" in out) == warns
    assert out.index('"d":3') < out.index('"d":5') < out.index('"d":7')


@pytest.mark.parametrize(
    ("failures", "is_below"),
    [({3: 7000, 5: 10000, 7: 13000}, False), ({3: 9000, 5: 8000, 7: 7000}, True)],
)
def test_no_size_is_extrapolated_above_the_threshold(command, failures, is_below):
    """In both cases the rate per round falls."""
    write(lambda d: {"d": d, "r": d}, failures=failures, shots=10**5)
    out = command("lambda s.csv --target 1e-9")[1]
    assert ("extrapolated from" in out) == is_below
    assert ("not below the threshold" in out) != is_below
