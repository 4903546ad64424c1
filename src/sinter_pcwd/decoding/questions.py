"""What the gaps of a shot are about."""

from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.validation import mask_of


def questions_of(gap_observables: Any, count: int) -> sp.csr_matrix:
    """One row for each gap of a shot: the observables that it is about."""
    if isinstance(gap_observables, str):
        if gap_observables != "each":
            raise ValueError(
                f'gap_observables is {gap_observables!r}; give "each", or a list of numbers'
            )
        return sp.identity(count, bool, "csr")
    if gap_observables is None:
        return _about_all(count)
    return _about(mask_of("gap_observables", gap_observables, count, "observables"))


def postselected_of(numbers: Any, count: int) -> np.ndarray | None:
    """A mask of the observables that the gaps take to be right, if there are any."""
    if numbers is None:
        return None
    mask = mask_of("postselected_observables", numbers, count, "observables")
    return mask if mask.any() else None


@cache
def _about_all(count: int) -> sp.csr_matrix:
    """Building it takes as long as decoding a hundred quiet shots."""
    return _about(np.ones(count, bool))


def _about(marked: np.ndarray) -> sp.csr_matrix:
    chosen = np.flatnonzero(marked)
    return sp.csr_matrix((np.ones(len(chosen), bool), chosen, [0, len(chosen)]), (1, len(marked)))
