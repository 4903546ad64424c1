"""`sinter-pcwd estimate`: its file, its curves, and what it shares with the other commands."""

import csv
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import ENVIRONMENT, ROOT, long, shell

from sinter_pcwd import __version__
from sinter_pcwd.analysis.distance_curves import Measured, Point, families_of
from sinter_pcwd.analysis.footprint import footprint, footprint_range
from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import FailureRate, Replica
from sinter_pcwd.drawing.footprint import footprint_figure
from sinter_pcwd.rare.record import Subject, read_replicas, resumed

QUICK = "--decoders pymatching --seed 1 --population 32 --replicas 3 --processes 1"
OLD = ROOT / "tests/released/8494a06/rare.csv"


def write(path, distance=3, rounds=2, p=0.02):
    options = {"distance": distance, "rounds": rounds, "before_round_data_depolarization": p}
    stim.Circuit.generated("repetition_code:memory", **options).to_file(path)
    return path


def test_footprints():
    points = [Point(d * d, d, Estimate(*[10.0**-d] * 3), True) for d in (3, 5, 7)]
    assert footprint(points, 2e-5) == (5, 25, "measured")
    assert footprint(points, 1e-12) == (13, 169, "extrapolated from d=3 to 7")
    with pytest.raises(ValueError, match="three reliable sizes"):
        footprint([*points[:2], points[2]._replace(reliable=False)], 1e-6)


def test_the_range_of_a_footprint_covers_the_truth():
    """The true line reaches the target just below d=301."""
    rng, distances, deviations = np.random.default_rng(0), (3, 5, 7, 9), (0.01, 0.02, 0.05, 0.1)
    ranges = []
    for _ in range(200):
        rates = np.exp(rng.normal(np.negative(distances), deviations))
        points = [
            Point(d * d, d, Estimate(*rate * np.exp([0, -1.96 * s, 1.96 * s])), True)
            for d, s, rate in zip(distances, deviations, rates, strict=True)
        ]
        ranges.append([end.distance for end in footprint_range(points, np.exp(-300.9))])
    low, high = np.transpose(ranges)
    assert np.mean((low <= 301) & (high >= 301)) > 0.93
    assert np.median(high - low) < 30


@pytest.mark.parametrize(
    ("target", "label"),
    [
        (2e-5, "d=5, 25 qubits"),
        (2e-13, "d=13, 169 qubits, extrapolated\n(95% interval: d=13 to 15)"),
    ],
)
def test_the_picture_gives_an_extrapolated_footprint_its_interval(target, label):
    rates = {d: Estimate(*10.0**-d * np.array([1, 1 / 1.5, 1.5])) for d in (3, 5, 7)}
    points = [Point(d * d, d, rate, True) for d, rate in rates.items()]
    figure = footprint_figure({"a": points}, "round", target, {"a": footprint(points, target)})
    assert label in [text.get_text() for text in figure.axes[0].texts]


def measured(metadata, noise="0.03", qubits=18, observables=1, rate=0.1, **settings):
    rate = FailureRate(rate, rate, rate, (), 1, (), 0)
    return Measured("it", metadata, settings, noise, qubits, observables, rate)


def test_failures_a_round_count_the_observables():
    each = (1 - (1 - 2 * 0.004) ** 30) / 2
    families, unit = families_of([measured({"r": 30}, observables=8, rate=1 - (1 - each) ** 8)])
    assert (families["it"][0].rate.best, unit) == (pytest.approx(1 - 0.996**8), "round")


def test_what_makes_a_curve():
    def labels(*results):
        return list(families_of(results)[0])

    assert labels(measured({"path": "a"}), measured({"path": "b"}, qubits=9)) == ["it"]
    assert labels(measured(None), measured(None, "0.01", 9)) == ["it p=0.03", "it p=0.01"]
    assert labels(measured({"p": 1}), measured({"p": 1}, "0.01", 9)) == ["it"]
    assert labels(measured({"p": 1}), measured({"p": 2}, "0.01")) == ["it p=1", "it p=2"]
    assert labels(measured({}, version=1), measured({}, version=2))[1] == "it version=2"


def test_rounds_for_each_tick_that_grow_with_the_distance_make_one_curve():
    def sizes(*pairs):
        results = [measured({"d": d, "tick_rounds": rounds}, qubits=d) for d, rounds in pairs]
        return {k: [point.distance for point in own] for k, own in families_of(results)[0].items()}

    assert sizes((3, 3), (5, 5), (7, 7)) == {"it": [3, 5, 7]}
    assert sizes((3, 3), (5, 3), (7, 3)) == {"it": [3, 5, 7]}
    assert sizes((3, 3), (5, 5), (5, 3), (3, 1)) == {
        "it tick_rounds=d": [3, 5],
        "it tick_rounds=3": [3, 5],
        "it tick_rounds=1": [3],
    }


def test_a_second_run_with_a_larger_population_takes_the_place_of_the_first(command):
    names = " ".join(write(f"d={d},r=2.stim", d) for d in (3, 5, 7))
    report = "estimate --save_resume_filepath r.csv --target 1e-9"
    line = f"{report} --circuits {names} --metadata_func auto {QUICK}"
    first = command(line)[1].splitlines()[-2]
    larger = command(line.replace("population 32", "population 48"))[1].splitlines()[-2]
    code, out, _ = command(report)
    assert (code, out.count("(population=32): "), out.count("(population=48): ")) == (0, 3, 3)
    assert out.splitlines()[-2] == larger
    assert "extrapolated from d=3 to 7" in first
    assert "extrapolated from d=3 to 7" in larger


@pytest.mark.long
def test_it_resumes_on_processes_and_on_dask_and_plots_without_circuits(command):
    names = " ".join(write(f"d={d},r=2.stim", d) for d in (3, 5, 7))
    report = "--save_resume_filepath r.csv --target 1e-9 --out p.png"
    line = (
        f"estimate --circuits {names} --decoders pymatching --seed 1 --metadata_func auto "
        f"--population 32 {report}"
    )
    assert "9 of 9 replicas" in command(f"{line} --replicas 3 --processes 1")[2]
    before = Path("r.csv").read_text()
    Path("r.csv").write_text(before[:-2])
    code, out, errors = command(f"{line} --replicas 4 --local_workers 1")
    assert (code, "cut short" in errors, "4 of 4 replicas" in errors) == (0, True, True)
    after = Path("r.csv").read_text().splitlines()
    assert (after[:9], len(after)) == (before.splitlines()[:9], 13)
    assert "target of 1e-09 per round needs d=13, 25 qubits (extrapolated from d=3 to 7)" in out
    row = next(csv.DictReader(after))
    assert (row["qubits"], row["package_version"]) == ("5", __version__)
    assert '"population":32' in row["json_settings"]

    picture = Path("p.png").read_bytes()
    for path in [*Path().glob("*.stim"), Path("p.png")]:
        path.unlink()
    assert command(f"estimate {report}")[1].splitlines()[3:] == out.splitlines()[3:]
    assert Path("p.png").read_bytes() == picture
    assert picture.startswith(b"\x89PNG")
    Path("r.csv").write_text(before.replace("\n2,", "\n3,"))
    assert "format version 3" in command(f"estimate {report}")[2]


def test_rows_of_other_versions_are_kept_and_never_averaged_in(command):
    assert command("gen --code triangular-666 --d 3 --p 0.01 --noise bit-flip --out c")[0] == 0
    shutil.copy(OLD, "r.csv")
    line = (
        f"estimate --circuits {next(Path('c').iterdir())} --decoders pcwd-fast --metadata_func "
        "auto --replicas 3 --population 32 --seed 1 --processes 1 --save_resume_filepath r.csv"
    )
    code, _, said = command(line)
    assert (code, "3 of 3 replicas" in said) == (0, True)
    assert "3 replicas of these tasks come from another version" in said
    assert Path("r.csv").read_text().startswith(OLD.read_text())
    assert [len(own) for own in read_replicas(Path("r.csv")).values()] == [3, 3, 3]
    whole = Path("r.csv").read_text()
    assert command(line)[0] == 0
    assert Path("r.csv").read_text() == whole

    out = command("estimate --save_resume_filepath r.csv --out p.png")[1]
    assert "pcwd-fast (version 0.3.0): 1.95e-03 failures a shot" in out
    assert (out.count("format 1"), out.count("failures a shot, ")) == (2, 3)
    Path("r.csv").write_text(whole.replace(__version__, "0.3.9"))
    assert "6 replicas of these tasks" in command(line)[2]


def test_every_cut_of_a_file_opens(tmp_path):
    path, row = tmp_path / "r.csv", (Subject("a", "b", "{}", 1, 1, "0", "1", '{"a":1}'), 7)
    replica = Replica(0.5, 2, 1, 9, "", 1, 1)
    shutil.copy(OLD, path)
    with resumed(path) as (_, save):
        save(*row, replica)
    data = path.read_bytes()
    for size in [*range(200), *range(len(OLD.read_bytes()), len(data) + 1)]:
        path.write_bytes(data[:size])
        with resumed(path) as (_, save):
            save(*row, replica)
        found = read_replicas(path)
        assert found.pop(row[0]) == {7: replica}
        assert found == (read_replicas(OLD) if size > 200 else {})


def test_circuits_of_unlike_noise_get_their_own_curves(command):
    names = [write(f"{d}-{p}.stim", d, p=p) for d, p in ((3, 0.02), (5, 0.02), (7, 0.05))]
    out = command(f"estimate --circuits {' '.join(names)} {QUICK} --target 0.1")[1]
    assert "pymatching p=0.02: a target of 0.1 per shot needs 5 qubits" in out
    assert "pymatching p=0.05: a target of 0.1 per shot needs 13 qubits" in out


@pytest.mark.parametrize("place", ["[1,0]", "(1,0)"])
def test_a_predicate_gets_coordinates_as_from_sinter(command, place):
    flag = f"--postselected_detectors_predicate coords[:2]=={place}"
    assert "% of shots kept" in command(f"estimate --circuits {write('c.stim')} {QUICK} {flag}")[1]


def test_rows_can_go_to_standard_output(tmp_path):
    write(tmp_path / "c.stim")
    flags = "--circuits c.stim --quiet --save_resume_filepath /dev/stdout"
    done = shell(f"sinter-pcwd estimate {flags} {QUICK} | cat > r.csv", tmp_path)
    assert [len(own) for own in read_replicas(tmp_path / "r.csv").values()] == [3]
    assert "failures a shot" in done.stderr
    more = "--decoders pymatching --max_shots 50 --local_workers 1"
    shell(f"sinter-pcwd collect {flags} {more} | cat > s.csv", tmp_path)
    assert sinter.read_stats_from_csv_files(tmp_path / "s.csv")[0].shots == 50


@pytest.mark.parametrize(
    "words",
    [
        "estimate --processes 1",
        *long("estimate --local_workers 1"),
        "collect --local_workers 1 --max_shots 9",
    ],
)
def test_a_decoder_that_exits_is_an_error(tmp_path, words):
    write(tmp_path / "c.stim")
    toy = "--decoders exiting --custom_decoders_module_function toy_decoders:decoders"
    done = shell(f"sinter-pcwd {words} --circuits c.stim {toy} --quiet", tmp_path, check=False)
    assert (done.returncode, "raised SystemExit" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("gen --code superdense --d 1001 --p 0.001 --out c", "from 3 to 301"),
        ("gen --L 1 --p 0.1 --out c.stim/folder", "cannot write"),
        ("estimate --circuits c.stim --decoders pcwd --replicas 100000000", "from 2 to 10000"),
        ("reproduce --out r --replicas 100000000", "from 2 to 10000"),
        ("estimate --circuits c.stim --decoders pcwd --population 1000000000", "to 100000"),
        ("estimate --circuits long.stim --decoders pcwd", "above the limit of 2,000,000"),
        (
            "estimate --circuits long.stim --decoders pcwd --postselected_detectors_predicate 1",
            "above the limit of 2,000,000",
        ),
        ("estimate --circuits c.stim --decoders pcwd --out c.stim/p.png", "cannot write"),
        ("learn --circuit c.stim --in c.stim --plot c.stim/p.png", "cannot write"),
        ("estimate --circuits c.stim", "give --circuits and --decoders"),
    ],
)
def test_refusals_come_before_any_work(command, line, words):
    write("c.stim")
    write("long.stim", rounds=10**9)
    code, out, said = command(line)
    assert (code, out, words in said, said.count("\n")) == (1, "", True, 1)


@pytest.mark.parametrize(
    "line",
    ["gen --L 3 --p 0.1 --out .", *long("explain --example --out shot.png")],
    ids=["gen", "plot"],
)
def test_a_full_disk_spares_the_old_file(tmp_path, line):
    path = tmp_path / shell(f"sinter-pcwd {line}", tmp_path).stdout.strip()
    good = path.read_bytes()
    done = shell(f"ulimit -f 4; sinter-pcwd {line}", tmp_path, check=False)
    assert (done.returncode, "too large" in done.stderr) == (1, True)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (good, [path])


def test_termination_leaves_no_partial_file(tmp_path):
    write(tmp_path / "c.stim")
    words = ["sinter-pcwd", "learn", "--circuit", "c.stim", "--out", "m.dem"]
    with subprocess.Popen(words, cwd=tmp_path, env=ENVIRONMENT, stdin=subprocess.PIPE) as process:
        process.stdin.write(b"000000\n" * 20_000)
        process.stdin.flush()
        while not list(tmp_path.glob(".*.partial")):
            assert process.poll() is None
            time.sleep(0.05)
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM
    assert [path.name for path in tmp_path.iterdir()] == ["c.stim"]


def points_of(rates, reach=1.1):
    spans = {d: Estimate(rate, rate / reach, rate * reach) for d, rate in rates.items()}
    return [Point(d * d, d, rate, True) for d, rate in spans.items()]


def test_the_range_of_a_footprint_covers_the_truth_when_lambda_is_rough():
    """The distance goes as 1 / ln(Λ), so its interval must reach further up than down."""
    rng, distances, misses = np.random.default_rng(0), np.array([3, 5, 7]), []
    bounded = 0
    for _ in range(400):
        rates = np.exp(rng.normal(-distances, 0.7))
        points = points_of(dict(zip(distances, rates, strict=True)), reach=np.exp(1.96 * 0.7))
        ends = footprint_range(points, np.exp(-300.9))
        misses.append(bool(ends) and not ends[0].distance <= 301 <= ends[1].distance)
        bounded += bool(ends)
    assert np.mean(misses) < 0.05
    assert bounded > 300


def test_the_dotted_line_has_the_slope_of_lambda():
    points = points_of({3: 1e-3, 5: 1e-6, 7: 1e-9})
    figure = footprint_figure({"a": points}, "round", 5e-10, {"a": footprint(points, 5e-10)})
    (line,) = (own for own in figure.axes[0].lines if own.get_linestyle() == ":")
    qubits, rates = line.get_data()
    assert rates == pytest.approx(1e-3 * 1000 ** ((3 - np.sqrt(qubits)) / 2), rel=1e-6, abs=0)
    assert rates[-1] == pytest.approx(5e-10, rel=1e-6, abs=0)
