"""Adds the rounds of checks that keep RY and MY at full distance.

Both use an S gate, which needs (d - 1) / 2 rounds between itself and any reset or measurement that
gates connect it to; see `distance_loss.py`.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sinter_pcwd.codes.steps import MEASUREMENTS, NOISE, RESETS, Step


class _Times(NamedTuple):
    """Of a qubit, in rounds. The last two also cover the qubits that gates have joined it to."""

    last_step: int = 0
    start: int = 0  # Of the latest reset or measurement.
    measurable: int = 0


def with_rounds(steps: list[Step], distance: int, rounds: int) -> Iterator[Step]:
    """Gives each TICK its rounds. Between two of them every step comes as early as it may, so
    that qubits which must wait do so together."""
    needed, times, now = (distance - 1) // 2, defaultdict[int, _Times](_Times), 0
    layer: dict[int, list[Step]] = defaultdict(list)
    for step in steps:
        if step.name == "TICK":
            yield from _with_waits(layer, now)
            yield step._replace(rounds=rounds)
            now, layer = max(layer, default=now) + rounds, defaultdict(list)
            continue
        last, start, measurable = map(max, zip(*(times[q] for q in step.qubits), strict=True))
        time = max(now, last, measurable if step.name in MEASUREMENTS else 0)
        if step.is_basis_change and step.changes_observable:
            time = max(time, start + needed)
            measurable = time + needed
        if step.name in RESETS or step.name in MEASUREMENTS:
            start, measurable = time, 0
        for qubit in step.qubits:
            joined = times[qubit] if step.name == NOISE else _Times(0, start, measurable)
            times[qubit] = joined._replace(last_step=time)
        layer[time].append(step)
    yield from _with_waits(layer, now)


def _with_waits(layer: dict[int, list[Step]], now: int) -> Iterator[Step]:
    for time in sorted(layer):
        if time > now:
            yield Step("TICK", (), rounds=time - now)
        yield from layer[time]
        now = time
