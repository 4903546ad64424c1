"""The logical operators that a search has found, each with its shot and its region."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.bits import copy
from sinter_pcwd.kernels.graph import Adjacency, listed
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel
from sinter_pcwd.model.error_model import parity_matrix

SHOT, REGION, CLASS, COST, END = range(5)


class Candidates(NamedTuple):
    """If they outgrow it, `counts` goes on, and the search must be run again with more room."""

    rows: np.ndarray  # The cost is the absolute change that it makes in the weight.
    components: np.ndarray  # One operator after the other, each up to its END.
    counts: np.ndarray  # Of rows, and of components.

    @property
    def table(self) -> np.ndarray:
        return self.rows[: self.counts[0]]

    def operators(self, numbers: np.ndarray, num_components: int) -> sp.csr_matrix:
        return parity_matrix(*self.entries(numbers), (len(numbers), num_components))

    def entries(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The components of these operators, each with the position of its operator among them."""
        return listed(Adjacency(np.r_[0, self.table[:, END]], self.components), numbers)


def new_candidates(rows: int, components: int) -> Candidates:
    return Candidates(
        np.empty((rows, 5), np.int64), np.empty(components, np.uint32), np.zeros(2, np.int64)
    )


@inner_kernel
def note_candidate(
    candidates: Candidates, shot: int, region: int, key: int, cost: int, operator: np.ndarray
) -> int:
    """Returns its number."""
    number, start = candidates.counts[0], candidates.counts[1]
    candidates.counts[0], candidates.counts[1] = number + 1, start + len(operator)
    if number < len(candidates.rows) and candidates.counts[1] <= len(candidates.components):
        row = candidates.rows[number]
        row[SHOT], row[REGION], row[CLASS], row[COST] = shot, region, key, cost
        row[END] = candidates.counts[1]
        copy(operator, candidates.components[start:])
    return number


@inline_kernel
def extent_of(candidates: Candidates, number: int) -> slice:
    """Where this operator lies in `components`."""
    return slice(candidates.rows[number - 1, END] if number else 0, candidates.rows[number, END])
