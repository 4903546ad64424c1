"""What our plots share: series that differ in shape as well as colour, and error bars."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.files.output import is_stream, require_distinct, require_writable, whole_output

# Okabe and Ito's palette, which stays distinct without red-green vision.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
MARKERS = "os^DPX*v<"


def series_style(index: int) -> dict[str, Any]:
    return {"color": PALETTE[index % len(PALETTE)], "marker": MARKERS[index % len(MARKERS)]}


def draw_rates(
    axes: Axes, x: Sequence[float] | np.ndarray, rates: Sequence[Estimate], **style: Any
) -> None:
    """Points with error bars. Where no failure was seen, an arrow down from the upper bound."""
    places, (best, low, high) = np.asarray(x), np.array(rates).reshape(-1, 3).T
    seen = best > 0
    bars = (best - low)[seen], (high - best)[seen]
    axes.errorbar(places[seen], best[seen], bars, capsize=2, markersize=5, linewidth=1.2, **style)
    axes.plot(places[~seen], high[~seen], " ", marker="$\u2193$", color=style["color"], alpha=0.6)


def mark_unreliable(axes: Axes, x: Sequence[float], rates: Sequence[Estimate]) -> None:
    if len(x):
        label = "Not reliable"
        label = "" if label in axes.get_legend_handles_labels()[1] else label
        axes.plot(x, [rate.best or rate.high for rate in rates], "rx", markersize=13, label=label)


def figure_path(inputs: list[Path], out: Path | None, kind: str) -> Path:
    """Where a plot of these files goes: by default, beside the first."""
    path = out or inputs[0].with_name(f"{inputs[0].stem}_{kind}.png")
    path = path if path.suffix or is_stream(path) else path.with_suffix(".png")
    require_distinct({"input": inputs}, {"--out": path})
    require_writable(path)
    return path


def require_figure_path(path: Path) -> None:
    """For commands that would otherwise fail only after their long run."""
    if path.suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot draw to {path}; give a name that ends in .png, .svg or .pdf")
    require_writable(path)


def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_output(path) as file:
        figure.savefig(file, dpi=110, format=path.suffix.lower().lstrip(".") or "png")


def as_text(label: str) -> str:
    """Keeps Matplotlib from reading users' words as mathematics."""
    return label.replace("$", r"\$")
