"""Runs rounds: several BP runs for each job, whose corrections and complements are fused."""

import numpy as np

from sinter_pcwd.ensemble.bp.lanes import LANES, NARROW
from sinter_pcwd.ensemble.bp.min_sum import Messages
from sinter_pcwd.ensemble.bp_osd.run import Effort, toggle_lanes
from sinter_pcwd.ensemble.effort import effort_of
from sinter_pcwd.ensemble.logicals.complement import NO_COMPLEMENT, NONE, Scoring
from sinter_pcwd.ensemble.logicals.strings import find_strings
from sinter_pcwd.ensemble.rounds.assessment import assess_round
from sinter_pcwd.ensemble.rounds.classes import MAX_CLASSES, VACANT, BestByClass, best_of
from sinter_pcwd.ensemble.rounds.fusion import fuse
from sinter_pcwd.ensemble.rounds.jobs import Jobs, RoundModel
from sinter_pcwd.ensemble.workspace import (
    LaneWorkspace,
    cheapest_operator,
    elimination_limit,
    run_elimination,
    run_lanes,
)
from sinter_pcwd.kernels.bits import clear, flip_all
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel
from sinter_pcwd.kernels.reweights import use_weights

# Beyond the best two, a class that is heavier than the best by more gets no BP runs of its own.
REACH = 12 * WEIGHT_UNIT


@kernel
def run_rounds(
    model: RoundModel, wide: LaneWorkspace, narrow: LaneWorkspace, jobs: Jobs, start: int, end: int
) -> None:
    """Runs this range of steps on each job, for as long as their gain exceeds their price."""
    for step in range(start, end):
        effort, count = effort_of(model.efforts, step), 0
        for job, price in enumerate(jobs.prices):
            if jobs.gains[job] > price * effort.runs:
                jobs.queue[count], count = job, count + 1
        for first in range(0, count, LANES // effort.runs):
            together = jobs.queue[first : min(first + LANES // effort.runs, count)]
            work = wide if len(together) * effort.runs > NARROW else narrow
            _run_round(model, effort, jobs, together, work)


@inner_kernel
def _run_round(
    model: RoundModel, effort: Effort, jobs: Jobs, together: np.ndarray, work: LaneWorkspace
) -> None:
    """For as many jobs as fill the vector lanes."""
    problem, graph, shots, runs = model.problem, model.problem.graph, jobs.shots, effort.runs
    clear(work.bp.messages.pulled[: len(graph.weights)])
    clear(work.bp.messages.pushed[: len(graph.weights)])
    for number, job in enumerate(together):
        best = best_of(jobs.best, job)
        if best.weights[0] == VACANT:
            use_weights(graph, shots.reweights, job)
            for own in range(jobs.initial.shape[1]):
                fuse(Scoring(graph, problem.class_keys), jobs.initial[job, own], best, model.fusion)
        _assign_lanes(best, number * runs, runs, work.bp.messages)
    run_lanes(problem, effort, shots, together, work)
    find_strings(problem.strings, work.bp.messages, work.walks)
    for number, job in enumerate(together):
        use_weights(graph, shots.reweights, job)
        limit, first = elimination_limit(shots, job, model.eliminates), number * runs
        for lane in range(first, first + runs):
            # Elimination cannot use the lanes, so only two runs in eight get it, for two classes.
            has_cycles = limit > 0 and (lane - first) % NARROW < 2
            if has_cycles:
                none = model.no_candidates
                run_elimination(problem, shots, job, lane, limit, work, none, int64(NONE))
            _fuse_run(model, lane, has_cycles, work, best_of(jobs.best, job))
        assess_round(model, jobs, job, work.bp.chosen[first : first + runs], limit > 0)


@inline_kernel
def _assign_lanes(best: BestByClass, first: int, runs: int, messages: Messages) -> None:
    """Gives the BP runs to the classes in turn, so that each class is searched near its own best.

    A run's priors favour that correction. Those of a runner-up also disfavour the best correction
    of all, or BP would slide back to it.
    """
    weights, classes = best.weights, 2
    while classes < MAX_CLASSES and weights[classes] - weights[0] < REACH:
        classes += 1
    for row in range(classes):
        lanes = 0
        for lane in range(first + row, first + runs, classes):
            lanes |= 1 << lane
        if weights[row] != VACANT:
            toggle_lanes(best.chosen[row], lanes, messages.pulled)
        if row:
            toggle_lanes(best.chosen[0], lanes, messages.pushed)


@inline_kernel
def _fuse_run(
    model: RoundModel, lane: int, has_cycles: bool, work: LaneWorkspace, best: BestByClass
) -> None:
    """Fuses a run's correction, and its complement unless that is far heavier than the best one."""
    problem, chosen = model.problem, work.bp.chosen[lane]
    scoring = Scoring(problem.graph, problem.class_keys)
    fuse(scoring, chosen, best, model.fusion)
    zones = int64(0), len(problem.cycles.zone_regions)
    _, cost, operator = cheapest_operator(problem, work, zones, lane, has_cycles)
    if cost < min(NO_COMPLEMENT, best.weights[1] - best.weights[0] + REACH // 3):
        flip_all(chosen, operator)
        fuse(scoring, chosen, best, model.fusion)
        flip_all(chosen, operator)
