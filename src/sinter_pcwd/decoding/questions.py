"""What the gaps of a shot are about."""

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
    chosen = np.arange(count)
    if gap_observables is not None:
        chosen = np.flatnonzero(mask_of("gap_observables", gap_observables, count, "observables"))
    return sp.csr_matrix((np.ones(len(chosen), bool), chosen, [0, len(chosen)]), (1, count))
