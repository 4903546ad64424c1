"""After the first pass: the gap of each region of each shot, and whether it is worth a round."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.budget import WITH_OWN_PRIORS, Budget, gain_near_half_distance
from sinter_pcwd.ensemble.effort import FIRST_ROUND
from sinter_pcwd.ensemble.first_pass.batch import Batch, FirstPassModel
from sinter_pcwd.ensemble.fit import Fit, first_pass_terms, predict
from sinter_pcwd.ensemble.hardness import Hardness, set_region_features
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, kernel

SURE = 7  # In nats. `diagnostics` counts the shots that get a round in spite of such a gap.


class Assessor(NamedTuple):
    fit: Fit
    hardness: Hardness
    budget: Budget


@kernel
def assess(
    assessor: Assessor, model: FirstPassModel, batch: Batch, wants_gaps: bool
) -> tuple[int, int, int]:
    """Returns how many shots are due for a round, how many of those look sure, and how many are
    heavy in some region."""
    results, due, sure, heavy, empty_shot = batch.results, 0, 0, 0, -1
    for shot in range(len(results.gaps)):
        bits.clear(results.is_due[shot])
        is_heavy = not bits.is_empty(results.is_heavy[shot])
        if not (is_heavy or wants_gaps):
            continue
        defects, starts = bits.size_of(batch.shots.syndromes[shot]), batch.shots.reweights.starts
        is_empty = defects == 0 and starts[shot] == starts[shot + 1] and not is_heavy
        if is_empty and empty_shot >= 0:  # In a quiet model most are, and all have the same gaps.
            bits.copy(results.gaps[empty_shot], results.gaps[shot])
            continue
        empty_shot = shot if is_empty else empty_shot
        sure += _assess_shot(assessor, model, batch, shot, defects, wants_gaps)
        due, heavy = due + (not bits.is_empty(results.is_due[shot])), heavy + is_heavy
    return due, sure, heavy


@inline_kernel
def _assess_shot(
    assessor: Assessor,
    model: FirstPassModel,
    batch: Batch,
    shot: int,
    defects: int,
    wants_gaps: bool,
) -> bool:
    """Returns whether a region is due although its gap is SURE."""
    results, budget, is_sure = batch.results, assessor.budget, False
    regions, strength = results.region_features[shot], budget.strengths[defects]
    set_region_features(assessor.hardness, model.problem, batch.shots, shot, strength, regions)
    results.prices[shot] = budget.prices[defects] * (WITH_OWN_PRIORS if regions[0].has_own else 1)
    price = results.prices[shot] * model.efforts.runs[FIRST_ROUND]
    for region in range(len(regions)):
        cell = shot, region
        seen = results.features[cell]
        weight, distance = results.weights[cell], batch.distances[cell]
        if not results.is_heavy[cell]:
            if not wants_gaps:
                continue
            _describe_worst_case(weight, max(distance, 0), model.typical, seen)
        terms = first_pass_terms(seen, regions[region])
        gap, gain = predict(assessor.fit.first_pass, terms, seen.cost)
        gain = max(gain, gain_near_half_distance(weight, distance, model.typical, gap))
        if seen.swapped and regions[region].has_own:
            gain = 1.0  # Only a round would show an operator that the shot's priors make free.
        # Below half the distance, no other class can be lighter.
        may_be_beaten = results.is_heavy[cell] and 2 * weight >= distance
        is_due = may_be_beaten and gain > price * budget.shares[region]
        results.gaps[cell], results.is_due[cell] = gap, is_due
        is_sure |= is_due and gap >= SURE
    return is_sure


@inline_kernel
def _describe_worst_case(weight: int, distance: int, typical: int, seen: np.record) -> None:
    """A light correction has no complement. It is taken to lie wholly on a lightest operator."""
    outside = max(distance - weight, 0)
    seen.margin, seen.cost = 2 * outside / WEIGHT_UNIT, max(outside - weight, 0) / WEIGHT_UNIT
    seen.errors = seen.defects = weight / typical
    seen.swapped = seen.osd_cost = 0
