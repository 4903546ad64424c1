"""The engine's flow. A step is taken if the failures that it should remove are worth its price.

1. **Glance.** One member decodes the shot, and finds the cheapest logical operator of each region.
2. **Screen.** Where a region is in doubt, its answer and its rival get a round of members.
3. **Deliberate.** More rounds follow.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from sinter_pcwd.ensemble.contest import Contest
from sinter_pcwd.ensemble.odds import Odds
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.search.glance import Glances
from sinter_pcwd.ensemble.search.members import Wave
from sinter_pcwd.kernels.bits import empty_sets
from sinter_pcwd.kernels.graph import num_detectors

SURE = 7  # In nats. A shot that is screened in spite of such a gap counts as "challenged".


class Outcome(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray | None  # By shot and question, against the classes that the search can see.
    counts: Counter[str]


def decode(
    plan: Plan,
    syndromes: np.ndarray,
    priors: sp.csr_matrix | None,
    wave: Wave,
    questions: sp.csr_matrix | None,
) -> Outcome:
    """`priors` is (shots, merged errors), and holds those that differ from the model's.
    `questions` is (gaps of a shot, observables)."""
    glancer, screen = plan.glancer, plan.rounds.members[0]
    odds = None if questions is None else Odds(plan, questions)
    distances = glancer.distances_under(priors, len(syndromes))
    all_leads = odds is not None and odds.needs_all_leads
    glances = glancer.run(syndromes, priors, distances, wave, all_leads=all_leads)

    # A member on a region costs its share of one on the whole model.
    prices = plan.budget.prices(syndromes)[:, None] * plan.shares
    screened = _removable(glances, distances, glancer.typical) > prices * screen
    counts = Counter(
        screened=int(screened.any(axis=1).sum()),
        challenged=int((screened & (glances.gaps >= SURE)).any(axis=1).sum()),
        forced_rivals=int(glances.sought.any(axis=1).sum()) * glancer.gauge.eliminates,
    )
    deliberated, by_region = np.zeros(len(syndromes), bool), screened.T.copy()
    for regions in plan.regions if counts["screened"] else []:
        if (due := by_region[regions.numbers]).any():
            contest = Contest(plan, regions, glances, due, priors, prices, wave)
            contest.run(0, len(plan.rounds.members))
            contest.paste(glances.corrections)
            deliberated[contest.jobs[0][contest.state.spent > screen]] = True
            if odds:
                odds.note(contest)
    counts["deliberated"] = int(deliberated.sum())
    return Outcome(glances.corrections, odds.gaps(glances, distances) if odds else None, counts)


def _removable(glances: Glances, distances: np.ndarray, typical: int) -> np.ndarray:
    """Below half the distance, no other class can be lighter. Just above it, a lighter one is an
    error that the code promises to correct, so all of the risk counts."""
    spare, removable = distances - 2 * glances.weights, glances.removable.copy()
    near = (spare > -2 * typical) & glances.sought
    removable[near] = np.where(spare[near] > 0, 0, expit(-glances.gaps[near]))
    return removable


def load_kernels(plan: Plan, wave: Wave) -> None:
    """Runs the later stages on no shots, so that their first use does not count as decoding."""
    glances = plan.glancer.examine(empty_sets(0, num_detectors(plan.glancer.problem.graph)), wave)
    due = np.zeros((1, 0), bool)
    contest = Contest(plan, plan.regions[0], glances, due, None, glances.gaps, wave)
    contest.run(0, 0)
    contest.paste(glances.corrections)
