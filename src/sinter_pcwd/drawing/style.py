"""What our plots share: series that differ in shape as well as colour, and error bars."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sinter_pcwd.analysis.intervals import Estimate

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


def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def as_text(label: str) -> str:
    """Keeps Matplotlib from reading users' words as mathematics."""
    return label.replace("$", r"\$")
