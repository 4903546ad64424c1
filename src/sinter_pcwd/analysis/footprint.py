"""The error suppression factor Λ of a family of circuits, and the size that a target takes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sinter_pcwd.analysis.distance_curves import Point
from sinter_pcwd.analysis.intervals import Estimate

FITTED_SIZES = 4  # The largest ones: small codes lie off the line.
REACH = 1.96  # Of a 95% interval, in standard deviations.
SIGNIFICANCE = 0.01  # Of the test for a straight line.


class Footprint(NamedTuple):
    distance: int | None
    qubits: int
    how: str

    @property
    def is_extrapolated(self) -> bool:
        return self.how.startswith("extrapolated")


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


def range_of_distances(points: list[Point], target: float) -> str:
    """The `footprint_range` in words."""
    ends = footprint_range(points, target)
    return f"d={ends[0].distance} to {ends[1].distance}" if ends else "unbounded"


def lie_on_a_line(points: list[Point]) -> bool:
    """Whether the fitted log rates do, within their errors, by a chi-squared test."""
    distances, logs, errors = _log_rates(fitted_points(points, least_sizes=3))
    errors = np.maximum(errors, 1e-6)  # An exact rate has none.
    misses = (logs - np.polyval(np.polyfit(distances, logs, 1, w=1 / errors), distances)) / errors
    return bool(chdtrc(len(logs) - 2, misses @ misses) > SIGNIFICANCE)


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


def _log_rates(points: list[Point]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distances, the logarithms of the rates, and the standard errors of those."""
    logs, highs = np.log([[point.rate.best, point.rate.high] for point in points]).T
    return np.array([point.distance for point in points], float), logs, (highs - logs) / REACH


def _line(points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the offset of the log rates, and how one standard deviation of each point
    moves those two."""
    distances, logs, errors = _log_rates(points)
    solver = line_solver(points)
    misses = logs - np.polyval(solver @ logs, distances)
    # Points that lie off the line are less sure than their own intervals say.
    scatter = math.sqrt(misses @ misses / max(len(points) - 2, 1))
    return solver @ logs, solver * np.maximum(errors, scatter)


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
