"""The paper's figures and claims, the thresholds, and what each change to its algorithm does."""

import json
from contextlib import nullcontext
from dataclasses import astuple, dataclass, replace
from unittest.mock import patch

import numpy as np
import timing
import workloads
from pages import duration, holds, rate, table
from samplers import SameShots, Tallying
from store import ENDLESS, FOLDER, Count, cores

from sinter_pcwd import Decoder, memory_circuit, toric_code
from sinter_pcwd.analysis.threshold import Points, fit_points
from sinter_pcwd.files.stats import read_stats
from sinter_pcwd.paper.figures import failure_weight_figure, word_error_figure
from sinter_pcwd.paper.reproduce import ENOUGH_FAILURES, FULL, rare_job, reproduce
from sinter_pcwd.rare.record import read_replicas
from sinter_pcwd.rare.study import local_processes, rate_of, run_study
from sinter_pcwd.sampling.logical_halves import pauli_halves
from sinter_pcwd.sampling.pauli_errors import PauliChannel
from sinter_pcwd.two_stage import region_decoder, sector_decoder
from sinter_pcwd.two_stage.completions import Effort
from sinter_pcwd.two_stage.projections import Projections
from sinter_pcwd.two_stage.select import select

REPRODUCTION = FOLDER / "paper.files"
SIZES = range(1, 7)
LARGEST_ANNEALED = 4  # Beyond, the paper stops above 1e-6, and estimates would take hours.
MOST_REPLICAS = 12  # A point gets more than `reproduce` gives it until its interval may be quoted.
THRESHOLDS = {  # The sizes, the probabilities, and the least shots a point.
    "pcwd-correlated": ((2, 4, 6), (0.16, 0.168, 0.176, 0.184), 10_000),
    "pcwd-fast": ((2, 4, 6), (0.152, 0.16, 0.168, 0.176, 0.184), 10_000),
    "pcwd": ((2, 4, 6), (0.134, 0.142, 0.15, 0.158, 0.166), 2000),
    # These are cheap enough to leave out L=2, which pulls a crossing down.
    "restriction": ((4, 6, 8), (0.11, 0.117, 0.124, 0.131, 0.138, 0.145), 10_000),
    "projection": ((4, 6, 8), (0.11, 0.117, 0.124, 0.131, 0.138, 0.145), 10_000),
}


def reproduced(size):
    budget = replace(FULL, weight_shots=0, largest_annealed_size=LARGEST_ANNEALED)
    options = {"budget": budget, "processes": len(cores()), "progress": False}
    for path in reproduce(REPRODUCTION, decoders=["pcwd"], sizes=[size], **options):
        if path.name not in ("stats.csv", "rare.csv"):
            path.unlink(missing_ok=True)
    sampled = [r for r in read_stats(REPRODUCTION / "stats.csv") if r.json_metadata["L"] == size]
    annealed, path = _annealed(sampled), REPRODUCTION / "rare.csv"
    with local_processes(len(cores())) as executor:
        for row in sampled:
            found = annealed.get(row.strong_id)
            while found and not holds(found) and len(found.replicas) < MOST_REPLICAS:
                more = len(found.replicas) + 1
                (found,) = run_study([rare_job(row, budget)], executor, replicas=more, path=path)


def _seconds_to_reproduce(size):
    sampled = [(row.json_metadata, row.seconds) for row in read_stats(REPRODUCTION / "stats.csv")]
    annealed = [
        (json.loads(subject.json_metadata), replica.seconds)
        for subject, replicas in read_replicas(REPRODUCTION / "rare.csv").items()
        for replica in replicas.values()
    ]
    return sum(seconds for metadata, seconds in sampled + annealed if metadata["L"] == size)


def _annealed(sampled):
    """By the strong id of the sampled point that each replaces."""
    saved = read_replicas(REPRODUCTION / "rare.csv").items()
    return {
        row.strong_id: rate_of(replicas)
        for row in sampled
        for subject, replicas in saved
        if json.loads(subject.json_metadata) == row.json_metadata
    }


def paper(results):
    for size in SIZES:
        results.value(reproduced, size, spent=_seconds_to_reproduce)
    sampled = read_stats(REPRODUCTION / "stats.csv")
    rare = {key: found for key, found in _annealed(sampled).items() if holds(found)}
    counted = [row for row in sampled if row.errors >= ENOUGH_FAILURES]
    known = [row for row in sampled if row.errors >= ENOUGH_FAILURES or row.strong_id in rare]
    yield "word_error_rate_pcwd.png", word_error_figure("pcwd", known, [], rare)
    yield "failure_weights_pcwd.png", failure_weight_figure("pcwd", counted)


def paper_peers(results):
    workload, names = "toric:4:0.1", ["pcwd", "bposd", "restriction", "projection"]
    counts = results.counts(*(Count(workload, name, 200) for name in names))
    times = results.value(timing.seconds_a_shot, workload, names)
    rows = (
        [f"`{name}`", rate(own.errors, own.shots), duration(times[name])]
        for name, own in zip(names, counts, strict=True)
    )
    yield "paper_peers", table(["decoder", "logical error rate per shot", "time per shot"], rows)


def failed_halves(size, lighter, shots):
    """Of errors on just under half of a shortest logical operator, less so many qubits."""
    code, rng = toric_code(size), np.random.default_rng(timing.SEED)
    errors, circuit = pauli_halves(code, shots, rng), memory_circuit(code, p=0.01)
    for _ in range(lighter):
        errors[np.arange(shots), (rng.random(errors.shape) * (errors > 0)).argmax(axis=1)] = 0
    events, flips = PauliChannel(circuit).measure(errors)
    decoder = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder="pcwd")
    return (decoder.decode_batch(events) != flips).any(axis=1).sum()


def light_errors(results):
    rows = (
        [
            f"failures at weight 2L - {k + 1}",
            *(results.value(failed_halves, n, k, 1000) for n in SIZES[1:]),
        ]
        for k in (0, 1)
    )
    yield "light_errors", table(["L", *SIZES[1:]], rows)


def fitted_threshold(points):
    return astuple(fit_points(Points(*map(np.array, zip(*points, strict=True)))))[:3]


def _thresholds(results, names):
    rows = []
    for name in names:
        sizes, probabilities, shots = THRESHOLDS[name]
        grid = [(size, p) for size in sizes for p in probabilities]
        counts = results.counts(*(Count(f"toric:{n}:{p}", name, ENDLESS, shots) for n, p in grid))
        points = [(*place, own.shots, own.errors) for place, own in zip(grid, counts, strict=True)]
        best, low, high = results.value(fitted_threshold, points)
        cells = ", ".join(map(str, sizes)), f"{shots:,}", f"{best:.4f}", f"{low:.4f} to {high:.4f}"
        rows.append([f"`{name}`", *cells])
    return table(
        ["decoder", "sizes L", "shots per point, at least", "threshold", "95% interval"], rows
    )


def thresholds(results):
    yield "thresholds", _thresholds(results, workloads.PRESETS)


def paper_thresholds(results):
    yield "paper_thresholds", _thresholds(results, ["pcwd", "restriction", "projection"])


def _without_triangles(pool, syndrome, *, triangles, diagnostics):
    return select(pool, syndrome, triangles=False, diagnostics=diagnostics)


VARIANTS = {
    "default": nullcontext(),
    "default, with 100 iterations": patch.object(region_decoder, "ITERATIONS", 100),
    "default, without lifted paths": patch.object(Projections, "lifted", lambda *_: []),
    "default, with lifted paths and one completion only": patch.multiple(
        region_decoder, USUAL=Effort(1, 60), RICHER=Effort(1, 60), search_depth=lambda _: 1
    ),
    "literal, without the triangle constraint": patch.object(
        sector_decoder, "select", _without_triangles
    ),
    "literal": nullcontext(),
}


@dataclass
class Variant(Tallying):
    label: str

    def tally_for(self, task):
        with VARIANTS[self.label]:
            name = "pcwd-literal" if self.label.startswith("literal") else "pcwd"
            plain = SameShots([name]).tally_for(task)

        def tally(shots):
            with VARIANTS[self.label]:
                return plain(shots)

        return tally


def ablation(results):
    counts = results.counts(*(Count("toric:3:0.1", v, 1000, sampler=Variant(v)) for v in VARIANTS))
    rows = ([v, rate(own.errors, own.shots, 3)] for v, own in zip(VARIANTS, counts, strict=True))
    yield "ablation", table(["variant", "word error rate"], rows)


PARTS = paper, paper_peers, light_errors, thresholds, paper_thresholds, ablation
