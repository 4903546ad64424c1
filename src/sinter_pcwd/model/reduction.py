"""From the errors that the user gave to those that are decoded, without redundancy and heralds."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.model.error_model import ErrorModel, Errors, keep_columns, parity_matrix
from sinter_pcwd.model.heralds import OUTCOMES, Heralds, find_heralds, without_heralds
from sinter_pcwd.model.redundancy import redundant_detectors


class Reduction(NamedTuple):
    given: Errors
    errors: Errors  # The given ones, row for row, then those that heralds append.
    redundant: np.ndarray  # By detector. No error flips these any more.
    heralds: Heralds

    @property
    def is_plain(self) -> bool:
        return not (self.redundant.any() or len(self.heralds.detectors))


def reduce_errors(
    given: Errors,
    basisless: np.ndarray,
    named: np.ndarray | None = None,
    guessed: np.ndarray | None = None,
) -> Reduction:
    """`basisless` marks the detectors that are annotated as of neither basis, and `named` the
    heralds, unless they are to be found. Those listed in `guessed` may have independent errors."""
    redundant, errors = (
        redundant_detectors(given, basisless if named is None else basisless | named),
        given,
    )
    if redundant.any():
        errors = given._replace(detectors=keep_columns(given.detectors, ~redundant))
    heralds = find_heralds(errors, basisless, named)
    if guessed is not None:
        heralds = heralds._replace(exclusive=~np.isin(heralds.detectors, guessed))
    return Reduction(given, without_heralds(errors, heralds), redundant, heralds)


def plain_reduction(model: ErrorModel) -> Reduction:
    """For a model whose given errors were not kept: each merged error in the row of its source."""
    count = len(model.presumed)
    rows = parity_matrix(model.sources, np.arange(len(model.sources)), (count, len(model.sources)))
    priors = rows @ model.errors.priors
    matrices = (rows @ matrix for matrix in model.errors[1:])
    errors = Errors(np.where(model.presumed, 1 - priors, priors), *matrices)
    heralds = Heralds(np.zeros(0, int), np.zeros((0, OUTCOMES), int))
    return Reduction(errors, errors, np.zeros(model.num_detectors, bool), heralds)
