"""The one place in which a shot's gap is put together.

It is exact where the model is small. Elsewhere the odds that the search estimates and those that
it cannot see add up. It is at least 0, and infinite only if no other class exists.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.gap.exact import ExactGaps
from sinter_pcwd.gap.postselected import FailureModes, postselected_gaps
from sinter_pcwd.gap.unseen import UnseenOdds
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.priors.merging import Groups


class Findings(NamedTuple):
    """Of some shots, apart from the errors that they presume."""

    syndromes: np.ndarray
    flips: np.ndarray
    merged: np.ndarray | None  # The correction, if there are twins.
    searched: np.ndarray  # The solver's estimates, by shot and question.
    modes: FailureModes | None  # Those behind them, if observables are postselected.
    conditions: Conditions | None


class Gaps:
    def __init__(self, structure: Structure, groups: Groups, *, knows_logicals: bool) -> None:
        self._errors, self._knows_logicals = structure.model.errors, knows_logicals
        self._exact = ExactGaps(structure.reduction)
        self._unseen = UnseenOdds(structure.reduction.errors, structure.model, groups)
        self.needs_correction = self._unseen.has_twins

    @property
    def has_table(self) -> bool:
        """Whether shots under the model's priors need no estimate from the search."""
        return self._exact.covers_syndromes

    def from_table(
        self,
        syndromes: np.ndarray,
        flips: np.ndarray,
        questions: sp.csr_matrix,
        postselected: np.ndarray | None,
    ) -> np.ndarray:
        return self._exact.gaps(syndromes, flips, NO_CHANGES, questions, postselected).clip(0)

    def __call__(
        self, found: Findings, questions: sp.csr_matrix, postselected: np.ndarray | None
    ) -> np.ndarray:
        gaps = np.full(found.searched.shape, np.nan)
        if self._exact.covers_model:
            changes = found.conditions.changes if found.conditions else NO_CHANGES
            gaps = self._exact.gaps(found.syndromes, found.flips, changes, questions, postselected)
        if np.isnan(gaps).any():
            estimates = self._estimated(found, questions)
            if postselected is not None:
                estimates = self._postselected(found, questions, postselected, estimates)
            gaps = np.where(np.isnan(gaps), estimates, gaps)
        return gaps.clip(0)

    def _postselected(
        self, found: Findings, questions: sp.csr_matrix, postselected: np.ndarray, plain: np.ndarray
    ) -> np.ndarray:
        """`plain` are the gaps without the condition."""
        shots = len(found.flips)
        modes = self._unseen.modes(shots, found.merged, found.conditions)
        if self._has_other_classes and found.modes:
            modes.append(found.modes)
        gaps = postselected_gaps(FailureModes.joined(modes), shots, questions, postselected)
        # The search may have missed the class that passes.
        is_open = (questions @ ~postselected) & (self._has_other_classes or self._unseen.has_twins)
        return np.where(np.isinf(gaps) & is_open, plain, gaps)

    def _estimated(self, found: Findings, questions: sp.csr_matrix) -> np.ndarray:
        odds = self._unseen.of_silent_errors(len(found.flips), found.conditions, questions)
        if self._unseen.has_twins and found.merged is not None:
            odds += self._unseen.of_twins(found.merged, found.conditions, questions)
        searched = found.searched if self._has_other_classes else np.full(odds.shape, np.inf)
        if not odds.any():
            return searched
        with np.errstate(divide="ignore"):
            return -np.logaddexp(-searched, np.log(odds))

    @cached_property
    def _has_other_classes(self) -> bool:
        """Not if every observable follows from the detectors."""
        _, detectors, observables = self._errors
        if self._knows_logicals or observables.nnz == 0:
            return self._knows_logicals
        rules = syndrome_constraints(sp.hstack([detectors, observables], "csr")).shape[1]
        return rules < syndrome_constraints(detectors).shape[1] + observables.shape[1]
