"""Failures and time of our decoders beside their peers, on the same shots and one core."""

from dataclasses import dataclass
from pathlib import Path

import workloads
from matplotlib.figure import Figure

from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.drawing.style import draw_rates, save_figure, series_style

DECODERS = ["pcwd-correlated", "pcwd-fast", "pcwd", *workloads.PEERS]
WORKLOADS = [
    "toric:2:0.0398",
    "toric:4:0.01",
    "toric:4:0.1",
    "toric:6:0.1",
    "triangular:9:0.1",
    "superdense_d5_r5_si1000_p0.002",
    "superdense_d7_r7_si1000_p0.002",
]
BATCH = 1024
# These decode shot by shot, and a whole batch could take them half an hour.
SLOW = {"pcwd", "pcwd-literal", "tesseract", "bposd"}
SLOW_BATCH = 8


@dataclass
class Tally:
    shots: int = 0
    failures: int = 0
    seconds: float = 0

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.shots


def measure(circuit, names, shots, seconds, seed) -> dict[str, Tally]:
    """The decoders take turns at each batch, so that a slow spell of the machine hits all."""
    events, flips = workloads.sample(circuit, shots, seed)
    model = workloads.model_of(circuit)
    compiled = {n: workloads.sinter_decoder(n).compile_decoder_for_dem(dem=model) for n in names}
    tallies = {name: Tally() for name in names}
    for end in range(BATCH, shots + BATCH, BATCH):
        for name, tally in tallies.items():
            while tally.shots < min(end, shots) and tally.seconds < seconds:
                rows = slice(tally.shots, tally.shots + (SLOW_BATCH if name in SLOW else BATCH))
                predictions, spent = workloads.timed_decode(compiled[name], events[rows])
                tally.failures += int((predictions != flips[rows]).any(axis=1).sum())
                tally.shots += len(predictions)
                tally.seconds += spent
    return tallies


def table_rows(workload: str, tallies: dict[str, Tally]) -> list[str]:
    rows = []
    for name, tally in tallies.items():
        best, low, high = binomial_estimate(tally.failures, tally.shots)
        peer = tallies.get("chromobius")
        ratio = f"{tally.microseconds / peer.microseconds:,.2f}" if peer else ""
        rows.append(
            f"| {'' if rows else workload} | {name} | {tally.failures} / {tally.shots} "
            f"| {best:.2e} | {low:.2e} to {high:.2e} | {tally.microseconds:,.1f} | {ratio} |"
        )
    return rows


def plot(results: dict[str, dict[str, Tally]]) -> Figure:
    rows = len(results) // 4 + 1
    figure = Figure(figsize=(13, 3.2 * rows), layout="constrained")
    panels = list(figure.subplots(rows, 4).flat)
    for axes, (workload, tallies) in zip(panels, results.items(), strict=False):
        for index, (name, tally) in enumerate(tallies.items()):
            rate = binomial_estimate(tally.failures, tally.shots)
            draw_rates(axes, [tally.microseconds], [rate], label=name, **series_style(index))
        axes.set(xscale="log", yscale="log", xlabel="microseconds a shot", ylabel="failures a shot")
        axes.set_title(workload, fontsize=10)
        axes.grid(alpha=0.3)
    for axes in panels[len(results) :]:
        axes.set_axis_off()
    title = "lower left is better\narrow: no failure seen, a bound"
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", title=title)
    return figure


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--decoders", nargs="+", default=DECODERS, help="also pcwd-literal")
    parser.add_argument("--shots", type=int, default=400 * BATCH, help="at most, for each")
    parser.add_argument("--seconds", type=float, default=15, help="at most, for each")
    parser.add_argument("--out", type=Path, default=Path("out/compare"))
    args = parser.parse_args()
    lines = [
        "| workload | decoder | failures | rate | 95% interval | µs a shot | time to Chromobius |",
        "| --- | --- | --- | --- | --- | --- | --- |",
    ]
    print(*lines, sep="\n")
    for name in args.decoders:
        workloads.warm_up(name)
    results = {}
    for name in args.workloads:
        if (circuit := workloads.load(name, args.circuits)) is not None:
            results[name] = measure(circuit, args.decoders, args.shots, args.seconds, args.seed)
            rows = table_rows(name, results[name])
            print(*rows, sep="\n", flush=True)
            lines += rows
    save_figure(plot(results), args.out / "failures_against_time.png")
    (args.out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
