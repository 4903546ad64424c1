"""The results of a part: read from `results/`, and measured if they are not there yet.

A part has up to three files: sinter's CSV for counts of shots, the estimator's CSV for replicas,
and lines of JSON for the rest. Every row names its commit and its machine type, and holds the
fingerprints of its decoders. Measuring a part first drops the rows that are out of date.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import fingerprints
import sinter
import workloads

import sinter_pcwd
from sinter_pcwd.analysis.replicas import FailureRate, Replica
from sinter_pcwd.files.output import whole_output
from sinter_pcwd.files.stats import read_stats, resume_stats
from sinter_pcwd.rare.evaluation import Postselection
from sinter_pcwd.rare.job import Job
from sinter_pcwd.rare.record import read_replicas
from sinter_pcwd.rare.study import local_processes, rate_of, run_study
from sinter_pcwd.settings import MAX_SHOTS, POPULATION, REPLICAS

FOLDER = Path(__file__).with_name("results")
ENDLESS = 10**10


class NotMeasured(LookupError):
    pass


class Count(NamedTuple):
    """Shots until either limit. Without a `sampler`, `workloads.sinter_decoder` knows the name."""

    workload: str
    decoder: str
    failures: int = 100
    shots: int = ENDLESS
    sampler: sinter.Sampler | sinter.Decoder | None = None


class Study(NamedTuple):
    workload: str
    decoder: str
    replicas: int = REPLICAS
    least_gap: float = 0


class Estimated(NamedTuple):
    rate: FailureRate
    seconds: float


class Cost(NamedTuple):
    commit: str
    machine: str
    seconds: float
    fingerprints: dict[str, str] | None


@cache
def origin() -> dict[str, str]:
    """The last commit that changed the package, and the type of this machine."""

    def git(*words: str) -> str:
        folder = Path(sinter_pcwd.__file__).parent
        return subprocess.check_output(["git", *words, "--", "."], cwd=folder, text=True).strip()

    if git("status", "--porcelain"):
        sys.exit("a result names its commit, so commit or stash the changes to the package first")
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    words = [model[1] if model else os.uname().machine]
    words += ["AVX-512"] if "avx512bw" in cpu else ["AVX2"] * ("avx2" in cpu)
    return {"commit": git("log", "-1", "--format=%h"), "machine": ", ".join(words)}


def cores() -> list[int]:
    """So `taskset` limits a run."""
    return sorted(os.sched_getaffinity(0))


class Results:
    def __init__(self, part: str, *, measures: bool, folder: Path = FOLDER) -> None:
        self.part, self.measures, self.folder = part, measures, folder
        self._counts, self._replicas, self._values = (
            folder / f"{part}.{kind}" for kind in ("counts.csv", "replicas.csv", "jsonl")
        )
        if measures:
            self._drop_outdated()

    def of(self, part: str) -> "Results":
        """Another part's, to read."""
        return Results(part, measures=False, folder=self.folder)

    def value(
        self, measure: Callable[..., Any], *arguments: Any, spent: Callable[..., Any] | None = None
    ) -> Any:
        """What the function returns for these arguments, as JSON holds it.

        If it resumes by itself, `spent` gives its seconds in all.
        """
        key = json.loads(json.dumps([measure.__name__, *arguments]))
        for row in self._rows():
            if row["key"] == key:
                return row["value"]
        self._begin(key)
        row, start = {"key": key, **self._origin()}, time.monotonic()
        row["value"] = measure(*arguments)
        row["seconds"] = round(spent(*arguments) if spent else time.monotonic() - start, 1)
        lines = [json.dumps(own, default=lambda x: x.tolist()) for own in (*self._rows(), row)]
        _replace(self._values, lines)
        return json.loads(lines[-1])["value"]

    def counts(self, *counts: Count) -> list[sinter.AnonTaskStats]:
        if self.measures and self._counts.exists():
            resume_stats(self._counts)
        if unfinished := [c for c in counts if self._left(c).failures and self._left(c).shots]:
            self._begin(*(count[:2] for count in unfinished))
            self._collect(unfinished)
        return [self._total(count) for count in counts]

    def estimate(self, study: Study) -> Estimated:
        if (missing := study.replicas - len(self._replicas_of(study))) > 0:
            self._begin(study)
            job = _job(study, self._origin(study.decoder))
            own = len(self._saved_replicas().get(job.subject, {}))
            with local_processes(len(cores())) as executor:
                run_study([job], executor, replicas=own + missing, path=self._replicas)
        replicas = self._replicas_of(study)
        return Estimated(rate_of(replicas), sum(own.seconds for own in replicas.values()))

    def costs(self) -> Iterator[Cost]:
        rows = [(row, row["seconds"]) for row in self._rows()]
        rows += [(row.json_metadata, row.seconds) for row in self._stats()]
        for subject, replicas in self._saved_replicas().items():
            rows += [(json.loads(subject.json_metadata), own.seconds) for own in replicas.values()]
        for own, seconds in rows:
            yield Cost(own["commit"], own["machine"], seconds, own.get("fingerprints"))

    def is_current(self) -> bool:
        return all(fingerprints.are_current(cost.fingerprints) for cost in self.costs())

    def delete(self) -> None:
        for path in self.files():
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def files(self) -> list[Path]:
        return sorted(self.folder.glob(f"{self.part}.*"))

    def _origin(self, decoder: str = "") -> dict[str, Any]:
        return {**origin(), "fingerprints": fingerprints.current(self.part, decoder)}

    def _drop_outdated(self) -> None:
        """So that no count pools the shots of two decoders that answer differently."""

        def holds(metadata: dict[str, Any]) -> bool:
            return fingerprints.are_current(metadata.get("fingerprints"))

        if self._counts.exists():
            resume_stats(self._counts)
        if self.is_current():
            return
        if any(path.is_dir() for path in self.files()):  # Its own files have no fingerprints.
            return self.delete()
        if self._values.exists():
            _replace(self._values, [json.dumps(row) for row in self._rows() if holds(row)])
        if self._counts.exists():
            kept = (row.to_csv_line() for row in self._stats() if holds(row.json_metadata))
            _replace(self._counts, [sinter.CSV_HEADER, *kept])
        if self._replicas.exists():
            header, *lines = self._replicas.read_text().split("\n")[:-1]
            rows = zip(lines, csv.DictReader([header, *lines]), strict=True)
            kept = (line for line, row in rows if holds(json.loads(row["json_metadata"])))
            _replace(self._replicas, [header, *kept])

    def _begin(self, *cells: Any) -> None:
        if not self.measures:
            raise NotMeasured(f"{self.part} lacks {cells[0]}")
        self.folder.mkdir(exist_ok=True)
        print(f"{self.part}:", *cells, file=sys.stderr, flush=True)

    def _rows(self) -> list[dict[str, Any]]:
        lines = self._values.read_text().splitlines() if self._values.exists() else []
        return [json.loads(line) for line in lines]

    def _stats(self) -> list[sinter.TaskStats]:
        return read_stats(self._counts) if self._counts.exists() else []

    def _total(self, count: Count) -> sinter.AnonTaskStats:
        rows = (r for r in self._stats() if (r.json_metadata["workload"], r.decoder) == count[:2])
        return sum((row.to_anon_stats() for row in rows), sinter.AnonTaskStats())

    def _left(self, count: Count) -> Count:
        done = self._total(count)
        failures, shots = count.failures - done.errors, count.shots - done.shots
        return count._replace(failures=max(failures, 0), shots=max(shots, 0))

    def _collect(self, counts: list[Count]) -> None:
        """The tasks ask for what is left, so sinter must not count the file's rows again."""
        tasks = [_task(self._left(count), self._origin(count.decoder)) for count in counts]
        decoders = {c.decoder: c.sampler or workloads.sinter_decoder(c.decoder) for c in counts}
        resume_stats(self._counts)
        with self._counts.open("a") as file:
            for progress in sinter.iter_collect(
                num_workers=len(cores()),
                tasks=tasks,
                custom_decoders=decoders,
                allowed_cpu_affinity_ids=cores(),
            ):
                for row in progress.new_stats:
                    print(row.to_csv_line(), file=file, flush=True)
        _replace(self._counts, [sinter.CSV_HEADER, *(row.to_csv_line() for row in self._stats())])

    def _saved_replicas(self) -> dict[Any, dict[int, Replica]]:
        return read_replicas(self._replicas) if self._replicas.exists() else {}

    def _replicas_of(self, study: Study) -> dict[int, Replica]:
        found = {}
        for subject, replicas in self._saved_replicas().items():
            workload = json.loads(subject.json_metadata)["workload"]
            least_gap = json.loads(subject.json_settings)["least_gap"]
            if study == Study(workload, subject.decoder, study.replicas, least_gap):
                found |= replicas
        return found


def _task(count: Count, made_by: dict[str, Any]) -> sinter.Task:
    circuit = workloads.load(count.workload)
    return sinter.Task(
        circuit=circuit,
        decoder=count.decoder,
        detector_error_model=workloads.model_for(count.decoder, circuit),
        postselection_mask=workloads.mask_of(count.workload, circuit),
        json_metadata={"workload": count.workload, **made_by},
        collection_options=sinter.CollectionOptions(count.shots, count.failures),
    )


def _job(study: Study, made_by: dict[str, Any]) -> Job:
    circuit, decoder = workloads.load(study.workload), workloads.sinter_decoder(study.decoder)
    postselection = Postselection(workloads.mask_of(study.workload, circuit), None, study.least_gap)
    metadata = {"workload": study.workload, **made_by}
    return Job(str(circuit), study.decoder, decoder, metadata, postselection, POPULATION, MAX_SHOTS)


def _replace(path: Path, lines: list[str]) -> None:
    with whole_output(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
