"""The reader of check matrices and their priors."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sinter_pcwd.model.dem import (
    MAX_DETECTORS,
    MAX_INSTRUCTIONS,
    MAX_OBSERVABLES,
    require_within_limit,
)
from sinter_pcwd.model.error_model import Errors


def read_check_matrix(check_matrix: Any, priors: ArrayLike, observables: Any) -> Errors:
    detectors = _one_row_an_error("check_matrix", check_matrix, "detectors", MAX_DETECTORS)
    count = detectors.shape[0]
    if observables is None:
        observables = np.zeros((0, count), np.uint8)
    flips = _one_row_an_error("observables", observables, "observables", MAX_OBSERVABLES)
    if flips.shape[0] != count:
        raise ValueError(
            f"observables has {flips.shape[0]} columns but check_matrix has {count}; "
            "give both one column an error"
        )
    return Errors(_read_priors(priors, count), detectors, flips)


def _one_row_an_error(name: str, matrix: Any, rows: str, limit: int) -> sp.csr_matrix:
    matrix = matrix if sp.issparse(matrix) else np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} has shape {matrix.shape} and dtype {matrix.dtype}; "
            f"give a binary matrix of {rows} by errors"
        )
    require_within_limit(rows, matrix.shape[0], limit)
    require_within_limit("errors", matrix.shape[1], MAX_INSTRUCTIONS)
    result = sp.csr_matrix(matrix.T, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    if (result.data != 1).any():
        raise ValueError(f"{name} holds {result.data[result.data != 1][0]}; use only 0 and 1")
    return result.astype(np.uint8)


def _read_priors(priors: ArrayLike, count: int) -> np.ndarray:
    values = np.asarray(priors)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (count,)):
        raise ValueError(
            f"priors has shape {values.shape} and dtype {values.dtype}; "
            f"give one probability, or one for each of the {count} errors"
        )
    values = np.broadcast_to(values, count).astype(float)
    wrong = np.flatnonzero(~((values >= 0) & (values <= 1)))
    if len(wrong):
        raise ValueError(
            f"the prior of error {wrong[0]} is {values[wrong[0]]}; give probabilities from 0 to 1"
        )
    return values
