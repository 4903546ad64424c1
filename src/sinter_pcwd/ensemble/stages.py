"""The engine's flow. Effort goes where another logical class is near.

1. **Glance.** One member decodes the shot, and finds the cheapest logical string under its beliefs.
2. **Screen.** Where that string is cheap, the answer and its rival get a round of members.
3. **Deliberate.** More rounds follow, for as long as the budget finds the doubt worth them.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble import gap
from sinter_pcwd.ensemble.budget import PATIENCE
from sinter_pcwd.ensemble.fuse import new_fusion
from sinter_pcwd.ensemble.glance import Glances
from sinter_pcwd.ensemble.members import Shots, Wave, wave_for
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.problem import Problem, reweightable
from sinter_pcwd.ensemble.rounds import new_contests, run_round
from sinter_pcwd.ensemble.windows import in_turns, syndromes_of
from sinter_pcwd.kernels.reweights import reweights_of


class Outcome(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray
    counts: Counter[str]


class _Doubts(NamedTuple):
    """One row for each window of a shot that is screened."""

    entrants: np.ndarray
    priors: sp.csr_matrix | None
    gaps: np.ndarray
    ordinary: np.ndarray


class _Verdicts(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray
    rounds: np.ndarray


def decode(plan: Plan, syndromes: np.ndarray, priors: sp.csr_matrix | None, wave: Wave) -> Outcome:
    """`priors` is (shots, merged errors), and holds those that differ from the model's."""
    glances = plan.glancer.run(syndromes, priors, wave)
    gaps = plan.glancer.gaps(glances)
    # What is rare under the model's priors says nothing about a shot with priors of its own.
    ordinary = np.ones(len(syndromes), bool) if priors is None else np.diff(priors.indptr) == 0
    doubtful, rare = _worth_screening(plan, glances, gaps, ordinary)
    screened, deliberated = doubtful | rare, np.zeros(len(syndromes), bool)

    for windows, shots, which in in_turns(plan.windows, screened):
        jobs = shots, windows.sections[which]
        entrants, rival_fits = windows.cut(glances, shots, which)
        doubts = _Doubts(
            entrants, windows.priors(priors, shots, which), gaps[jobs], ordinary[shots]
        )
        verdicts = _contest(plan, windows.problem, doubts, wave)
        windows.paste(glances.corrections, shots, which, verdicts.corrections)
        gaps[jobs] = np.minimum(verdicts.gaps, np.where(rival_fits, np.inf, gaps[jobs]))
        deliberated[shots[verdicts.rounds > 1]] = True

    counts = Counter(
        screened=int(screened.any(axis=1).sum()),
        challenged=int((rare & ~doubtful).any(axis=1).sum()),
        deliberated=int(deliberated.sum()),
    )
    gaps = gap.over_sections(plan.glancer.with_light_gaps(gaps, glances))
    return Outcome(glances.corrections, gaps, counts)


def _worth_screening(
    plan: Plan, glances: Glances, gaps: np.ndarray, ordinary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By shot and section: for its doubt, and for its rarity."""
    budget, found = plan.budget, np.nonzero(np.isfinite(gaps))
    weights, (doubtful, rare) = glances.weights[found], np.zeros((2, *gaps.shape), bool)
    rarity = budget.rarity(gaps[found], budget.ordinary_gaps)
    doubtful[found] = budget.doubt(gaps[found]) >= 1
    rare[found] = (rarity >= 1) & ordinary[found[0]] & _unproven(plan, weights)
    return doubtful, rare


def _unproven(plan: Plan, weights: np.ndarray) -> np.ndarray:
    """Below half the distance, no other class can be lighter."""
    return 2 * weights >= plan.glancer.distance


def _contest(plan: Plan, problem: Problem, doubts: _Doubts, wave: Wave) -> _Verdicts:
    """Screens each doubt, and deliberates on those that are worth it."""
    count, budget = len(doubts.entrants), plan.budget
    problem = problem if doubts.priors is None else reweightable(problem)
    syndromes = syndromes_of(problem, doubts.entrants[:, 0].copy())
    shots = Shots(syndromes, reweights_of(doubts.priors, count))
    scratch = wave_for(problem.graph, wave), new_fusion(problem.graph)
    contests = new_contests(doubts.entrants)
    gaps, rounds, idle = np.zeros(count), np.zeros(count, int), np.zeros(count, int)
    # A rare glance earns a few rounds even if its rival then seems far: a Y string can hide.
    first_rarity = np.sqrt(budget.rarity(doubts.gaps, budget.ordinary_gaps))
    rows, spent = np.arange(count), 0
    for effort in plan.rounds:
        before = contests.champions.weights[rows, :2]
        if spent:
            rarity = budget.rarity(contests.odds[rows], budget.ordinary_rival_costs)
            rarity = np.maximum(rarity, first_rarity[rows])
            rarity *= doubts.ordinary[rows] & _unproven(plan, before[:, 0])
            patient = idle[rows] < PATIENCE * np.maximum(before[:, 0] / plan.typical, 1)
            worth = np.maximum(rarity, patient * budget.doubt(gaps[rows]))
            go_on = worth * plan.rounds[0].members >= spent + effort.members
            rows, before = rows[go_on], before[go_on]
            if len(rows) == 0:
                break
        run_round(problem, effort, shots, rows, plan.glancer.distance, *scratch, contests)
        spent += effort.members
        improved = (contests.champions.weights[rows, :2] < before).any(axis=1)
        idle[rows] = np.where(improved, 0, idle[rows] + effort.members)
        rounds[rows] += 1
        gaps[rows] = gap.contest_gaps(contests, rows, doubts.gaps[rows], spent, plan.typical)
    return _Verdicts(contests.champions.chosen[np.arange(count), contests.winners], gaps, rounds)
