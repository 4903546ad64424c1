"""Where the patches of a computation lie, and which qubits and observables they have."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import stim

from sinter_pcwd.codes.logical import Program, read_program
from sinter_pcwd.codes.loss_checks import TELEPORT, LossChecks
from sinter_pcwd.codes.superdense import Patch, require_distance
from sinter_pcwd.validation import warn

GAP = 2  # Between neighbouring patches, in the units of a qubit's coordinates.


@dataclass(frozen=True)
class Layout:
    """How to find the parts of a logical circuit in its physical one.

    Attributes:
        qubits: By logical qubit, all qubits of its patch.
        data_qubits: Likewise, those that hold its state at the start. A teleporting loss check
            moves the state to other qubits of the patch, and the next one moves it back.
        checks: The observable that stands for each logical DETECTOR.
        postselected_observables_mask: For sinter and the estimator: it selects the `checks`.
    """

    qubits: dict[int, list[int]]
    data_qubits: dict[int, list[int]]
    checks: list[int]
    postselected_observables_mask: np.ndarray


def transversal_layout(
    logical: stim.Circuit, *, distance: int, loss_check: str | None = None
) -> Layout:
    """Locates the patches and the checks of `transversal_circuit` with the same arguments.

    Returns:
        An object with the `qubits` and the `data_qubits` of each logical qubit, the `checks`, which
            are the observables that stand for the logical detectors, and a
            `postselected_observables_mask` that selects those.

    Warns:
        UserWarning: If the loss check teleports, for `data_qubits` then holds only at the start.

    Examples:
        >>> logical = stim.Circuit("M 0 5\\nDETECTOR rec[-1]\\nOBSERVABLE_INCLUDE(0) rec[-2]")
        >>> logical.insert(0, stim.Circuit("R 0 5"))
        >>> layout = transversal_layout(logical, distance=3)
        >>> layout.data_qubits[5], layout.checks
        ([13, 15, 18, 20, 21, 23, 24], [1])
    """
    require_distance(distance)
    program, patch = read_program(logical), Patch(distance)
    patches = Patches(program, patch, LossChecks(loss_check, 1))
    if loss_check == TELEPORT:
        warn(
            "each teleporting loss check moves a patch's state, so `data_qubits` holds only at the "
            "start; to apply a logical Pauli between rounds, apply it to all of the patch's "
            "`qubits`"
        )
    is_check = np.isin(np.arange(max(program.observables, default=-1) + 1), program.checks)
    return Layout(
        {qubit: patches.physical(qubit, range(patches.size)) for qubit in patches.logical_qubits},
        {qubit: patches.physical(qubit, patch.data) for qubit in patches.logical_qubits},
        list(program.checks),
        np.packbits(is_check, bitorder="little"),
    )


class Patches:
    """One for each logical qubit that is used. Their qubits are numbered in that order."""

    def __init__(self, program: Program, patch: Patch, loss_checks: LossChecks) -> None:
        self.points = patch.points + loss_checks.spare_points(patch.points, patch.data)
        self.size = len(self.points)
        self.logical_qubits = sorted({qubit for step in program.steps for qubit in step.qubits})
        self._starts = {q: place * self.size for place, q in enumerate(self.logical_qubits)}
        self._pitch = [max(own) + GAP for own in zip(*patch.points, strict=True)]
        self._corners = _grid_places(self.logical_qubits, program.coordinates)

    def physical(self, qubit: int, within: Iterable[int]) -> list[int]:
        return [self._starts[qubit] + number for number in within]

    def at(self, qubit: int, point: tuple[float, float]) -> tuple[float, float]:
        (column, row), (width, height) = self._corners[qubit], self._pitch
        return point[0] + column * width, point[1] + row * height


def _grid_places(
    qubits: list[int], coordinates: dict[int, list[float]]
) -> dict[int, tuple[float, float]]:
    """In units of one patch. Those without coordinates form a row after the others."""
    places = {q: (coordinates[q][0], [*coordinates[q], 0][1]) for q in qubits if coordinates.get(q)}
    cells: dict[tuple[float, float], list[int]] = {}
    for qubit, (x, y) in places.items():
        for cell in {(x // 1 + right, y // 1 + up) for right in (0, 1) for up in (0, 1)}:
            cells.setdefault(cell, []).append(qubit)
    for one, other in (pair for near in cells.values() for pair in combinations(near, 2)):
        if np.abs(np.subtract(places[one], places[other])).max() < 1:
            raise ValueError(
                f"the patches of logical qubits {one} and {other} would overlap; give them "
                "QUBIT_COORDS whose first or second values differ by 1 or more"
            )
    row = max((y + 1 for _, y in places.values()), default=0)
    return places | {q: (x, row) for x, q in enumerate(q for q in qubits if q not in places)}
