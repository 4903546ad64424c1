"""A Stim circuit on logical qubits, read into steps that a colour code can take transversally."""

from typing import NamedTuple

import stim

from sinter_pcwd.codes.blocks import distinct_instructions
from sinter_pcwd.codes.checks import CHECK_TAG
from sinter_pcwd.codes.logical_noise import CHAINED, CHANNELS, FIRST, logical_errors
from sinter_pcwd.codes.steps import GATES, MEASUREMENTS, NOISE, RESETS, Step, without_idle_ends
from sinter_pcwd.codes.values import OTHER, Values
from sinter_pcwd.validation import warn

# Instructions of several steps. Each digit is the place of a qubit among the targets.
COMPOSITE = {
    "MR": "M 0, R 0",
    "MRX": "MX 0, RX 0",
    "RY": "RX 0, S 0",
    "MY": "S_DAG 0, MX 0, S 0",
    "MRY": "S_DAG 0, MX 0, RX 0, S 0",
    "CY": "S_DAG 1, CX 0 1, S 1",
    "SWAP": "CX 0 1, CX 1 0, CX 0 1",
}
ANNOTATIONS = "TICK", "DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS"
TAKEN = (*RESETS, *MEASUREMENTS, *GATES, *COMPOSITE, *CHANNELS, *ANNOTATIONS)
# Version 0.4 took only these, and dropped their tags.
FIRST_TAKEN = {*RESETS, *MEASUREMENTS, "MR", "MRX", *GATES, "TICK", "OBSERVABLE_INCLUDE"}
FIRST_TAKEN -= {"SQRT_X", "SQRT_X_DAG"}
# A gate changes an observable that one of these Paulis on its qubits would flip.
MOVED_BY = {"H": "XZ", "S": "Z", "S_DAG": "Z", "SQRT_X": "X", "SQRT_X_DAG": "X", "CZ": "Z"}
MAX_STEPS = 1_000_000
RANDOM_OUTCOMES = "for feed-forward see 'Declare a random outcome' in docs/guides/streams.md"


class Program(NamedTuple):
    steps: list[Step]
    observables: dict[int, set[int]]  # Each is the sum of these measurements, counted from 0.
    observable_tags: dict[int, str]
    checks: range  # The observables that stand for the logical detectors.
    coordinates: dict[int, list[float]]


def read_program(logical: stim.Circuit, keep_tags: bool | None = True) -> Program:
    """Paulis that a result controls leave no step: they only change what observables sum."""
    if not isinstance(logical, stim.Circuit):
        raise ValueError(f"logical is a {type(logical).__name__}; give a stim.Circuit")
    if (count := _checked_length(logical)) > MAX_STEPS:
        raise ValueError(
            f"the logical circuit has {count:,} steps when flattened, above the limit of "
            f"{MAX_STEPS:,}; use fewer"
        )
    first_check = logical.num_observables
    reader = _Reader(first_check, _keeps_tags(logical) if keep_tags is None else keep_tags)
    for instruction in logical.flattened():
        reader.read(instruction)
    if not reader.includers:
        raise ValueError("the logical circuit measures nothing; end it with M or MX")
    if random := _trace_back(reader.events, reader.includers):
        index = min(random)
        which = f"observable {index}" if index < first_check else f"detector {index - first_check}"
        raise ValueError(
            f"{which} of the logical circuit is not deterministic; include "
            f"measurements whose sum is the same in every run without noise, or {RANDOM_OUTCOMES}"
        )
    observables: dict[int, set[int]] = {index: set() for index in reader.observable_tags}
    for measurement, includers in enumerate(reader.includers):
        for index in includers:
            observables[index].add(measurement)
    return Program(
        without_idle_ends([event for event in reader.events if isinstance(event, Step)]),
        observables,
        reader.observable_tags,
        range(first_check, reader.next_check),
        logical.get_final_qubit_coordinates(),
    )


def _keeps_tags(logical: stim.Circuit) -> bool:
    """Sinter resumes statistics only for a circuit whose text, tags and all, is unchanged."""
    instructions = list(distinct_instructions(logical))
    if any(instruction.name not in FIRST_TAKEN for instruction in instructions):
        return True
    if any(instruction.tag for instruction in instructions):
        warn(
            "the tags of this logical circuit are dropped, so that statistics from version 0.4 "
            "resume; to keep them, give keep_tags=True, or --keep_tags"
        )
    return False


def _checked_length(logical: stim.Circuit) -> int:
    count = 0
    for item in logical:
        if isinstance(item, stim.CircuitRepeatBlock):
            count += item.repeat_count * max(1, _checked_length(item.body_copy()))
        elif item.name not in TAKEN:
            raise ValueError(
                f"the logical circuit has {item.name}, which is not taken; use {', '.join(TAKEN)}"
            )
        elif item.gate_args_copy() and item.name not in (*CHANNELS, *ANNOTATIONS):
            raise ValueError(
                f"the logical circuit has noise in '{item}'; put a flip such as X_ERROR before it"
            )
        else:
            count += max(1, len(item.targets_copy()))
    return count


class _Feedback(NamedTuple):
    measurement: int  # It controls this Pauli on this qubit.
    pauli: str
    qubit: int


class _Reader:
    def __init__(self, first_check: int, keeps_tags: bool) -> None:
        self.events: list[Step | _Feedback] = []
        self.observable_tags: dict[int, str] = {}
        self.includers: list[set[int]] = []  # By measurement: the observables that include it.
        self.next_check, self._keeps_tags, self._previous = first_check, keeps_tags, ""

    def read(self, instruction: stim.CircuitInstruction) -> None:
        name, tag = instruction.name, instruction.tag * self._keeps_tags
        if name == "TICK":
            self.events.append(Step("TICK", (), _bracketed(tag)))
        elif name == "OBSERVABLE_INCLUDE":
            self._include(int(instruction.gate_args_copy()[0]), instruction, tag)
        elif name == "DETECTOR":
            self._include(self.next_check, instruction, f"{CHECK_TAG}:{tag}".removesuffix(":"))
            self.next_check += 1
        elif name in CHANNELS:
            self._read_noise(instruction, _bracketed(tag))
        elif name not in ANNOTATIONS:
            for targets in instruction.target_groups():
                self._read_group(instruction, targets, _bracketed(tag))
        self._previous = name

    def _include(self, index: int, instruction: stim.CircuitInstruction, tag: str) -> None:
        self.observable_tags[index] = _bracketed(tag) or self.observable_tags.get(index, "")
        for target in instruction.targets_copy():
            if target.pauli_type != "I":
                raise ValueError(
                    f"'{instruction}' has a Pauli target that is not taken; give rec[-k] of an "
                    f"earlier measurement there, or {RANDOM_OUTCOMES}"
                )
            self.includers[self._measurement(target, instruction)] ^= {index}

    def _read_noise(self, instruction: stim.CircuitInstruction, tag: str) -> None:
        """A whole chain is one step, for Stim needs its links to follow each other."""
        name, chances = instruction.name, instruction.gate_args_copy()
        if name == CHAINED and self._previous not in (FIRST, CHAINED):
            raise ValueError(f"'{instruction}' does not follow an E; put its chain together")
        is_link = name in (FIRST, CHAINED)
        for targets in [instruction.targets_copy()] if is_link else instruction.target_groups():
            errors = tuple(logical_errors(name, chances, targets, tag))
            if name == CHAINED and isinstance(chain := self.events.pop(), Step):
                errors = chain.errors + errors
            qubits = sorted({qubit for error in errors for _, qubit in error.paulis})
            self.events.append(Step(NOISE, tuple(qubits), errors=errors))

    def _read_group(
        self, instruction: stim.CircuitInstruction, targets: list[stim.GateTarget], tag: str
    ) -> None:
        name = instruction.name
        if all(target.is_qubit_target for target in targets):
            parts = COMPOSITE.get(name, f"{name} 0 1" if len(targets) == 2 else f"{name} 0")
            for own, *places in map(str.split, parts.split(",")):
                step = Step(own, tuple(targets[int(place)].value for place in places), tag, name)
                if own in MEASUREMENTS:
                    inverted = targets[0].is_inverted_result_target
                    step = step._replace(measurement=len(self.includers), inverted=inverted)
                    self.includers.append(set())
                self.events.append(step)
            return
        control, target = targets[::-1] if name == "CZ" and targets[0].is_qubit_target else targets
        measurement = self._measurement(control, instruction)
        if not target.is_qubit_target:
            raise ValueError(f"'{instruction}' has a gate on no qubit; leave it out")
        paulis = "XZ" if name == "CY" else name[-1]
        self.events += [_Feedback(measurement, pauli, target.value) for pauli in paulis]

    def _measurement(self, target: stim.GateTarget, instruction: stim.CircuitInstruction) -> int:
        if not target.is_measurement_record_target or -target.value > len(self.includers):
            raise ValueError(
                f"'{instruction}' has a target that is not taken; give rec[-k] of an earlier "
                "measurement there"
            )
        return len(self.includers) + int(target.value)


def _bracketed(tag: str) -> str:
    """With Stim's escapes."""
    return str(stim.CircuitInstruction("TICK", tag=tag)).removeprefix("TICK") if tag else ""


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
