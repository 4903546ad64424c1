"""After a round: a job's likeliest class, its gap, and the gain of another round."""

import numpy as np

from sinter_pcwd.ensemble.budget import gain_near_half_distance
from sinter_pcwd.ensemble.fit import predict, round_terms
from sinter_pcwd.ensemble.logicals.complement import Scoring
from sinter_pcwd.ensemble.rounds.classes import (
    VACANT,
    BestByClass,
    best_of,
    likeliest_class,
    row_for,
)
from sinter_pcwd.ensemble.rounds.fusion import class_and_weight
from sinter_pcwd.ensemble.rounds.jobs import Jobs, RoundModel
from sinter_pcwd.kernels.bits import differences
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel


@inner_kernel
def assess_round(
    model: RoundModel, jobs: Jobs, job: int, corrections: np.ndarray, has_cycles: bool
) -> None:
    """`corrections` are those of the round's runs."""
    best, seen, typical = best_of(jobs.best, job), jobs.features[job], model.typical
    weights, first_gap = best.weights, jobs.first_gaps[job]
    jobs.winners[job], seen.log_odds = likeliest_class(best, jobs.distances[job])
    if weights[1] == VACANT:  # No other class was found within the region.
        seen.log_odds = jobs.first_costs[job]
    elif has_cycles:  # Where components are free, how many corrections a class showed is chance.
        seen.log_odds = min(seen.log_odds, (weights[1] - weights[0]) / WEIGHT_UNIT)
    seen.log_odds, seen.errors = max(seen.log_odds, 0.0), weights[0] / typical
    seen.length = differences(best.chosen[0], best.chosen[1]) * (weights[1] != VACANT)
    seen.spent += len(corrections)
    before = jobs.before[job]
    has_improved = weights[0] < before[0] < VACANT or weights[1] < before[1] < VACANT
    seen.idle = 0 if has_improved else seen.idle + len(corrections)
    before[0], before[1] = weights[0], weights[1]
    seen.scatter, seen.support = _agreement(model, corrections, best, jobs.winners[job])

    terms = round_terms(seen, first_gap, jobs.region_features[job])
    jobs.gaps[job], gain = predict(model.fit.rounds, terms, seen.log_odds)
    if weights[1] - weights[0] > 2 * typical:  # A lighter class may still be undiscovered.
        least = gain_near_half_distance(weights[0], jobs.distances[job], typical, first_gap)
        gain = max(gain, least / seen.spent)
    jobs.gains[job] = gain


@inline_kernel
def _agreement(
    model: RoundModel, corrections: np.ndarray, best: BestByClass, winner: int
) -> tuple[float, float]:
    """The features `scatter` and `support`."""
    scoring, excess, votes = Scoring(model.problem.graph, model.problem.class_keys), 0, 0
    for run in range(len(corrections)):
        key, weight = class_and_weight(scoring, corrections[run], model.fusion)
        row = row_for(best, key)
        votes += key == best.classes[winner]
        excess += max(weight - best.weights[row if best.classes[row] == key else 0], 0)
    return excess / len(corrections) / model.typical, votes / len(corrections)
