"""The curves behind a threshold, and how well they collapse onto one."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.analysis.threshold import Points, Threshold, points_near
from sinter_pcwd.drawing.style import as_text, draw_rates, series_style


def threshold_figure(
    groups: dict[str, Points], fits: dict[str, Threshold], size_key: str, p_key: str
) -> Figure:
    size_key, p_key = as_text(size_key), as_text(p_key)
    figure = Figure(figsize=(10, 3.4 * len(groups)), layout="constrained")
    rows = figure.subplots(len(groups), 2, squeeze=False)
    for (label, points), (curves, collapse) in zip(groups.items(), rows, strict=True):
        _draw_sizes(curves, points, points.p, size_key)
        curves.set_title(as_text(textwrap.fill(label, 55)), fontsize=10)
        curves.set(xlabel=p_key, ylabel="failures per shot")
        curves.legend()
        if fit := fits.get(label):
            curves.axvspan(fit.low, fit.high, color="0.85")
            curves.axvline(fit.threshold, color="0.3", linewidth=1)
            near = points_near(points, fit.threshold)
            x = (near.p - fit.threshold) * near.sizes ** (1 / fit.nu)
            _draw_sizes(collapse, near, x, size_key)
            collapse.set_title(f"threshold {fit.threshold:.4g} ({fit.low:.4g} to {fit.high:.4g})")
            collapse.set_xlabel(f"({p_key} - threshold) * {size_key} ** (1 / {fit.nu:.2f})")
        else:
            collapse.text(0.5, 0.5, "no threshold found", ha="center")
            collapse.set_axis_off()
    return figure


def _draw_sizes(axes: Axes, points: Points, x: np.ndarray, size_key: str) -> None:
    for index, size in enumerate(np.unique(points.sizes)):
        own = points.sizes == size
        rates = list(map(binomial_estimate, points.errors[own], points.shots[own]))
        draw_rates(axes, x[own], rates, label=f"{size_key} = {size:g}", **series_style(index))
