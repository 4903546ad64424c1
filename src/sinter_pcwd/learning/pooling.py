"""From counts to priors, trusting each count as far as it stands out from chance.

Errors are grouped at several levels, from all together to each alone. At each level a group gets
one factor, shrunk toward 1 by as much as the spread among the groups is only noise. So a rare
error follows its qubit and its like in other rounds, and few shots change little.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import Errors, column_keys, row_keys

SIGNIFICANCE = 2  # Standard deviations of the spread that are put down to chance.


class Pooling:
    def __init__(self, first: Errors, coordinates: Sequence[Sequence[float]]) -> None:
        # Shots say nothing of the others, or cannot tell them from their absence.
        self._free = (
            (first.priors > 0) & (first.priors < 0.5) & (np.diff(first.detectors.indptr) > 0)
        )
        errors = first.take(np.flatnonzero(self._free))
        # Nor can they tell errors with the same detectors apart, which therefore share a factor.
        _, rows, self._kind = np.unique(row_keys(errors.detectors), True, True)
        self._first = _poisson_rates(errors.priors)
        self._levels = list(_levels(errors.take(rows), coordinates)) if len(rows) else []

    def fit(
        self, priors: np.ndarray, found: np.ndarray, expected: np.ndarray, noise: float
    ) -> np.ndarray:
        """`expected` are the counts under `priors`; their variance is `noise` times their mean."""
        found, expected, current, first = (
            np.bincount(self._kind, values)
            for values in (
                found[self._free],
                expected[self._free],
                _poisson_rates(priors[self._free]),
                self._first,
            )
        )
        # Counts follow the priors, so this is what the first model would give.
        expected, factors = expected * first / current, np.ones(len(first))
        for members in self._levels:
            ratios = _shrunk_ratios(members.T @ found, members.T @ (expected * factors), noise)
            factors *= np.exp(members @ np.log(ratios) / members.getnnz(axis=1))
        fitted = priors.copy()
        fitted[self._free] = np.minimum(
            -np.expm1(-2 * self._first * factors[self._kind]) / 2, 0.499
        )
        return fitted


def _poisson_rates(priors: np.ndarray) -> np.ndarray:
    return -np.log1p(-2 * priors) / 2


def _shrunk_ratios(found: np.ndarray, expected: np.ndarray, noise: float) -> np.ndarray:
    """Posterior means under a gamma prior, whose variance comes from the counts' excess spread."""
    weights, chance = 1 / (1 + expected), found + noise * expected
    excess = weights @ ((found - expected) ** 2 - chance)
    excess -= SIGNIFICANCE * np.sqrt(2 * weights**2 @ chance**2)
    if excess <= 0:
        return np.ones(len(found))
    strength = max(weights @ expected**2 / excess, 1)
    return (found + strength) / (expected + strength)


def _levels(errors: Errors, coordinates: Sequence[Sequence[float]]) -> Iterator[sp.csr_matrix]:
    """Each is (errors, groups), with at least one entry a row."""
    matrix, count = errors.detectors, len(errors.priors)
    yield _partition(np.zeros(count))
    yield _partition(np.diff(matrix.indptr))
    if (places := sites_and_times(coordinates)) is not None:
        sites, times = places[1][matrix.indices], places[2][matrix.indices]
        first = np.minimum.reduceat(times, matrix.indptr[:-1])
        yield _partition(first)
        yield sp.csr_matrix(matrix @ _partition(places[1]) > 0)
        later = times - np.repeat(first, np.diff(matrix.indptr))
        shapes = np.unique(sites * (times.max() + 1) + later, return_inverse=True)[1]
        keys = column_keys(shapes.max() + 1)[shapes]
        yield _partition(np.add.reduceat(keys, matrix.indptr[:-1]))  # The same error in each round.
    yield matrix
    yield _partition(np.arange(count))


def _partition(labels: np.ndarray) -> sp.csr_matrix:
    groups = np.unique(labels, return_inverse=True)[1]
    return sp.csr_matrix((np.ones(len(groups)), (np.arange(len(groups)), groups)))


def sites_and_times(
    coordinates: Sequence[Sequence[float]],
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The coordinates of each site, and each detector's site and round. None without a time.

    Of the first three coordinates, time is the one that follows the detectors' order best.
    """
    width = min(map(len, coordinates), default=0)
    if width < 2:
        return None
    table = np.array([own[:width] for own in coordinates])
    axis = min(range(min(width, 3)), key=lambda a: ((np.diff(table[:, a]) < 0).sum(), -a))
    places, sites = np.unique(np.delete(table, axis, 1), axis=0, return_inverse=True)
    return places, sites.ravel(), np.unique(table[:, axis], return_inverse=True)[1]
