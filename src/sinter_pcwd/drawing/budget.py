"""Error budgets as bar charts, and as maps of the qubits and their couplers."""

from collections.abc import Mapping, Sequence

import numpy as np
import stim
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import PercentFormatter

from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.diagnosis.budget import ErrorBudget, Group, group_name
from sinter_pcwd.drawing.qubits import frame_qubits, qubit_places
from sinter_pcwd.drawing.style import PALETTE, as_text

MOST_BARS = 20
SENSITIVITY = r"Sensitivity $\partial \ln P_L \, / \, \partial \ln p$"


def budget_figure(
    budgets: Sequence[tuple[str, stim.Circuit, ErrorBudget]],
    groupings: Sequence[str],
    shares: Mapping[str, Mapping[Group, Estimate]],
) -> Figure:
    """A row for each named budget, and then for each family's `shares` of 1/Λ."""
    heights = [4.4] * len(budgets) + [3.0] * len(shares)
    figure = Figure(figsize=(4.6 * len(groupings) + 7, sum(heights)), layout="constrained")
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for row, (name, circuit, budget) in zip(rows, budgets, strict=False):
        *charts, device = row.subplots(
            1, len(groupings) + 1, width_ratios=[2] * len(groupings) + [3]
        )
        doubt = " (not reliable)" * (not budget.reliable)
        row.suptitle(f"{as_text(name)}: $P_L$ = {budget.error_rate.best:.2e} per shot{doubt}")
        for axes, by in zip(charts, groupings, strict=True):
            values = budget.regrouped(by).sensitivities
            if by == "tick":
                _draw_ticks(axes, values)
            else:
                _draw_bars(axes, values)
                axes.set(xlabel=SENSITIVITY, ylabel=f"Noise by {by}")
        _draw_map(row, device, circuit, budget)
    for row, (name, values) in zip(rows[len(budgets) :], shares.items(), strict=True):
        _draw_bars(axes := row.subplots(), values)
        axes.set(xlabel=r"Share of $1/\Lambda$", title=as_text(name))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _draw_bars(axes: Axes, values: Mapping[Group, Estimate]) -> None:
    shown = list(values.items())[:MOST_BARS]
    best, low, high = np.reshape([value for _, value in shown], (-1, 3)).T
    names = [as_text(group_name(group)) for group, _ in shown]
    axes.barh(range(len(shown)), best, xerr=(best - low, high - best), color=PALETTE[6], capsize=2)
    axes.set_yticks(range(len(shown)), names)
    axes.invert_yaxis()


def _draw_ticks(axes: Axes, values: Mapping[Group, Estimate]) -> None:
    best, low, high = np.transpose([*values.values()])
    bars = {"ecolor": "0.3", "elinewidth": 0.5}
    axes.bar([*values], best, 1, yerr=(best - low, high - best), color=PALETTE[6], error_kw=bars)
    axes.set(xlabel="Tick", ylabel=SENSITIVITY)


def _draw_map(row: SubFigure, axes: Axes, circuit: stim.Circuit, budget: ErrorBudget) -> None:
    places = qubit_places(circuit)
    area = frame_qubits(axes, circuit, places)
    pairs = budget.regrouped("pair").sensitivities
    if pairs:
        # The largest are drawn last, and so on top.
        ends = [[places[q] for q in np.ravel(pair)] for pair in reversed([*pairs])]
        values = np.array([value.best for value in pairs.values()])[::-1]
        lines = LineCollection(ends, cmap="Blues", norm=_scale(values), linewidth=area**0.5 / 2.5)
        lines.set_array(values)
        row.colorbar(axes.add_collection(lines), ax=axes, label="Sensitivity of a coupler")
    qubits = budget.regrouped("qubit").sensitivities
    values = np.array([qubits[q].best if q in qubits else 0 for q in places])
    x, y = np.transpose([*places.values()])
    dots = axes.scatter(
        x, y, area, values, cmap="OrRd", norm=_scale(values), edgecolors="0.3", lw=0.4, zorder=3
    )
    row.colorbar(dots, ax=axes, label="Sensitivity of a qubit")


def _scale(values: np.ndarray) -> Normalize:
    return Normalize(min(values.min(), 0), max(values.max(), 1e-9))
