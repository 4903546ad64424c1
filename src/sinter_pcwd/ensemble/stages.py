"""The engine's flow. A step is taken if the failures that it should remove are worth its price.

1. **Glance.** One member decodes the shot, and finds the cheapest logical operator of each region.
2. **Screen.** Where a region is in doubt, its answer and its rival get a round of members.
3. **Deliberate.** More rounds follow.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.solver import Request
from sinter_pcwd.ensemble.contest import Contest
from sinter_pcwd.ensemble.odds import Odds
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.ensemble.screen import screen
from sinter_pcwd.ensemble.search.batch import Batch
from sinter_pcwd.gap.postselected import FailureModes
from sinter_pcwd.kernels.bits import empty_sets, sizes
from sinter_pcwd.kernels.graph import num_detectors


class Outcome(NamedTuple):
    corrections: np.ndarray
    gaps: np.ndarray | None  # By shot and question, against the classes that the search can see.
    modes: FailureModes | None
    counts: dict[str, int]


def decode(plan: Plan, syndromes: np.ndarray, request: Request, scratch: Scratch) -> Outcome:
    priors, odds = request.priors, None
    if request.questions is not None:
        has_own = _has_own(priors, len(syndromes))
        odds = Odds(plan, request.questions, has_own, request.lists_modes)
    all_leads = odds is not None and odds.needs_all_leads
    pinned = plan.glancer.run(syndromes, priors, scratch, all_leads=all_leads)
    (screened, challenged, sought), batch = screen(plan.tariff, pinned), pinned.value
    counts = {"forced_rivals": sought} if plan.glancer.gauge.eliminates else {}
    if screened:
        deliberated = _run_rounds(plan, batch, priors, scratch, odds)
        counts |= {"screened": screened, "challenged": challenged, "deliberated": deliberated}
    gaps, modes = odds.gaps(batch.glances, batch.distances) if odds else (None, None)
    return Outcome(batch.glances.corrections.copy(), gaps, modes, counts)


def _has_own(priors: sp.csr_matrix | None, shots: int) -> np.ndarray:
    return np.zeros(shots, bool) if priors is None else np.diff(priors.indptr) > 0


def _run_rounds(
    plan: Plan, batch: Batch, priors: sp.csr_matrix | None, scratch: Scratch, odds: Odds | None
) -> int:
    """Improves the batch's corrections. Returns how many shots went on beyond their screen."""
    tariff, glances = plan.tariff.value, batch.glances
    prices = tariff.round_prices[sizes(batch.shots.syndromes), None] * tariff.shares
    deliberated, by_region = np.zeros(len(prices), bool), glances.due.T.copy()
    for regions in plan.regions:
        if np.count_nonzero(due := by_region[regions.numbers]):
            contest = Contest(plan, regions, glances, due, priors, prices, scratch)
            contest.run(0, len(plan.rounds.members))
            contest.paste(glances.corrections)
            deliberated[contest.jobs[0][contest.state.spent > tariff.members]] = True
            if odds:
                odds.note(contest)
    return int(np.count_nonzero(deliberated))


def load_kernels(plan: Plan, scratch: Scratch) -> None:
    """Runs the later stages on no shots, so that their first use does not count as decoding."""
    none = empty_sets(0, num_detectors(plan.glancer.problem.graph))
    batch = plan.glancer.run(none, None, scratch, all_leads=False)
    screen(plan.tariff, batch)
    glances, due = batch.value.glances, np.zeros((1, 0), bool)
    contest = Contest(plan, plan.regions[0], glances, due, None, glances.gaps, scratch)
    contest.run(0, 0)
    contest.paste(glances.corrections)
