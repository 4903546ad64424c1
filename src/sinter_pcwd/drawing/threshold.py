"""The curves behind a threshold, and how well they collapse onto one."""

import re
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
    size, p = _symbol(size_key), _symbol(p_key)
    rate_label = f"Physical error rate ${p}$" if p_key == "p" else f"${p}$"
    figure = Figure(figsize=(10, 3.4 * len(groups)), layout="constrained")
    rows = figure.subplots(len(groups), 2, squeeze=False)
    for (label, points), (curves, collapse) in zip(groups.items(), rows, strict=True):
        _draw_sizes(curves, points, points.p, size)
        curves.set_title(as_text(textwrap.fill(label, 55)), fontsize=10)
        curves.set(xlabel=rate_label, ylabel="Logical error rate per shot")
        curves.legend()
        if fit := fits.get(label):
            curves.axvspan(fit.low, fit.high, color="0.85")
            curves.axvline(fit.threshold, color="0.3", linewidth=1)
            near = points_near(points, fit.threshold)
            x = (near.p - fit.threshold) * near.sizes ** (1 / fit.nu)
            _draw_sizes(collapse, near, x, size)
            collapse.locator_params(axis="x", nbins=5)  # The labels have many digits.
            critical = rf"{{{p}}}_\mathrm{{th}}"
            collapse.set(
                title=rf"${critical}$ = {fit.threshold:.4g} ({fit.low:.4g} to {fit.high:.4g}), "
                rf"$\nu$ = {fit.nu:.2f}",
                xlabel=rf"Rescaled probability $({p} - {critical})\,{{{size}}}^{{1/\nu}}$",
            )
        else:
            collapse.text(0.5, 0.5, "No threshold found", ha="center")
            collapse.set_axis_off()
    return figure


def _symbol(key: str) -> str:
    """A key of the metadata, in Matplotlib's mathematics."""
    letters = re.sub("[^A-Za-z0-9]+", r"\\,", key)
    return letters if len(letters) == 1 else rf"\mathrm{{{letters}}}"


def _draw_sizes(axes: Axes, points: Points, x: np.ndarray, symbol: str) -> None:
    for index, size in enumerate(np.unique(points.sizes)):
        own = points.sizes == size
        rates = list(map(binomial_estimate, points.errors[own], points.shots[own]))
        draw_rates(axes, x[own], rates, label=f"${symbol}$ = {size:g}", **series_style(index))
