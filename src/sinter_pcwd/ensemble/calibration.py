"""The gap that a region reports.

The rough gap of `evidence.py` steers the search, so a change to it changes answers. This one is
fitted to the same evidence and to how hard the region is, and no answer depends on it. Equal
evidence proves less near threshold, where the rivals that a search has missed are many.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba.extending import register_jitable

from sinter_pcwd.ensemble.budget import Ordinary
from sinter_pcwd.ensemble.evidence import (
    GlanceEvidence,
    GlanceTerms,
    RoundEvidence,
    RoundTerms,
    bounded_gap,
    glance_terms,
    linear,
    outlook,
    round_terms,
    rows_of,
)
from sinter_pcwd.ensemble.glancer import Glancer
from sinter_pcwd.gap import calibrated
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.model.error_model import Errors

USUAL_GAP = 10  # It only centres a term.
# In nats, by source of rivals: the most by which it exceeds the rough gap. Few failures pin down a
# fit's tail, and to be too sure is worse than to be too modest.
CREDIT = {"strings": math.log(2), "cycles": 0.0}
TINY = 1e-300


class Hardness(NamedTuple):
    """Of each region, as logarithms."""

    growth: Any  # By what factor the operators that rival an answer multiply with each part.
    ease: Any  # The mean rough gap of ordinary shots.


class HardnessTerms(NamedTuple):
    growth: Any
    ease: Any
    growth_far: Any
    ease_far: Any


@register_jitable
def hardness_terms(hardness: Hardness, ceiling: Any) -> HardnessTerms:
    growth, ease, far = hardness.growth, hardness.ease, np.sqrt(np.maximum(ceiling, 0.0))
    return HardnessTerms(growth, ease, growth * far, ease * far)


def _hardness(parts: Errors, members: sp.csr_matrix, usual_gaps: np.ndarray) -> np.ndarray:
    """(regions, the fields of `Hardness`)."""
    hardness = Hardness(growth=_growth(parts, members), ease=(1 + usual_gaps) / USUAL_GAP)
    return np.log(np.column_stack(hardness).clip(TINY))


def _growth(parts: Errors, members: sp.csr_matrix) -> np.ndarray:
    """As in Peierls' argument: an operator rivals the truth with about the product of its parts'
    sqrt(p(1-p)), and at a detector it may go on by any other part."""
    roots, sizes = np.sqrt(parts.priors * (1 - parts.priors)), np.diff(parts.detectors.indptr)
    onward = parts.detectors @ (roots @ parts.detectors) - sizes * roots
    return (roots * onward) @ members / ((roots * sizes) @ members).clip(TINY)


class Calibration:
    def __init__(
        self, glancer: Glancer, parts: Errors, members: sp.csr_matrix, ordinary: Ordinary
    ) -> None:
        """`members` is (parts, regions)."""
        count, source, self._gauge = members.shape[1], glancer.rivals.source, glancer.gauge
        gaps, costs = (
            own.reshape(-1, count).mean(axis=0) if len(own) else np.zeros(count)
            for own in (ordinary.gaps, ordinary.rival_costs)
        )
        self.hardness, self._credit = _hardness(parts, members, gaps), CREDIT[source]
        # By region: the nats of gap that a nat of a rival's price is usually worth.
        self.slopes = (1 + gaps) / (1 + costs)
        # The fit says nothing beyond the models that it has seen.
        lowest, highest = np.transpose([calibrated.RANGES[name] for name in Hardness._fields])
        self._within = _records(self.hardness.clip(lowest, highest), Hardness)
        self._glance_rows, self._round_rows = (
            rows_of(calibrated.FACTORS[stage, source], terms._fields + HardnessTerms._fields)
            for stage, terms in (("glance", GlanceTerms), ("round", RoundTerms))
        )

    def after_glance(self, seen: np.ndarray, regions: np.ndarray, own: np.ndarray) -> np.ndarray:
        """By row of evidence. `own` marks those of shots with priors of their own, which get no
        credit: they may be harder than their model."""
        gaps, rows = self._credit * ~own, (self._glance_rows, self._gauge.glance_rows)
        _settle_glances(rows, _records(seen, GlanceEvidence), self._within, regions, gaps)
        return gaps

    def after_rounds(self, seen: np.ndarray, regions: np.ndarray, own: np.ndarray) -> np.ndarray:
        gaps, rows = self._credit * ~own, (self._round_rows, self._gauge.round_rows)
        _settle_rounds(rows, _records(seen, RoundEvidence), self._within, regions, gaps)
        return gaps


_LAYOUTS = {
    kind: np.dtype([(name, float) for name in kind._fields])
    for kind in (Hardness, GlanceEvidence, RoundEvidence)
}


def _records(rows: np.ndarray, kind: Any) -> np.ndarray:
    """So that a kernel reads a row's fields by name."""
    return np.ascontiguousarray(rows).reshape(-1).view(_LAYOUTS[kind])


@kernel
def _settle_glances(
    rows: tuple, seen: np.ndarray, hardness: np.ndarray, regions: np.ndarray, gaps: np.ndarray
) -> None:
    """Turns each credit in `gaps` into a gap."""
    for cell, own in enumerate(seen):
        gaps[cell] = _gap(rows, glance_terms(own), hardness[regions[cell]], own.cost, gaps[cell])


@kernel
def _settle_rounds(
    rows: tuple, seen: np.ndarray, hardness: np.ndarray, regions: np.ndarray, gaps: np.ndarray
) -> None:
    for cell, own in enumerate(seen):
        gaps[cell] = _gap(rows, round_terms(own), hardness[regions[cell]], own.odds, gaps[cell])


@inline_kernel
def _gap(rows: tuple, terms: Any, hardness: Hardness, ceiling: float, credit: float) -> float:
    (causes, rough_rows), more, odds = rows, hardness_terms(hardness, ceiling), 0.0
    for cause in causes:
        odds += math.exp(-linear(cause, terms) - linear(cause[len(terms) :], more))
    return min(bounded_gap(odds, terms, ceiling), outlook(rough_rows, terms, ceiling)[0] + credit)
