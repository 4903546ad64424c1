"""The crossing of failure curves, by finite-size scaling."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sinter
from scipy.optimize import least_squares

from sinter_pcwd.analysis.families import split_into_families

WINDOW = 0.2  # The fit takes the points within this share of the rough crossing,
MIN_PROBABILITIES = 4  # or else those at so many nearest probabilities.
SIGNIFICANCE = 2.0
RESAMPLES = 300
PARAMETERS = 5


class NoCrossing(ValueError):
    pass


class Points(NamedTuple):
    sizes: np.ndarray
    p: np.ndarray
    shots: np.ndarray
    errors: np.ndarray

    def where(self, keep: np.ndarray) -> "Points":
        return Points(*(column[keep] for column in self))

    def log_odds(self) -> tuple[np.ndarray, np.ndarray]:
        """Of failure, with their standard errors. Half a count keeps both finite."""
        failed, passed = self.errors + 0.5, self.shots - self.errors + 0.5
        return np.log(failed / passed), np.sqrt(1 / failed + 1 / passed)


@dataclass(frozen=True)
class Threshold:
    threshold: float
    low: float
    high: float
    nu: float
    reduced_chi_squared: float


def fit_threshold(
    stats: Iterable[sinter.TaskStats], *, size_key: str = "d", p_key: str = "p"
) -> Threshold:
    """Fits the log-odds of failure as a parabola in (p - threshold) * size ** (1 / nu).

    Args:
        stats: Statistics of one decoder and one family of circuits, at two or more sizes.
        size_key: The entry of `json_metadata` that holds the code's size.
        p_key: The entry that holds the error probability.

    Returns:
        An object with `threshold`, `nu`, `reduced_chi_squared`, and a 95% bootstrap interval
            from `low` to `high`, which is widened if the points scatter more than chance explains.

    Raises:
        ValueError: If the data hold no crossing.

    Examples:
        >>> def row(d, p):  # These made-up curves cross at p=0.1.
        ...     errors = round(10**6 / (1 + np.exp(1 - 10 * d * (p - 0.1))))
        ...     return sinter.TaskStats(f"{d},{p}", "mine", {"d": d, "p": p}, 10**6, errors)
        >>> stats = [row(d, p) for d in (5, 9) for p in (0.085, 0.095, 0.105, 0.115)]
        >>> round(fit_threshold(stats).threshold, 3)
        0.1
    """
    groups = families(stats, size_key, p_key)
    if len(groups) != 1:
        raise ValueError(f"expected one decoder and family of circuits, but found {list(groups)}")
    return fit_points(*groups.values())


def families(stats: Iterable[sinter.TaskStats], size_key: str, p_key: str) -> dict[str, Points]:
    groups = split_into_families(stats, size_key, p_key)
    return {label: _points(rows, size_key, p_key) for label, rows in sorted(groups.items())}


def _points(rows: list[sinter.TaskStats], size_key: str, p_key: str) -> Points:
    coordinates = [(row.json_metadata[size_key], row.json_metadata[p_key]) for row in rows]
    places, index = np.unique(np.array(coordinates, float), axis=0, return_inverse=True)
    counts = [row.shots - row.discards for row in rows], [row.errors for row in rows]
    shots, errors = (np.bincount(index.ravel(), column).astype(int) for column in counts)
    return Points(places[:, 0], places[:, 1], shots, errors)


def fit_points(points: Points) -> Threshold:
    rough = _rough_crossing(points)
    points = points_near(points, rough)
    if len(points.p) <= PARAMETERS or len(set(points.sizes)) < 2:
        raise NoCrossing(f"curves cross near p={rough:.3g}, but a fit needs six points round there")
    best, chi_squared = _fit(points, np.array([rough, 0.7]))
    if not points.p.min() < best[0] < points.p.max():
        raise NoCrossing(f"curves cross near p={rough:.3g}, but do not scale; sample more there")
    rng = np.random.default_rng(0)
    resampled = rng.binomial(points.shots, points.errors / points.shots, (RESAMPLES, len(points.p)))
    thresholds = [_fit(points._replace(errors=errors), best)[0][0] for errors in resampled]
    reduced = chi_squared / (len(points.p) - PARAMETERS)
    spread = np.quantile(thresholds, [0.025, 0.975]) - np.median(thresholds)
    low, high = best[0] + spread * np.sqrt(max(1, reduced))
    return Threshold(*map(float, (best[0], low, high, 1 / best[1], reduced)))


def points_near(points: Points, crossing: float) -> Points:
    distances = np.abs(points.p - crossing)
    nearest = np.sort(np.abs(np.unique(points.p) - crossing))[:MIN_PROBABILITIES][-1]
    return points.where(distances <= max(WINDOW * crossing, nearest))


def _rough_crossing(points: Points) -> float:
    """Where the largest code goes from clearly better than the smallest to clearly worse."""
    if len(set(points.sizes)) < 2:
        raise NoCrossing("no crossing: the data hold only one size")
    if len(set(points.p)) < 2:
        raise NoCrossing(
            "no crossing: the data hold only one probability; if another key of the metadata "
            "varies, such as loss, give it as p_key (--p_key on the command line)"
        )
    small, large = (points.where(points.sizes == f(points.sizes)) for f in (np.min, np.max))
    p = np.unique(points.p)
    p = p[(p >= max(small.p[0], large.p[0])) & (p <= min(small.p[-1], large.p[-1]))]
    (small_odds, small_error), (large_odds, large_error) = (
        [np.interp(p, curve.p, values) for values in curve.log_odds()] for curve in (small, large)
    )
    excess = large_odds - small_odds
    clear = np.abs(excess) > SIGNIFICANCE * np.hypot(small_error, large_error)
    better, worse = np.flatnonzero(clear & (excess < 0)), np.flatnonzero(clear & (excess > 0))
    if len(better) == 0:
        raise NoCrossing("no crossing: the largest code is nowhere clearly better; try lower p")
    worse = worse[worse > better[0]]
    if len(worse) == 0:
        raise NoCrossing("no crossing: the largest code never turns clearly worse; try higher p")
    bracket = [better[better < worse[0]][-1], worse[0]]
    return float(np.interp(0, excess[bracket], p[bracket]))


def _fit(points: Points, start: np.ndarray) -> tuple[np.ndarray, float]:
    """The best (threshold, 1 / nu) and its chi-squared. The parabola is solved for linearly."""
    odds, errors = points.log_odds()

    def residuals(parameters: np.ndarray) -> np.ndarray:
        x = (points.p / parameters[0] - 1) * (points.sizes / points.sizes.max()) ** parameters[1]
        design = np.vander(x, 3) / errors[:, None]
        return design @ np.linalg.lstsq(design, odds / errors, rcond=None)[0] - odds / errors

    bounds = [start[0] / 10, 0.01], [np.inf, 10]
    result = least_squares(residuals, start, bounds=bounds, x_scale=np.abs(start))
    return result.x, 2 * result.cost
