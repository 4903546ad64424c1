"""The split of detectors into two bases, and of errors into components and Y errors.

A *Y error* is an error that equals one error of each basis together, as Y equals X and Z.
Every other error is a *component*. Decoders choose components; Y errors say which pairs come
cheaper.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import Errors, keep_columns, row_keys

NO_BASIS = -1


class YErrors(NamedTuple):
    errors: np.ndarray
    halves: np.ndarray  # (Y errors, 2): the two errors that each equals.


Ties = YErrors  # Its name in pickles up to version 4.


class ErrorIndex:
    """Finds the two errors, if any, into which a subset of an error's detectors cuts it."""

    def __init__(self, errors: Errors) -> None:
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
        return works, halves[works]


def basis_counts(detectors: sp.csr_matrix, bases: np.ndarray) -> np.ndarray:
    """(errors, 3): how many detectors each error flips in basis 0, in basis 1 and in none."""
    return detectors @ np.eye(3, dtype=np.int32)[bases]


def find_y_errors(errors: Errors, bases: np.ndarray) -> YErrors:
    first, second, neither = basis_counts(errors.detectors, bases).T
    mixed = np.flatnonzero((first > 0) & (second > 0) & (neither == 0))
    keys = row_keys(keep_columns(errors.detectors[mixed], bases == 0))
    works, halves = ErrorIndex(errors).cut(mixed, keys)
    return YErrors(mixed[works], halves)
