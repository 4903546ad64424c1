"""Layered min-sum over both bases at once, for 32 BP runs or shots in lockstep.

Detectors check components only. A Y error lowers the prior of one component as far as the detectors
speak for the other. No lane ever reads another.
"""

from typing import Any, NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp import lanes as v
from sinter_pcwd.ensemble.bp.checks import OF_BUNDLE, Checks
from sinter_pcwd.ensemble.bp.priors import MAX_MESSAGE, TYPICAL_LLR, Priors, prior_at
from sinter_pcwd.ensemble.bp.tiles import BLOCK, Tiling
from sinter_pcwd.kernels.frontier import RANKS
from sinter_pcwd.kernels.graph import ComponentGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel

OFFSET_ROWS = 256
RANKS_PER_TYPICAL = 32
SUM_SHIFT = 3  # Beliefs are shifted before they are summed, so that the sum fits 16 bits.
RANK_SCALE = (RANKS_PER_TYPICAL << (16 + SUM_SHIFT)) // TYPICAL_LLR
DAMPING = int(0.85 * 2**16)  # Min-sum is overconfident; its messages are scaled by this.
# The offsets on the priors of the components that a lane is to favour, and to avoid.
PULL = round(0.15 * TYPICAL_LLR)
PUSH = round(0.35 * TYPICAL_LLR)
# Primes above BLOCK: stepping by one visits each check of a block of any size once.
STRIDES = np.array([257, 353, 421, 293, 461, 383, 311, 499, 277, 443, 331, 401, 479])

Span = tuple[int, int]  # The first number, and the one after the last.


class Schedule(NamedTuple):
    iterations: int
    summed_iterations: int  # The posteriors of the last so many are averaged.
    offsets: np.ndarray  # (OFFSET_ROWS, LANES) random offsets on the priors, which set runs apart.
    y_period: int  # The Y errors update the priors in every so many iterations.
    draw: int  # Each value gives the runs other offsets and other orders of the checks.


class Messages(NamedTuple):
    """Inputs and outputs are masks with one bit a lane; the rest has one column a lane."""

    defects: np.ndarray  # In, by detector.
    pulled: np.ndarray  # In, by component: the lanes in which it is made likelier.
    pushed: np.ndarray  # In, by component: those in which, unless pulled, it is made rarer.
    guesses: np.ndarray  # Out, by component: the lanes that find it likelier than not.
    # Out, by component: how unlikely each lane finds it. Until then, the sum of its posteriors.
    ranks: np.ndarray
    posteriors: np.ndarray  # By variable.
    from_checks: np.ndarray  # By edge.
    correlated_priors: np.ndarray  # By component: its prior, as its Y errors have lowered it,
    evidence: np.ndarray  # and its posterior less that prior.


def new_messages(graph: ComponentGraph, checks: Checks) -> Messages:
    components = len(graph.weights)
    return Messages(
        defects=np.zeros(num_detectors(graph), np.int64),
        pulled=np.zeros(components, np.int64),
        pushed=np.zeros(components, np.int64),
        guesses=np.zeros(components, np.int64),
        ranks=v.lane_rows(components),
        posteriors=v.lane_rows(checks.num_variables),
        from_checks=v.lane_rows(len(checks.variables_of.targets)),
        correlated_priors=v.lane_rows(components),
        evidence=v.lane_rows(components),
    )


def narrow_messages(messages: Messages) -> Messages:
    return Messages(*(rows if rows.ndim == 1 else v.narrowed(rows) for rows in messages))


@inline_kernel
def as_narrow(messages: Messages) -> Messages:
    """Those of `narrow_messages`, in the type that makes kernels narrow."""
    return Messages(
        messages.defects,
        messages.pulled,
        messages.pushed,
        messages.guesses,
        messages.ranks.view(np.uint16),
        messages.posteriors.view(np.uint16),
        messages.from_checks.view(np.uint16),
        messages.correlated_priors.view(np.uint16),
        messages.evidence.view(np.uint16),
    )


@inner_kernel
def run_min_sum(
    graph: ComponentGraph,
    checks: Checks,
    priors: Priors,
    tiling: Tiling,
    schedule: Schedule,
    messages: Messages,
) -> None:
    """Runs the schedule. A front moves over the tiles, and each tile runs one iteration ahead of
    the next."""
    num_tiles = len(tiling.tiles) - 1
    for bundle in range(len(graph.weights), checks.num_variables):
        v.store(messages.posteriors, bundle, v.splat(0))
    for front in range(num_tiles + schedule.iterations - 1):
        for iteration in range(max(0, front + 1 - num_tiles), min(front + 1, schedule.iterations)):
            first, last = tiling.tiles[front - iteration], tiling.tiles[front - iteration + 1]
            span = first[0], min(last[0], len(checks.detectors))
            components = first[1], min(last[1], len(graph.weights))
            if iteration:
                if iteration > schedule.iterations - schedule.summed_iterations:
                    _sum_beliefs(components, messages)
                if (iteration - 1) % schedule.y_period == 0:
                    _read_evidence(priors, components, messages)
                    _update_correlations(
                        graph, priors, tiling.components[components[0] : components[1]], messages
                    )
            else:
                _start_components(priors, components, schedule, messages)
                _start_checks(checks, span, messages)
            _update_checks(checks, span, iteration + schedule.draw * schedule.iterations, messages)
    _decide(len(graph.weights), schedule, messages)


@inline_kernel
def _start_components(
    priors: Priors, components: Span, schedule: Schedule, messages: Messages
) -> None:
    for component in range(*components):
        prior = prior_at(priors, component)
        offset = v.load(schedule.offsets, _scramble(component, schedule.draw) & (OFFSET_ROWS - 1))
        if messages.pulled[component] | messages.pushed[component]:
            offset = v.subtract(offset, v.in_lanes(messages.pulled[component], PULL))
            offset = v.add(
                offset, v.in_lanes(messages.pushed[component] & ~messages.pulled[component], PUSH)
            )
        v.store(messages.correlated_priors, component, prior)
        v.store(messages.posteriors, component, v.add(prior, offset))
        v.store(messages.evidence, component, v.splat(0))
        v.store(messages.ranks, component, v.splat(0))


@inline_kernel
def _start_checks(checks: Checks, span: Span, messages: Messages) -> None:
    for edge in range(checks.variables_of.starts[span[0]], checks.variables_of.starts[span[1]]):
        v.store(messages.from_checks, edge, v.splat(0))


@inline_kernel
def _scramble(component: int, draw: int) -> int:
    mixed = (component + 1 + (draw << 32)) * 0x2545F4914F6CDD1D
    return ((mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D) >> 40


@inline_kernel
def _sum_beliefs(components: Span, messages: Messages) -> None:
    for component in range(*components):
        v.store(messages.ranks, component, _summed_belief(component, messages))


@inline_kernel
def _read_evidence(priors: Priors, components: Span, messages: Messages) -> None:
    """Takes the priors out of the posteriors. `_update_correlations` puts new ones in."""
    for component in range(*components):
        evidence = v.subtract(
            v.load(messages.posteriors, component), v.load(messages.correlated_priors, component)
        )
        v.store(messages.posteriors, component, evidence)
        # However sure a component is, a Y error saves no more than the component would cost alone.
        floor = v.subtract(v.splat(0), prior_at(priors, component))
        v.store(messages.evidence, component, v.maximum(evidence, floor))


@inline_kernel
def _summed_belief(component: int, messages: Messages) -> Any:
    share = v.shift_right(v.load(messages.posteriors, component), SUM_SHIFT)
    return v.add(v.load(messages.ranks, component), share)


@inline_kernel
def _update_correlations(
    graph: ComponentGraph, priors: Priors, components: np.ndarray, messages: Messages
) -> None:
    first_y = len(graph.weights)
    for component in components:
        prior = prior_at(priors, component)
        for slot in slots(graph.partners_of, component):
            evidence = v.load(messages.evidence, graph.partners_of.targets[slot])
            prior = v.minimum(prior, v.add(evidence, prior_at(priors, first_y + slot)))
        v.store(messages.correlated_priors, component, prior)
        v.store(
            messages.posteriors, component, v.add(v.load(messages.posteriors, component), prior)
        )


@inline_kernel
def _update_checks(checks: Checks, span: Span, turn: int, messages: Messages) -> None:
    """Visits each of them, in an order that differs from turn to turn."""
    for first in range(span[0], span[1], BLOCK):
        size = min(BLOCK, span[1] - first)
        position, stride = 97 * turn % size, STRIDES[turn % len(STRIDES)] % size
        for _ in range(size):
            _update_check(checks, first + position, messages)
            position += stride - size * (position + stride >= size)


@inline_kernel
def _update_check(checks: Checks, check: int, messages: Messages) -> None:
    least = second = v.splat(MAX_MESSAGE)
    detector, variables = checks.detectors[check], checks.variables_of
    parity = v.in_lanes(0 if detector == OF_BUNDLE else messages.defects[detector], -1)
    for edge in slots(variables, check):
        posterior = v.load(messages.posteriors, variables.targets[edge])
        incoming = v.subtract(posterior, v.load(messages.from_checks, edge))
        v.store(messages.from_checks, edge, incoming)
        magnitude = v.absolute(incoming)
        second = v.smaller_magnitude(second, v.larger_magnitude(least, magnitude))
        least = v.smaller_magnitude(least, magnitude)
        parity = v.xor(parity, incoming)
    to_others, to_least = v.scale(least, DAMPING), v.scale(second, DAMPING)
    for edge in slots(variables, check):
        incoming = v.load(messages.from_checks, edge)
        magnitude = v.if_equal(v.absolute(incoming), least, to_least, to_others)
        outgoing = v.with_sign(magnitude, v.xor(parity, incoming))
        v.store(messages.from_checks, edge, outgoing)
        v.store(messages.posteriors, variables.targets[edge], v.add(incoming, outgoing))


@inline_kernel
def _decide(num_components: int, schedule: Schedule, messages: Messages) -> None:
    """Turns the summed beliefs into guesses and ranks. A guessed component has rank 0."""
    to_rank = min(2**16 - 1, RANK_SCALE // schedule.summed_iterations)
    for component in range(num_components):
        belief = _summed_belief(component, messages)
        messages.guesses[component] = v.negative_lanes(belief)
        rank = v.scale(v.maximum(belief, v.splat(0)), to_rank)
        v.store(messages.ranks, component, v.smaller_magnitude(rank, v.splat(RANKS - 1)))
