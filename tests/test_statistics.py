import csv
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import sinter
from helpers import build, failed, long, model_of, sample

from sinter_pcwd import (
    PauliWeightSampler,
    estimate_from_weights,
    explain,
    fit_threshold,
    memory_circuit,
    toric_code,
    triangular_code,
)
from sinter_pcwd.analysis import threshold
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.files.stats import read_stats, resume_stats
from sinter_pcwd.paper import published
from sinter_pcwd.sampling.pauli_errors import PauliChannel
from sinter_pcwd.sampling.weight_sampler import failure_weights


def row(shots, errors, **metadata):
    return sinter.TaskStats(
        strong_id=str(metadata), decoder="x", json_metadata=metadata, shots=shots, errors=errors
    )


def synthetic(seed, threshold=0.1, **metadata):
    """Curves that scale with nu = 1.5, and are no parabola in log-odds."""
    rng = np.random.default_rng(seed)
    return [
        row(20_000, int(rng.binomial(20_000, rate)), d=d, r=3 * d, p=p, **metadata)
        for d in (5, 9, 13)
        for p in np.arange(85, 120, 5) / 1000
        for rate in [0.25 * (1 + np.tanh(4 * (p - threshold) * d ** (1 / 1.5)))]
    ]


def csv_text(rows):
    return "\n".join([sinter.CSV_HEADER, *(r.to_csv_line() for r in rows)]) + "\n"


@pytest.mark.long
def test_threshold_intervals_cover_the_truth(monkeypatch):
    """An interval that covered 75% of the time would pass once in 400 seeds."""
    monkeypatch.setattr(threshold, "RESAMPLES", 60)
    fits = [fit_threshold(synthetic(seed)) for seed in range(80)]
    assert sum(fit.low < 0.1 < fit.high for fit in fits) >= 71
    widths, scatter = [fit.high - fit.low for fit in fits], np.std([f.threshold for f in fits])
    assert np.mean(widths) == pytest.approx(2 * 1.96 * scatter, rel=0.3)
    assert np.mean([fit.nu for fit in fits]) == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize(
    ("rows", "hint"),
    [
        (synthetic(0, 0.15), "higher p"),
        (synthetic(0, 0.05), "lower p"),
        (synthetic(0)[:7], "one size"),
    ],
)
def test_no_crossing(rows, hint):
    with pytest.raises(ValueError, match=f"no crossing.*{hint}"):
        fit_threshold(rows)


def test_families_with_their_own_ranges_of_p_are_not_pooled():
    rows = [
        row(9, 1, d=d, p=p / bias, bias=bias)
        for d in (3, 5)
        for p in (0.1, 0.11)
        for bias in (1, 2)
    ]
    with pytest.raises(ValueError, match=r"bias=1.*bias=2"):
        fit_threshold(rows)


def test_a_name_that_follows_the_size_makes_no_family():
    def named(prefix, names=None):
        rows = synthetic(0, prefix=prefix)
        for stats in rows:
            d = stats.json_metadata["d"]
            stats.json_metadata["code"] = names[d] if names else f"{prefix}_d{d}"
            del stats.json_metadata["prefix"]
        return rows

    expected = fit_threshold(synthetic(0))
    assert fit_threshold(named("tri")) == expected
    assert fit_threshold(named("", {5: "small", 9: "medium", 13: "large"})) == expected
    with pytest.raises(ValueError, match=r"\['x code=sq_d<d>', 'x code=tri_d<d>'\]"):
        fit_threshold(named("tri") + named("sq"))


@pytest.mark.parametrize("note", [*long("cost $5 or $6"), "$SCRATCH/run_1_2 $USER"])
def test_metadata_stays_text_in_plots(command, note):
    Path("s.csv").write_text(csv_text(synthetic(0, note=note)))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert command("threshold s.csv --out s.svg")[0] == 0
    assert f"note={note}<" in Path("s.svg").read_text()


@pytest.mark.parametrize("separator", [";", "\t"])
def test_statistics_saved_again_by_a_spreadsheet(tmp_path, separator):
    rows = synthetic(0, note="a;b")
    with (tmp_path / "s.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(csv.reader(csv_text(rows).splitlines()))
    assert read_stats(tmp_path / "s.csv") == rows


def test_statistics_in_a_legacy_code_page_are_not_guessed(tmp_path):
    (tmp_path / "s.csv").write_text(csv_text(synthetic(0)).replace(",x,", ",é,"), encoding="cp1252")
    with pytest.raises(ValueError, match="save it as UTF-8"):
        read_stats(tmp_path / "s.csv")


def test_threshold_command_keeps_families_apart(command):
    rows = synthetic(0, noise="a", bias=1) + synthetic(1, 0.15, noise="a", bias=2)
    Path("s.csv").write_text(csv_text(rows), encoding="utf-16", newline="\r\n")
    code, out, _ = command("threshold s.csv")
    first, second, _ = out.splitlines()
    assert code == 0
    assert float(first.split("bias=1: threshold ")[1].split(",")[0]) == pytest.approx(
        0.1, abs=0.003
    )
    assert "bias=2: no crossing" in second
    assert Path("s_threshold.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("20000", "20.000", "line 2: shots"), ("20000", "1", "more errors")],
)
def test_damaged_statistics_name_the_cause(tmp_path, old, new, message):
    (tmp_path / "s.csv").write_text(csv_text(synthetic(0)).replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_stats(tmp_path / "s.csv")


def test_a_file_cut_anywhere_resumes_with_its_whole_rows(tmp_path):
    rows, path = synthetic(0)[:2], tmp_path / "s.csv"
    text = csv_text(rows)
    for length in range(len(text) + 1):
        path.write_text(text[:length])
        whole = [r for r in rows if r.to_csv_line() in text[:length]]
        assert resume_stats(path) == whole
        assert path.read_text() == csv_text(whole)


def test_resuming_leaves_a_foreign_file_alone(tmp_path):
    (tmp_path / "notes").write_text("one\ntwo")
    with pytest.raises(ValueError, match="cannot append"):
        resume_stats(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "one\ntwo"


def test_fixed_weights_agree_with_plain_sampling():
    circuit = memory_circuit(toric_code(2), p=0.04)
    channel, decoder = PauliChannel(circuit), build(model_of(circuit), "restriction")
    rng = np.random.default_rng(0)
    rows = [
        row(
            4000,
            int(failed(decoder, *channel.measure(channel.sample(4000, rng, w))).sum()),
            weight=w,
        )
        for w in range(1, 24)
    ]
    for p in (0.02, 0.06):
        events, flips = sample(memory_circuit(toric_code(2), p=p), 60_000)
        plain = binomial_estimate(failed(decoder, events, flips).sum(), 60_000)
        estimate = estimate_from_weights(rows, num_qubits=72, p=p)
        assert estimate.low < plain.high
        assert plain.low < estimate.high < 1.5 * plain.high


def test_weights_without_failures_are_bounds():
    best, low, high = estimate_from_weights([row(100, 0, weight=1)], num_qubits=2, p=0.1)
    assert (best, low) == (0, 0)
    assert high == pytest.approx(0.18 * (1 - 0.025**0.01) + 0.01)


def test_the_sampler_records_each_failures_weight():
    task = sinter.Task(circuit=memory_circuit(toric_code(1), p=0.1), json_metadata={"weight": 3})
    stats = PauliWeightSampler("restriction").compiled_sampler_for_task(task).sample(500)
    assert failure_weights(stats).tolist() == [3] * stats.errors != []
    task = sinter.Task(circuit=memory_circuit(toric_code(1), p=0.1, rounds=2))
    with pytest.raises(ValueError, match="code-capacity"):
        PauliWeightSampler().compiled_sampler_for_task(task)


@pytest.mark.long
def test_reproduce_resumes(command):
    line = "reproduce --out r --L 1 --decoders restriction --max_errors 9999 --weight_shots 50 "
    assert command(line + "--max_shots 200 --processes 1 --quiet --replicas 0")[0] == 0
    Path("r/stats.csv").write_bytes(Path("r/stats.csv").read_bytes()[:-60])
    assert command(line + "--max_shots 300 --processes 1 --quiet")[0] == 0
    stats = sinter.read_stats_from_csv_files("r/stats.csv")
    assert [s.shots for s in stats] == [300] * len(published.PROBABILITIES)
    assert all(len(failure_weights(s)) == s.errors for s in stats)
    assert {s.shots for s in sinter.read_stats_from_csv_files("r/fixed_weight.csv")} == {50}
    assert len(list(Path("r").glob("*.png"))) == 2
    assert len(Path("r/rare.csv").read_text().splitlines()) == 1 + 4 * sum(
        s.errors < 30 for s in stats
    )


def test_explain_draws_the_worked_example():
    figure = explain(toric_code(2), p=published.EXAMPLE_P, error=published.EXAMPLE_ERROR)
    titles = [axes.get_title() for axes in figure.axes]
    assert titles[0] == "syndrome: 6 checks fire"
    assert titles[6] == "selection: weight 4, a success"


@pytest.mark.parametrize("shot", [{"syndrome": [0, 2]}, {"error": []}])
@pytest.mark.parametrize("tiling", ["6.6.6", "4.8.8"])
def test_explain_on_planar_codes(tmp_path, tiling, shot):
    explain(triangular_code(3, tiling=tiling), p=0.1, **shot).savefig(tmp_path / "x.svg")
    assert ("true error" in (tmp_path / "x.svg").read_text()) == ("error" in shot)


def test_a_threshold_of_one_probability_asks_for_the_key():
    stats = [sinter.TaskStats(f"{d}", "a", {"d": d, "p": 0.1}, 1000, 100 // d) for d in (3, 5)]
    with pytest.raises(ValueError, match=r"only one probability.*p_key"):
        fit_threshold(stats)
