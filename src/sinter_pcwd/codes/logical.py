"""A Stim circuit on logical qubits, read into steps that a colour code can take transversally."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import stim

from sinter_pcwd.codes.values import Values

RESETS = {"R": "Z", "RX": "X"}
MEASUREMENTS = {"M": "Z", "MX": "X"}
RESETTING_MEASUREMENTS = {"MR": ("M", "R"), "MRX": ("MX", "RX")}
GATES = ("I", "X", "Y", "Z", "H", "S", "S_DAG", "CX", "CZ")
TAKEN = (*RESETS, *MEASUREMENTS, *RESETTING_MEASUREMENTS, *GATES, "TICK", "OBSERVABLE_INCLUDE")
MAX_STEPS = 1_000_000


class Step(NamedTuple):
    name: str
    qubits: tuple[int, ...]  # For a TICK: those whose state is still needed.


class Program(NamedTuple):
    steps: list[Step]
    observables: dict[int, set[int]]  # Each is the sum of these measurements, counted from 0.


def read_program(logical: stim.Circuit) -> Program:
    """Paulis that a result controls leave no step: they only change what observables sum."""
    if not isinstance(logical, stim.Circuit):
        raise ValueError(f"logical is a {type(logical).__name__}; give a stim.Circuit")
    if (count := _checked_length(logical)) > MAX_STEPS:
        raise ValueError(
            f"the logical circuit has {count:,} steps when flattened, above the limit of "
            f"{MAX_STEPS:,}; use fewer"
        )
    reader = _Reader()
    for instruction in logical.flattened():
        reader.read(instruction)
    if not reader.results:
        raise ValueError("the logical circuit measures nothing; end it with M or MX")
    for index, chance in sorted(reader.chances.items()):
        if chance:
            raise ValueError(
                f"observable {index} of the logical circuit is not deterministic; include "
                "measurements whose sum is the same in every run without noise"
            )
    return Program(_with_lifetimes(reader.steps), dict(reader.observables))


def _checked_length(logical: stim.Circuit) -> int:
    count = 0
    for item in logical:
        if isinstance(item, stim.CircuitRepeatBlock):
            count += item.repeat_count * max(1, _checked_length(item.body_copy()))
        elif item.name not in TAKEN:
            raise ValueError(
                f"the logical circuit has {item.name}, which is not taken; use {', '.join(TAKEN)}"
            )
        elif item.gate_args_copy() and item.name != "OBSERVABLE_INCLUDE":
            raise ValueError(f"the logical circuit has noise in '{item}'; give noise as p")
        else:
            count += max(1, len(item.targets_copy()))
    return count


class _Result(NamedTuple):
    measurements: set[int]  # Its own, and those whose Paulis it has met.
    chance: set[int]  # The random bits that it sums.


class _Reader:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.results: list[_Result] = []
        self.observables: dict[int, set[int]] = defaultdict(set)
        self.chances: dict[int, set[int]] = defaultdict(set)
        self._state, self._frame = Values(), Values(random=False)

    def read(self, instruction: stim.CircuitInstruction) -> None:
        if instruction.name == "TICK":
            self.steps.append(Step("TICK", ()))
        elif instruction.name == "OBSERVABLE_INCLUDE":
            index = int(instruction.gate_args_copy()[0])
            self.observables[index] ^= set()
            for target in instruction.targets_copy():
                result = self._result(target, instruction)
                self.observables[index] ^= result.measurements
                self.chances[index] ^= result.chance
        else:
            for targets in instruction.target_groups():
                self._read_group(instruction, targets)

    def _read_group(
        self, instruction: stim.CircuitInstruction, targets: list[stim.GateTarget]
    ) -> None:
        name = instruction.name
        if all(target.is_qubit_target for target in targets):
            for own in RESETTING_MEASUREMENTS.get(name, (name,)):
                self._take(Step(own, tuple(target.value for target in targets)))
            return
        control, target = targets[::-1] if name == "CZ" and targets[0].is_qubit_target else targets
        result = self._result(control, instruction)
        if not target.is_qubit_target:
            raise ValueError(f"'{instruction}' has a gate on no qubit; leave it out")
        flipped = "Z" if name == "CX" else "X"
        self._frame.add(target.value, flipped, result.measurements)
        self._state.add(target.value, flipped, result.chance)

    def _take(self, step: Step) -> None:
        self.steps.append(step)
        if basis := MEASUREMENTS.get(step.name):
            frame, chance = (own.read(step.qubits[0], basis) for own in (self._frame, self._state))
            self.results.append(_Result(frame ^ {len(self.results)}, chance))
        for own in (self._frame, self._state):
            if basis := RESETS.get(step.name):
                own.reset(step.qubits[0], basis)
            elif step.name in GATES:
                own.apply(step.name, step.qubits)

    def _result(self, target: stim.GateTarget, instruction: stim.CircuitInstruction) -> _Result:
        if not target.is_measurement_record_target or -target.value > len(self.results):
            raise ValueError(
                f"'{instruction}' has a target that is not taken; give rec[-k] of an earlier "
                "measurement there"
            )
        return self.results[target.value]


def _with_lifetimes(steps: list[Step]) -> list[Step]:
    """A patch is kept from its reset to its last use, and one that has none is reset first."""
    needed: set[int] = set()

    def backward() -> Iterator[Step]:
        for step in reversed(steps):
            if step.name in RESETS:
                needed.difference_update(step.qubits)
            needed.update(() if step.name in RESETS else step.qubits)
            yield Step("TICK", tuple(sorted(needed))) if step.name == "TICK" else step

    steps = list(backward())[::-1]
    return [*(Step("R", (qubit,)) for qubit in sorted(needed)), *steps]
