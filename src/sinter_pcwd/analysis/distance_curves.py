"""Sorts measured rates into curves against the code distance, one for each family of circuits."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sinter

from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import FailureRate

SIZE_KEYS = {"d", "L", "r", "rounds", "q", "path"}
TICK_ROUNDS = "tick_rounds"


class Point(NamedTuple):
    qubits: int  # 0 if they are not known.
    distance: int | None
    rate: Estimate
    reliable: bool
    source: Any = None
    rounds: int = 1  # Of a shot, if the rate is per round.


class Measured(NamedTuple):
    decoder: str
    metadata: Any
    settings: dict[str, Any]
    noise: str  # A name for the circuit's probabilities; empty if they are not known.
    qubits: int
    observables: int
    rate: FailureRate
    source: Any = None  # Whatever its point is to carry.


def families_of(results: Iterable[Measured]) -> tuple[dict[str, list[Point]], str]:
    """By label, and their unit: a "round" if all metadata give the rounds, or else a "shot"."""
    results = list(_by_tick_rounds([r._replace(metadata=_as_dict(r.metadata)) for r in results]))
    rounds = [as_count(r.metadata.get("r", r.metadata.get("rounds"))) for r in results]
    families = defaultdict(list)
    for result, label, count in zip(results, _labels(results), rounds, strict=True):
        rate, pieces = result.rate, (count or 1) if all(rounds) else 1
        each = (_per_piece(x, pieces, result.observables) for x in (rate.best, rate.low, rate.high))
        distance = as_count(result.metadata.get("d"))
        families[label].append(
            Point(result.qubits, distance, Estimate(*each), rate.reliable, result.source, pieces)
        )
    ordered = {
        label: sorted(points, key=lambda p: (p.distance or 0, p.qubits))
        for label, points in families.items()
    }
    return ordered, "round" if all(rounds) else "shot"


def _by_tick_rounds(results: list[Measured]) -> Iterator[Measured]:
    """`gen --rounds d` writes each distance as the rounds for each TICK. Such circuits are one
    family. One of them can also belong to the family whose rounds are fixed at that number."""
    sized = {*SIZE_KEYS, TICK_ROUNDS}
    kinds = [
        (r.decoder, r.settings, {k: v for k, v in r.metadata.items() if k not in sized})
        for r in results
    ]
    sizes = [(r.metadata.get("d"), r.metadata.get(TICK_ROUNDS)) for r in results]
    for result, kind, (distance, rounds) in zip(results, kinds, sizes, strict=True):
        others = [s for s, k in zip(sizes, kinds, strict=True) if k == kind and s[0] != distance]
        grows = bool(rounds) and rounds == distance and any(d == own for d, own in others)
        if grows:
            yield result._replace(metadata=result.metadata | {TICK_ROUNDS: "d"})
        if not grows or any(own == rounds for _, own in others):
            yield result


def _labels(results: list[Measured]) -> list[str]:
    """The decoder, and all else that sets a result apart from others but its size."""
    named = [{k: v for k, v in r.metadata.items() if not _is_size(k, v)} for r in results]
    labels = []
    for result, own in zip(results, named, strict=True):
        settings = [other.settings for other in results if other.decoder == result.decoder]
        words = [*differences(own, named), *differences(result.settings, settings)]
        labels.append(" ".join([result.decoder, *words]))
    # The metadata may be silent on the noise. Where they name it, a device's varies with its size.
    for label in set(labels):
        family = [number for number, own in enumerate(labels) if own == label]
        kinds = {(results[n].qubits, results[n].noise) for n in family if results[n].noise}
        is_mixed = len({qubits for qubits, _ in kinds}) < len(kinds) or "p" not in named[family[0]]
        if is_mixed and len({noise for _, noise in kinds}) > 1:
            for number in family:
                labels[number] += f" p={results[number].noise or 'unknown'}"
    return labels


def _is_size(key: str, value: Any) -> bool:
    """A q of 0.05 is an error rate, and no count of qubits."""
    return key in SIZE_KEYS and not (isinstance(value, float) and value % 1)


def differences(own: dict[str, Any], everyone: list[dict[str, Any]]) -> list[str]:
    varied = (key for key in sorted(own) if len({json.dumps(o.get(key)) for o in everyone}) > 1)
    return [f"{key}={own[key]}" for key in varied]


def _as_dict(metadata: Any) -> dict[str, Any]:
    return metadata if isinstance(metadata, dict) else {}


def as_count(value: Any) -> int | None:
    return int(value) if isinstance(value, int | float) and value > 0 and value % 1 == 0 else None


def _per_piece(rate: float, pieces: int, observables: int) -> float:
    """A shot fails if any observable does, and each can be flipped back by a later round."""
    if not rate > 1e-6:  # Sinter's formula rounds the smallest rates to 0.
        return rate / pieces
    return sinter.shot_error_rate_to_piece_error_rate(
        rate, pieces=pieces, values=max(observables, 1)
    )
