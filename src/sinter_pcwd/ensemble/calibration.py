"""The gap that a region reports.

The rough gap of `evidence.py` steers the search, so a change to it changes answers. This one is
fitted to the same evidence and to how hard the region is, and no answer depends on it. Equal
evidence proves less near threshold, where the complements that a search has missed are many.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba.extending import register_jitable

from sinter_pcwd.ensemble.budget import Ordinary
from sinter_pcwd.ensemble.features import (
    FirstPassFeatures,
    FirstPassTerms,
    RegionFeatures,
    RoundFeatures,
    RoundTerms,
    bounded_gap,
    first_pass_terms,
    light_features,
    linear,
    predict,
    round_terms,
    rows_of,
)
from sinter_pcwd.ensemble.first_pass.batch import FirstPassResults
from sinter_pcwd.ensemble.first_pass.runner import FirstPass
from sinter_pcwd.gap import calibrated
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.model.error_model import Errors

USUAL_GAP = 10  # It only centres a term.
# In nats, by source of complements: the most by which it exceeds the rough gap. Few failures pin
# down a fit's tail, and to be too sure is worse than to be too modest.
CREDIT = {"strings": math.log(2), "cycles": 0.0}
TINY = 1e-300


class Hardness(NamedTuple):
    """Of each region, as logarithms."""

    # By what factor the operators that complement an answer multiply with each component.
    growth: Any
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


def _hardness(components: Errors, members: sp.csr_matrix, usual_gaps: np.ndarray) -> np.ndarray:
    """(regions, the fields of `Hardness`)."""
    hardness = Hardness(growth=_growth(components, members), ease=(1 + usual_gaps) / USUAL_GAP)
    return np.log(np.column_stack(hardness).clip(TINY))


def _growth(components: Errors, members: sp.csr_matrix) -> np.ndarray:
    """As in Peierls' argument: an operator complements the truth with about the product of its
    components' sqrt(p(1-p)), and at a detector it may go on by any other component."""
    roots, sizes = (
        np.sqrt(components.priors * (1 - components.priors)),
        np.diff(components.detectors.indptr),
    )
    onward = components.detectors @ (roots @ components.detectors) - sizes * roots
    return (roots * onward) @ members / ((roots * sizes) @ members).clip(TINY)


class _Fit(NamedTuple):
    """Of one stage."""

    causes: np.ndarray
    rough_rows: np.ndarray
    hardness: np.ndarray  # By region.
    credit: float


class Calibration:
    def __init__(
        self, first_pass: FirstPass, components: Errors, members: sp.csr_matrix, ordinary: Ordinary
    ) -> None:
        """`members` is (components, regions)."""
        count, source, fit = members.shape[1], first_pass.complements.source, first_pass.fit
        gaps, costs = (
            own.reshape(-1, count).mean(axis=0) if len(own) else np.zeros(count)
            for own in (ordinary.gaps, ordinary.complement_costs)
        )
        self.hardness = _hardness(components, members, gaps)
        # By region: the nats of gap that a nat of a complement's price is usually worth.
        self.slopes = (1 + gaps) / (1 + costs)
        # The fit says nothing beyond the models that it has seen.
        lowest, highest = np.transpose([calibrated.RANGES[name] for name in Hardness._fields])
        within = _records(self.hardness.clip(lowest, highest), Hardness)

        def of(stage: str, names: tuple[str, ...], rough_rows: np.ndarray) -> _Fit:
            causes = rows_of(calibrated.FACTORS[stage, source], names + HardnessTerms._fields)
            return _Fit(causes, rough_rows, within, CREDIT[source])

        self._first_pass = of("glance", FirstPassTerms._fields, fit.first_pass_rows)
        self._round = of("round", RoundTerms._fields, fit.round_rows)
        self._region_features, self._typical = (
            first_pass.region_features,
            first_pass.typical / WEIGHT_UNIT,
        )

    def after_first_pass(
        self, results: FirstPassResults, distances: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """(shots, regions). `own` marks the shots with priors of their own."""
        gaps, seen = np.empty(distances.shape), _records(results.evidence, FirstPassFeatures)
        light = results.weights, distances, self._typical, self._region_features
        _settle_glances(self._first_pass, seen, results.sought, *light, own, gaps)
        if len(gaps) == 0:  # An empty batch is to load the kernels.
            self.after_rounds(np.zeros((0, len(RoundFeatures._fields))), np.zeros(0, np.int64), own)
        return gaps

    def after_rounds(self, seen: np.ndarray, regions: np.ndarray, own: np.ndarray) -> np.ndarray:
        """By row of evidence."""
        gaps = np.empty(len(seen))
        _settle_rounds(self._round, _records(seen, RoundFeatures), regions, own, gaps)
        return gaps


_LAYOUTS = {
    kind: np.dtype([(name, float) for name in kind._fields])
    for kind in (Hardness, FirstPassFeatures, RoundFeatures)
}


def _records(rows: np.ndarray, kind: Any) -> np.ndarray:
    """So that a kernel reads a row's fields by name. The last axis holds them."""
    return np.ascontiguousarray(rows).view(_LAYOUTS[kind]).reshape(rows.shape[:-1])


@kernel
def _settle_glances(
    fit: _Fit,
    seen: np.ndarray,
    sought: np.ndarray,
    weights: np.ndarray,
    distances: np.ndarray,
    typical: float,
    region_features: RegionFeatures,
    own: np.ndarray,
    gaps: np.ndarray,
) -> None:
    for region in range(gaps.shape[1]):
        # In a quiet model most corrections are empty, and those of a region all have one gap.
        of_empty = math.nan
        for shot, has_own in enumerate(own):
            cell = shot, region
            if sought[cell]:
                gaps[cell] = _gap(
                    fit, first_pass_terms(seen[cell]), seen[cell].cost, region, has_own
                )
                continue
            is_empty = weights[cell] == 0 and not has_own
            if is_empty and not math.isnan(of_empty):
                gaps[cell] = of_empty
                continue
            weight, least = weights[cell] / WEIGHT_UNIT, max(distances[cell] / WEIGHT_UNIT, 0.0)
            light = light_features(weight, least, typical, region_features, region)
            gaps[cell] = _gap(fit, first_pass_terms(light), light.cost, region, has_own)
            of_empty = gaps[cell] if is_empty else of_empty


@kernel
def _settle_rounds(
    fit: _Fit, seen: np.ndarray, regions: np.ndarray, own: np.ndarray, gaps: np.ndarray
) -> None:
    for row, evidence in enumerate(seen):
        gaps[row] = _gap(fit, round_terms(evidence), evidence.odds, regions[row], own[row])


@inline_kernel
def _gap(fit: _Fit, terms: Any, ceiling: float, region: int, has_own: bool) -> float:
    """A shot with priors of its own gets no credit: it may be harder than its model."""
    more, odds = hardness_terms(fit.hardness[region], ceiling), 0.0
    for cause in fit.causes:
        odds += math.exp(-linear(cause, terms) - linear(cause[len(terms) :], more))
    most = predict(fit.rough_rows, terms, ceiling)[0] + fit.credit * (not has_own)
    return min(bounded_gap(odds, terms, ceiling), most)
