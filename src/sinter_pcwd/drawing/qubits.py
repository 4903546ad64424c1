"""Where a circuit's qubits are drawn."""

import math

import numpy as np
import stim
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sinter_pcwd.codes.blocks import qubits_in_use

MOST_NUMBERED = 100  # More numbers would overlap.


def qubit_places(circuit: stim.Circuit) -> dict[int, np.ndarray]:
    """By their first two coordinates. Those that have none fill rows below the others."""
    coordinates, used = circuit.get_final_qubit_coordinates(), qubits_in_use(circuit)
    places = {q: np.r_[coordinates[q], 0][:2] for q in used if coordinates.get(q)}
    left, bottom = np.min([*places.values()], axis=0) if places else (0, 0)
    width = math.isqrt(len(used)) + 1
    for number, qubit in enumerate([q for q in used if q not in places]):
        places[qubit] = np.array([left + number % width, bottom - 1 - number // width], float)
    return places


def frame_qubits(axes: Axes, circuit: stim.Circuit, places: dict[int, np.ndarray]) -> float:
    """Numbers them if they are few. Returns an area, in square points, that suits a qubit's dot."""
    for qubit, place in places.items() if len(places) <= MOST_NUMBERED else ():
        label = axes.annotate(str(qubit), (*place,), (6, 6), textcoords="offset points", fontsize=6)
        label.set_path_effects([withStroke(linewidth=2, foreground="white")])  # Over dark lines.
    axes.set(xlabel="$x$", ylabel="$y$")
    if not all(map(circuit.get_final_qubit_coordinates().get, places)):
        axes.set_title("Qubits without QUBIT_COORDS are in rows, by number", fontsize=9)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    extent = np.ptp([*places.values()], axis=0)
    return float(
        np.clip(5000 / len(places) * min(1, 2 * (extent.min() + 1) / (extent.max() + 1)), 4, 130)
    )
