"""Three levels of effort. A shot moves on only while its answer is in doubt.

1. `glance.py`: one member a shot. It settles shots whose errors lie apart.
2. `screen`: a few members a shot, completed and fused. `challenge.py` repeats it.
3. `deliberate`: rounds of 32 members, on the windows where those few disagree.
"""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.champions import MAX_CLASSES, VACANT, Champions, forget, verdict
from sinter_pcwd.ensemble.fuse import Fusion, fuse
from sinter_pcwd.ensemble.lanes import ALL_LANES, LANES
from sinter_pcwd.ensemble.members import (
    Members,
    mark_lanes,
    read_guesses,
)
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.propagate import Messages, Schedule, propagate
from sinter_pcwd.ensemble.windows import Windows, cut_window, mark_windows, stored_window
from sinter_pcwd.kernels.bits import clear, copy, flip, has, lowest_bit
from sinter_pcwd.kernels.complete import Cluster, complete
from sinter_pcwd.kernels.graph import num_detectors, write_image
from sinter_pcwd.kernels.jit import inline_kernel, int64, kernel, spliced_kernel


class Level(NamedTuple):
    schedule: Schedule
    draw: int  # Which random offsets it starts with.
    members: int  # For each shot; it divides LANES.
    pull: int  # Toward the parts of an earlier correction; if negative, away from them.
    extra_parts: int
    max_rounds: int
    patience: int  # Stop after so many rounds in which the two best classes got no lighter,
    clear_gap: int  # or after one such round if they are this far apart.


class Batch(NamedTuple):
    """One row a shot."""

    syndromes: np.ndarray
    corrections: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray
    disputed: np.ndarray


class Workspace(NamedTuple):
    messages: Messages
    members: Members
    cluster: Cluster
    fusion: Fusion


@kernel
def screen(
    problem: Problem, level: Level, batch: Batch, shots: np.ndarray, work: Workspace
) -> None:
    champions = work.fusion.champions
    for first in range(0, len(shots), LANES // level.members):
        wave = shots[first : first + LANES // level.members]
        run_wave(problem, level, batch, wave, work)
        for index, shot in enumerate(wave):
            forget(champions)
            copy(batch.disputed[shot], work.fusion.disputed)
            if level.pull:
                fuse(problem, batch.corrections[shot], work.fusion)
            incumbent = champions.classes[0]
            _harvest(problem, level, index * level.members, work)
            winner, gap = verdict(champions)
            upheld = champions.classes[winner] == incumbent
            batch.gaps[shot] = min(gap, batch.gaps[shot]) if upheld else gap
            copy(champions.chosen[winner], batch.corrections[shot])
            batch.weights[shot] = champions.weights[winner]
            copy(work.fusion.disputed, batch.disputed[shot])


@kernel
def deliberate(
    problem: Problem,
    level: Level,
    batch: Batch,
    shots: np.ndarray,
    work: Workspace,
    windows: Windows,
) -> None:
    for shot in shots:
        mark_windows(problem.graph, batch.disputed[shot], windows)
        least_gap = math.inf
        for index in range(len(windows.marked)):
            while windows.marked[index]:
                seed = 64 * index + lowest_bit(windows.marked[index])
                detectors, count = cut_window(problem, seed, windows)
                window, parts = stored_window(windows, detectors, count), windows.parts[:count]
                gap = _decode_window(window, level, parts, batch.corrections[shot], work)
                least_gap = min(least_gap, gap)
        if least_gap < math.inf:
            batch.gaps[shot] = least_gap


@spliced_kernel
def run_wave(
    problem: Problem, level: Level, batch: Batch, wave: np.ndarray, work: Workspace
) -> None:
    clear(work.messages.defects)
    clear(work.messages.pulled)
    for index in range(len(wave)):
        lanes = ((1 << level.members) - 1) << (index * level.members)
        mark_lanes(batch.syndromes[wave[index]], lanes, work.messages.defects)
        mark_lanes(batch.corrections[wave[index]], lanes, work.messages.pulled)
    propagate(problem.graph, problem.priors, level.schedule, level.draw, level.pull, work.messages)
    read_guesses(problem.graph, work.messages, work.members)


@spliced_kernel
def _harvest(problem: Problem, level: Level, first_lane: int, work: Workspace) -> None:
    """Completes and fuses the members of one shot."""
    for lane in range(first_lane, first_lane + level.members):
        ranks, residual = work.messages.ranks[:, lane], work.members.residuals[lane]
        chosen = work.members.chosen[lane]
        complete(problem.graph, ranks, residual, chosen, level.extra_parts, work.cluster)
        fuse(problem, chosen, work.fusion)


@spliced_kernel
def _decode_window(
    window: Problem, level: Level, parts: np.ndarray, correction: np.ndarray, work: Workspace
) -> float:
    """Improves the correction on these parts, keeping its syndrome. Returns the gap."""
    champions, start, syndrome = (
        work.fusion.champions,
        work.members.chosen[0],
        work.members.residuals[0],
    )
    clear(start)
    for number in range(len(parts)):
        if has(correction, parts[number]):
            flip(start, number)
    write_image(window.graph.detectors_of, start, syndrome)
    clear(work.messages.defects[: num_detectors(window.graph)])
    mark_lanes(syndrome, int64(ALL_LANES), work.messages.defects)
    forget(champions)
    fuse(window, start, work.fusion)
    _run_rounds(window, level, work)
    winner, gap = verdict(champions)
    for number in range(len(parts)):
        if has(correction, parts[number]) != has(champions.chosen[winner], number):
            flip(correction, parts[number])
    return gap


@spliced_kernel
def _run_rounds(window: Problem, level: Level, work: Workspace) -> None:
    weights, messages = work.fusion.champions.weights, work.messages
    idle = 0
    for draw in range(1, level.max_rounds + 1):
        clear(messages.pulled[: len(window.graph.weights)])
        if draw > 1:
            _pull_toward(work.fusion.champions, messages.pulled)
        propagate(window.graph, window.priors, level.schedule, draw, level.pull, messages)
        read_guesses(window.graph, messages, work.members)
        best, second = weights[0], weights[1]
        _harvest(window, level, int64(0), work)
        contested = weights[1] - weights[0] < level.clear_gap
        idle = 0 if weights[0] < best or (contested and weights[1] < second) else idle + 1
        if idle >= (level.patience if contested else 1):
            break


@inline_kernel
def _pull_toward(champions: Champions, pulled: np.ndarray) -> None:
    """Deals the lanes out to the classes, so that each is searched near its own best."""
    classes = 1
    while classes < MAX_CLASSES and champions.weights[classes] != VACANT:
        classes += 1
    for place in range(classes):
        lanes = 0
        for lane in range(place, LANES, classes):
            lanes |= 1 << lane
        mark_lanes(champions.chosen[place], lanes, pulled)
