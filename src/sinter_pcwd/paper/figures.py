"""The paper's two result figures, with its points beside ours."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sinter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sinter_pcwd.analysis.fixed_weight import estimate_from_weights
from sinter_pcwd.analysis.intervals import Estimate, binomial_estimate
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.codes.circuits import memory_circuit
from sinter_pcwd.codes.lattices import toric_code
from sinter_pcwd.drawing.style import draw_rates, mark_unreliable, series_style
from sinter_pcwd.gap.exact import ExactGaps
from sinter_pcwd.model.structure import reduce_dem
from sinter_pcwd.paper import published
from sinter_pcwd.sampling.weight_sampler import failure_weights

Stats = Sequence[sinter.TaskStats]
PAPER_STYLE: dict[str, Any] = {"linestyle": ":", "markerfacecolor": "none", "linewidth": 1}
X_LABEL = "Depolarizing probability $p$"


def word_error_figure(
    decoder: str, plain: Stats, weighted: Stats, rare: dict[str, FailureRate]
) -> Figure:
    """`rare` replaces the sampled rates of these strong ids."""
    figure = Figure(figsize=(12 if weighted else 8, 5.5), layout="constrained")
    panels = figure.subplots(1, 2 if weighted else 1, sharex=True, sharey=True, squeeze=False)[0]
    _draw_points(panels[0], plain, rare)
    panels[0].set(title=f"{decoder}: sampled or annealed, 95% intervals", ylabel="Word error rate")
    if weighted:
        for size, rows in _by_size(weighted).items():
            _draw_estimate(panels[1], size, rows)
            _draw_paper(panels[1], size, published.WORD_ERROR_RATES)
        panels[1].set(title=f"{decoder}: from failure rates at fixed weights")
        _legend(panels[1], "lower right", Patch(color="0.85", label="95% interval"))
    for axes in panels:
        axes.set(xscale="log", yscale="log", xlabel=X_LABEL, xlim=(2.7e-3, 0.18), ylim=(1e-8, 1.5))
        axes.grid(alpha=0.3)
    return figure


def _draw_points(axes: Axes, plain: Stats, rare: dict[str, FailureRate]) -> None:
    has_bounds = False
    for size, rows in _by_size(plain).items():
        p = [row.json_metadata["p"] for row in rows]
        rates = [binomial_estimate(row.errors, row.shots) for row in rows]
        for index, row in enumerate(rows):
            if found := rare.get(row.strong_id):
                rates[index] = Estimate(found.best, found.low, found.high)
                if not found.reliable:
                    mark_unreliable(axes, [p[index]], [rates[index]])
        has_bounds |= not all(rate.best for rate in rates)
        draw_rates(axes, p, rates, label=f"L = {size}", **series_style(size - 1))
        _draw_paper(axes, size, published.WORD_ERROR_RATES)
    _draw_optimum(axes)
    bound = Line2D([], [], color="0.3", marker="$\u2193$", linestyle="", label="none seen: bound")
    _legend(axes, "lower right", *[bound] * has_bounds)


def _draw_optimum(axes: Axes) -> None:
    """Only the smallest torus has few enough syndromes to sum over."""
    p = published.PROBABILITIES[: len(published.WORD_ERROR_RATES[1])]
    axes.plot(p, [*map(optimal_rate, p)], "k--", linewidth=1, label="maximum likelihood, L = 1")


@cache
def optimal_rate(p: float) -> float:
    dem = memory_circuit(toric_code(1), p=p).detector_error_model()
    return ExactGaps(reduce_dem(dem)).least_failure_rate()


def failure_weight_figure(decoder: str, plain: Stats) -> Figure:
    figure = Figure(figsize=(12, 5), layout="constrained")
    means, minima = figure.subplots(1, 2, sharex=True, sharey=True)
    for size, rows in _by_size(plain).items():
        by_p = {row.json_metadata["p"]: failure_weights(row) for row in rows}
        p = [p for p, weights in by_p.items() if len(weights)]
        mean, spread, least = ([f(by_p[x]) for x in p] for f in (np.mean, np.std, np.min))
        style = series_style(size - 1) | {"label": f"L = {size}"}
        means.errorbar(p, mean, spread, capsize=2, **style)
        minima.plot(p, least, **style)
        _draw_paper(means, size, published.MEAN_FAILURE_WEIGHTS)
        _draw_paper(minima, size, published.MIN_FAILURE_WEIGHTS)
    means.set(title=f"{decoder}: mean and standard deviation", ylabel="Pauli weight of failures")
    minima.set(title=f"{decoder}: minimum seen")
    for axes in (means, minima):
        axes.set(xscale="log", xlabel=X_LABEL, ylim=(0, None))
        axes.grid(alpha=0.3)
    _legend(means, "upper left")
    return figure


def _by_size(stats: Stats) -> dict[int, list[sinter.TaskStats]]:
    ordered = sorted(stats, key=lambda row: (row.json_metadata["L"], row.json_metadata["p"]))
    return sinter.group_by(ordered, key=lambda row: row.json_metadata["L"])


def _draw_estimate(axes: Axes, size: int, rows: Stats) -> None:
    p = np.geomspace(published.PROBABILITIES[-1], rows[0].json_metadata["p"], 30)
    qubits = toric_code(size).num_qubits
    best, low, high = np.array([estimate_from_weights(rows, num_qubits=qubits, p=x) for x in p]).T
    colour = series_style(size - 1)["color"]
    axes.plot(p, np.where(best > 0, best, np.nan), color=colour, label=f"L = {size}")
    axes.fill_between(p, low, high, color=colour, alpha=0.15)


def _draw_paper(axes: Axes, size: int, table: dict[int, Any]) -> None:
    values = table[size]
    axes.plot(
        published.PROBABILITIES[: len(values)], values, **PAPER_STYLE, **series_style(size - 1)
    )


def _legend(axes: Axes, place: Any, *more: Any) -> None:
    key = Line2D([], [], color="0.3", marker="o", label="the paper", **PAPER_STYLE)
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], key, *more], loc=place)
