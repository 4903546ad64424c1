"""A wave of 32 members, each of which gives a valid correction of its shot."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.lanes import NARROW
from sinter_pcwd.ensemble.bp_osd.run import (
    Effort,
    Shots,
    TannerGraph,
    Workspace,
    new_workspace,
    run_bp_osd,
    with_own_priors,
)
from sinter_pcwd.ensemble.rivals.cycles import (
    ALL,
    CHEAP,
    Elimination,
    find_cycles,
    mark_cheap_ties,
    new_elimination,
)
from sinter_pcwd.ensemble.rivals.leads import Leads
from sinter_pcwd.ensemble.rivals.strings import Walks, narrow_walks, new_walks
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.jit import inline_kernel, spliced_kernel
from sinter_pcwd.kernels.pinned import Pinned, contents


def with_shots(
    problem: Problem, syndromes: np.ndarray, priors: sp.csr_matrix | None
) -> tuple[Problem, Shots]:
    """`priors` is (shots, places). The problem that is returned belongs to these shots."""
    graph, own, shots = with_own_priors(problem.graph, problem.priors, syndromes, priors)
    return problem if priors is None else problem._replace(graph=graph, priors=own), shots


class Wave(NamedTuple):
    """Scratch space for a model and for any of its regions."""

    bp: Workspace
    walks: Walks
    elimination: Elimination


def new_wave(problems: list[Problem]) -> Wave:
    """The first is the whole model."""
    whole = problems[0]
    return Wave(
        new_workspace(whole.graph, whole.checks),
        new_walks([problem.strings for problem in problems]),
        new_elimination(whole.graph, len(whole.cycles.place_regions)),
    )


def in_both_widths(wave: Wave) -> tuple[Pinned[Wave], Pinned[Wave]]:
    """The narrow one has the same memory, and takes half the time for up to NARROW members."""
    narrow = wave._replace(bp=wave.bp.narrowed(), walks=narrow_walks(wave.walks))
    return Pinned(wave), Pinned(narrow)


@spliced_kernel
def wave_of(members: int, wide: Pinned[Wave], narrow: Pinned[Wave]) -> Wave:
    wave: Wave = contents(wide if members > NARROW else narrow)
    return wave


@spliced_kernel
def run_wave(
    problem: Problem, effort: Effort, shots: Shots, riders: np.ndarray, wave: Wave
) -> None:
    tanner = TannerGraph(problem.graph, problem.checks, problem.priors, problem.tiling)
    run_bp_osd(tanner, effort, shots, riders, wave.bp)


@inline_kernel
def cycle_limit(shots: Shots, shot: int, eliminating: bool) -> int:
    """0 where strings will do. They stand for the operators of the model's noise, but a shot's
    own priors can make any other free."""
    if eliminating:
        return ALL
    return CHEAP if shots.reweights.starts[shot] < shots.reweights.starts[shot + 1] else 0


@spliced_kernel
def seek_cycles(
    problem: Problem,
    shots: Shots,
    shot: int,
    lane: int,
    limit: int,
    wave: Wave,
    leads: Leads,
    owner: int,
) -> None:
    """`find_cycles` under the beliefs of one lane. The shot's weights must be in use."""
    graph, work, chosen = problem.graph, wave.elimination, wave.bp.chosen[lane]
    mark_cheap_ties(graph, shots.reweights, shot, work.tied)
    find_cycles(graph, problem.cycles, wave.bp.messages, lane, chosen, limit, work, leads, owner)
