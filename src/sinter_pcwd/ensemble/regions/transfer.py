"""Takes corrections and priors from the whole model to its regions, and corrections back."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.first_pass.batch import Results
from sinter_pcwd.ensemble.logicals.candidates import Candidates, extent_of
from sinter_pcwd.ensemble.logicals.complement import NONE
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.kernels.bits import copy, flip, has
from sinter_pcwd.kernels.jit import inline_kernel, kernel


class Regions(NamedTuple):
    """Those that share a problem, and no component. The arrays have a row for each region."""

    problem: Problem
    numbers: np.ndarray
    components: np.ndarray  # The model's number of each component,
    errors: np.ndarray  # and the merged error of each component and slot.

    def cut(
        self, results: Results, shots: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's answer and complement within its region, and whether the complement fits."""
        initial = np.zeros((len(shots), 2, -(-self.components.shape[1] // 64)), np.int64)
        fits, complements = (
            np.ones(len(shots), bool),
            results.complements[shots, self.numbers[which]],
        )
        _cut(
            results.corrections,
            results.candidates,
            complements,
            shots,
            self.components,
            which,
            initial,
            fits,
        )
        return initial, fits

    def paste(
        self, sets: np.ndarray, shots: np.ndarray, which: np.ndarray, cut: np.ndarray
    ) -> None:
        _paste(sets, shots, self.components, which, cut)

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
    candidates: Candidates,
    complements: np.ndarray,
    shots: np.ndarray,
    components: np.ndarray,
    which: np.ndarray,
    initial: np.ndarray,
    fits: np.ndarray,
) -> None:
    for job, shot in enumerate(shots):
        outer, own, answer, complement = (
            whole[shot],
            components[which[job]],
            initial[job, 0],
            initial[job, 1],
        )
        for number, component in enumerate(own):
            if has(outer, component):
                flip(answer, number)
        copy(answer, complement)
        if complements[job] != NONE:
            for component in candidates.components[extent_of(candidates, complements[job])]:
                number = _position(own, component)
                fits[job] &= own[number] == component
                flip(complement, number)
        if not fits[job]:
            copy(answer, complement)


@inline_kernel
def _position(ascending: np.ndarray, value: int) -> int:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def _paste(
    whole: np.ndarray, shots: np.ndarray, components: np.ndarray, which: np.ndarray, cut: np.ndarray
) -> None:
    for job, shot in enumerate(shots):
        outer, inner = whole[shot], cut[job]
        for number, component in enumerate(components[which[job]]):
            if has(outer, component) != has(inner, number):
                flip(outer, component)
