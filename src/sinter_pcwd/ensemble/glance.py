"""The first level of effort: a few iterations of one member, for 32 shots at once."""

import numpy as np

from sinter_pcwd.ensemble import lanes as v
from sinter_pcwd.ensemble.escalate import Batch, Level, Workspace, run_wave
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.propagate import Messages
from sinter_pcwd.kernels.bits import clear, copy, include, is_empty, lowest_bit
from sinter_pcwd.kernels.complete import complete
from sinter_pcwd.kernels.graph import PartGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inner_kernel, kernel

# On a lattice of faces, a guess that is two parts heavier than need be has at least three
# detectors that its parts share. Large models are allowed more: one for so many defects.
MAX_OVERLAPS = 2
DEFECTS_PER_OVERLAP = 10


@kernel
def glance(
    problem: Problem,
    level: Level,
    doubt_rank: int,
    max_doubts: int,
    batch: Batch,
    shots: np.ndarray,
    work: Workspace,
    settled: np.ndarray,
) -> None:
    """Settles the shots whose guess is untangled and has few doubts, which it marks as disputed.

    A doubt is a part that is nearly guessed, or one that completion has to change.
    """
    graph = problem.graph
    for first in range(0, len(shots), v.LANES):
        wave = shots[first : first + v.LANES]
        run_wave(problem, level, batch, wave, work)
        tangled = _tangled_lanes(graph, work.messages)
        doubtful = _mark_near_guesses(work.messages, doubt_rank, max_doubts, wave, batch.disputed)
        for lane, shot in enumerate(wave):
            chosen, residual = work.members.chosen[lane], work.members.residuals[lane]
            hopeless = ((tangled | doubtful) >> lane) & 1 or _exceeds(residual, max_doubts)
            if not hopeless:
                copy(chosen, batch.corrections[shot])
                if not is_empty(residual):
                    ranks, correction = work.messages.ranks[:, lane], batch.corrections[shot]
                    complete(graph, ranks, residual, correction, level.extra_parts, work.cluster)
                    for word in range(len(chosen)):
                        batch.disputed[shot, word] |= chosen[word] ^ correction[word]
                settled[first + lane] = True
            else:
                clear(batch.disputed[shot])


@inner_kernel
def _tangled_lanes(graph: PartGraph, messages: Messages) -> int:
    overlaps = balance = v.splat(0)
    for detector in range(num_detectors(graph)):
        once = twice = 0
        for edge in slots(graph.parts_of, detector):
            guess = messages.guesses[graph.parts_of.targets[edge]]
            once, twice = once | guess, twice | (once & guess)
        if twice:
            overlaps = v.add(overlaps, v.in_lanes(twice, 1))
            balance = v.subtract(balance, v.in_lanes(twice, DEFECTS_PER_OVERLAP))
        balance = v.add(balance, v.in_lanes(messages.defects[detector], 1))
    return v.negative_lanes(v.subtract(v.splat(MAX_OVERLAPS), overlaps)) & v.negative_lanes(balance)


@inner_kernel
def _mark_near_guesses(
    messages: Messages, doubt_rank: int, max_doubts: int, wave: np.ndarray, disputed: np.ndarray
) -> int:
    """Returns the lanes that have more than `max_doubts` of them, whose marks are incomplete."""
    room = v.splat(min(max_doubts, 2**15 - 1))
    for part in range(len(messages.guesses)):
        near = v.negative_lanes(v.subtract(v.load(messages.ranks, part), v.splat(doubt_rank)))
        near &= ~messages.guesses[part] & ((1 << len(wave)) - 1)
        if near:
            room = v.subtract(room, v.in_lanes(near, 1))
            near &= ~v.negative_lanes(room)
            while near:
                include(disputed[wave[lowest_bit(near)]], part)
                near &= near - 1
    return v.negative_lanes(room)


@inner_kernel
def _exceeds(members: np.ndarray, count: int) -> bool:
    for word in members:
        while word and count >= 0:
            word &= word - 1
            count -= 1
    return count < 0
