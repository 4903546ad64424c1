"""A Stim circuit as a flat row of a few kinds of operation, among them loss.

A Pauli operator on one qubit is a number: bit 0 is its X part and bit 1 its Z part. A *lookback*
counts results backward, so 1 is the last.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import stim

from sinter_pcwd.codes.blocks import flat_size
from sinter_pcwd.codes.loss import CHECK, CORRELATED, LEAKAGE, loss_kind
from sinter_pcwd.model.dem import MAX_INSTRUCTIONS

X, Z, Y = 1, 2, 3
PAULIS = {"I": 0, "_": 0, "X": X, "Y": Y, "Z": Z}
IGNORED = {"TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I", "II", "I_ERROR", "II_ERROR"}


class Products(NamedTuple):
    """Products of Pauli operators. The factors of product i are `starts[i]:starts[i + 1]`."""

    starts: np.ndarray
    qubits: np.ndarray
    paulis: np.ndarray

    def factors(self) -> list[list[tuple[int, int]]]:
        """By product: each qubit with its operator."""
        pairs = list(zip(self.qubits.tolist(), self.paulis.tolist(), strict=True))
        return [pairs[a:b] for a, b in zip(self.starts[:-1], self.starts[1:], strict=True)]


class Gate(NamedTuple):
    name: str
    qubits: np.ndarray  # One row for each application. No qubit comes twice.


class Rotation(NamedTuple):
    """A square root of one Pauli product."""

    product: Products


class Reset(NamedTuple):
    products: Products  # Of one factor each.


class Measurement(NamedTuple):
    products: Products  # No qubit comes twice. The products of MPAD are empty.
    inverted: np.ndarray  # By product.
    flip_probability: float


class Feedback(NamedTuple):
    lookbacks: np.ndarray
    products: Products  # Each is applied if its result is 1.


class Channel(NamedTuple):
    qubits: np.ndarray  # One row for each application.
    outcomes: np.ndarray  # One row of Pauli operators each.
    chances: np.ndarray  # By outcome.
    is_heralded: bool


class ChainedError(NamedTuple):
    product: Products
    probability: float
    is_first: bool  # If not, it happens only if no earlier one of its chain has.


class Loss(NamedTuple):
    qubits: np.ndarray  # Those of one row are lost together.
    probability: float
    is_leakage: bool


class LossCheck(NamedTuple):
    qubits: np.ndarray


class Randomization(NamedTuple):
    """Each qubit gets a random Pauli error if its *cause*, a qubit too, is lost or leaked."""

    qubits: np.ndarray
    causes: np.ndarray
    only_if_leaked: bool


class Detector(NamedTuple):
    lookbacks: list[int]


class Observable(NamedTuple):
    number: int
    lookbacks: list[int]
    product: Products  # Of its Pauli targets.


Operation = (
    Gate
    | Rotation
    | Reset
    | Measurement
    | Feedback
    | Channel
    | ChainedError
    | Loss
    | LossCheck
    | Randomization
    | Detector
    | Observable
)


def read_operations(circuit: stim.Circuit) -> list[Operation]:
    """Sweep bits count as 0, as they do in Stim's samplers."""
    if (size := flat_size(circuit)) > MAX_INSTRUCTIONS:
        raise ValueError(
            f"the circuit has {size:,} targets when flattened, above the limit of "
            f"{MAX_INSTRUCTIONS:,}; use fewer rounds or a smaller code"
        )
    return _of_block(circuit)


def num_results(operation: Operation) -> int:
    match operation:
        case Measurement(inverted=rows) | LossCheck(rows) | Channel(rows, is_heralded=True):
            return len(rows)
    return 0


def anticommute(first: int, second: int) -> bool:
    return first != 0 and second not in (0, first)


@cache
def conjugates(name: str) -> np.ndarray:
    """Row 2i is what a gate makes of X on its qubit i, and row 2i + 1 of Z. There is an operator
    for each qubit, and in the last column a 1 if the sign is negative."""
    tableau = stim.gate_data(name).tableau
    images = (
        str(output(qubit))
        for qubit in range(len(tableau))
        for output in (tableau.x_output, tableau.z_output)
    )
    return np.array([[*map(PAULIS.get, image[1:]), image[0] == "-"] for image in images], np.int64)


def roles(name: str) -> tuple[int, int] | None:
    """Of a controlled Pauli gate: the operator of each qubit in whose +1 state it does nothing."""
    control, is_controlled, target = name.partition("C")
    if is_controlled and target in PAULIS:
        return PAULIS[control or "Z"], PAULIS[target]
    return None


def _of_block(circuit: stim.Circuit) -> list[Operation]:
    operations: list[Operation] = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            operations += _of_block(item.body_copy()) * item.repeat_count
        else:
            operations += _of_instruction(item)
    return operations


def _of_instruction(step: stim.CircuitInstruction) -> Iterator[Operation]:
    name, data = step.name, stim.gate_data(step.name)
    if step.tag and (kind := loss_kind(step)):
        yield from _losses(step, kind)
    elif name in IGNORED:
        return
    elif name == "DETECTOR":
        yield Detector([-target.value for target in step.targets_copy()])
    elif name == "OBSERVABLE_INCLUDE":
        lookbacks = [-t.value for t in step.targets_copy() if t.is_measurement_record_target]
        paulis = [t for t in step.targets_copy() if not t.is_measurement_record_target]
        yield Observable(int(step.gate_args_copy()[0]), lookbacks, _products([paulis]))
    elif name in ("E", "ELSE_CORRELATED_ERROR"):
        yield ChainedError(_products([step.targets_copy()]), step.gate_args_copy()[0], name == "E")
    elif name.startswith("SPP"):
        yield from (Rotation(_products([group])) for group in step.target_groups())
    elif data.is_unitary:
        yield from _gates(step)
    elif name.startswith(("M", "R")):
        yield from _measurements_and_resets(step)
    else:
        yield _channel(step)


def _losses(step: stim.CircuitInstruction, kind: str) -> Iterator[Operation]:
    qubits, (probability,) = _qubits(step.targets_copy()), step.gate_args_copy()
    if kind == CHECK:
        yield from (LossCheck(_qubits([own for (own,) in run])) for run in _runs(step))
    elif probability and len(qubits):
        rows = np.unique(qubits)[None] if kind == CORRELATED else qubits[:, None]
        yield Loss(rows, probability, kind == LEAKAGE)


def _gates(step: stim.CircuitInstruction) -> Iterator[Operation]:
    """Feedback commutes with the gates of its run, which act on other qubits."""
    for run in _runs(step):
        quantum, lookbacks, applied = [], [], []
        for group in run:
            if all(target.is_qubit_target for target in group):
                quantum.append([target.value for target in group])
                continue
            for side, (bit, qubit) in enumerate([group[::-1], group]):
                if bit.is_measurement_record_target and qubit.is_qubit_target:
                    lookbacks.append(-bit.value)
                    applied.append({qubit.value: (roles(step.name) or ())[side]})
        if quantum:
            yield Gate(step.name, np.array(quantum))
        if lookbacks:
            yield Feedback(np.array(lookbacks), _joined(applied))


def _measurements_and_resets(step: stim.CircuitInstruction) -> Iterator[Operation]:
    name, (flip,) = step.name, step.gate_args_copy() or [0.0]
    if name == "MPAD":
        values = _qubits(step.targets_copy()).astype(bool)
        yield Measurement(_joined([{}] * len(values)), values, flip)
        return
    for run in _runs(step):
        products = _products(run, PAULIS.get(name[-1], Z))
        if name.startswith("M"):
            yield Measurement(products, np.array([_is_negative(own) for own in run]), flip)
        if stim.gate_data(name).is_reset:
            yield Reset(products)


def _channel(step: stim.CircuitInstruction) -> Channel:
    name, chances = step.name, step.gate_args_copy()
    arity, is_heralded = 1 + name.endswith("2"), name.startswith("HERALDED")
    outcomes = list(product([0, X, Y, Z], repeat=arity))[0 if is_heralded else 1 :]
    if name.endswith("_ERROR"):
        outcomes = [(PAULIS[name[0]],)]
    if len(chances) == 1:
        chances = [chances[0] / len(outcomes)] * len(outcomes)
    qubits = _qubits(step.targets_copy()).reshape(-1, arity)
    return Channel(qubits, np.array(outcomes), np.array(chances), is_heralded)


def _runs(step: stim.CircuitInstruction) -> Iterator[list[list[stim.GateTarget]]]:
    """Its groups of targets, cut wherever a qubit comes again."""
    run: list[list[stim.GateTarget]] = []
    busy: set[int] = set()
    for group in step.target_groups():
        qubits = {target.qubit_value for target in group} - {None}
        if busy & qubits:
            yield run
            run, busy = [], set()
        run.append(group)
        busy |= qubits
    if run:
        yield run


def _is_negative(group: list[stim.GateTarget]) -> bool:
    """By inverted targets, and by factors on one qubit, as X0*Z0*X0 has."""
    negative = sum(target.is_inverted_result_target for target in group) % 2 == 1
    if len({target.value for target in group}) < len(group):
        text = "*".join(f"{target.pauli_type}{target.value}" for target in group)
        negative ^= stim.PauliString(text).sign == -1
    return negative


def _products(groups: list[list[stim.GateTarget]], basis: int = Z) -> Products:
    """`basis` is for the targets that name none."""
    listed = []
    for group in groups:
        factors: dict[int, int] = {}
        for target in group:
            factors[target.value] = factors.get(target.value, 0) ^ (
                PAULIS[target.pauli_type] or basis
            )
        listed.append({qubit: pauli for qubit, pauli in factors.items() if pauli})
    return _joined(listed)


def _joined(listed: list[dict[int, int]]) -> Products:
    return Products(
        np.cumsum([0, *map(len, listed)]),
        np.array([qubit for factors in listed for qubit in factors], np.int64),
        np.array([pauli for factors in listed for pauli in factors.values()], np.int64),
    )


def _qubits(targets: list[stim.GateTarget]) -> np.ndarray:
    return np.array([target.value for target in targets], np.int64)
