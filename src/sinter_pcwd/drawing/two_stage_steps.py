"""A picture of how the paper's decoder treats one code-capacity shot."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sinter_pcwd.codes.lattices import ColourCode
from sinter_pcwd.decoder import Decoder
from sinter_pcwd.drawing.lattice import LatticeDrawing, colour_keys
from sinter_pcwd.drawing.style import PALETTE
from sinter_pcwd.model.check_matrix import read_check_matrix
from sinter_pcwd.model.projection import COLOUR_NAMES
from sinter_pcwd.model.structure import analyse
from sinter_pcwd.settings import TwoStageSettings
from sinter_pcwd.two_stage.decompose import Paths
from sinter_pcwd.two_stage.pool import subpool
from sinter_pcwd.two_stage.sector_decoder import SectorDecoder, StageTwo

HATCHES = ("||||", "----", "xxxx", "....", "++++", "\\\\\\\\")
FEWEST_SHOWN = 5
ERROR_STYLE: dict[str, Any] = {"facecolor": "0.75", "edgecolor": "none"}
CORRECTION_STYLE: dict[str, Any] = {"facecolor": "none", "edgecolor": "black", "hatch": "////"}


def steps_figure(
    code: ColourCode,
    p: float,
    flipped: np.ndarray | None,
    fired: np.ndarray,
    settings: TwoStageSettings,
) -> Figure:
    """`flipped` marks the qubits of the true error, if it is known, and `fired` the checks."""
    checks = code.check_matrix
    structure = analyse(read_check_matrix(checks, 2 * p / 3, code.logicals), code.colours)
    Decoder(structure, settings).decode(fired)  # Refuses a syndrome that has no explanation.
    decoder = SectorDecoder(structure.sectors[0], settings, Counter())
    beliefs = decoder.stage_one(fired)
    steps, correction = decoder.stage_two(fired, beliefs), decoder.decode(fired)

    figure = Figure(figsize=(14, 7.6), layout="constrained")
    first, *omegas, paths, pool, selection, key = figure.subplots(2, 4).flat
    drawing = LatticeDrawing(code)
    drawing.panel(first, f"syndrome: {fired.sum()} checks fire", fired)
    for index, (axes, projection) in enumerate(
        zip(omegas, decoder.projections.graphs, strict=True)
    ):
        drawing.panel(axes, f"{COLOUR_NAMES[index]} pseudocodeword", fired, without=index)
        drawing.edges(axes, projection, steps.pseudocodewords[index])
        drawing.edges(paths, projection, _path_strengths(steps.paths[index], len(projection.ends)))
    drawing.panel(paths, f"{sum(len(found.lengths) for found in steps.paths)} paths", fired)
    _draw_pool(drawing, pool, steps, fired)
    chooser = "stage one's answer" if decoder.accepts(fired, beliefs) else "selection"
    title = f"{chooser}: weight {correction.sum()}"
    if flipped is not None:
        failed = (code.logicals @ (flipped ^ correction) % 2).any()
        title += ", a logical error" if failed else ", a success"
        for axes in (first, selection):
            drawing.faces(axes, np.flatnonzero(flipped), **ERROR_STYLE)
    drawing.panel(selection, title, fired)
    drawing.faces(selection, np.flatnonzero(correction), **CORRECTION_STYLE)
    _draw_key(key, flipped)
    return figure


def _path_strengths(paths: Paths, num_edges: int) -> np.ndarray:
    strengths = np.zeros(num_edges)
    for length, edges, weight in zip(paths.lengths, paths.edges, paths.weights, strict=True):
        strengths[edges[:length]] += weight
    return strengths


def _draw_pool(drawing: LatticeDrawing, axes: Axes, steps: StageTwo, fired: np.ndarray) -> None:
    """The selected generalized paths and the cheapest others; all together would be a blot."""
    shown = [] if steps.selected is None else steps.selected.tolist()
    others = [path for path in np.argsort(steps.pool.costs, kind="stable") if path not in shown]
    shown += others[: max(2, FEWEST_SHOWN - len(shown))]
    drawing.panel(axes, f"generalized paths: {len(shown)} of {len(steps.pool.costs)}", fired)
    for index, path in enumerate(shown):
        qubits = subpool(steps.pool, np.array([path])).components_of.targets
        ink, hatch = PALETTE[index % len(PALETTE)], HATCHES[index % len(HATCHES)]
        drawing.faces(axes, qubits, facecolor="none", edgecolor=ink, hatch=hatch)


def _draw_key(axes: Axes, flipped: np.ndarray | None) -> None:
    keys: list[Any] = [*colour_keys(), Patch(label="correction", **CORRECTION_STYLE)]
    if flipped is not None:
        keys.append(Patch(label=f"true error, weight {flipped.sum()}", **ERROR_STYLE))
    axes.legend(handles=keys, loc="center", handlelength=3, title="a wider edge weighs more")
    axes.set_axis_off()
