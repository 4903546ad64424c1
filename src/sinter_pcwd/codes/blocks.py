"""Walks over a Stim circuit that leave its `REPEAT` blocks folded."""

from collections.abc import Callable, Iterable, Iterator

import stim

Rewrite = Callable[[stim.CircuitInstruction], Iterable[stim.CircuitInstruction]]


def distinct_instructions(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    """Those of a block come once, however often it repeats."""
    blocks = [circuit]
    for block in blocks:
        for item in block:
            if isinstance(item, stim.CircuitRepeatBlock):
                blocks.append(item.body_copy())
            else:
                yield item


def flat_size(circuit: stim.Circuit) -> int:
    """The number of targets that the flattened circuit has."""
    return sum(
        item.repeat_count * flat_size(item.body_copy())
        if isinstance(item, stim.CircuitRepeatBlock)
        else max(len(item.targets_copy()), 1)
        for item in circuit
    )


def rewritten(circuit: stim.Circuit, rewrite: Rewrite) -> stim.Circuit:
    """With each instruction replaced by those that `rewrite` gives for it."""
    result = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = rewritten(item.body_copy(), rewrite)
            result.append(stim.CircuitRepeatBlock(item.repeat_count, body, tag=item.tag))
        else:
            for instruction in rewrite(item):
                result.append(instruction)
    return result


def qubits_in_use(circuit: stim.Circuit) -> list[int]:
    """Circuits often leave numbers out."""
    steps = (s for s in distinct_instructions(circuit) if s.name not in ("QUBIT_COORDS", "MPAD"))
    return sorted({target.qubit_value for step in steps for target in step.targets_copy()} - {None})


def require_circuit(circuit: object) -> None:
    if not isinstance(circuit, stim.Circuit):
        raise ValueError(f"circuit is a {type(circuit).__name__}; give a stim.Circuit")
