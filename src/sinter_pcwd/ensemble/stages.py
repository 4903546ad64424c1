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
from sinter_pcwd.ensemble.budget import PATIENCE, crowding
from sinter_pcwd.ensemble.fuse import new_fusion
from sinter_pcwd.ensemble.glance import Glances, new_glances
from sinter_pcwd.ensemble.members import Shots, Wave, wave_for
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.problem import Problem, reweightable
from sinter_pcwd.ensemble.rounds import new_contests, run_round
from sinter_pcwd.ensemble.windows import in_turns, syndromes_of
from sinter_pcwd.kernels.reweights import reweights_of


class Outcome(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray  # Without strings, only against the rivals that members found.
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
    members: np.ndarray


def decode(plan: Plan, syndromes: np.ndarray, priors: sp.csr_matrix | None, wave: Wave) -> Outcome:
    """`priors` is (shots, merged errors), and holds those that differ from the model's."""
    savings = plan.glancer.savings(priors, len(syndromes))
    glances = plan.glancer.run(syndromes, priors, savings, wave)
    gaps = plan.glancer.gaps(glances, savings)
    # What is rare under the model's priors says nothing about a shot with much noisier ones.
    ordinary = savings <= plan.glancer.distance // 8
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
        deliberated[shots[verdicts.members > plan.rounds[0].members]] = True

    counts = Counter(
        screened=int(screened.any(axis=1).sum()),
        challenged=int((rare & ~doubtful).any(axis=1).sum()),
        deliberated=int(deliberated.sum()),
    )
    if not plan.glancer.has_strings:
        gaps[~screened] = np.inf
    return Outcome(glances.corrections, plan.glancer.final_gaps(gaps, glances, savings), counts)


def _worth_screening(
    plan: Plan, glances: Glances, gaps: np.ndarray, ordinary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By shot and section: for its doubt, and for its rarity."""
    budget, found = plan.budget, np.nonzero(np.isfinite(gaps))
    weights, (doubtful, rare) = glances.weights[found], np.zeros((2, *gaps.shape), bool)
    rarity = budget.rarity(gaps[found], budget.ordinary_gaps)
    doubtful[found] = budget.doubt(gaps[found]) >= 1
    rare[found] = (rarity >= 1) & ordinary[found[0]] & plan.glancer.unproven(weights)
    return doubtful, rare


def _contest(plan: Plan, problem: Problem, doubts: _Doubts, wave: Wave) -> _Verdicts:
    """Screens each doubt, and deliberates on those that are worth it."""
    count, budget = len(doubts.entrants), plan.budget
    problem = problem if doubts.priors is None else reweightable(problem)
    syndromes = syndromes_of(problem, doubts.entrants[:, 0].copy())
    shots = Shots(syndromes, reweights_of(doubts.priors, count))
    scratch = wave_for(problem.graph, wave), new_fusion(problem.graph)
    contests = new_contests(doubts.entrants)
    found, gaps = np.zeros((2, count))
    spent, idle = np.zeros((2, count), int)
    # A rare glance earns a few rounds even if its rival then seems far: a Y string can hide.
    first_rarity = np.sqrt(budget.rarity(doubts.gaps, budget.ordinary_gaps))
    rows = np.arange(count)
    for effort in plan.rounds:
        before = contests.champions.weights[rows, :2]
        if effort is not plan.rounds[0]:
            rarity = budget.rarity(contests.odds[rows], budget.ordinary_rival_costs)
            rarity = np.maximum(rarity, first_rarity[rows])
            rarity *= doubts.ordinary[rows] & plan.glancer.unproven(before[:, 0])
            errors = np.maximum(before[:, 0] / plan.typical, 1)
            doubt = budget.doubt(gaps[rows]) * crowding(errors)
            worth = np.maximum(rarity, doubt * (idle[rows] < PATIENCE * errors))
            go_on = worth * plan.rounds[0].members >= spent[rows] + effort.members
            rows, before = rows[go_on], before[go_on]
            if len(rows) == 0:
                break
        run_round(problem, effort, shots, rows, plan.glancer.distance, *scratch, contests)
        spent[rows] += effort.members
        improved = (contests.champions.weights[rows, :2] < before).any(axis=1)
        idle[rows] = np.where(improved, 0, idle[rows] + effort.members)
        found[rows] = gap.found_gaps(contests, rows, spent[rows], plan.typical)
        gaps[rows] = gap.with_unseen(found[rows], doubts.gaps[rows], spent[rows])
    winners = contests.champions.chosen[np.arange(count), contests.winners]
    return _Verdicts(winners, gaps if plan.glancer.has_strings else found, spent)


def load_kernels(plan: Plan, wave: Wave) -> None:
    """Runs the later stages on no shots, so that their first use does not count as decoding."""
    windows, none = plan.windows[0], np.zeros(0, np.int64)
    glances = new_glances(plan.glancer.problem, 0)
    doubts = _Doubts(windows.cut(glances, none, none)[0], None, np.zeros(0), none > 0)
    _contest(plan, windows.problem, doubts, wave)
