"""Sorts the steps between two rounds of checks into moments, in which no qubit acts twice."""

from collections import defaultdict
from collections.abc import Iterator

from sinter_pcwd.codes.steps import MEASUREMENTS, NOISE, Step

# For hardware that has only CZ, R and M: the steps that get a Hadamard gate before, and after.
TURNED = {"RX": ("R", False, True), "MX": ("M", True, True), "CX": ("CZ", True, True)}


def moments_of(steps: list[Step], *, only_cz: bool) -> list[list[Step]]:
    """Each step as early as its qubits allow. Last measurements are slow, and go together. Logical
    noise takes no time, and acts at the start of its moment."""
    moments: dict[int, list[Step]] = defaultdict(list)
    native = list(_native(steps) if only_cz else steps)
    last = {qubit: place for place, step in enumerate(native) for qubit in step.qubits}
    free: dict[int, int] = defaultdict(int)
    closing = []
    for place, step in enumerate(native):
        if step.name in MEASUREMENTS and last[step.qubits[0]] == place:
            closing.append(step)
            continue
        time = max(free[qubit] for qubit in step.qubits)
        moments[time].append(step)
        free.update(dict.fromkeys(step.qubits, time + (step.name != NOISE)))
    if closing:
        moments[max(free[step.qubits[0]] for step in closing)] += closing
    return [moments[time] for time in sorted(moments)]


def _native(steps: list[Step]) -> Iterator[Step]:
    for step in steps:
        name, before, after = TURNED.get(step.name, (step.name, False, False))
        turn = Step("H", step.qubits[-1:], step.tag)
        yield from [*[turn] * before, step._replace(name=name), *[turn] * after]
