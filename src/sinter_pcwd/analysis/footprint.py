"""The error suppression factor Λ of a family of circuits, and the size that a target takes."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sinter
from scipy.special import chdtrc

from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import FailureRate

SIZE_KEYS = {"d", "L", "r", "rounds", "q", "path"}
TICK_ROUNDS = "tick_rounds"
FITTED_SIZES = 4  # The largest ones: small codes lie off the line.
REACH = 1.96  # Of a 95% interval, in standard deviations.
SIGNIFICANCE = 0.01  # Of the test for a straight line.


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


def footprint(points: list[Point], target: float) -> Footprint:
    """From the reliable points alone. Raises a ValueError that says why if there is no answer."""
    points = [point for point in points if point.reliable]
    if reached := [point for point in points if point.rate.best <= target]:
        spans = bool(reached[0].rate.high > target)
        how = "measured" + ", but its interval spans the target" * spans
        how += "; no smaller size was measured" * (reached[0] is points[0])
        return Footprint(reached[0].distance, reached[0].qubits, how)
    fitted = fitted_points(points, least_sizes=3)
    distance = _crossing(fitted, target)
    # Somewhat above the threshold, the rate per round of small codes still falls, as about 1 / d.
    first, *_, last = (p.rate.best * min(p.rounds, p.distance or 1) for p in fitted)
    if last >= first:
        raise ValueError(
            "the rate per d rounds does not fall with the distance d, so the noise is not below "
            "the threshold"
        )
    return _extrapolated(fitted, distance)


def footprint_range(points: list[Point], target: float) -> tuple[Footprint, Footprint] | None:
    """The 95% interval of an extrapolated footprint, if the rate goes on falling as it does.

    It holds each distance at which the line's own interval holds the target (Fieller's method).
    There is none if the interval of Λ reaches down to 1, as then no size is sure to be enough.
    """
    fitted = fitted_points(points, least_sizes=3)
    distance, ((slope, _), spread) = _crossing(fitted, target), _line(fitted)
    here, per_step = REACH * (np.array([distance, 1]) @ spread), REACH * spread[0]
    # The ends are the offsets x from the crossing with |slope x| = |here + per_step x|.
    a, b, c = slope**2 - per_step @ per_step, here @ per_step, here @ here
    if a <= 0:
        return None
    root = math.sqrt(b * b + a * c)
    low, high = (_extrapolated(fitted, distance + (b + own) / a) for own in (-root, root))
    return low, high


def lie_on_a_line(points: list[Point]) -> bool:
    """Whether the fitted log rates do, within their errors, by a chi-squared test."""
    fitted = fitted_points(points, least_sizes=3)
    logs, highs = np.log([[point.rate.best, point.rate.high] for point in fitted]).T
    distances = np.array([point.distance for point in fitted], float)
    errors = np.maximum((highs - logs) / REACH, 1e-6)  # An exact rate has none.
    misses = (logs - np.polyval(np.polyfit(distances, logs, 1, w=1 / errors), distances)) / errors
    return bool(chdtrc(len(fitted) - 2, misses @ misses) > SIGNIFICANCE)


def line_to_target(points: list[Point], target: float) -> tuple[np.ndarray, ...]:
    """The distances, qubits and rates along the fitted line, down to the target."""
    fitted = fitted_points(points, least_sizes=3)
    distances = np.linspace(fitted[0].distance or 0, _crossing(fitted, target), 32)
    return distances, _qubits_at(fitted, distances), np.exp(np.polyval(_line(fitted)[0], distances))


def suppression_factor(points: list[Point]) -> Estimate:
    """Λ: the factor by which the rate falls when the distance grows by 2."""
    (slope, _), spread = _line(fitted_points(points, least_sizes=2))
    reach = REACH * math.hypot(*spread[0])
    return Estimate(*(math.exp(-2 * (slope + own)) for own in (0, reach, -reach)))


def fitted_points(points: list[Point], least_sizes: int) -> list[Point]:
    distances = sorted({point.distance for point in points if point.reliable and point.distance})
    if len(distances) < least_sizes:
        count = "two" if least_sizes == 2 else "three"
        are_named = all(point.distance for point in points)
        cure = "measure more" if are_named else "give each distance as the metadata d"
        raise ValueError(
            f"extrapolation needs {count} reliable sizes, not {len(distances)}; {cure}"
        )
    return [p for p in points if p.reliable and p.distance in distances[-FITTED_SIZES:]]


def line_solver(points: list[Point]) -> np.ndarray:
    """From values at the points to the slope and the offset of their line in the distance."""
    return np.linalg.pinv(np.array([[point.distance, 1] for point in points], float))


def _line(points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the offset of the log rates, and how one standard deviation of each point
    moves those two."""
    logs, highs = np.log([[point.rate.best, point.rate.high] for point in points]).T
    solver = line_solver(points)
    misses = logs - np.polyval(solver @ logs, np.array([point.distance for point in points], float))
    # Points that lie off the line are less sure than their own intervals say.
    scatter = math.sqrt(misses @ misses / max(len(points) - 2, 1))
    return solver @ logs, solver * np.maximum((highs - logs) / REACH, scatter)


def _crossing(points: list[Point], target: float) -> float:
    """The distance at which the line of log rates meets the target."""
    (slope, offset), _ = _line(points)
    if slope > -1e-3:
        raise ValueError("the rate does not fall with the distance")
    return (math.log(target) - offset) / slope


def _extrapolated(points: list[Point], least_distance: float) -> Footprint:
    distances = np.array([point.distance for point in points], int)
    step = int(np.gcd.reduce(np.diff(distances)))
    steps = math.ceil((least_distance - distances[-1]) / step)
    distance = int(distances[-1]) + step * max(steps, 1)
    how = f"extrapolated from d={distances[0]} to {distances[-1]}"
    return Footprint(distance, round(float(_qubits_at(points, np.array(float(distance))))), how)


def _qubits_at(points: list[Point], distances: np.ndarray) -> np.ndarray:
    """On a parabola through the points; 0 if too few of them know their qubits."""
    sizes = {point.distance: point.qubits for point in points if point.qubits}
    if len(sizes) < 3:
        return np.zeros_like(distances)
    return np.polyval(np.polyfit(np.array([*sizes], float), [*sizes.values()], 2), distances)
