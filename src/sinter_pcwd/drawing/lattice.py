"""Draws checks, edges and faces of a colour code. Shape and dashes repeat what colour says."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from sinter_pcwd.codes.lattices import ColourCode
from sinter_pcwd.model.projection import COLOUR_NAMES, Projection

INKS = ("#D55E00", "#009E73", "#0072B2")
SHAPES = ("o", "s", "^")
DASHES: tuple[Any, ...] = ("solid", (0, (2.5, 1)), (0, (0.7, 0.7)))


class LatticeDrawing:
    def __init__(self, code: ColourCode) -> None:
        self._code = code
        self._corner_colours = np.where(code.faces >= 0, code.colours[code.faces], -1)
        # The torus is drawn as in the paper; a hexagonal patch is sheared to be equilateral.
        shear = [[1, 0], [-0.5, 0.866]] if code.name == "triangular-666" else [[1, 0], [0, 1]]
        self._corners = code.corners @ shear * (1, -1 if code.name == "toric" else 1)
        self._zoom = min(1.2, 8 / np.ptp(self._corners))

    def panel(self, axes: Axes, title: str, syndrome: np.ndarray, without: int = -1) -> None:
        """The lattice and its checks, filled where they fire."""
        self.faces(axes, range(len(self._corners)), facecolor="none", edgecolor="0.88", zorder=0)
        for colour in {0, 1, 2} - {without}:
            for fired in (0, 1):
                shown = (self._corner_colours == colour) & (syndrome[self._code.faces] == fired)
                x, y = np.unique(self._corners[shown], axis=0).T
                axes.scatter(
                    x,
                    y,
                    s=(130 if fired else 30) * self._zoom**2,
                    marker=SHAPES[colour],
                    facecolor=INKS[colour] if fired else "white",
                    edgecolor="black" if fired else INKS[colour],
                    zorder=4,
                )
        axes.set_title(title, fontsize=11)
        axes.set_aspect("equal")
        axes.set_axis_off()

    def faces(self, axes: Axes, qubits: Iterable[int], **style: Any) -> None:
        axes.add_collection(PolyCollection(list(self._corners[list(qubits)]), **style))

    def edges(self, axes: Axes, projection: Projection, strengths: np.ndarray) -> None:
        """A projection's edges, as wide as their strengths, which run from 0 to 1."""
        widths = {}
        for face, edge in zip(projection.faces, projection.face_edges, strict=True):
            colours = self._corner_colours[face]
            # A corner face does not tell which of its two missing checks ends the edge.
            if strengths[edge] >= 0.01 and (colours >= 0).sum() >= 2:
                apex = projection.colour if projection.colour in colours else -1
                ends = sorted(map(tuple, self._corners[face][colours != apex]))
                widths[tuple(ends)] = (0.6 + 6 * strengths[edge]) * self._zoom
        colour = projection.colour
        style = {"color": INKS[colour], "linestyle": DASHES[colour], "zorder": 3}
        if widths:
            lines = LineCollection(list(widths), linewidths=list(widths.values()), **style)
            axes.add_collection(lines)


def colour_keys() -> list[Line2D]:
    checks = [
        Line2D([], [], color=ink, marker=shape, linestyle="", label=f"{name} check (filled: fires)")
        for name, ink, shape in zip(COLOUR_NAMES, INKS, SHAPES, strict=True)
    ]
    edges = [
        Line2D([], [], color=ink, linestyle=dashes, linewidth=3, label=f"{name} edge")
        for name, ink, dashes in zip(COLOUR_NAMES, INKS, DASHES, strict=True)
    ]
    return checks + edges
