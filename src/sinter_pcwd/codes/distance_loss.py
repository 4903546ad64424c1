"""Finds logical gates that can cost circuit distance.

S, CZ, and H on an entangled qubit can *mix* an observable: give it both X and Z. Just after a reset
or just before a measurement, only the product of its X and Z checks is then known. Hook errors of
both bases meet in the same detectors, and make a logical operator of fewer faults than the
distance. The rules here come from searches for such operators at d=5 and 7.
"""

from collections import defaultdict
from collections.abc import Container, Iterable
from typing import NamedTuple

from sinter_pcwd.codes.steps import MEASUREMENTS, NOISE, QUARTER_TURNS, RESETS, Step


class _Past(NamedTuple):
    """Of a qubit, and of those that gates have joined it to. Times count rounds."""

    start: int = 0  # Of the latest reset or measurement.
    is_entangled: bool = False
    first_mixed: float = float("inf")


def distance_warning(steps: list[Step], distance: int, rounds: int) -> str | None:
    """With so many rounds for each TICK."""
    needed = (distance - 1) // 2
    since = _gates_after(enumerate(steps), {*RESETS, *MEASUREMENTS})
    until = _gates_after(reversed(list(enumerate(steps))), MEASUREMENTS)
    for number, (before, was_mixed) in since.items():
        step, after = steps[number], until.get(number, (needed, False))[0]
        if step.is_basis_change:  # It has been given its rounds.
            continue
        if step.name in QUARTER_TURNS:
            found, least, where = min(before, after), needed, "on each side of it"
        elif was_mixed:
            found, least, where = before + after, needed + 1, "on both sides of it together"
        else:
            continue
        if found < least:
            ticks = found // rounds
            cure = f", or use {-(-least // ticks)} rounds for each TICK" if ticks else ""
            return (
                f"the {step.written} gate on logical qubit {step.qubits[0]} is so near to a reset "
                f"or a measurement that it can lower the circuit distance. At distance {distance}, "
                f"leave {least} or more rounds of checks {where}: add TICKs{cure}"
            )
    return None


def _gates_after(
    steps: Iterable[tuple[int, Step]], starts: Container[str]
) -> dict[int, tuple[int, bool]]:
    """By the number of each gate that can mix an observable: the rounds since a step of these
    names, and whether another such gate came at least a round before it."""
    now, pasts, found = 0, defaultdict[int, _Past](_Past), {}
    for number, step in steps:
        if step.name == "TICK":
            now += step.rounds
        elif step.name in starts:
            pasts[step.qubits[0]] = _Past(now)
        elif step.name != NOISE:
            own = [pasts[qubit] for qubit in step.qubits]
            past = _Past(
                max(past.start for past in own),
                len(own) > 1 or own[0].is_entangled,
                min(past.first_mixed for past in own),
            )
            if step.changes_observable and (step.name != "H" or past.is_entangled):
                found[number] = now - past.start, past.first_mixed < now
                past = past._replace(first_mixed=min(past.first_mixed, now))
            pasts.update(dict.fromkeys(step.qubits, past))
    return found
