"""Failures seen against those that the gaps promise, and what post-selection on them leaves."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import workloads
from matplotlib.figure import Figure
from scipy.special import expit

from sinter_pcwd import Decoder
from sinter_pcwd.drawing.style import save_figure
from sinter_pcwd.model.dem import read_errors

FITTED = [
    "toric:4:0.1",
    "triangular:9:0.1",
    "superdense:7:0.002",
    "3d:4:0.01",
    "escape_d3_to_d9_p0.001",
    "cultivation_d3_to_d15_p0.001+mask",
]
UNSEEN = [
    *("toric:3:0.08", "488:13:0.1", "superdense-z:5:0.002", "superdense-uniform:9:0.003"),
    *("surface:9:0.007", "erasure:9:0.25", "soft:11:0.05", "3d:6:0.01", "bicycle:144:0.05"),
    *("midout_d7_r7_si1000_p0.002", "midout_color_code_d9_r36_p1000", "escape_d5_to_d15_p0.001"),
    *("color2surface_d5_transit_p100", "rep_code_rg_d9_transit_p10"),
    *("cz-6-10:5:0.0015", "cx-12-4:3:0.0003", "bicycle72_r6_si1000_p0.002@1.3"),
]
BIN_NATS = 2
ENOUGH = 20  # Failures, seen or promised, for a bin to count.
KEPT_SHARES = (1, 0.95, 0.8)
BATCH = 4096


class Run(NamedTuple):
    gaps: np.ndarray
    failed: np.ndarray
    time_ratio: float  # With gaps, to without.

    def bins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shots, and the failures seen and promised, of the bins that count."""
        bins = (self.gaps.clip(max=100) // BIN_NATS).astype(int)
        shots, seen, promised = (
            np.bincount(bins, w) for w in (None, self.failed, expit(-self.gaps))
        )
        enough = np.maximum(seen, promised) >= ENOUGH
        return shots[enough], seen[enough], promised[enough]

    def cell(self, share: float) -> str:
        kept = self.failed[np.argsort(-self.gaps, kind="stable")[: round(share * len(self.gaps))]]
        return f"{kept.mean():.1e} ({kept.sum():,})"


def batches(workload, args):
    """The model, then (events, flips, priors) without end. "soft" shots have their own priors."""
    circuit = workloads.load(workload.replace("soft", "bit-flip"), args.circuits)
    if circuit is None:
        return
    yield (dem := workloads.model_of(circuit))
    sampler, rng = (
        circuit.compile_detector_sampler(seed=args.seed),
        np.random.default_rng(args.seed),
    )
    model = read_errors(dem) if workload.startswith("soft") else None
    selected = workloads.selected_detectors(workload, circuit)
    while model is None:
        events, flips = sampler.sample(BATCH, separate_observables=True)
        kept = ~events[:, selected].any(axis=1)
        yield events[kept], flips[kept], None
    while True:
        priors = (model.priors * rng.lognormal(-0.5, 1, (BATCH, dem.num_errors))).clip(max=0.5)
        errors = (rng.random(priors.shape) < priors).astype(np.uint8)
        yield errors @ model.detectors % 2 > 0, errors @ model.observables % 2, priors


def measure(workload, name, args) -> Run | None:
    source, gaps, failed, spent, pairs = batches(workload, args), [], [], 0, []
    if (dem := next(source, None)) is None:
        return None
    decoder = Decoder.from_detector_error_model(dem, decoder=name)
    while spent < args.seconds and BATCH * len(gaps) < args.shots:
        events, flips, priors = next(source)
        start = time.process_time()
        found = decoder.decode_batch(events, return_gaps=True, priors=priors)
        middle = time.process_time()
        if len(gaps) % 16 == 1:
            decoder.decode_batch(events, priors=priors)
            pairs.append((middle - start, time.process_time() - middle))
        spent += middle - start
        failed.append((found[0] != flips).any(axis=1))
        gaps.append(found[1])
    ratio = np.divide(*np.sum(pairs, axis=0)) if pairs else np.nan
    return Run(np.concatenate(gaps), np.concatenate(failed), ratio)


def plot(runs: dict[str, list[Run]]) -> Figure:
    figure = Figure(figsize=(4.8 * len(runs), 4.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(runs), squeeze=False)[0], runs, strict=True):
        shots, seen, promised = np.hstack([run.bins() for run in runs[name]])
        line = np.array([(promised / shots).min() / 2, 1])
        axes.fill_between(line, line / 3, line * 3, color="0.9", label="within a factor of 3")
        axes.plot(line, line, color="0.5", linewidth=1)
        axes.plot(promised / shots, seen / shots, "o", markersize=4, label="2 nats of one model")
        axes.set(xscale="log", yscale="log", title=name)
        axes.set(xlabel="failure rate that the gaps promise", ylabel="failure rate seen")
        axes.legend(loc="upper left")
    return figure


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument(
        "--workloads", nargs="+", default=FITTED + UNSEEN, help=workloads.WORKLOAD_HELP
    )
    parser.add_argument("--decoders", nargs="+", default=["pcwd-correlated", "pcwd-fast"])
    parser.add_argument("--shots", type=int, default=2_000_000, help="at most, for each")
    parser.add_argument("--seconds", type=float, default=8, help="at most, for each")
    parser.add_argument("--out", type=Path, default=Path("out/calibration.png"))
    args = parser.parse_args()
    kept = (f"best {share:.0%}" for share in KEPT_SHARES)
    workloads.print_header("workload", "decoder", "shots", "seen to promised", "time", *kept)
    runs = {name: [] for name in args.decoders}
    for workload in args.workloads:
        for name in runs:
            if (run := measure(workload, name, args)) is None:
                break
            runs[name].append(run)
            ratios = " ".join(f"{ratio:.2f}" for ratio in np.divide(*run.bins()[1:]))
            cells = f"{len(run.gaps):,}", ratios, f"{run.time_ratio:.2f}"
            workloads.print_row(workload, name, *cells, *map(run.cell, KEPT_SHARES))
    save_figure(plot(runs), args.out)


if __name__ == "__main__":
    main()
