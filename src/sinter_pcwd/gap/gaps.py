"""The one place in which a shot's gap is put together.

It is exact where the model is small. Elsewhere the failure odds that the solver estimates are added
to those of the errors that it cannot see. A gap is at least 0, and infinite only if no other
logical class exists.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.gap.exact import ExactGaps
from sinter_pcwd.gap.omitted_errors import OmittedErrors
from sinter_pcwd.gap.postselected import FailureModes, postselected_gaps
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.priors.merging import Groups


class DecodedShots(NamedTuple):
    """Some shots and the solver's results for them, without the presumed errors."""

    syndromes: np.ndarray
    flips: np.ndarray
    # The correction in merged errors. It is needed only if some have twins.
    merged: np.ndarray | None
    estimates: np.ndarray  # The solver's gaps, (shots, questions).
    modes: FailureModes | None  # The failure modes behind those, if observables are postselected.
    conditions: Conditions | None


class Gaps:
    def __init__(self, structure: Structure, groups: Groups, *, knows_logicals: bool) -> None:
        self._errors, self._knows_logicals = structure.model.errors, knows_logicals
        self._exact = ExactGaps(structure.reduction)
        self._omitted = OmittedErrors(structure.reduction.errors, structure.model, groups)
        self.needs_correction = self._omitted.has_twins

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
        self, decoded: DecodedShots, questions: sp.csr_matrix, postselected: np.ndarray | None
    ) -> np.ndarray:
        gaps = np.full(decoded.estimates.shape, np.nan)
        if self._exact.covers_model:
            changes = decoded.conditions.changes if decoded.conditions else NO_CHANGES
            gaps = self._exact.gaps(
                decoded.syndromes, decoded.flips, changes, questions, postselected
            )
        if np.isnan(gaps).any():
            estimates = self._estimated(decoded, questions)
            if postselected is not None:
                estimates = self._postselected(decoded, questions, postselected, estimates)
            gaps = np.where(np.isnan(gaps), estimates, gaps)
        return gaps.clip(0)

    def _postselected(
        self,
        decoded: DecodedShots,
        questions: sp.csr_matrix,
        postselected: np.ndarray,
        plain: np.ndarray,
    ) -> np.ndarray:
        """`plain` are the gaps without the condition."""
        shots = len(decoded.flips)
        modes = self._omitted.modes(shots, decoded.merged, decoded.conditions)
        if self._has_other_classes and decoded.modes:
            modes.append(decoded.modes)
        gaps = postselected_gaps(FailureModes.joined(modes), shots, questions, postselected)
        # The search may have missed the class that passes postselection.
        can_fail = self._has_other_classes or self._omitted.has_twins
        may_be_missed = (questions @ ~postselected) & can_fail
        return np.where(np.isinf(gaps) & may_be_missed, plain, gaps)

    def _estimated(self, decoded: DecodedShots, questions: sp.csr_matrix) -> np.ndarray:
        odds = self._omitted.odds_of_undetectable(len(decoded.flips), decoded.conditions, questions)
        if self._omitted.has_twins and decoded.merged is not None:
            odds += self._omitted.odds_of_twins(decoded.merged, decoded.conditions, questions)
        estimates = decoded.estimates if self._has_other_classes else np.full(odds.shape, np.inf)
        if not odds.any():
            return estimates
        with np.errstate(divide="ignore"):
            return -np.logaddexp(-estimates, np.log(odds))

    @cached_property
    def _has_other_classes(self) -> bool:
        """Whether a syndrome can have several logical classes. It cannot if every observable is a
        sum of detectors."""
        _, detectors, observables = self._errors
        if self._knows_logicals or observables.nnz == 0:
            return self._knows_logicals
        rules = syndrome_constraints(sp.hstack([detectors, observables], "csr")).shape[1]
        return rules < syndrome_constraints(detectors).shape[1] + observables.shape[1]
