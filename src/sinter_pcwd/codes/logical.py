"""A Stim circuit on logical qubits, read into steps that a colour code can take transversally."""

from collections.abc import Iterator
from typing import NamedTuple

import stim

from sinter_pcwd.codes.values import OTHER, Values

RESETS = {"R": "Z", "RX": "X"}
MEASUREMENTS = {"M": "Z", "MX": "X"}
RESETTING_MEASUREMENTS = {"MR": ("M", "R"), "MRX": ("MX", "RX")}
GATES = ("I", "X", "Y", "Z", "H", "S", "S_DAG", "CX", "CZ")
TAKEN = (*RESETS, *MEASUREMENTS, *RESETTING_MEASUREMENTS, *GATES, "TICK", "OBSERVABLE_INCLUDE")
# A gate changes an observable that one of these Paulis on its qubits would flip.
MOVED_BY = {"H": "XZ", "S": "Z", "S_DAG": "Z", "CZ": "Z"}
MAX_STEPS = 1_000_000


class Step(NamedTuple):
    name: str
    # For a TICK, after `with_lifetimes`: those whose state is still needed.
    qubits: tuple[int, ...]
    inverted: bool = False  # As in `M !0`.
    changes_observable: bool = False  # For H, S and CZ: whether it changes the Paulis of one.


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
    if not reader.includers:
        raise ValueError("the logical circuit measures nothing; end it with M or MX")
    if random := _trace_back(reader.events, reader.includers):
        raise ValueError(
            f"observable {min(random)} of the logical circuit is not deterministic; include "
            "measurements whose sum is the same in every run without noise"
        )
    observables: dict[int, set[int]] = {index: set() for index in reader.observables}
    for measurement, includers in enumerate(reader.includers):
        for index in includers:
            observables[index].add(measurement)
    return Program([event for event in reader.events if isinstance(event, Step)], observables)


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


class _Feedback(NamedTuple):
    measurement: int  # It controls this Pauli on this qubit.
    pauli: str
    qubit: int


class _Reader:
    def __init__(self) -> None:
        self.events: list[Step | _Feedback] = []
        self.observables: set[int] = set()
        self.includers: list[set[int]] = []  # By measurement: the observables that include it.

    def read(self, instruction: stim.CircuitInstruction) -> None:
        if instruction.name == "TICK":
            self.events.append(Step("TICK", ()))
        elif instruction.name == "OBSERVABLE_INCLUDE":
            self.observables.add(index := int(instruction.gate_args_copy()[0]))
            for target in instruction.targets_copy():
                self.includers[self._measurement(target, instruction)] ^= {index}
        else:
            for targets in instruction.target_groups():
                self._read_group(instruction, targets)

    def _read_group(
        self, instruction: stim.CircuitInstruction, targets: list[stim.GateTarget]
    ) -> None:
        name = instruction.name
        if all(target.is_qubit_target for target in targets):
            for own in RESETTING_MEASUREMENTS.get(name, (name,)):
                inverted = own in MEASUREMENTS and targets[0].is_inverted_result_target
                self.events.append(Step(own, tuple(target.value for target in targets), inverted))
                self.includers += [set()] if own in MEASUREMENTS else []
            return
        control, target = targets[::-1] if name == "CZ" and targets[0].is_qubit_target else targets
        measurement = self._measurement(control, instruction)
        if not target.is_qubit_target:
            raise ValueError(f"'{instruction}' has a gate on no qubit; leave it out")
        self.events.append(_Feedback(measurement, name[-1], target.value))

    def _measurement(self, target: stim.GateTarget, instruction: stim.CircuitInstruction) -> int:
        if not target.is_measurement_record_target or -target.value > len(self.includers):
            raise ValueError(
                f"'{instruction}' has a target that is not taken; give rec[-k] of an earlier "
                "measurement there"
            )
        return len(self.includers) + int(target.value)


def _trace_back(events: list[Step | _Feedback], includers: list[set[int]]) -> set[int]:
    """Has each observable also include the results that control a Pauli which flips it, and
    marks the gates that change an observable.

    Returns the random observables: those that are flipped by a Pauli which changes no state.
    """
    flips = Values(random=False)  # By qubit and Pauli: the observables that it flips from here on.
    random, measurement, qubits = set[int](), len(includers), set[int]()
    for place, event in reversed(list(enumerate(events))):
        if isinstance(event, _Feedback):
            includers[event.measurement] ^= flips.of(event.qubit, event.pauli)
            continue
        qubits.update(event.qubits)
        if basis := MEASUREMENTS.get(event.name):
            measurement -= 1
            random |= flips.of(event.qubits[0], basis)
            flips.add(event.qubits[0], OTHER[basis], includers[measurement])
        elif basis := RESETS.get(event.name):
            random |= flips.of(event.qubits[0], basis)
            flips.reset(event.qubits[0], basis)
        elif event.name in GATES:
            flips.apply(event.name, event.qubits)
            paulis = MOVED_BY.get(event.name, "")
            if any(flips.of(qubit, pauli) for qubit in event.qubits for pauli in paulis):
                events[place] = event._replace(changes_observable=True)
    return random.union(*(flips.of(qubit, "Z") for qubit in qubits))


def patch_steps(steps: list[Step], rounds: int) -> int:
    """How many gates and rounds all patches have together, with so many rounds for each TICK."""
    counts = (
        rounds * len(kept) if s.name == "TICK" else len(s.qubits) for s, kept in _needs(steps)
    )
    return sum(counts)


def with_lifetimes(steps: list[Step]) -> list[Step]:
    """A patch is kept from its reset to its last use, and one that has none is reset first."""
    backward, needed = [], set[int]()
    for step, needed in _needs(steps):
        backward.append(Step("TICK", tuple(sorted(needed))) if step.name == "TICK" else step)
    return [*(Step("R", (qubit,)) for qubit in sorted(needed)), *reversed(backward)]


def _needs(steps: list[Step]) -> Iterator[tuple[Step, set[int]]]:
    """From the last step back, with the qubits whose state is needed before it. That is one set,
    which changes."""
    needed: set[int] = set()
    for step in reversed(steps):
        (needed.difference_update if step.name in RESETS else needed.update)(step.qubits)
        yield step, needed
