"""The one place in which a shot's gap is put together.

It is exact where the model is small. Elsewhere the odds that the search estimates and those that
it cannot see add up. It is at least 0, and infinite only if no other class exists.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.gap.exact import ExactGaps
from sinter_pcwd.gap.searched import over_sections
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
    claimed: np.ndarray  # The flips that the gaps are about; as a rule, the same.
    merged: np.ndarray | None  # The correction, if there are twins.
    searched: np.ndarray  # The solver's estimates, by shot and section.
    conditions: Conditions | None


class Gaps:
    def __init__(self, structure: Structure, groups: Groups, *, knows_rivals: bool) -> None:
        self._errors, self._knows_rivals = structure.model.errors, knows_rivals
        self._exact = ExactGaps(structure.reduction)
        self._unseen = UnseenOdds(structure.reduction.errors, structure.model, groups)
        self.needs_correction = self._unseen.has_twins

    def __call__(self, found: Findings) -> np.ndarray:
        gaps = np.full(len(found.flips), np.nan)
        if self._exact.covers_model:
            changes = found.conditions.changes if found.conditions else NO_CHANGES
            gaps = self._exact.gaps(found.syndromes, found.claimed, changes)
        if np.isnan(gaps).any():
            disputed = (found.flips != found.claimed).any(axis=1)
            gaps = np.where(np.isnan(gaps), np.where(disputed, 0, self._estimated(found)), gaps)
        return gaps.clip(0)

    def _estimated(self, found: Findings) -> np.ndarray:
        odds = self._unseen.of_silent_errors(len(found.flips), found.conditions)
        if self._unseen.has_twins and found.merged is not None:
            odds += self._unseen.of_twins(found.merged, found.conditions)
        searched = over_sections(found.searched) if self._has_rivals else np.inf
        with np.errstate(divide="ignore"):
            return -np.logaddexp(-searched, np.log(odds))

    @cached_property
    def _has_rivals(self) -> bool:
        """Not if every observable follows from the detectors."""
        _, detectors, observables = self._errors
        if self._knows_rivals or observables.nnz == 0:
            return self._knows_rivals
        rules = syndrome_constraints(sp.hstack([detectors, observables], "csr")).shape[1]
        return rules < syndrome_constraints(detectors).shape[1] + observables.shape[1]
