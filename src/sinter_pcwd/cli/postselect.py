"""Print and plot the failure rate that is left when the least confident shots are discarded."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from sinter_pcwd.settings import GAP_SAMPLERS

if TYPE_CHECKING:
    from sinter_pcwd.analysis.postselection import Curve

SHARES = (0, 0.01, 0.05, 0.2, 0.5)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="stats.csv")
    parser.add_argument("--out", type=Path, help="the plot; default: NAME_postselect.png beside it")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.analysis.postselection import curve_of, task_labels
    from sinter_pcwd.drawing.postselection import postselection_figure
    from sinter_pcwd.drawing.style import figure_path, save_figure
    from sinter_pcwd.files.stats import read_stats

    path = figure_path(arguments.files, arguments.out, "postselect")
    stats = read_stats(*arguments.files)
    counted = [(task, curve) for task in stats if (curve := curve_of(task))]
    if not counted:
        raise ValueError(
            "the statistics hold no gaps, as custom counts C<n> and E<n>; "
            f"collect them with --decoders {' or '.join(GAP_SAMPLERS)}"
        )
    if len(counted) < len(stats):
        print(f"left out: {len(stats) - len(counted)} tasks without gaps", file=sys.stderr)
    curves = {}
    labels = task_labels([task for task, _ in counted])
    for label, (task, curve) in sorted(zip(labels, counted, strict=True)):
        curves[label] = curve
        print(f"{label}: {task.shots:,} shots")
        if curve.masked:
            print(f"  the postselection masks discard {curve.masked:,}")
        if (uncounted := task.shots - task.discards - curve.kept[0]) > 0:
            print(f"  left out: {uncounted:,} without a gap")
        _print_cuts(curve)
    save_figure(postselection_figure(curves), path)
    print(f"plot: {path}")


def _print_cuts(curve: "Curve") -> None:
    print("  discarded  least gap kept  failures  rate      95% interval")
    for entry in sorted({curve.nearest(share) for share in SHARES}):
        best, low, high = curve.rate(entry)
        print(
            f"  {curve.discarded[entry]:9.1%}  {curve.cut_offs[entry]:11g} dB  "
            f"{curve.failures[entry]:8}  {best:.2e}  {low:.2e} to {high:.2e}"
        )
