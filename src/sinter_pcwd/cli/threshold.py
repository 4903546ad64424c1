"""Fit the threshold of each decoder in sinter's statistics, and plot the fits."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="stats.csv")
    parser.add_argument("--decoders", nargs="+", help="default: all in the files")
    parser.add_argument("--size_key", help="metadata key of the code's size; default: d, else L")
    parser.add_argument("--p_key", default="p", help="metadata key of the error probability")
    parser.add_argument("--out", type=Path, help="the plot; default: NAME_threshold.png beside it")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.analysis.threshold import NoCrossing, families, fit_points
    from sinter_pcwd.drawing.style import figure_path, save_figure
    from sinter_pcwd.drawing.threshold import threshold_figure
    from sinter_pcwd.files.stats import read_stats

    path = figure_path(arguments.files, arguments.out, "threshold")
    stats = read_stats(*arguments.files)
    if missing := set(arguments.decoders or []) - {row.decoder for row in stats}:
        raise ValueError(f"the files hold no statistics of {', '.join(sorted(missing))}")
    stats = [row for row in stats if row.decoder in (arguments.decoders or [row.decoder])]
    keys = {
        key for row in stats if isinstance(row.json_metadata, dict) for key in row.json_metadata
    }
    size_key = arguments.size_key or ("L" if "L" in keys and "d" not in keys else "d")
    groups = families(stats, size_key, arguments.p_key)
    if not groups:
        raise ValueError("the files hold no statistics; collect some first")
    fits = {}
    for label, points in groups.items():
        try:
            fit = fits[label] = fit_points(points)
            print(
                f"{label}: threshold {fit.threshold:.4g}, 95% interval {fit.low:.4g} to "
                f"{fit.high:.4g}, nu {fit.nu:.2f}, "
                f"reduced chi-squared {fit.reduced_chi_squared:.1f}"
            )
        except NoCrossing as reason:
            print(f"{label}: {reason}")
    save_figure(threshold_figure(groups, fits, size_key, arguments.p_key), path)
    print(f"plot: {path}")
    if not fits:
        raise ValueError("the data hold no crossing that can be fitted")
