"""One shot of a circuit, in space and in time."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sinter_pcwd.diagnosis.faults import Fault
from sinter_pcwd.diagnosis.shot import ShotReport
from sinter_pcwd.drawing.qubits import frame_qubits, qubit_places
from sinter_pcwd.drawing.style import PALETTE, as_text

MOST_LISTED = 20
EVENT: dict[str, Any] = {"marker": "*", "color": PALETTE[4], "markersize": 11, "linestyle": ""}
FAULT: dict[str, Any] = {"marker": "x", "color": PALETTE[1], "markersize": 8, "mew": 2}
CORRECTION: dict[str, Any] = {"marker": "s", "color": PALETTE[0], "markersize": 11, "mfc": "none"}
OPERATOR: dict[str, Any] = {"marker": "o", "color": PALETTE[2], "markersize": 19, "alpha": 0.3}


class ShotFigure(Figure):
    """Printing it gives the text of its `report`."""

    report: ShotReport

    def __str__(self) -> str:
        return str(self.report)


def shot_figure(flat: stim.Circuit, report: ShotReport) -> ShotFigure:
    listed = report.logical_operator or report.correction
    lines = [f"{n}. {own.description}" for n, own in enumerate(listed[:MOST_LISTED], 1)]
    lines += [f"and {len(listed) - MOST_LISTED} more"] * (len(listed) > MOST_LISTED)
    text_height = 0.5 + 0.18 * len(lines)
    figure = ShotFigure(figsize=(12, 5.4 + text_height), layout="constrained")
    figure.report = report
    panels = figure.subplot_mosaic("ST;LL", height_ratios=[5, text_height])
    places = qubit_places(flat)
    area = frame_qubits(panels["S"], flat, places)
    x, y = np.transpose([*places.values()])
    panels["S"].scatter(x, y, area / 3, "0.8")
    panels["T"].set(
        xlabel="$x$", ylabel="Tick", ylim=np.multiply([-0.07, 1.04], flat.num_ticks + 1)
    )
    detectors = dict(_detector_places(flat, places, {*report.events}))

    def points(fault: Fault) -> np.ndarray:
        """Rows of x, y and the tick. An error that only loss causes is drawn amid its events."""
        if fault.qubits:
            return np.array([[*places[qubit], fault.tick] for qubit in fault.qubits])
        near = [detectors[detector] for detector in fault.detectors if detector in detectors]
        return np.mean(near, axis=0, keepdims=True) if near else np.zeros((0, 3))

    truth = "Inferred fault" if report.faults_are_inferred else "True fault"
    for label, style, shapes in (
        ("Logical operator", OPERATOR, [*map(points, report.logical_operator)]),
        ("Detection event", EVENT, [np.reshape([*detectors.values()], (-1, 3))]),
        (truth, FAULT, [*map(points, report.faults or [])]),
        ("Correction", CORRECTION, [*map(points, report.correction)]),
    ):
        for number, shape in enumerate(shapes):
            panels["S"].plot(shape[:, 0], shape[:, 1], label=label * (number == 0), **style)
            panels["T"].plot(shape[:, 0], shape[:, 2], **style)
    firsts = [points(fault)[:1] for fault in listed[:MOST_LISTED]]
    _number(panels["S"], [own[:, :2] for own in firsts])
    _number(panels["T"], [own[:, ::2] for own in firsts])
    figure.legend(loc="outside right upper", frameon=False, labelspacing=1.3)
    figure.suptitle(report.verdict)
    title = "The logical operator" if report.logical_operator else "The correction"
    text = "\n".join(textwrap.shorten(line, 140) for line in [f"{title}:", *lines])
    panels["L"].text(0, 1, as_text(text), va="top", fontsize=9)
    panels["L"].set_axis_off()
    return figure


def _number(axes: Axes, spots: list[np.ndarray]) -> None:
    """Spots that nearly coincide share one label."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    near = np.array([right - left, top - bottom]) / 30
    labels: dict[tuple[float, float], list[str]] = {}
    for number, rows in enumerate(spots, 1):
        for x, y in rows:
            spot = next(
                (own for own in labels if (abs(np.subtract(own, (x, y))) < near).all()), (x, y)
            )
            labels.setdefault(spot, []).append(str(number))
    for spot, numbers in labels.items():
        axes.annotate(",".join(numbers), spot, (0, -19), textcoords="offset points", ha="center")


def _detector_places(
    flat: stim.Circuit, places: dict[int, np.ndarray], wanted: set[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Amid the qubits of its latest results. Its own coordinates may be missing, or mean other
    axes than those of the qubits."""
    results: list[tuple[int, list[int]]] = []
    tick = detector = 0
    for step in flat:
        tick += step.name == "TICK"
        if step.num_measurements:
            groups = [[]] * step.num_measurements if step.name == "MPAD" else step.target_groups()
            results += [(tick, [target.value for target in group]) for group in groups]
        elif step.name == "DETECTOR":
            own = [results[target.value] for target in step.targets_copy() if detector in wanted]
            last = max((time for time, _ in own), default=0)
            if near := [places[qubit] for time, qubits in own if time == last for qubit in qubits]:
                yield detector, np.r_[np.mean(near, axis=0), last]
            detector += 1
