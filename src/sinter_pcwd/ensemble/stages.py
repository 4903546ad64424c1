"""The engine's flow. A step is taken if the failures that it should remove are worth its price.

1. **Glance.** One BP run decodes the shot, and finds the cheapest logical operator of each region.
2. **Screen.** Where a region is in doubt, its answer and its complement get a round of BP runs.
3. **Deliberate.** More rounds follow.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.solver import Request
from sinter_pcwd.ensemble.first_pass.batch import Batch
from sinter_pcwd.ensemble.first_pass.selection import select
from sinter_pcwd.ensemble.observable_gaps import ObservableGaps
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.rounds.runner import RoundRunner
from sinter_pcwd.ensemble.scratch import Scratch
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
        odds = ObservableGaps(plan, request.questions, has_own, request.lists_modes)
    all_candidates = odds is not None and odds.needs_all_candidates
    pinned = plan.first_pass.run(syndromes, priors, scratch, all_candidates=all_candidates)
    (refined, challenged, sought), batch = select(plan.budget_table, pinned), pinned.value
    counts = {"forced_rivals": sought} if plan.first_pass.fit.eliminates else {}
    if refined:
        continued = _run_rounds(plan, batch, priors, scratch, odds)
        counts |= {"screened": refined, "challenged": challenged, "deliberated": continued}
    gaps, modes = odds.gaps(batch.results, batch.distances) if odds else (None, None)
    return Outcome(batch.results.corrections.copy(), gaps, modes, counts)


def _has_own(priors: sp.csr_matrix | None, shots: int) -> np.ndarray:
    return np.zeros(shots, bool) if priors is None else np.diff(priors.indptr) > 0


def _run_rounds(
    plan: Plan,
    batch: Batch,
    priors: sp.csr_matrix | None,
    scratch: Scratch,
    odds: ObservableGaps | None,
) -> int:
    """Improves the batch's corrections. Returns how many shots went on beyond their screen."""
    budget_table, results = plan.budget_table.value, batch.results
    prices = budget_table.round_prices[sizes(batch.shots.syndromes), None] * budget_table.shares
    continued, by_region = np.zeros(len(prices), bool), results.due.T.copy()
    for regions in plan.regions:
        if np.count_nonzero(due := by_region[regions.numbers]):
            runner = RoundRunner(plan, regions, results, due, priors, prices, scratch)
            runner.run(0, len(plan.rounds.members))
            runner.paste(results.corrections)
            continued[runner.jobs[0][runner.state.spent > budget_table.members]] = True
            if odds:
                odds.note(runner)
    return int(np.count_nonzero(continued))


def load_kernels(plan: Plan, scratch: Scratch) -> None:
    """Runs the later stages on no shots, so that their first use does not count as decoding."""
    none = empty_sets(0, num_detectors(plan.first_pass.problem.graph))
    batch = plan.first_pass.run(none, None, scratch, all_candidates=False)
    select(plan.budget_table, batch)
    results, due = batch.value.results, np.zeros((1, 0), bool)
    runner = RoundRunner(plan, plan.regions[0], results, due, None, results.gaps, scratch)
    runner.run(0, 0)
    runner.paste(results.corrections)
