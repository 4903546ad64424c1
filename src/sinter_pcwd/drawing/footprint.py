"""Failure rates against the qubits that they take."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from sinter_pcwd.analysis.distance_curves import Point
from sinter_pcwd.analysis.footprint import Footprint, line_to_target, range_of_distances
from sinter_pcwd.drawing.style import as_text, draw_rates, mark_unreliable, series_style

BELOW: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "top"}
LOWER_LEFT: dict[str, Any] = BELOW | {"ha": "right"}
UPPER_RIGHT: dict[str, Any] = BELOW | {"ha": "left", "va": "bottom"}


def footprint_figure(
    families: dict[str, list[Point]], unit: str, target: float | None, needs: dict[str, Footprint]
) -> Figure:
    """Against the distance, unless the qubits of all points are known."""
    sized: list[Point | Footprint] = [
        *(p for own in families.values() for p in own),
        *needs.values(),
    ]
    by_qubits = all(own.qubits for own in sized)

    def size(own: Point | Footprint) -> int:
        return own.qubits if by_qubits else own.distance or 0

    if not all(map(size, sized)):
        raise ValueError("a plot needs each task's distance d, or its qubits q, as metadata")
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for index, (label, points) in enumerate(families.items()):
        style = series_style(index)
        rates = [point.rate for point in points]
        draw_rates(axes, [*map(size, points)], rates, label=as_text(label), **style)
        for point in points:
            if point.distance and index == 0 and by_qubits:
                place = point.qubits, point.rate.best or point.rate.high
                axes.annotate(f"d={point.distance}", place, (-5, -5), color="0.35", **LOWER_LEFT)
        if target and label in needs:
            need = needs[label]
            text = _size_label(need, by_qubits)
            if need.is_extrapolated:
                distances, qubits, line = line_to_target(points, target)
                axes.plot(qubits if by_qubits else distances, line, ":", color=style["color"])
                text += f", extrapolated\n(95% interval: {range_of_distances(points, target)})"
                # The line meets the target before this size, because sizes come in steps.
                axes.plot(size(need), target, "|", color=style["color"])
            # A measured size has its own point below the target.
            offset, side = ((0, -5), BELOW) if need.is_extrapolated else ((0, 5), UPPER_RIGHT)
            axes.annotate(text, (size(need), target), offset, color=style["color"], **side)
    doubtful = [point for points in families.values() for point in points if not point.reliable]
    mark_unreliable(axes, [*map(size, doubtful)], [point.rate for point in doubtful])
    axes.set(yscale="log", ylabel=f"Logical error rate per {unit}", ymargin=0.08)
    if by_qubits:
        # The rate falls exponentially in the distance, which grows as the root of the qubits.
        axes.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
        least, most = min(map(size, sized)) / 30, 1.6 * max(map(size, sized))
        ticks = LogLocator(subs=(1, 2, 5)).tick_values(max(least, most / 100), most)
        # Smaller ones would crowd each other.
        axes.set(xticks=[tick for tick in ticks if tick > most / 100])
        axes.set(xlabel="Physical qubits", xlim=(least, most))
    else:
        axes.set(xlabel="Code distance $d$", xmargin=0.12)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if target:
        axes.axhline(target, color="0.5", linewidth=1)
        bottom, top = axes.get_ylim()
        # The labels below the target take a fixed share of the height.
        axes.set_ylim(bottom=min(bottom, target / max(15, (top / target) ** 0.13)))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _size_label(need: Footprint, by_qubits: bool) -> str:
    sizes = [f"d={need.distance}"] * bool(need.distance) + [f"{need.qubits:,} qubits"] * by_qubits
    return ", ".join(sizes)
