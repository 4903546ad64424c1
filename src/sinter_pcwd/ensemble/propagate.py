"""Layered min-sum over both bases at once, for 32 members or shots in lockstep.

Detectors check parts only. A tie lowers the prior of one part as far as the detectors
speak for the other. No lane ever reads another.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble import lanes as v
from sinter_pcwd.kernels.frontier import RANKS
from sinter_pcwd.kernels.graph import PartGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel

TYPICAL_LLR = 128  # The weight of a typical error, in the lanes' fixed-point units.
MAX_MESSAGE = 16 * TYPICAL_LLR
OFFSET_ROWS = 256
RANKS_PER_TYPICAL = 32
SUM_SHIFT = 3  # Beliefs are shifted before they are summed, so that the sum fits 16 bits.
RANK_SCALE = (RANKS_PER_TYPICAL << (16 + SUM_SHIFT)) // TYPICAL_LLR
DAMPING = int(0.85 * 2**16)  # Min-sum is overconfident; its messages are scaled by this.
BLOCK = 256  # Detectors are shuffled only within blocks, which keeps large models in cache.
# Primes above BLOCK: stepping by one visits each detector of a block of any size once.
STRIDES = np.array([257, 353, 421, 293, 461, 383, 311, 499, 277, 443, 331, 401, 479])


class Priors(NamedTuple):
    parts: np.ndarray
    ties: np.ndarray  # By slot of the graph's partners_of.


class Schedule(NamedTuple):
    iterations: int
    summed_iterations: int  # The last so many make up the beliefs.
    offsets: np.ndarray  # (OFFSET_ROWS, LANES) random offsets that set the members apart.


class Messages(NamedTuple):
    """Inputs and outputs are masks with one bit a lane; the rest has one column a lane."""

    defects: np.ndarray  # In, by detector.
    pulled: np.ndarray  # In, by part: the lanes in which it is made likelier.
    guesses: np.ndarray  # Out, by part.
    ranks: np.ndarray  # Out, by part: how unlikely each lane finds it.
    posteriors: np.ndarray
    from_detectors: np.ndarray
    from_ties: np.ndarray
    evidence: np.ndarray


def new_messages(graph: PartGraph) -> Messages:
    parts = len(graph.weights)
    return Messages(
        defects=np.zeros(num_detectors(graph), np.int64),
        pulled=np.zeros(parts, np.int64),
        guesses=np.zeros(parts, np.int64),
        ranks=v.lane_rows(parts),
        posteriors=v.lane_rows(parts),
        from_detectors=v.lane_rows(len(graph.parts_of.targets)),
        from_ties=v.lane_rows(parts),
        evidence=v.lane_rows(parts),
    )


@inner_kernel
def propagate(
    graph: PartGraph, priors: Priors, schedule: Schedule, draw: int, pull: int, messages: Messages
) -> None:
    """Runs the schedule. Each `draw` gives the members other offsets and detector orders."""
    _start(graph, priors, schedule, draw, pull, messages)
    for iteration in range(schedule.iterations):
        if iteration:
            _update_ties(graph, priors, messages)
        _update_detectors(graph, iteration + draw * schedule.iterations, messages)
        if iteration >= schedule.iterations - schedule.summed_iterations:
            for part in range(len(priors.parts)):
                share = v.shift_right(v.load(messages.posteriors, part), SUM_SHIFT)
                v.store(messages.ranks, part, v.add(v.load(messages.ranks, part), share))
    _decide(len(priors.parts), schedule, messages)


@inline_kernel
def _start(
    graph: PartGraph, priors: Priors, schedule: Schedule, draw: int, pull: int, messages: Messages
) -> None:
    for part in range(len(priors.parts)):
        prior = v.splat(priors.parts[part])
        offset = v.load(schedule.offsets, _scramble(part, draw) & (OFFSET_ROWS - 1))
        if messages.pulled[part]:
            offset = v.subtract(offset, v.in_lanes(messages.pulled[part], pull))
        v.store(messages.from_ties, part, prior)
        v.store(messages.posteriors, part, v.add(prior, offset))
        v.store(messages.ranks, part, v.splat(0))
    for edge in range(len(graph.parts_of.targets)):
        v.store(messages.from_detectors, edge, v.splat(0))


@inline_kernel
def _scramble(part: int, draw: int) -> int:
    mixed = (part + 1 + (draw << 32)) * 0x2545F4914F6CDD1D
    return ((mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D) >> 40


@inline_kernel
def _update_ties(graph: PartGraph, priors: Priors, messages: Messages) -> None:
    for part in range(len(priors.parts)):
        evidence = v.subtract(v.load(messages.posteriors, part), v.load(messages.from_ties, part))
        v.store(messages.posteriors, part, evidence)
        # However sure a part is, a tie saves no more than the part would cost alone.
        v.store(messages.evidence, part, v.maximum(evidence, v.splat(-priors.parts[part])))
    for part in range(len(priors.parts)):
        prior = v.splat(priors.parts[part])
        for slot in slots(graph.partners_of, part):
            evidence = v.load(messages.evidence, graph.partners_of.targets[slot])
            prior = v.minimum(prior, v.add(evidence, v.splat(priors.ties[slot])))
        v.store(messages.from_ties, part, prior)
        v.store(messages.posteriors, part, v.add(v.load(messages.posteriors, part), prior))


@inline_kernel
def _update_detectors(graph: PartGraph, turn: int, messages: Messages) -> None:
    """Visits every detector, in an order that differs from turn to turn."""
    count = num_detectors(graph)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        position, stride = 97 * turn % size, STRIDES[turn % len(STRIDES)] % size
        for _ in range(size):
            _update_detector(graph, first + position, messages)
            position += stride - size * (position + stride >= size)


@inline_kernel
def _update_detector(graph: PartGraph, detector: int, messages: Messages) -> None:
    least = second = v.splat(MAX_MESSAGE)
    parity = v.in_lanes(messages.defects[detector], -1)
    for edge in slots(graph.parts_of, detector):
        posterior = v.load(messages.posteriors, graph.parts_of.targets[edge])
        incoming = v.subtract(posterior, v.load(messages.from_detectors, edge))
        v.store(messages.from_detectors, edge, incoming)
        magnitude = v.absolute(incoming)
        second = v.smaller_magnitude(second, v.larger_magnitude(least, magnitude))
        least = v.smaller_magnitude(least, magnitude)
        parity = v.xor(parity, incoming)
    to_others, to_least = v.scale(least, DAMPING), v.scale(second, DAMPING)
    for edge in slots(graph.parts_of, detector):
        incoming = v.load(messages.from_detectors, edge)
        magnitude = v.if_equal(v.absolute(incoming), least, to_least, to_others)
        outgoing = v.with_sign(magnitude, v.xor(parity, incoming))
        v.store(messages.from_detectors, edge, outgoing)
        v.store(messages.posteriors, graph.parts_of.targets[edge], v.add(incoming, outgoing))


@inline_kernel
def _decide(num_parts: int, schedule: Schedule, messages: Messages) -> None:
    """Turns the summed beliefs into guesses and ranks. A guessed part has rank 0."""
    to_rank = min(2**16 - 1, RANK_SCALE // schedule.summed_iterations)
    for part in range(num_parts):
        belief = v.load(messages.ranks, part)
        messages.guesses[part] = v.negative_lanes(belief)
        rank = v.scale(v.maximum(belief, v.splat(0)), to_rank)
        v.store(messages.ranks, part, v.smaller_magnitude(rank, v.splat(RANKS - 1)))
