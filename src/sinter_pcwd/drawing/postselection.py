"""Failure rate against the share of shots that are discarded."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sinter_pcwd.analysis.postselection import Curve
from sinter_pcwd.drawing.style import PALETTE, as_text, series_style

LINES = ("-", "--", ":", "-.")


def postselection_figure(curves: dict[str, Curve]) -> Figure:
    figure = Figure(figsize=(8, 4.6 + 0.22 * len(curves)), layout="constrained")
    axes, handles, lowest = figure.subplots(), [], 1.0
    for index, curve in enumerate(curves.values()):
        best, low, high = np.array([curve.rate(i) for i in range(len(curve.kept))]).T
        x, seen, style = curve.discarded, curve.failures > 0, series_style(index)
        line = LINES[index // len(PALETTE) % len(LINES)]
        handles += axes.plot(x[seen], best[seen], linestyle=line, markersize=3, **style)
        axes.fill_between(x[seen], low[seen], high[seen], color=style["color"], alpha=0.15, lw=0)
        # Past the last failure, each further cut only loosens the bound.
        axes.plot(x[~seen][:1], high[~seen][:1], " ", marker="$\u2193$", color=style["color"])
        lowest = min(lowest, *best[seen], *high[~seen][:1])
    axes.set(
        yscale="log",
        xlabel="Fraction of shots discarded",
        ylabel="Logical error rate per kept shot",
    )
    axes.set_title("Bands are 95% intervals, and an arrow is an upper bound", fontsize=10)
    axes.set_ylim(bottom=lowest / 4)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    figure.legend(handles, list(map(as_text, curves)), loc="outside lower center", frameon=False)
    return figure
