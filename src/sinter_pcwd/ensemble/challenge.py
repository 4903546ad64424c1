"""The guard against an error floor.

On errors along a logical string, all members can agree on its longer side, or on a detour.
Such answers are *tangled*: their parts overlap on many detectors. They are screened again by
members that are pushed away from them, which also finds rivals for the gap.
"""

import numpy as np

from sinter_pcwd.ensemble.escalate import Batch, Level, Workspace, screen
from sinter_pcwd.ensemble.glance import MAX_OVERLAPS
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.kernels.bits import lowest_bit
from sinter_pcwd.kernels.graph import Adjacency, degree
from sinter_pcwd.kernels.jit import kernel

MAX_PASSES = 6
# Overlaps for each part that count as tangled: in a light answer, and in one of up to twice that
# weight, which may be a detour or a Y string split in two. A heavier answer is no error floor.
TANGLED = (1 / 3, 0.55)
# In typical weights. Up to this, one pass finds the other side of a string.
SHORT_STRING = 6.5


def challenge(
    problem: Problem, level: Level, typical: int, batch: Batch, shots: np.ndarray, work: Workspace
) -> int:
    """Improves the tangled answers among these shots, and returns their number."""
    # In two dimensions, half the distance is at most about this.
    half_distance = 0.7 * np.sqrt(np.count_nonzero(np.diff(problem.graph.parts_of.starts)))
    heaviness = batch.weights[shots] / ((half_distance + 1) * typical)
    tangled = are_tangled(problem, batch, shots, np.where(heaviness <= 1, *TANGLED))
    tangled &= heaviness <= 2
    if level.max_rounds:  # With time to spare, seek a rival for each light answer that has none.
        tangled |= (heaviness <= 1) & np.isinf(batch.gaps[shots])
    shots = shots[tangled]
    count = len(shots)
    # Challengers differ from the answer by design, so only their logical pieces are disputes.
    work = work._replace(fusion=work.fusion._replace(dispute_size=len(problem.graph.weights) + 1))
    for draw in range(MAX_PASSES if half_distance > SHORT_STRING else 1):
        before = batch.weights[shots]
        screen(problem, level._replace(draw=draw), batch, shots, work)
        unsettled = np.isfinite(batch.gaps[shots]) | (batch.weights[shots] < before)
        shots = shots[unsettled & (batch.weights[shots] > SHORT_STRING * typical)]
    return count


def are_tangled(
    problem: Problem, batch: Batch, shots: np.ndarray, limits: float | np.ndarray = TANGLED[0]
) -> np.ndarray:
    """Whether each of these shots' answers has at least so many overlaps for each part."""
    parts = np.bitwise_count(batch.corrections[shots].view(np.uint64)).sum(axis=1, dtype=int)
    defects = np.bitwise_count(batch.syndromes[shots].view(np.uint64)).sum(axis=1, dtype=int)
    incidences = np.zeros(len(shots), np.int64)
    _count_incidences(problem.graph.detectors_of, batch.corrections, shots, incidences)
    overlaps = (incidences - defects) // 2
    return (overlaps > MAX_OVERLAPS) & (overlaps >= limits * parts)


@kernel
def _count_incidences(
    detectors_of: Adjacency, corrections: np.ndarray, shots: np.ndarray, counts: np.ndarray
) -> None:
    for index, shot in enumerate(shots):
        for position in range(corrections.shape[1]):
            word = corrections[shot, position]
            while word:
                counts[index] += degree(detectors_of, 64 * position + lowest_bit(word))
                word &= word - 1
