"""The split of detectors into two bases, and of errors into parts and ties.

A *tie* is an error that equals one error of each basis together, as Y equals X and Z.
Every other error is a *part*. Decoders choose parts; ties say which pairs come cheaper.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.model.error_model import Errors, column_keys, keep_columns, row_keys, rows_of_size

NO_BASIS = -1
MAX_TIE_DETECTORS = 12
# Under depolarizing or Z-biased noise a Y is no likelier than its X or its Z. An error within
# one basis may also equal two others, but is often likelier than one of them.
MAX_TIE_RATIO = 1.1


class Ties(NamedTuple):
    errors: np.ndarray
    halves: np.ndarray  # (ties, 2): the two errors that each equals.


class _ErrorIndex:
    """Finds the two errors, if any, into which a subset of an error's detectors cuts it."""

    def __init__(self, errors: Errors, max_ratio: float = np.inf) -> None:
        self._priors = errors.priors
        self._max_ratio = max_ratio
        self._keys = row_keys(errors.detectors)
        self._flips = row_keys(errors.observables, seed=1)
        self._order = np.argsort(self._keys)
        self._sorted_keys = self._keys[self._order]

    def cut(self, errors: np.ndarray, subset_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each cut works, and the halves of those that do."""
        keys = np.stack([subset_keys, subset_keys ^ self._keys[errors]], axis=1)
        slots = np.searchsorted(self._sorted_keys, keys).clip(max=len(self._order) - 1)
        halves = self._order[slots]
        works = (self._keys[halves] == keys).all(axis=1)
        works &= self._flips[halves[:, 0]] ^ self._flips[halves[:, 1]] == self._flips[errors]
        works &= self._priors[errors] <= self._max_ratio * self._priors[halves].min(axis=1)
        return works, halves[works]


def basis_counts(detectors: sp.csr_matrix, bases: np.ndarray) -> np.ndarray:
    """(errors, 3): how many detectors each error flips in basis 0, in basis 1 and in none."""
    return detectors @ np.eye(3, dtype=np.int32)[bases]


def find_ties(errors: Errors, bases: np.ndarray) -> Ties:
    rows = np.arange(len(errors.priors))
    return _ties_among(_ErrorIndex(errors), rows, errors.detectors, bases)[0]


def infer_bases(errors: Errors) -> np.ndarray:
    """Joins the detectors of each error that is not two others together, then labels the groups."""
    index = _ErrorIndex(errors, MAX_TIE_RATIO)
    groups = np.arange(errors.detectors.shape[1])
    for size in np.unique(np.diff(errors.detectors.indptr)):
        rows, detectors = rows_of_size(errors.detectors, size)
        straddles = (groups[detectors] != groups[detectors[:, :1]]).any(axis=1)
        whole = _uncuttable(index, rows[straddles], detectors[straddles], groups)
        links = np.repeat(groups[whole[:, 0]], size), groups[whole].ravel()
        graph = sp.coo_matrix((np.ones(whole.size, bool), links), shape=(len(groups),) * 2)
        groups = connected_components(graph, directed=False)[1][groups]
    return _label_groups(errors, groups)


def _ties_among(
    index: _ErrorIndex, rows: np.ndarray, detectors: sp.csr_matrix, bases: np.ndarray
) -> tuple[Ties, int]:
    """The ties among these errors, and how many others flip both bases."""
    first, second, neither = basis_counts(detectors, bases).T
    mixed = (first > 0) & (second > 0) & (neither == 0)
    works, halves = index.cut(rows[mixed], row_keys(keep_columns(detectors[mixed], bases == 0)))
    return Ties(rows[mixed][works], halves), int((~works).sum())


def _uncuttable(
    index: _ErrorIndex, rows: np.ndarray, detectors: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """The detectors of those errors, all of one size, that are not two others together."""
    size = detectors.shape[1]
    keys = column_keys(len(groups))
    for subset in range(2 ** (size - 1) if size <= MAX_TIE_DETECTORS else 1):
        if len(rows) == 0:
            break
        # The groups so far give the right cut of most errors, so they go first.
        by_group = groups[detectors] == groups[detectors[:, :1]]
        inside = (subset >> np.arange(size)) & 1 == 1 if subset else by_group
        subset_keys = np.bitwise_xor.reduce(np.where(inside, keys[detectors], 0), axis=1)
        works, _ = index.cut(rows, subset_keys)
        rows, detectors = rows[~works], detectors[~works]
    return detectors


def _label_groups(errors: Errors, groups: np.ndarray) -> np.ndarray:
    """Largest first, gives each group the basis that leaves the fewest errors unsplit."""
    matrix, index = errors.detectors, _ErrorIndex(errors)
    ranks = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))[groups]
    first = np.minimum.reduceat(ranks[matrix.indices], matrix.indptr[:-1])
    last = np.maximum.reduceat(ranks[matrix.indices], matrix.indptr[:-1])
    straddling = np.flatnonzero(first != last)
    bases = np.full(len(groups), NO_BASIS)
    bases[matrix.indices] = 0
    for rank in np.unique(last[straddling]):
        rows = straddling[last[straddling] == rank]
        scores = []
        for basis in (0, 1):
            bases[ranks == rank] = basis
            ties, unsplit = _ties_among(index, rows, matrix[rows], bases)
            scores.append((unsplit, -len(ties.errors), basis))
        bases[ranks == rank] = min(scores)[-1]
    return bases
