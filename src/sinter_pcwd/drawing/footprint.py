"""Failure rates against the qubits that they take."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sinter_pcwd.analysis.footprint import Footprint, Point, footprint_range
from sinter_pcwd.drawing.style import as_text, draw_rates, mark_unreliable, series_style

BELOW: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "top"}


def footprint_figure(
    families: dict[str, list[Point]], unit: str, target: float | None, needs: dict[str, Footprint]
) -> Figure:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for index, (label, points) in enumerate(families.items()):
        style = series_style(index)
        draw_rates(
            axes,
            [p.qubits for p in points],
            [p.rate for p in points],
            label=as_text(label),
            **style,
        )
        for point in points:
            if point.distance and index == 0:
                place = point.qubits, point.rate.best or point.rate.high
                axes.annotate(f"d={point.distance}", place, (-12, -6), color="0.35", **BELOW)
        if target and label in needs:
            need, last = needs[label], [point for point in points if point.reliable][-1]
            text = f"{need.qubits:,} qubits"
            if need.is_extrapolated:
                line = [last.qubits, need.qubits], [last.rate.best, target]
                axes.plot(*line, linestyle=":", color=style["color"])
                low, high = footprint_range(points, target)
                text += f", extrapolated\n({low.qubits:,} to {high.qubits:,})"
            axes.annotate(text, (need.qubits, target), (0, -5), color=style["color"], **BELOW)
    doubtful = [point for points in families.values() for point in points if not point.reliable]
    mark_unreliable(axes, [p.qubits for p in doubtful], [p.rate for p in doubtful])
    axes.set(yscale="log", xlabel="qubits", ylabel=f"failures a {unit} (95% intervals)")
    # The rate falls exponentially in the distance, which grows as the root of the qubits.
    axes.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
    sizes = [point.qubits for points in families.values() for point in points]
    axes.set_xlim(min(sizes) / 3, 1.4 * max([*sizes, *(need.qubits for need in needs.values()), 1]))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if target:
        axes.axhline(target, color="0.5", linewidth=1)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], target / 15))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    return figure
