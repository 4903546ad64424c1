"""What each release ran and wrote. The files in `released/` were made with those commits."""

import dataclasses
import hashlib
import json
import pickle
import shutil

import numpy as np
import pytest
import sinter
import stim
from helpers import (
    ENSEMBLES,
    ROOT,
    assert_valid,
    build,
    failed,
    model_of,
    priors_of,
    replay,
    sample,
    shell,
)

import sinter_pcwd
from sinter_pcwd import memory_circuit, transversal_circuit, triangular_code
from sinter_pcwd.rare.evaluation import Postselection
from sinter_pcwd.rare.job import Job
from sinter_pcwd.rare.record import read_replicas

RELEASED = ROOT / "tests/released/8275cb0"
SECOND = ROOT / "tests/released/96d7930"
THIRD = ROOT / "tests/released/8494a06"
FOURTH = ROOT / "tests/released/f3f707d"


@pytest.mark.parametrize("release", [RELEASED, SECOND, THIRD, FOURTH], ids=lambda path: path.name)
def test_its_program_runs(release, tmp_path):
    assert shell(f"python {release}/program.py", tmp_path).stdout == "kept\n"


@pytest.mark.parametrize("release", [RELEASED, SECOND, THIRD, FOURTH], ids=lambda path: path.name)
def test_a_pickle_of_each_kind_opens(release):
    kept = pickle.loads((release / "objects.pickle").read_bytes())
    assert all(thing is getattr(sinter_pcwd, name) for name, thing in kept["names"].items())
    assert kept["ensemble settings"] == sinter_pcwd.EnsembleSettings(members=8, log_effort=1)
    assert kept["two-stage settings"].literal
    assert kept["sinter decoder"].decoder.max_rounds == 2
    first_five = dict(list(sinter_pcwd.sinter_decoders().items())[:5])  # Later releases add names.
    assert kept["sinter decoders"] == (
        sinter_pcwd.sinter_decoders() if release == FOURTH else first_five
    )
    first_two = dict(list(sinter_pcwd.sinter_samplers().items())[:2])
    assert kept.get("samplers", first_two) == first_two
    assert kept["threshold"].threshold == pytest.approx(0.1, abs=0.002)
    assert kept["estimate"].best == pytest.approx(0.18e-3)
    assert isinstance(kept["no crossing"], ValueError)
    task = sinter.Task(circuit=memory_circuit(kept["code"], p=0.1), json_metadata={"weight": 1})
    stats = kept["weight sampler"].compiled_sampler_for_task(task).sample(9)
    assert (stats.shots, stats.errors) == (9, 0)


@pytest.mark.parametrize("release", [THIRD, FOURTH], ids=lambda path: path.name)
def test_pickled_failure_rates_open(release):
    kept = pickle.loads((release / "objects.pickle").read_bytes())
    rate, doubtful = kept["rate"], kept["doubtful rate"]
    assert (rate.reliable, doubtful.reliable, rate.kept_share) == (True, False, 1)
    assert rate.low < 2.98e-4 < rate.high
    assert rate.best == pytest.approx(np.mean(rate.replicas))
    assert {len(faults) for faults in rate.fault_sets} <= {2, 3}
    assert pickle.loads(pickle.dumps(rate)) == rate


@pytest.mark.parametrize("release", [SECOND, THIRD, FOURTH], ids=lambda path: path.name)
def test_later_releases_decoders_decode_with_gaps_and_priors(release):
    decoders = pickle.loads((release / "decoders.pickle").read_bytes())
    checks = triangular_code(3).check_matrix
    assert (decoders.pop(("matrix", "pcwd-fast")).decode_batch(checks.T) == np.eye(7)).all()
    assert decoders.pop(("flag", "pcwd-fast")).decode([1, 1]).tolist() == [1]
    for (noise, name), decoder in decoders.items():
        circuit = memory_circuit(triangular_code(3), p=0.05, noise=noise)
        dem, (events, _) = model_of(circuit), sample(circuit, 200)
        assert_valid(dem, decoder, events)
        if name in ENSEMBLES:
            options = {"return_gaps": True, "priors": np.tile(2 * priors_of(dem), (200, 1))}
            old, new = (d.decode_batch(events, **options) for d in (decoder, build(dem, name)))
            np.testing.assert_allclose(old[1], new[1])


def test_gap_counts_resume(command, tmp_path):
    for noise in ("depolarizing", "erasure"):
        assert command(f"gen --code triangular-666 --d 3 --p 0.1 --noise {noise} --out c")[0] == 0
    shutil.copy(SECOND / "gaps.csv", tmp_path)
    shell(
        "sinter collect --circuits c/*.stim --decoders pcwd-fast-gap pcwd-correlated-gap "
        "--metadata_func auto --max_shots 300 --processes 1 --save_resume_filepath gaps.csv",
        tmp_path,
    )
    rows = sinter.read_stats_from_csv_files("gaps.csv")
    assert [(row.shots, row.custom_counts.total()) for row in rows] == [(300, 300)] * 4
    assert command("postselect gaps.csv")[0] == 0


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


def test_statistics_of_superdense_circuits_resume(command, tmp_path):
    for flags in ("", "--noise uniform --basis Z"):
        assert command(f"gen --code superdense --d 3 --p 0.001 {flags} --out c")[0] == 0
    shutil.copy(THIRD / "stats.csv", tmp_path)
    shell(
        "sinter collect --circuits c/*.stim --decoders pcwd-fast --metadata_func auto "
        "--max_shots 150 --processes 1 --save_resume_filepath stats.csv",
        tmp_path,
    )
    assert [row.shots for row in sinter.read_stats_from_csv_files("stats.csv")] == [150, 150]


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


def test_pickled_streams_go_on_from_the_middle_of_their_shots():
    for kept in pickle.loads((FOURTH / "streams.pickle").read_bytes()).values():
        for stream in (pickle.loads(pickle.dumps(kept["stream"])), kept["stream"]):
            assert (stream.commit, stream.buffer) == kept["lengths"]
            assert (stream.committed, stream.flips.tolist()) == (kept["committed"], kept["flips"])
            stream.feed(kept["rest"])
            flips, gap = stream.finish(return_gap=True)
            assert flips.tolist() == kept["answer"]
            assert gap > 2


def test_logical_circuits_are_written_as_they_were():
    for line in (FOURTH / "logical_circuits.jsonl").read_text().splitlines():
        kept = json.loads(line)
        circuit = transversal_circuit(stim.Circuit(kept["logical"]), **kept["options"])
        assert hashlib.sha256(str(circuit).encode()).hexdigest() == kept["sha256"]


def test_replicas_of_the_second_format_are_read_whole(command):
    shutil.copy(FOURTH / "rare.csv", "rare.csv")
    code, out, _ = command("estimate --save_resume_filepath rare.csv")
    assert code == 0
    assert "1.98e-03 failures a shot, 95% interval 1.46e-03 to 2.62e-03" in out


def test_replicas_are_filed_as_they_were(monkeypatch):
    """A run resumes only from the rows whose hash and settings text equal its own."""
    monkeypatch.setattr(sinter_pcwd, "__version__", "0.4.0")
    (subject,) = read_replicas(FOURTH / "rare.csv")
    circuit = memory_circuit(triangular_code(3), p=0.01, noise="bit-flip")
    metadata = json.loads(subject.json_metadata)
    job = Job(str(circuit), "pcwd-fast", "pcwd-fast", metadata, Postselection(), 16, 5_000_000)
    assert job.subject == subject
    stream = dataclasses.replace(job, decoder=sinter_pcwd.StreamSettings(decoder="pcwd-fast"))
    assert "max_rounds=20, glance_margin=0.22))" in stream.subject.json_settings


def test_glance_margin_is_another_name_for_log_effort():
    settings = sinter_pcwd.EnsembleSettings(glance_margin=1.1)
    assert settings == sinter_pcwd.EnsembleSettings(log_effort=1.1)
    assert settings == pickle.loads(pickle.dumps(settings))
    assert settings.glance_margin == settings.log_effort == 1.1
    for name in ("glance_margin", "log_effort"):
        assert dataclasses.replace(settings, **{name: 0.3}).log_effort == 0.3
        with pytest.raises(ValueError, match=name):
            sinter_pcwd.EnsembleSettings(**{name: -1})
