"""What the BP runs of the first pass and of each round do.

The constants were tuned together, for the fewest failures in a given time over the workloads of
`benchmarks/components/memories.py`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.lanes import LANES, lane_rows
from sinter_pcwd.ensemble.bp.min_sum import OFFSET_ROWS, Schedule
from sinter_pcwd.ensemble.bp.priors import TYPICAL_LLR
from sinter_pcwd.ensemble.bp_osd.run import Effort
from sinter_pcwd.kernels.graph import ComponentGraph
from sinter_pcwd.kernels.jit import inline_kernel, int64
from sinter_pcwd.kernels.offsets import fixed_gaussians
from sinter_pcwd.settings import EnsembleSettings

FIRST_PASS_ITERATIONS = 5
QUICK_ITERATIONS = 2
FIRST_PASS_EXTRA_COMPONENTS = 6
SUMMED_SHARE = 0.7
LATTICE_DEGREE = 6  # The components of a check of the colour code.
# Of the BP runs' offsets, in typical weights. Bold BP runs escape what careful ones agree on.
CAREFUL, BOLD, BOLDER = 0.2, 0.35, 0.5


class Rounds(NamedTuple):
    """The efforts of all rounds."""

    members: np.ndarray
    kinds: np.ndarray  # By round: which of the offsets it has.
    offsets: np.ndarray
    iterations: int
    summed_iterations: int
    extra_components: int


@inline_kernel
def effort_of(rounds: Rounds, number: int) -> Effort:
    offsets = rounds.offsets[rounds.kinds[number]]
    schedule = Schedule(rounds.iterations, rounds.summed_iterations, offsets, int64(1))
    return Effort(schedule, number + 1, rounds.members[number], rounds.extra_components)


def first_pass_effort(settings: EnsembleSettings, iterations: int) -> Effort:
    iterations = min(iterations, settings.iterations)
    return Effort(
        Schedule(int(iterations), _summed(iterations), _offsets(1, (0,)), 2),
        0,
        1,
        min(FIRST_PASS_EXTRA_COMPONENTS, int(settings.extra_parts)),
    )


def round_efforts(graph: ComponentGraph, settings: EnsembleSettings) -> Rounds:
    """Each round doubles the BP runs spent, until it fills the lanes."""
    # Where detectors check many components, as in circuits, beliefs spread in fewer iterations.
    degrees = np.diff(graph.components_of.starts)
    mean_degree = degrees.sum() / max(1, np.count_nonzero(degrees))
    speed = np.sqrt(np.clip(mean_degree / LATTICE_DEGREE, 1, 4))
    iterations = max(1, round(settings.iterations / speed))
    draws = range(1, int(settings.max_rounds) + 2)
    members = [min(LANES, int(settings.members) << max(0, draw - 2)) for draw in draws]
    teams = list(zip(members, map(_spreads, draws), strict=True))
    kinds = sorted(set(teams))
    offsets = lane_rows(len(kinds) * OFFSET_ROWS).reshape(-1, OFFSET_ROWS, LANES)
    offsets[:] = [_offsets(*kind) for kind in kinds]
    numbers = np.array([kinds.index(team) for team in teams])
    extra_components = int(settings.extra_parts)
    return Rounds(
        np.array(members), numbers, offsets, iterations, _summed(iterations), extra_components
    )


def _spreads(draw: int) -> tuple[float, ...]:
    """By BP run. They come in twos, for BP runs are dealt to the classes in turn."""
    if draw <= 2:
        return (CAREFUL,)
    return (BOLD, BOLD, BOLDER, BOLDER) if draw > 4 and draw % 2 else (CAREFUL, CAREFUL, BOLD, BOLD)


def _summed(iterations: int) -> int:
    return max(1, round(SUMMED_SHARE * iterations))


@cache
def _offsets(members: int, spreads: tuple[float, ...]) -> np.ndarray:
    """Gaussian, and the same for each shot in a wave, so that its lanes do not matter."""
    normal = fixed_gaussians(members, (OFFSET_ROWS, members)) * np.resize(spreads, members)
    offsets = lane_rows(OFFSET_ROWS)
    offsets[:] = np.tile(np.rint(TYPICAL_LLR * normal), LANES // members)
    return offsets
