"""Loss and leakage as tagged Stim instructions, which Stim itself ignores."""

import re
from collections.abc import Iterator
from itertools import count

import stim

from sinter_pcwd.codes.blocks import (
    distinct_instructions,
    qubits_in_use,
    require_circuit,
    rewritten,
)
from sinter_pcwd.validation import require_number

LOSS, CORRELATED, LEAKAGE, CHECK = "loss", "correlated_loss", "leakage", "loss_check"
# A tag on an observable, which Stim copies into the circuit's detector error model.
MARK = "circuit_has_loss"
MARKED = (
    "this detector error model comes from a circuit with loss, and Stim has left the loss out of "
    "it; under sinter use pcwd-correlated-loss or pcwd-fast-loss, and elsewhere give the circuit, "
    "as to Decoder.from_circuit, Stream.from_circuit, predict --circuit or estimate. Stim's "
    "samplers leave the loss out too, so take simulated shots from LossSampler"
)
NO_FLAGS = (
    "the circuit has loss, but the shots came without loss flags, so their loss counts as noise "
    "that nothing flags. If Stim sampled them, they hold no loss at all and fail too rarely; "
    "take them from LossSampler, and pass its flags as lost="
)


def loss_kind(instruction: stim.CircuitInstruction) -> str | None:
    """LOSS, CORRELATED, LEAKAGE or CHECK, if the instruction is one of those."""
    name, tag = instruction.name, instruction.tag
    if name == "HERALDED_ERASE" and tag == CHECK:
        if instruction.gate_args_copy() != [0]:
            raise ValueError(
                f"a {CHECK} is ideal, so write HERALDED_ERASE[{CHECK}](0); put its noise in an "
                "instruction of its own"
            )
        return CHECK
    if name not in ("I_ERROR", "II_ERROR") or not re.search("loss|leak", tag, re.IGNORECASE):
        return None
    is_known = name == "I_ERROR" and re.fullmatch(f"{LOSS}|{LEAKAGE}|{CORRELATED}:.+", tag)
    if not is_known or len(instruction.gate_args_copy()) != 1:
        raise ValueError(
            f"{str(instruction)[:60]!r} is no known form of loss, and Stim would ignore it; write "
            f"I_ERROR[{LOSS}](p), I_ERROR[{LEAKAGE}](p) or I_ERROR[{CORRELATED}:ID](p), with an ID "
            "that the instruction before it does not have"
        )
    return tag.partition(":")[0]


def expected_losses(circuit: stim.Circuit) -> float:
    """About how many qubits are lost, or leak, in one shot."""
    total = 0.0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            total += item.repeat_count * expected_losses(item.body_copy())
        elif item.tag and loss_kind(item):
            total += item.gate_args_copy()[0] * len(item.targets_copy())
    return total


def has_loss(circuit: stim.Circuit) -> bool:
    """Whether a qubit can be lost, or can leak."""
    steps = [step for step in distinct_instructions(circuit) if step.tag and loss_kind(step)]
    return any(step.gate_args_copy()[0] > 0 and step.targets_copy() for step in steps)


def is_marked(dem: stim.DetectorErrorModel) -> bool:
    return f"[{MARK}]" in str(dem)


def require_unmarked(dem: stim.DetectorErrorModel) -> None:
    if is_marked(dem):
        raise ValueError(MARKED)


def require_no_loss(model: stim.Circuit | stim.DetectorErrorModel, reader: str, cure: str) -> None:
    """For a `reader` that would go on as if no qubit were ever lost."""
    if has_loss(model) if isinstance(model, stim.Circuit) else is_marked(model):
        raise ValueError(f"the circuit has loss or leakage, which {reader} would ignore; {cure}")


def add_loss(
    circuit: stim.Circuit,
    *,
    gate: float = 0,
    pair: float = 0,
    idle: float = 0,
    measurement: float = 0,
    leakage: float = 0,
) -> stim.Circuit:
    """A copy of a circuit with loss and leakage. See docs/guides/loss.md.

    If the circuit has an observable, the copy also gets a mark: an `OBSERVABLE_INCLUDE` without
    targets, tagged `circuit_has_loss`, which Stim copies into the detector error model. A decoder
    that sees only that model then warns, or under Sinter refuses it. With no rates, this function
    only marks a circuit that has loss already.

    Args:
        circuit: A circuit with or without other noise.
        gate: The probability that a qubit is lost just before each of its two-qubit gates.
        pair: The probability that both qubits of such a gate are lost together.
        idle: The probability that a qubit is lost at each TICK.
        measurement: The probability that a qubit is lost just before it is measured on its own.
        leakage: The probability that a qubit leaks just before each of its two-qubit gates.

    Examples:
        >>> print(add_loss(stim.Circuit("CX 0 1\\nM 1"), gate=0.003))
        I_ERROR[loss](0.003) 0 1
        CX 0 1
        M 1
    """
    require_circuit(circuit)
    rates = {"gate": gate, "pair": pair, "idle": idle, "measurement": measurement}
    for name, rate in (rates | {"leakage": leakage}).items():
        require_number(name, rate, 0, 1)
    everyone, pair_numbers = qubits_in_use(circuit), count()

    def with_loss(step: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
        data = stim.gate_data(step.name)
        if data.is_unitary and data.is_two_qubit_gate and step.name != "II":
            for targets in _layers(step):
                pairs = [[t.value for t in own] for own in targets if _is_quantum(own)]
                qubits = [qubit for own in pairs for qubit in own]
                yield from _noise(LOSS, gate, qubits)
                yield from _noise(LEAKAGE, leakage, qubits)
                for own in pairs:
                    yield from _noise(f"{CORRELATED}:gate{next(pair_numbers)}", pair, own)
                flat = [target for own in targets for target in own]
                yield stim.CircuitInstruction(step.name, flat, tag=step.tag)
            return
        if step.name == "TICK":
            yield from _noise(LOSS, idle, everyone)
        elif re.fullmatch("MR?[XY]?", step.name):
            yield from _noise(LOSS, measurement, [t.value for t in step.targets_copy()])
        yield step

    lossy = rewritten(circuit, with_loss)
    if not has_loss(lossy):
        if any(rates.values()) or leakage:
            raise ValueError(
                "the circuit has no place for this loss: gate, pair and leakage need two-qubit "
                "gates, idle needs TICKs, and measurement needs measurements of single qubits"
            )
        return lossy
    if lossy.num_observables == 0 or any(s.tag == MARK for s in distinct_instructions(lossy)):
        return lossy
    return stim.Circuit(f"OBSERVABLE_INCLUDE[{MARK}](0)") + lossy


def _noise(tag: str, rate: float, qubits: list[int]) -> Iterator[stim.CircuitInstruction]:
    if rate and qubits:
        yield stim.CircuitInstruction("I_ERROR", qubits, [rate], tag=tag)


def _is_quantum(pair: list[stim.GateTarget]) -> bool:
    """Feedback is only bookkeeping."""
    return all(target.is_qubit_target for target in pair)


def _layers(step: stim.CircuitInstruction) -> list[list[list[stim.GateTarget]]]:
    """Its pairs, cut wherever a qubit comes again. Stim joins successive gates of one name."""
    layers: list[list[list[stim.GateTarget]]] = [[]]
    busy: set[int] = set()
    for pair in step.target_groups():
        qubits = {target.value for target in pair} if _is_quantum(pair) else set()
        if busy & qubits:
            layers, busy = [*layers, []], set()
        layers[-1].append(pair)
        busy |= qubits
    return layers
