"""The distance and the qubits at which a family of circuits reaches a failure rate."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sinter

from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import FailureRate

SIZE_KEYS = {"d", "L", "r", "rounds", "q", "path"}
TICK_ROUNDS = "tick_rounds"
FITTED_SIZES = 4  # The largest ones: small codes lie off the line.
REACH = 1.96  # Of a 95% interval, in standard deviations.


class Point(NamedTuple):
    qubits: int
    distance: int | None
    rate: Estimate
    reliable: bool


class Measured(NamedTuple):
    decoder: str
    metadata: Any
    settings: dict[str, Any]
    noise: str  # A name for the circuit's probabilities.
    qubits: int
    observables: int
    rate: FailureRate


class Footprint(NamedTuple):
    distance: int | None
    qubits: int
    how: str

    @property
    def is_extrapolated(self) -> bool:
        return self.how.startswith("extrapolated")


def families_of(results: Iterable[Measured]) -> tuple[dict[str, list[Point]], str]:
    """By label, and their unit: a "round" if all metadata give the rounds, or else a "shot"."""
    results = list(_by_tick_rounds([r._replace(metadata=_as_dict(r.metadata)) for r in results]))
    rounds = [_count(r.metadata.get("r", r.metadata.get("rounds"))) for r in results]
    families = defaultdict(list)
    for result, label, count in zip(results, _labels(results), rounds, strict=True):
        rate, pieces = result.rate, (count or 1) if all(rounds) else 1
        each = (_per_piece(x, pieces, result.observables) for x in (rate.best, rate.low, rate.high))
        distance = _count(result.metadata.get("d"))
        families[label].append(Point(result.qubits, distance, Estimate(*each), rate.reliable))
    ordered = {label: sorted(points, key=lambda p: p.qubits) for label, points in families.items()}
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
    named = [{k: v for k, v in r.metadata.items() if k not in SIZE_KEYS} for r in results]
    labels = []
    for result, own in zip(results, named, strict=True):
        settings = [other.settings for other in results if other.decoder == result.decoder]
        words = [*differences(own, named), *differences(result.settings, settings)]
        labels.append(" ".join([result.decoder, *words]))
    # The metadata may be silent on the noise. Where they name it, a device's varies with its size.
    for label in set(labels):
        family = [number for number, own in enumerate(labels) if own == label]
        kinds = {(results[number].qubits, results[number].noise) for number in family}
        is_mixed = len({qubits for qubits, _ in kinds}) < len(kinds) or "p" not in named[family[0]]
        if is_mixed and len({noise for _, noise in kinds}) > 1:
            for number in family:
                labels[number] += f" p={results[number].noise}"
    return labels


def differences(own: dict[str, Any], everyone: list[dict[str, Any]]) -> list[str]:
    varied = (key for key in sorted(own) if len({json.dumps(o.get(key)) for o in everyone}) > 1)
    return [f"{key}={own[key]}" for key in varied]


def _as_dict(metadata: Any) -> dict[str, Any]:
    return metadata if isinstance(metadata, dict) else {}


def _count(value: Any) -> int | None:
    return value if isinstance(value, int) and value > 0 else None


def _per_piece(rate: float, pieces: int, observables: int) -> float:
    """A shot fails if any observable does, and each can be flipped back by a later round."""
    if not rate > 1e-6:  # Sinter's formula rounds the smallest rates to 0.
        return rate / pieces
    return sinter.shot_error_rate_to_piece_error_rate(
        rate, pieces=pieces, values=max(observables, 1)
    )


def footprint(points: list[Point], target: float) -> Footprint:
    """From the reliable points alone. Raises a ValueError that says why if there is no answer."""
    points = [point for point in points if point.reliable]
    if reached := [point for point in points if point.rate.best <= target]:
        spans = bool(reached[0].rate.high > target)
        how = "measured" + ", but its interval spans the target" * spans
        how += "; no smaller size was measured" * (reached[0] is points[0])
        return Footprint(reached[0].distance, reached[0].qubits, how)
    fitted = _fitted_points(points)
    return _extrapolated(fitted, _crossing(fitted, target)[0])


def footprint_range(points: list[Point], target: float) -> tuple[Footprint, Footprint]:
    """The 95% interval of an extrapolated footprint, if the rate goes on falling as it does."""
    fitted = _fitted_points(points)
    distance, deviation = _crossing(fitted, target)
    low, high = (_extrapolated(fitted, distance + k * deviation) for k in (-REACH, REACH))
    return low, high


def _fitted_points(points: list[Point]) -> list[Point]:
    distances = sorted({point.distance for point in points if point.reliable and point.distance})
    if len(distances) < 3:
        raise ValueError("extrapolation needs three reliable sizes, with a distance d as metadata")
    return [p for p in points if p.reliable and p.distance in distances[-FITTED_SIZES:]]


def _crossing(points: list[Point], target: float) -> tuple[float, float]:
    """The distance at which the line of log rates meets the target, and its standard deviation."""
    design = np.array([[point.distance, 1] for point in points], float)
    logs, highs = np.log([[point.rate.best, point.rate.high] for point in points]).T
    solver = np.linalg.pinv(design)
    slope, offset = solver @ logs
    if slope > -1e-3:
        raise ValueError("the rate does not fall with the distance")
    distance = (math.log(target) - offset) / slope
    # Points that lie off the line are less sure than their own intervals say.
    scatter = np.sum((logs - design @ [slope, offset]) ** 2) / (len(points) - 2)
    variances = np.maximum(((highs - logs) / REACH) ** 2, scatter)
    return distance, math.sqrt(([distance, 1] @ solver) ** 2 @ variances) / -slope


def _extrapolated(points: list[Point], least_distance: float) -> Footprint:
    distances = np.array([point.distance for point in points], int)
    step = int(np.gcd.reduce(np.diff(distances)))
    steps = math.ceil((least_distance - distances[-1]) / step)
    distance = int(distances[-1]) + step * max(steps, 1)
    qubits = np.polyval(np.polyfit(distances, [point.qubits for point in points], 2), distance)
    how = f"extrapolated from d={distances[0]} to {distances[-1]}"
    return Footprint(distance, round(float(qubits)), how)
