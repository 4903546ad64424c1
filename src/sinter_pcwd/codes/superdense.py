"""The superdense colour-code memory of Gidney and Jones, arXiv:2312.08813.

Each face holds two ancillas side by side. They form a Bell pair, each meets the three data qubits
on its side twice, and a Bell measurement reads both of the face's checks.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import stim

from sinter_pcwd.codes.circuits import MAX_ROUNDS
from sinter_pcwd.codes.gate_noise import Layer
from sinter_pcwd.codes.loss_checks import LossChecks
from sinter_pcwd.codes.noise_models import NoiseModel, under_noise
from sinter_pcwd.validation import require_integer

Point = tuple[int, int]
PAULIS = "XZ"
MAX_DISTANCE = 301  # Its circuit takes 80 MB as text.


class _Face(NamedTuple):
    position: Point
    ancillas: tuple[int, int]  # Of the X check, on the left, and of the Z check.
    # By ancilla and step: the data qubit that it meets, if there is one.
    sides: tuple[tuple[int | None, ...], ...]

    @property
    def data(self) -> set[int]:
        return {qubit for side in self.sides for qubit in side if qubit is not None}


def superdense_circuit(
    distance: int,
    *,
    p: float | None = None,
    noise: str | NoiseModel = "si1000",
    basis: str = "X",
    rounds: int | None = None,
    loss_check: str | None = None,
    loss_check_every: int = 1,
) -> stim.Circuit:
    """A memory experiment under circuit noise, with Chromobius's annotation.

    Args:
        distance: The code distance, which is odd, from 3 to 301.
        p: The strength of the noise; two-qubit gates fail with this probability.
        noise: "si1000", on CZ gates, or "uniform", on CX gates. Or, without `p`, a
            `stimflow.NoiseModel`, which gets CX gates unless it has no rules for that circuit.
        basis: "X" or "Z": the one logical operator that is prepared and measured.
        rounds: The rounds of stabilizer measurements; by default, as many as the distance.
        loss_check: How the data qubits are checked for loss: "ideal", or "teleport", which moves
            each to a fresh qubit and measures the old one. `add_loss` adds the loss itself.
        loss_check_every: The number of rounds from one loss check to the next.

    Examples:
        >>> circuit = superdense_circuit(5, p=0.001)
        >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
        (37, 90, 1)
    """
    require_distance(distance)
    if basis not in ("X", "Z"):
        raise ValueError(f"basis is {basis!r}; give 'X' or 'Z'")
    rounds = distance if rounds is None else rounds
    require_integer("rounds", rounds, 1, MAX_ROUNDS)
    patch, checks = Patch(distance, basis), LossChecks(loss_check, loss_check_every)
    return under_noise(partial(_memory, patch, int(rounds), checks), noise, p)


def _memory(patch: "Patch", rounds: int, checks: LossChecks, noise: str, p: float) -> stim.Circuit:
    points = patch.points + checks.spare_points(patch.points, patch.data)
    spares = dict(zip(patch.data, range(len(patch.points), len(points)), strict=False))

    def one_round(number: int) -> stim.Circuit:
        first, last = number == 0, number == rounds - 1
        holders = spares if checks.is_on_spares(number) else {}
        layers = [layer.renamed(holders) for layer in patch.layers(first, last)]
        moves = {}  # From the qubit that holds the data to its fresh one.
        if checks.is_due(number) and not last:
            moves = {holders.get(q, q): q if holders else spares.get(q, q) for q in patch.data}
        lines = checks.round_lines(layers, moves, range(len(points)), noise, p)
        annotations = patch.annotations(first, last, len(moves))
        return stim.Circuit("\n".join([*lines, *annotations, "TICK"]))

    circuit = stim.Circuit("\n".join(f"QUBIT_COORDS{at} {q}" for q, at in enumerate(points)))
    circuit += one_round(0)
    turns = max(rounds - 2, 0) // checks.period
    if turns:
        circuit += sum(map(one_round, range(1, 1 + checks.period)), stim.Circuit()) * turns
    return sum(map(one_round, range(1 + turns * checks.period, rounds)), circuit)


def require_distance(distance: int) -> None:
    require_integer("distance", distance, 3, MAX_DISTANCE)
    if distance % 2 == 0:
        raise ValueError(f"distance is {distance}; give an odd number")


class Patch:
    def __init__(self, distance: int, basis: str = "X") -> None:
        """`basis` is that of a memory on it."""
        self.basis, width = basis, 2 * distance - 2
        data = {
            (x, y)
            for x in range(width + 1)
            for y in range((x + 1) // 2 % 2, width, 2)
            if 2 * y <= min(3 * x, 3 * (width - x) + 1)
        }
        spots = [(x, y) for x in range(1, width, 2) for y in range(x // 2 % 2, width, 2)]
        spots = [at for at in spots if sum(len(data & {*side}) for side in _sides(at)) >= 4]
        self.points = sorted(data | {(x + right, y) for x, y in spots for right in (0, 1)})
        qubit = {point: number for number, point in enumerate(self.points)}
        self.data = sorted(qubit[point] for point in data)
        self.faces = [
            _Face(
                (x, y),
                (qubit[x, y], qubit[x + 1, y]),
                tuple(tuple(qubit[at] if at in data else None for at in s) for s in _sides((x, y))),
            )
            for x, y in spots
        ]
        self._faces_of = defaultdict(list)
        for face in self.faces:
            for number in face.data:
                self._faces_of[number].append(face)

    def gate_layers(self) -> list[Layer]:
        bell = Layer(pairs=[face.ancillas for face in self.faces])
        inward = [
            [
                (data, ancilla)
                for face in self.faces
                for ancilla, side in zip(face.ancillas, face.sides, strict=True)
                if (data := side[step]) is not None
            ]
            for step in range(3)
        ]
        outward = [[(ancilla, data) for data, ancilla in pairs] for pairs in inward]
        return [bell, *(Layer(pairs=pairs) for pairs in inward + outward), bell]

    def layers(self, first: bool, last: bool) -> list[Layer]:
        """The last round runs backward, as in the paper's circuits."""
        gates = self.gate_layers()
        return [
            Layer(resets=self._bases(with_data=first)),
            *(gates[::-1] if last else gates),
            Layer(measurements=self._bases(with_data=last)),
        ]

    def annotations(self, first: bool, last: bool, checked: int) -> list[str]:
        """The round's results begin with those of so many loss checks."""
        now, before = self._records(with_data=last), self._records(with_data=False)
        before = {qubit: offset - len(now) - checked for qubit, offset in before.items()}
        checks = {}
        for face in self.faces:
            (x, y), (x_ancilla, z_ancilla) = face.position, face.ancillas
            kicks = {z_ancilla} ^ self._kicks(face.data, "Z")
            checks[x, y, 0] = [now[x_ancilla], before[x_ancilla]]
            checks[x + 1, y, 1] = [now[z_ancilla], *(before[qubit] for qubit in kicks)]
        lines = [
            _detector(x, y, 0, kind, records[:1] if first else records)
            for (x, y, kind), records in sorted(checks.items())
            if not first or PAULIS[kind] == self.basis
        ]
        # Forward rounds kick the data with their Z results, and the backward one with its X.
        kicked, kind = self.basis == ("X" if last else "Z"), PAULIS.index(self.basis)
        for face in self.faces if last else []:
            qubits = face.data ^ {face.ancillas[kind]}
            qubits ^= self._kicks(face.data, self.basis) if kicked else set()
            x, y = face.position
            lines.append(_detector(x + kind, y, 1, kind, [now[qubit] for qubit in qubits]))
        logical = self._kicks({*self.data}, self.basis) if kicked else set()
        if logical := logical | ({*self.data} if last else set()):
            lines.append(f"OBSERVABLE_INCLUDE(0) {_targets([now[qubit] for qubit in logical])}")
        return [*lines, "SHIFT_COORDS(0, 0, 1)"]

    def _kicks(self, support: set[int], pauli: str) -> set[int]:
        """The ancillas whose result flips this operator: each acts on one side of its face."""
        kind = PAULIS.index(pauli)
        near = {face for qubit in support for face in self._faces_of[qubit]}
        return {f.ancillas[kind] for f in near if len(support & {*f.sides[kind]}) % 2}

    def _bases(self, *, with_data: bool) -> dict[int, str]:
        """In the order of measurement, which has all X results first."""
        bases = {q: pauli for f in self.faces for q, pauli in zip(f.ancillas, PAULIS, strict=True)}
        bases |= dict.fromkeys(self.data if with_data else [], self.basis)
        return dict(sorted(bases.items(), key=lambda item: item[::-1]))

    def _records(self, *, with_data: bool) -> dict[int, int]:
        qubits = self._bases(with_data=with_data)
        return {qubit: place - len(qubits) for place, qubit in enumerate(qubits)}


def _sides(position: Point) -> tuple[list[Point], list[Point]]:
    x, y = position
    return [(x, y + 1), (x - 1, y), (x, y - 1)], [(x + 1, y + 1), (x + 2, y), (x + 1, y - 1)]


def _detector(x: int, y: int, time: int, kind: int, records: list[int]) -> str:
    return f"DETECTOR({x}, {y}, {time}, {3 * kind + y % 3}) {_targets(records)}"


def _targets(records: list[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in sorted(records))
