"""The engine's flow. A step is taken if the failures that it should remove are worth its price.

1. **Glance.** One member decodes the shot, and finds its cheapest logical operator.
2. **Screen.** The answer and its rival get a round of members.
3. **Deliberate.** More rounds follow.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from sinter_pcwd.ensemble.contest import Contest, Doubts
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.search.glance import NOT_SOUGHT, Glances, new_glances
from sinter_pcwd.ensemble.search.members import Wave
from sinter_pcwd.ensemble.search.windows import in_turns
from sinter_pcwd.gap.searched import light_gaps, outlook
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

SURE = 7  # In nats. A shot that is screened in spite of such a gap counts as "challenged".


class Outcome(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray | None  # By shot and section, against the classes that the search can see.
    counts: Counter[str]


def decode(
    plan: Plan, syndromes: np.ndarray, priors: sp.csr_matrix | None, wave: Wave, *, with_gaps: bool
) -> Outcome:
    """`priors` is (shots, merged errors), and holds those that differ from the model's."""
    glancer = plan.glancer
    distances = glancer.distances(priors, len(syndromes))
    glances = glancer.run(syndromes, priors, distances, wave)
    gaps, removable, breadths = np.zeros((3, *glances.margins.shape))
    sought, evidence = glancer.evidence(glances)
    gaps[sought], removable[sought] = outlook(evidence, by_elimination=glancer.stringless)
    breadths[sought] = evidence.breadth
    # Below half the distance, no other class can be lighter. Just above it, a lighter one is an
    # error that the code promises to correct, so all of the risk counts.
    spare = distances[:, None] - 2 * glances.weights
    near = (spare > -2 * glancer.typical) & (glances.margins != NOT_SOUGHT)
    removable[near] = np.where(spare[near] > 0, 0, expit(-gaps[near]))

    # A member on a window costs its share of one on the whole model.
    prices = plan.budget.prices(syndromes)[:, None] * plan.window_shares
    screened = removable > prices * plan.rounds[0].members
    counts = Counter(
        screened=int(screened.any(axis=1).sum()),
        challenged=int((screened & (gaps >= SURE)).any(axis=1).sum()),
        forced_rivals=len(np.unique(sought[0])) if glancer.eliminates else 0,
    )
    deliberated = np.zeros(len(syndromes), bool)
    for windows, shots, which in in_turns(plan.windows, screened):
        jobs = shots, windows.sections[which]
        entrants, rival_fits = windows.cut(glances, shots, which)
        doubts = Doubts(entrants, windows.priors(priors, shots, which), gaps[jobs], breadths[jobs])
        contest = Contest(glancer, windows.problem, doubts, wave)
        found = _deliberate(plan, contest, prices[jobs])
        windows.paste(glances.corrections, shots, which, contest.winners)
        gaps[jobs] = np.where(rival_fits, found, np.minimum(found, gaps[jobs]))
        deliberated[shots[contest.spent > plan.rounds[0].members]] = True
    counts["deliberated"] = int(deliberated.sum())

    if with_gaps:
        _fill_in_light(plan, glances, distances, gaps)
    return Outcome(glances.corrections, gaps if with_gaps else None, counts)


def _deliberate(plan: Plan, contest: Contest, prices: np.ndarray) -> np.ndarray:
    """Runs rounds while they are worth their price. Returns the gaps."""
    gaps, removable = np.zeros(len(prices)), np.full(len(prices), np.inf)
    rows = np.arange(len(prices))
    for effort in plan.rounds:
        rows = rows[removable[rows] > prices[rows] * effort.members]
        if len(rows) == 0:
            break
        evidence = contest.run(effort, rows)
        gaps[rows], removable[rows] = outlook(evidence, by_elimination=plan.glancer.stringless)
    return gaps


def _fill_in_light(plan: Plan, glances: Glances, distances: np.ndarray, gaps: np.ndarray) -> None:
    glancer = plan.glancer
    jobs = np.nonzero(glances.margins == NOT_SOUGHT)
    weights, bounds = glances.weights[jobs] / WEIGHT_UNIT, distances[jobs[0]] / WEIGHT_UNIT
    typical = glancer.typical / WEIGHT_UNIT
    light = light_gaps(weights, bounds, typical, by_elimination=glancer.stringless)
    gaps[jobs] = np.where(plan.crossed_sections[jobs[1]], light, np.inf)


def load_kernels(plan: Plan, wave: Wave) -> None:
    """Runs the later stages on no shots, so that their first use does not count as decoding."""
    windows, none = plan.windows[0], np.zeros(0, np.int64)
    entrants, _ = windows.cut(new_glances(plan.glancer.problem, 0), none, none)
    doubts = Doubts(entrants, None, *np.zeros((2, 0)))
    Contest(plan.glancer, windows.problem, doubts, wave).run(plan.rounds[0], none)
