"""What the first pass and the rounds both do with a vector of up to 32 BP runs."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.bp_osd.run import (
    Effort,
    Shots,
    TannerGraph,
    Workspace,
    new_workspace,
    run_bp_osd,
    with_own_priors,
)
from sinter_pcwd.ensemble.logicals.candidates import Candidates
from sinter_pcwd.ensemble.logicals.complement import Scoring, cheapest_string
from sinter_pcwd.ensemble.logicals.elimination import (
    ALL,
    CHEAP,
    Elimination,
    cheapest_cycle,
    find_cycles,
    mark_cheap_y_errors,
    new_elimination,
)
from sinter_pcwd.ensemble.logicals.strings import Walks, narrow_walks, new_walks
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel
from sinter_pcwd.kernels.pinned import pinned


class LaneWorkspace(NamedTuple):
    """Scratch space for a model and for any of its regions."""

    bp: Workspace
    walks: Walks
    elimination: Elimination


def new_lane_workspace(problems: list[Problem]) -> LaneWorkspace:
    """The first problem is the whole model."""
    whole = problems[0]
    return LaneWorkspace(
        new_workspace(whole.graph, whole.checks),
        new_walks([problem.strings for problem in problems]),
        new_elimination(whole.graph, len(whole.cycles.zone_regions)),
    )


def in_both_widths(work: LaneWorkspace) -> tuple[LaneWorkspace, LaneWorkspace]:
    """The narrow one has the same memory, and takes half the time for up to NARROW BP runs."""
    narrow = work._replace(bp=work.bp.narrowed(), walks=narrow_walks(work.walks))
    return pinned(work), pinned(narrow)


def with_shots(
    problem: Problem, syndromes: np.ndarray, priors: sp.csr_matrix | None
) -> tuple[Problem, Shots]:
    """`priors` is (shots, places). The problem that is returned belongs to these shots."""
    graph, own, shots = with_own_priors(problem.graph, problem.priors, syndromes, priors)
    return problem if priors is None else problem._replace(graph=graph, priors=own), shots


@inline_kernel
def run_lanes(
    problem: Problem, effort: Effort, shots: Shots, lane_shots: np.ndarray, work: LaneWorkspace
) -> None:
    tanner = TannerGraph(problem.graph, problem.checks, problem.priors, problem.tiling)
    run_bp_osd(tanner, effort, shots, lane_shots, work.bp)


@inline_kernel
def elimination_limit(shots: Shots, shot: int, eliminates: bool) -> int:
    """Which components elimination takes in, or 0 where strings will do. Those stand for the
    operators of the model's noise, but a shot's own priors can make any other operator free."""
    if eliminates:
        return ALL
    return CHEAP if shots.reweights.starts[shot] < shots.reweights.starts[shot + 1] else 0


@inner_kernel
def run_elimination(
    problem: Problem,
    shots: Shots,
    shot: int,
    lane: int,
    limit: int,
    work: LaneWorkspace,
    candidates: Candidates,
    owner: int,
) -> None:
    """`find_cycles` under the beliefs of one lane. The shot's weights must be in use."""
    graph, scratch, chosen = problem.graph, work.elimination, work.bp.chosen[lane]
    mark_cheap_y_errors(graph, shots.reweights, shot, scratch.cheap_y)
    messages = work.bp.messages
    find_cycles(graph, problem.cycles, messages, lane, chosen, limit, scratch, candidates, owner)


@inner_kernel
def cheapest_operator(
    problem: Problem, work: LaneWorkspace, zones: tuple[int, int], lane: int, has_cycles: bool
) -> tuple[int, int, np.ndarray]:
    """In this range of zones: the least margin, how much heavier the best operator makes the lane's
    correction, and that operator. With `has_cycles`, elimination has just run on this lane."""
    scoring, chosen = Scoring(problem.graph, problem.class_keys), work.bp.chosen[lane]
    margin, cost, string = cheapest_string(
        scoring, problem.strings, work.walks, zones, lane, chosen
    )
    if has_cycles:
        cycle_margin, cycle_cost, cycle = cheapest_cycle(scoring, work.elimination, zones, chosen)
        margin = min(margin, cycle_margin)
        if cycle_cost < cost:
            return margin, cycle_cost, cycle
    return margin, cost, string
