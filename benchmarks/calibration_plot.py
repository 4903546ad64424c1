"""Observed against predicted error rates, in bins of the gap."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from sinter_pcwd.analysis.intervals import Estimate, binomial_estimate
from sinter_pcwd.drawing.style import draw_rates, series_style
from sinter_pcwd.paper.reproduce import ENOUGH_FAILURES

BIN_NATS = 2
BAND = 3  # The factor that is shaded on either side of the diagonal.
COLUMNS = 4


class Point(NamedTuple):
    predicted: float
    observed: Estimate


def binned(gaps: np.ndarray, shots: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """By bin: the shots, their failures, and the failures that their gaps predict."""
    bins = (gaps.clip(max=100) // BIN_NATS).astype(int)
    return np.array([np.bincount(bins, own) for own in (shots, failures, shots * expit(-gaps))]).T


def points_of(bins: np.ndarray) -> list[Point]:
    return [
        Point(predicted / shots, binomial_estimate(int(failures), int(shots)))
        for shots, failures, predicted in bins
        if failures >= ENOUGH_FAILURES
    ]


def calibration_figure(panels: dict[str, dict[str, list[Point]]]) -> Figure:
    """From the points by title, and then by decoder."""
    rows = -(-len(panels) // COLUMNS)
    figure = Figure(figsize=(2.4 * COLUMNS, 2.45 * rows + 0.7), layout="constrained")
    grid = figure.subplots(rows, COLUMNS, sharex=True, sharey=True, squeeze=False)
    rates = [
        rate
        for series in panels.values()
        for points in series.values()
        for point in points
        for rate in (point.predicted, point.observed.low)
    ]
    ends = np.array([min(rates) / 2, 1])
    for axes, (title, series) in zip(grid.flat, panels.items(), strict=False):
        axes.fill_between(ends, ends / BAND, ends * BAND, color="0.9", label=f"factor of {BAND}")
        axes.plot(ends, ends, color="0.4", linewidth=0.8, label="exact")
        for index, (name, points) in enumerate(series.items()):
            style = series_style(index) | {"label": name, "linestyle": ""}
            draw_rates(axes, [own[0] for own in points], [own[1] for own in points], **style)
        axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
        axes.set_title(title, fontsize=9)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    for axes in grid.flat[max(len(panels) - COLUMNS, 0) : len(panels)]:
        axes.tick_params(labelbottom=True)
    figure.supxlabel("Logical error rate that the gaps predict", fontsize=11)
    figure.supylabel("Observed logical error rate", fontsize=11)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
