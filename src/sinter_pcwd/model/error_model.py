"""Independent errors as the user gave them, and the merged form that decoders work on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


class Errors(NamedTuple):
    """One row an error."""

    priors: np.ndarray
    detectors: sp.csr_matrix
    observables: sp.csr_matrix

    def take(self, rows: np.ndarray) -> "Errors":
        return Errors(self.priors[rows], self.detectors[rows], self.observables[rows])

    def within(self, count: int) -> "Errors":
        """With only the first so many detectors."""
        return self._replace(detectors=self.detectors[:, :count])

    def joined(self, *others: "Errors") -> "Errors":
        """These, followed by the others."""
        priors, *matrices = zip(self, *others, strict=True)
        return Errors(np.concatenate(priors), *(sp.vstack(own, "csr") for own in matrices))

    def effect_keys(self) -> np.ndarray:
        """A fingerprint of the detectors and the observables of each."""
        return row_keys(self.detectors) ^ row_keys(self.observables, seed=1)

    def extents(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last detector of each. All must have one."""
        indices, starts = self.detectors.indices, self.detectors.indptr[:-1]
        return np.minimum.reduceat(indices, starts), np.maximum.reduceat(indices, starts)

    def linked_to_observables(self) -> np.ndarray:
        """A mask of those that flip one, or share a detector with such an error, and so on."""
        pattern, flips = self.detectors.astype(bool), np.diff(self.observables.indptr) > 0
        labels = connected_components(pattern.T @ pattern, directed=False)[1]
        return np.asarray(flips | pattern @ np.isin(labels, labels[pattern.T @ flips]))


@dataclass(frozen=True)
class ErrorModel:
    """Errors with distinct, non-empty detector sets and priors in (0, 0.5].

    An error that is likelier than not is *presumed* to have happened, and its absence
    becomes the error to look for.
    """

    errors: Errors
    sources: np.ndarray  # For each merged error, the user's error that stands for it.
    presumed: np.ndarray  # One bit for each of the user's errors.
    presumed_detectors: np.ndarray
    presumed_observables: np.ndarray

    @property
    def num_detectors(self) -> int:
        return len(self.presumed_detectors)

    @property
    def num_observables(self) -> int:
        return len(self.presumed_observables)


def merge_errors(given: Errors) -> ErrorModel:
    """Merges duplicates. Of errors that differ only in their observables, the likelier stays."""
    presumed = given.priors > 0.5
    priors = np.where(presumed, 1 - given.priors, given.priors)
    visible = np.flatnonzero((priors > 0) & (np.diff(given.detectors.indptr) > 0))
    visible = visible[np.argsort(-priors[visible], kind="stable")]

    detector_keys = row_keys(given.detectors)
    full_keys = detector_keys ^ row_keys(given.observables, seed=1)
    _, first, group = np.unique(full_keys[visible], return_index=True, return_inverse=True)
    sources = visible[first]
    merged_priors = odd_probability(priors[visible], group, len(first))

    by_prior = np.lexsort((sources, -merged_priors))
    winners = by_prior[np.unique(detector_keys[sources[by_prior]], return_index=True)[1]]
    winners = winners[np.argsort(sources[winners])]
    return ErrorModel(
        errors=given.take(sources[winners])._replace(priors=merged_priors[winners]),
        sources=sources[winners],
        presumed=presumed.astype(np.uint8),
        presumed_detectors=row_parity(given.detectors[presumed]),
        presumed_observables=row_parity(given.observables[presumed]),
    )


def odd_probability(priors: np.ndarray, groups: np.ndarray, num_groups: int) -> np.ndarray:
    """For each group, the probability that an odd number of its errors happen."""
    with np.errstate(divide="ignore"):
        log_bias = np.bincount(groups, np.log1p(-2 * priors), num_groups)
    return -np.expm1(log_bias) / 2


def weights_of(priors: np.ndarray) -> np.ndarray:
    return np.log1p(-priors) - np.log(priors)


def column_keys(count: int, seed: int = 0) -> np.ndarray:
    return np.random.PCG64(seed).random_raw(count)


def row_keys(matrix: sp.csr_matrix, seed: int = 0) -> np.ndarray:
    """A 64-bit fingerprint of each row, such that the XOR of rows has the XOR of their keys."""
    running = np.zeros(matrix.nnz + 1, np.uint64)
    np.bitwise_xor.accumulate(column_keys(matrix.shape[1], seed)[matrix.indices], out=running[1:])
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def parity_matrix(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.csr_matrix:
    """The binary matrix in which entries that are listed twice cancel."""
    matrix = sp.csr_matrix((np.ones(len(rows), np.uint8), (rows, columns)), shape=shape)
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def binary_product(left: sp.spmatrix, right: sp.spmatrix) -> sp.csr_matrix:
    """Over GF(2)."""
    product = (left @ right).tocsr()  # Bytes wrap round, which keeps the parity.
    product.data &= 1
    product.eliminate_zeros()
    return product


def keep_columns(matrix: sp.csr_matrix, kept: np.ndarray) -> sp.csr_matrix:
    """The matrix of the same shape with the other columns emptied."""
    result = matrix.copy()
    result.data = kept[matrix.indices].astype(np.uint8)
    result.eliminate_zeros()
    return result


def renumbered(matrix: sp.csr_matrix, columns: np.ndarray) -> sp.csr_matrix:
    """With only these sorted columns, which hold all its entries. Others cost no time."""
    entries = matrix.data, np.searchsorted(columns, matrix.indices), matrix.indptr
    return sp.csr_matrix(entries, (matrix.shape[0], len(columns)))


def rows_of_size(matrix: sp.csr_matrix, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows with exactly `size` entries, and those entries as a (rows, size) array."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == size)
    return rows, matrix.indices[matrix.indptr[rows, None] + np.arange(size)]


def row_parity(matrix: sp.csr_matrix) -> np.ndarray:
    """The sum of its rows over GF(2)."""
    return (np.bincount(matrix.indices, minlength=matrix.shape[1]) % 2).astype(np.uint8)
