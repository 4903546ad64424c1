"""Takes corrections and priors from the whole model to its regions, and corrections back."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.rivals.leads import Leads, operator_of
from sinter_pcwd.ensemble.rivals.pricing import NONE
from sinter_pcwd.ensemble.search.batch import Glances
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.bits import copy, flip, has
from sinter_pcwd.kernels.jit import inline_kernel, kernel


class Regions(NamedTuple):
    """Those that share a problem, and no part. The arrays have one row a region."""

    problem: Problem
    numbers: np.ndarray
    parts: np.ndarray  # The model's number of each part,
    errors: np.ndarray  # and the merged error of each part and slot.

    def cut(
        self, glances: Glances, shots: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's answer and rival within its region, and whether the rival fits."""
        entrants = np.zeros((len(shots), 2, -(-self.parts.shape[1] // 64)), np.int64)
        fits, rivals = np.ones(len(shots), bool), glances.rivals[shots, self.numbers[which]]
        _cut(glances.corrections, glances.leads, rivals, shots, self.parts, which, entrants, fits)
        return entrants, fits

    def paste(
        self, sets: np.ndarray, shots: np.ndarray, which: np.ndarray, cut: np.ndarray
    ) -> None:
        _paste(sets, shots, self.parts, which, cut)

    def priors(
        self, priors: sp.csr_matrix | None, shots: np.ndarray, which: np.ndarray
    ) -> sp.csr_matrix | None:
        """From (all shots, merged errors) to (these shots, places). `which` must be sorted."""
        if priors is None:
            return None
        return sp.vstack(
            [priors[shots[which == row]][:, self.errors[row]] for row in np.unique(which)], "csr"
        )


@kernel
def _cut(
    whole: np.ndarray,
    leads: Leads,
    rivals: np.ndarray,
    shots: np.ndarray,
    parts: np.ndarray,
    which: np.ndarray,
    entrants: np.ndarray,
    fits: np.ndarray,
) -> None:
    for job, shot in enumerate(shots):
        outer, own, answer, rival = (
            whole[shot],
            parts[which[job]],
            entrants[job, 0],
            entrants[job, 1],
        )
        for number, part in enumerate(own):
            if has(outer, part):
                flip(answer, number)
        copy(answer, rival)
        if rivals[job] != NONE:
            for part in operator_of(leads, rivals[job]):
                number = _position(own, part)
                fits[job] &= own[number] == part
                flip(rival, number)
        if not fits[job]:
            copy(answer, rival)


@inline_kernel
def _position(ascending: np.ndarray, value: int) -> int:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def _paste(
    whole: np.ndarray, shots: np.ndarray, parts: np.ndarray, which: np.ndarray, cut: np.ndarray
) -> None:
    for job, shot in enumerate(shots):
        outer, inner = whole[shot], cut[job]
        for number, part in enumerate(parts[which[job]]):
            if has(outer, part) != has(inner, number):
                flip(outer, part)
