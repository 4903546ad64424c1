"""Failures and time of our decoders beside their peers, on the same shots and one core."""

import re
import time
from dataclasses import dataclass
from pathlib import Path

import workloads
from matplotlib.figure import Figure

from sinter_pcwd import Decoder
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.drawing.style import draw_rates, save_figure, series_style

PRESETS = ["pcwd-correlated", "pcwd-fast"]
DECODERS = [*PRESETS, "pcwd", *workloads.PEERS]
WORKLOADS = [
    *("toric:2:0.0398", "toric:4:0.01", "toric:4:0.1", "toric:6:0.1", "triangular:9:0.1"),
    *(f"superdense_d{d}_r{d}_si1000_p0.001" for d in (7, 9, 11)),
    *(f"superdense_d{d}_r{d}_si1000_p0.002" for d in (5, 7, 9)),
    "midout_color_code_d9_r36_p1000",
]
# Its long beam, from benchmarking/sparsify_errors in quantumlib/tesseract-decoder.
PUBLISHED_TESSERACT = {
    f"superdense_d{d}_r{d}_si1000_p{p}": rate
    for p, rates in {
        0.001: (1.52e-3, 2.71e-4, 4.18e-5, 6.15e-6),
        0.002: (1.26e-2, 5.67e-3, 2.23e-3, 1.26e-3),
    }.items()
    for d, rate in zip((5, 7, 9, 11), rates, strict=True)
}
BATCH = 1024
QUICK = {*PRESETS, "chromobius", "projection", "restriction"}  # The rest go shot by shot.
MAX_ERRORS_FOR_SLOW_PEERS = 12_000  # Beyond this, some take minutes for a shot.
TURN_SECONDS = 0.1
FEWEST_PLOTTED = 10


@dataclass
class Tally:
    shots: int = 0
    failures: int = 0
    timed_shots: int = 0
    seconds: float = 0

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.timed_shots

    def count(self, predictions, flips) -> None:
        self.failures += int((predictions != flips).any(axis=1).sum())
        self.shots += len(flips)


def measure(circuit, names, shots, seconds, seed) -> dict[str, Tally]:
    """The decoders take short turns, so that a slow spell of the machine hits all."""
    events, flips = workloads.sample(circuit, shots, seed)
    model = workloads.model_of(circuit)
    compiled = {n: workloads.sinter_decoder(n).compile_decoder_for_dem(dem=model) for n in names}
    tallies = {name: Tally() for name in names}
    for turn in range(1, round(seconds / TURN_SECONDS) + 1):
        for name, tally in tallies.items():
            while tally.shots < shots and tally.seconds < turn * TURN_SECONDS:
                size = BATCH if name in QUICK else min(BATCH // 16, 1 + tally.shots // 4)
                rows = slice(tally.shots, tally.shots + size)
                predictions, spent = workloads.timed_decode(compiled[name], events[rows])
                tally.count(predictions, flips[rows])
                tally.timed_shots, tally.seconds = tally.shots, tally.seconds + spent
    return tallies


def top_up(circuit, name, tally, args) -> None:
    """More shots, untimed and on two threads, for a rate that rests on too few failures."""
    decoder = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=name)
    sampler, start = circuit.compile_detector_sampler(seed=args.seed + 1), time.monotonic()
    options = {"bit_packed_shots": True, "bit_packed_predictions": True, "threads": 2}
    while tally.failures < args.failures and tally.shots < args.top_up_shots:
        events, flips = sampler.sample(32 * BATCH, separate_observables=True, bit_packed=True)
        tally.count(decoder.decode_batch(events, **options), flips)
        if time.monotonic() - start > args.top_up_seconds:
            break


def print_rows(workload: str, tallies: dict[str, Tally]) -> None:
    peer = tallies.get("chromobius") or tallies.get("bposd")
    for index, (name, tally) in enumerate(tallies.items()):
        best, low, high = binomial_estimate(tally.failures, tally.shots)
        workloads.print_row(
            "" if index else workload,
            name,
            f"{tally.failures:,} / {tally.shots:,}",
            f"{best:.2e} ({low:.1e} to {high:.1e})",
            f"{tally.microseconds:,.1f}",
            f"{tally.microseconds / peer.microseconds:,.2f}" if peer else "",
        )


def title_of(workload: str) -> str:
    for pattern, words in {
        r"toric:(\d+):(.+)": r"toric code, L=\1, p=\2",
        r"triangular:(\d+):(.+)": r"triangular code, d=\1, p=\2",
        r"([a-z]+)_d(\d+)_r\d+_si1000_p(.+)": r"\1 circuit, d=\2, p=\3",
        r"([a-z]+)_color_code_d(\d+)_r(\d+)_.*": r"\1 circuit, d=\2, \3 rounds",
    }.items():
        if match := re.fullmatch(pattern, workload):
            return match.expand(words)
    return workload.replace("_", " ")


def plot(results: dict[str, dict[str, Tally]], names: list[str]) -> Figure:
    shown = {
        workload: kept
        for workload, tallies in results.items()
        if len(kept := {n: t for n, t in tallies.items() if t.failures >= FEWEST_PLOTTED}) > 1
    }
    rows, keys = len(shown) // 4 + 1, {}
    figure = Figure(figsize=(13, 3.1 * rows), layout="constrained")
    panels = list(figure.subplots(rows, 4).flat)
    for axes, (workload, tallies) in zip(panels, shown.items(), strict=False):
        for name, tally in tallies.items():
            rate, style = (
                binomial_estimate(tally.failures, tally.shots),
                series_style(names.index(name)),
            )
            draw_rates(axes, [tally.microseconds], [rate], label=name, linestyle="", **style)
        if workload in PUBLISHED_TESSERACT:
            rate = PUBLISHED_TESSERACT[workload]
            axes.axhline(rate, color="0.4", linestyle="--", label="Tesseract, as published")
        axes.set(xscale="log", yscale="log", xlabel="microseconds a shot", ylabel="failures a shot")
        axes.set_xlim(1, max(1e4, 3 * max(tally.microseconds for tally in tallies.values())))
        axes.set_title(title_of(workload), fontsize=10)
        axes.grid(alpha=0.3)
        keys |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    for axes in panels[len(shown) :]:
        axes.set_axis_off()
    title = f"lower left is better\neach point: {FEWEST_PLOTTED} failures or more"
    panels[-1].legend(keys.values(), keys, loc="center", title=title)
    return figure


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--decoders", nargs="+", default=DECODERS, help="also pcwd-literal")
    parser.add_argument("--shots", type=int, default=400 * BATCH, help="timed, at most, for each")
    parser.add_argument("--seconds", type=float, default=3, help="timed, at most, for each")
    parser.add_argument("--failures", type=int, default=50, help="the presets go on to so many")
    parser.add_argument("--top_up_shots", type=int, default=5_000_000)
    parser.add_argument("--top_up_seconds", type=float, default=75)
    parser.add_argument("--out", type=Path, default=Path("out/failures_against_time.png"))
    args = parser.parse_args()
    for name in args.decoders:
        workloads.warm_up(name)
    columns = "failures", "rate (95% interval)", "µs a shot", "time ratio"
    workloads.print_header("workload", "decoder", *columns)
    results = {}
    for workload in args.workloads:
        if (circuit := workloads.load(workload, args.circuits)) is None:
            continue
        small = workloads.model_of(circuit).num_errors <= MAX_ERRORS_FOR_SLOW_PEERS
        names = [n for n in args.decoders if small or n in QUICK or n not in workloads.PEERS]
        tallies = results[workload] = measure(circuit, names, args.shots, args.seconds, args.seed)
        for name in set(PRESETS) & set(names):
            top_up(circuit, name, tallies[name], args)
        print_rows(workload, tallies)
    save_figure(plot(results, args.decoders), args.out)


if __name__ == "__main__":
    main()
