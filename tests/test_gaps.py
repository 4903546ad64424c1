"""Gaps against the exact posterior and against counts, and the way from them to a plot."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import sinter
import stim
from helpers import (
    ENSEMBLES,
    as_integers,
    build,
    class_probabilities,
    model_of,
    priors_of,
    sample,
    shell,
)
from noisy_circuits import deformed
from other_codes import bicycle, colour_3d
from scipy.special import expit

from sinter_pcwd import (
    memory_circuit,
    sinter_decoders,
    sinter_samplers,
    superdense_circuit,
    toric_code,
    triangular_code,
)
from sinter_pcwd.analysis.postselection import curve_of
from sinter_pcwd.gap import exact

CIRCUIT = memory_circuit(triangular_code(5), p=0.08)


def ratios_by_bin(gaps, failures):
    bins = (gaps // 2).astype(int)
    seen, promised = np.bincount(bins, failures), np.bincount(bins, expit(-gaps))
    enough = np.maximum(seen, promised) >= 20
    return seen[enough] / promised[enough]


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize(
    ("circuit", "detectors"),
    [
        (memory_circuit(toric_code(1), p=0.04), [*range(2, 9), *range(11, 18)]),
        (memory_circuit(triangular_code(5), p=0.05), range(18)),
        (memory_circuit(triangular_code(5), p=0.1), range(18)),
        (memory_circuit(triangular_code(5, tiling="4.8.8"), p=0.08), range(16)),
        (deformed(triangular_code(5), 0.1, 0.005), range(18)),
    ],
    ids=["torus", "low p", "high p", "4.8.8", "no strings"],
)
def test_gaps_match_the_exact_posterior_from_both_sides(circuit, detectors, name, monkeypatch):
    monkeypatch.setattr(exact, "MAX_BITS", 0)  # Or these small models would never reach the fit.
    dem, (events, _) = model_of(circuit), sample(circuit, 40_000)
    predictions, gaps = build(dem, name).decode_batch(events, return_gaps=True)
    table = class_probabilities(dem, list(detectors))[:, as_integers(events[:, detectors])]
    wrong = 1 - table[as_integers(predictions), np.arange(len(events))] / table.sum(axis=0)
    ratios = ratios_by_bin(gaps, wrong)
    assert len(ratios) >= 2
    assert 1 / 3 < ratios.min() <= ratios.max() < 3


@pytest.mark.parametrize("name", ENSEMBLES)
def test_gaps_promise_the_failures_of_a_circuit(name):
    circuit = superdense_circuit(5, p=0.002, noise="uniform", rounds=3)
    decoder, (events, flips) = build(model_of(circuit), name), sample(circuit, 30_000)
    predictions, gaps = decoder.decode_batch(events, return_gaps=True)
    wrong = (predictions != flips).any(axis=1)
    assert (predictions == decoder.decode_batch(events)).all()
    assert np.isfinite(gaps).all()
    ratios = ratios_by_bin(gaps, wrong)
    assert 1 / 3 < ratios.min() <= ratios.max() < 3
    assert wrong[gaps >= np.median(gaps)].mean() < 0.05 * wrong.mean()


@pytest.mark.parametrize(
    ("circuit", "shots"),
    [(colour_3d(4, 0.014), 2500), (bicycle(144, 0.07), 4000), (bicycle(72, 0.05), 10_000)],
    ids=["3D", "large bicycle", "small bicycle"],
)
def test_gaps_hold_near_threshold(circuit, shots):
    events, flips = sample(circuit, shots)
    found, gaps = build(model_of(circuit), "pcwd-fast").decode_batch(events, return_gaps=True)
    ratios = ratios_by_bin(gaps, (found != flips).any(axis=1))
    assert len(ratios) >= 2
    assert 1 / 3 < ratios.min() <= ratios.max() < 3


def test_gaps_hold_at_the_threshold_of_the_3d_code():
    """Nearly all true gaps are below 2 nats here, so one bin may be all that has enough."""
    circuit = colour_3d(4, 0.017)
    events, flips = sample(circuit, 1500)
    found, gaps = build(model_of(circuit), "pcwd-fast").decode_batch(events, return_gaps=True)
    ratios = ratios_by_bin(gaps, (found != flips).any(axis=1))
    assert 1 / 3 < ratios.min() <= ratios.max() < 3


@pytest.mark.parametrize(
    ("circuit", "shots"),
    [
        pytest.param(memory_circuit(toric_code(2), p=0.08), 20_000, id="torus"),
        pytest.param(
            memory_circuit(triangular_code(7, tiling="4.8.8"), p=0.12), 60_000, id="4.8.8"
        ),
    ],
)
def test_the_gap_of_one_observable_holds_in_its_tail(circuit, shots):
    decoder, (events, flips) = build(model_of(circuit), "pcwd-fast"), sample(circuit, shots)
    found, gaps = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
    sure = gaps > 6
    assert 1 / 3 < (found != flips)[sure].sum() / expit(-gaps[sure]).sum() < 3


def test_a_syndrome_whose_chance_underflows_still_gets_a_gap():
    dem = stim.DetectorErrorModel(
        "error(1e-200) D0 L0\nerror(1e-200) D0 D1\nerror(1e-200) D1 D2\nerror(1e-200) D2"
    )
    gaps = build(dem, "pcwd-fast").decode_batch(np.array([[0, 1, 0]]), return_gaps=True)[1]
    assert 0 <= gaps[0] < 2  # Two errors on either side explain it.


def test_empty_shots_share_a_gap_only_under_the_same_priors():
    circuit = superdense_circuit(5, p=0.0001)
    dem, (events, _) = model_of(circuit), sample(circuit, 60)
    decode, scales = build(dem, "pcwd-fast").decode_batch, np.resize([30, 0, 0, 3], len(events))
    priors = sp.csr_matrix(np.outer(scales, priors_of(dem)))
    gaps = decode(events, return_gaps=True, priors=priors)[1]
    alone = [decode(events[[k]], return_gaps=True, priors=priors[k])[1][0] for k in range(60)]
    assert gaps.tolist() == alone
    assert len(set(gaps[~events.any(axis=1)])) == 3


def test_noisy_priors_of_a_shot_count_in_a_quiet_model():
    quiet, circuit = model_of(bicycle(144, 0.005)), bicycle(144, 0.05)
    events, flips = sample(circuit, 3000)
    priors = np.full((len(events), quiet.num_errors), 0.05)
    found, gaps = build(quiet, "pcwd-fast").decode_batch(events, return_gaps=True, priors=priors)
    assert (found != flips).any(axis=1).sum() < 3 * expit(-gaps).sum()


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize(
    ("dem", "shot", "odds"),
    [
        ("error(0.1) D0; error(0.01) L0", [0], 99),
        ("error(0.1) D0; error(0.01) D0 L0", [1], 11),
        ("error(0.1) D0 L0; error(0.1) D0 D1; error(0.1) D1", [1, 0], 9),
        ("error(0.1) D0 L0", [1], np.inf),
    ],
)
def test_the_gap_is_finite_just_where_another_class_exists(name, dem, shot, odds):
    _, (gap,) = build(dem.replace(";", "\n"), name).decode_batch([shot], return_gaps=True)
    assert gap == pytest.approx(np.log(odds), abs=0.7)


def test_samplers_count_each_kept_shot_and_honour_both_masks(monkeypatch):
    plain = stim.Circuit.compile_detector_sampler
    monkeypatch.setattr(
        stim.Circuit, "compile_detector_sampler", lambda c, seed=1: plain(c, seed=seed)
    )
    masks = {"postselection_mask": [1, 0, 0], "postselected_observables_mask": [2]}
    task = sinter.Task(circuit=CIRCUIT, **{k: np.array(v, np.uint8) for k, v in masks.items()})
    stats = sinter_samplers()["pcwd-fast-gap"].compiled_sampler_for_task(task).sample(100_000)
    events, flips = sample(CIRCUIT, 100_000)
    wrong = build(model_of(CIRCUIT), "pcwd-fast").decode_batch(events) != flips
    discarded = events[:, 0] | wrong[:, 1]
    assert stats.discards == discarded.sum()
    assert stats.errors == (wrong[:, 0] & ~discarded).sum()
    assert stats.custom_counts.total() == stats.shots - stats.discards
    assert sum(n for key, n in stats.custom_counts.items() if key[0] == "E") == stats.errors
    assert all(0 <= int(key[1:]) <= 100 for key in stats.custom_counts)
    assert not sinter_samplers().keys() & sinter_decoders().keys()


def test_both_commands_collect_gaps_and_resume_each_other(tmp_path):
    CIRCUIT.to_file(tmp_path / "c.stim")
    flags = "collect --circuits c.stim --decoders pcwd-correlated-gap --save_resume_filepath s.csv"
    shell(f"sinter {flags} --processes 1 --max_shots 2000", tmp_path)
    shell(f"sinter-pcwd {flags} --local_workers 1 --max_shots 5000", tmp_path)
    (stats,) = sinter.read_stats_from_csv_files(tmp_path / "s.csv")
    curve = curve_of(stats)
    assert (curve.kept[0], curve.failures[0]) == (5000, stats.errors)
    assert curve.rate(curve.nearest(0.5)).best < 0.2 * curve.rate(0).best


def write_stats(counts, metadata=None, discards=0):
    row = sinter.TaskStats(
        strong_id="a",
        decoder="other",
        json_metadata=metadata,
        shots=1000 + discards,
        discards=discards,
        errors=12,
        custom_counts=Counter(counts),
    )
    Path("s.csv").write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")


def test_postselect_reads_any_such_counts(command):
    counts = {"C-1": 40, "E-1": 10, "C9": 148, "E9": 2, "C120": 800, "Detections": 5}
    write_stats(counts, {"note": "$SCRATCH/run_1_2 $USER"}, discards=1000)
    code, out, _ = command("postselect s.csv --out p.png")
    assert code == 0
    assert [line.split()[:5] for line in out.splitlines() if " dB" in line] == [
        ["50.0%", "-1", "dB", "12", "1.20e-02"],
        ["52.5%", "9", "dB", "2", "2.11e-03"],
        ["60.0%", "120", "dB", "0", "0.00e+00"],
    ]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_postselect_names_the_samplers(command):
    write_stats({})
    code, _, error = command("postselect s.csv")
    assert code == 1
    assert "pcwd-correlated-gap or pcwd-fast-gap" in error


def test_predict_writes_gaps(command):
    dem, (events, _) = model_of(CIRCUIT), sample(CIRCUIT, 200)
    dem.to_file("m.dem")
    stim.write_shot_data_file(data=events, path="in", format="01", num_detectors=18)
    line = "predict --dem m.dem --in in --out out --gaps_out gaps"
    assert "needs --decoder pcwd-correlated" in command(line)[2]
    assert command(f"{line} --decoder pcwd-fast")[0] == 0
    _, gaps = build(dem, "pcwd-fast").decode_batch(events, return_gaps=True)
    np.testing.assert_allclose(np.loadtxt("gaps"), gaps, atol=1e-3)
    assert command(f"{line} --decoder pcwd-fast --gap_observables 1")[0] == 0
    _, own = build(dem, "pcwd-fast").decode_batch(events, return_gaps=True, gap_observables=[1])
    np.testing.assert_allclose(np.loadtxt("gaps"), own, atol=1e-3)
    assert own.mean() > gaps.mean()
