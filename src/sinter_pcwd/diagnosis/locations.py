"""Each place at which a circuit has noise, with the operation that the noise belongs to."""

from collections.abc import Iterator
from typing import NamedTuple

import stim

from sinter_pcwd.codes.loss import CORRELATED, LEAKAGE, LOSS, loss_kind
from sinter_pcwd.model.channels import CHAINED, HERALDED

TWO_QUBIT_GATE, ONE_QUBIT_GATE = "two-qubit gate", "one-qubit gate"
MEASUREMENT, RESET, IDLE, WIDE_ERROR = "measurement", "reset", "idle", "correlated error"
FLIPS = "X_ERROR", "Y_ERROR", "Z_ERROR"
IDENTITIES = "I", "II", "I_ERROR", "II_ERROR"


class Location(NamedTuple):
    """One application of a noisy instruction."""

    instruction: int  # In the flattened circuit.
    place: int  # Among its groups of targets.
    name: str
    probability: float  # Of all its outcomes together.
    qubits: tuple[int, ...]
    tick: int  # The number of TICKs before it.
    tag: str  # Its own, or else that of its operation.
    kind: str = IDLE
    operation: str = ""  # The gate, reset or measurement that it belongs to, if there is one,
    operands: tuple[int, ...] = ()  # and the qubits of that.
    chain: int = 0  # For a correlated error: the instruction at which its chain starts.

    @property
    def is_loss(self) -> bool:
        return self.kind in (LOSS, LEAKAGE)

    @property
    def pair(self) -> tuple[int, int] | None:
        """The two qubits that it couples."""
        qubits = sorted({*(self.operands if self.kind == TWO_QUBIT_GATE else self.qubits)})
        return (qubits[0], qubits[1]) if len(qubits) == 2 else None


class _Operation(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    tag: str


def locations_of(flat: stim.Circuit) -> list[Location]:
    """Of a flattened circuit, in its order. Those of probability 0 are left out."""
    locations: list[Location] = []
    layer: list[Location | _Operation] = []
    # Without TICKs, a run of MPPs and noise is a code-capacity model, whose data are idle.
    counts_products, tick, chain = flat.num_ticks > 0, 0, 0
    for number, step in enumerate(flat):
        chain = chain if step.name == CHAINED else number
        if step.name == "TICK":
            locations += _with_operations(layer)
            layer, tick = [], tick + 1
        else:
            layer += _events(step, number, tick, chain, counts_products)
    return locations + _with_operations(layer)


def _events(
    step: stim.CircuitInstruction, number: int, tick: int, chain: int, counts_products: bool
) -> Iterator[Location | _Operation]:
    name, data, loss = step.name, stim.gate_data(step.name), loss_kind(step)
    measures = data.produces_measurements and name not in HERALDED
    is_operation = (data.is_unitary or data.is_reset or measures) and name not in IDENTITIES
    is_noisy = loss or measures or (data.is_noisy_gate and name not in IDENTITIES)
    probability = sum(step.gate_args_copy()) if is_noisy else 0
    if not (is_operation or probability):
        return
    is_joint = loss == CORRELATED and step.targets_copy()
    for place, group in enumerate([step.targets_copy()] if is_joint else step.target_groups()):
        if any(target.qubit_value is None for target in group):
            continue  # Feedback is only bookkeeping.
        qubits = () if name == "MPAD" else tuple(target.value for target in group)
        if probability:
            location = Location(
                number, place, name, probability, qubits, tick, step.tag, chain=chain
            )
            if loss:
                yield location._replace(kind=LEAKAGE if loss == LEAKAGE else LOSS, tag=loss)
            elif measures:
                yield location._replace(kind=MEASUREMENT, operation=name, operands=qubits)
            else:
                yield location
        if is_operation and (counts_products or name != "MPP"):
            yield _Operation(name, qubits, step.tag)


def _with_operations(layer: list[Location | _Operation]) -> list[Location]:
    """Noise belongs to the operation that last acted on its qubits in this layer.

    There are two exceptions. Noise on a pair may come before its gate. A flip just before a
    measurement is a wrong result, unless it is the first noise after a reset.
    """
    upcoming: dict[int, _Operation] = {}
    following = []
    for event in reversed(layer):
        if isinstance(event, _Operation):
            upcoming.update(dict.fromkeys(event.qubits, event))
        else:
            following.append(_shared(upcoming, event.qubits))
    last: dict[int, _Operation] = {}
    just_reset, found = set[int](), []
    for event in layer:
        if isinstance(event, _Operation):
            last.update(dict.fromkeys(event.qubits, event))
            is_reset = stim.gate_data(event.name).is_reset
            (just_reset.update if is_reset else just_reset.difference_update)(event.qubits)
            continue
        before, after = _shared(last, event.qubits), following.pop()
        if event.kind == IDLE:
            if after and _spoils_result(event, after) and just_reset.isdisjoint(event.qubits):
                event = _attached(event, after, MEASUREMENT)
            elif operation := before or (after if len(event.qubits) > 1 else None):
                event = _attached(event, operation, _kind_of(operation))
            elif len(event.qubits) > 2:
                event = event._replace(kind=WIDE_ERROR)
            just_reset.difference_update(event.qubits)
        found.append(event)
    return found


def _shared(operations: dict[int, _Operation], qubits: tuple[int, ...]) -> _Operation | None:
    found = {operations.get(qubit) for qubit in qubits}
    return found.pop() if len(found) == 1 else None


def _spoils_result(noise: Location, later: _Operation) -> bool:
    return noise.name in FLIPS and later.name.startswith("M") and len(later.qubits) == 1


def _attached(noise: Location, operation: _Operation, kind: str) -> Location:
    tag = noise.tag or operation.tag
    return noise._replace(kind=kind, operation=operation.name, operands=operation.qubits, tag=tag)


def _kind_of(operation: _Operation) -> str:
    data = stim.gate_data(operation.name)
    if data.is_unitary:
        return ONE_QUBIT_GATE if len(operation.qubits) == 1 else TWO_QUBIT_GATE
    return RESET if data.is_reset else MEASUREMENT
