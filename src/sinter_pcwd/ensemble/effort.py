"""What the BP runs of each step do: the quick pass, the first pass, and then each round.

The constants were tuned together, for the fewest failures in a given time over the workloads of
`benchmarks/parts/memories.py`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.lanes import LANES, lane_rows
from sinter_pcwd.ensemble.bp.min_sum import OFFSET_ROWS, Schedule
from sinter_pcwd.ensemble.bp.priors import TYPICAL_LLR
from sinter_pcwd.ensemble.bp_osd.run import Effort
from sinter_pcwd.kernels.graph import ComponentGraph
from sinter_pcwd.kernels.jit import inline_kernel
from sinter_pcwd.kernels.offsets import fixed_gaussians
from sinter_pcwd.settings import EnsembleSettings

QUICK_PASS, FIRST_PASS, FIRST_ROUND = range(3)  # The numbers of the steps.
FIRST_PASS_ITERATIONS = 5  # The quick pass has half as many.
FIRST_PASS_EXTRA_COMPONENTS = 6
SUMMED_SHARE = 0.7  # Of the iterations: the last ones, over which the posteriors are averaged.
LATTICE_DEGREE = 6  # The qubits of a check of the colour code.
# The standard deviations of the random offsets on the priors, in typical weights. Runs with large
# offsets escape the fixed points on which those with small ones agree.
SPREADS = 0.2, 0.35, 0.5


class Efforts(NamedTuple):
    """One entry for each step. `Effort` and `Schedule` explain the fields."""

    runs: np.ndarray
    iterations: np.ndarray
    extra_components: np.ndarray
    offset_tables: np.ndarray  # Which of the `offsets` it has.
    offsets: np.ndarray


def plan_efforts(graph: ComponentGraph, settings: EnsembleSettings) -> Efforts:
    """Each round doubles the BP runs spent, until it fills the vector lanes. `max_rounds` counts
    those after the first."""
    # Where detectors check many components, as in circuits, beliefs spread in fewer iterations.
    degrees = np.diff(graph.components_of.starts)
    mean_degree = degrees.sum() / max(1, np.count_nonzero(degrees))
    speed = np.sqrt(np.clip(mean_degree / LATTICE_DEGREE, 1, 4))
    rounds = range(int(settings.max_rounds) + 1)
    runs = [1, 1, *(min(LANES, int(settings.members) << max(0, own - 1)) for own in rounds)]
    passes = np.minimum([FIRST_PASS_ITERATIONS // 2, FIRST_PASS_ITERATIONS], settings.iterations)
    iterations = np.r_[passes, [max(1, round(settings.iterations / speed))] * len(rounds)]
    extra = np.full(len(runs), int(settings.extra_parts))
    extra[:FIRST_ROUND] = min(FIRST_PASS_EXTRA_COMPONENTS, settings.extra_parts)
    wanted = list(zip(runs, [(0,), (0,), *map(_spreads, rounds)], strict=True))
    distinct = sorted(set(wanted))
    offsets = lane_rows(len(distinct) * OFFSET_ROWS).reshape(-1, OFFSET_ROWS, LANES)
    offsets[:] = [_offsets(*own) for own in distinct]
    tables = np.array([distinct.index(own) for own in wanted])
    return Efforts(np.array(runs), iterations.astype(np.int64), extra, tables, offsets)


@inline_kernel
def effort_of(efforts: Efforts, step: int) -> Effort:
    iterations, offsets = efforts.iterations[step], efforts.offsets[efforts.offset_tables[step]]
    summed, y_period = max(1, round(SUMMED_SHARE * iterations)), 1 + (step < FIRST_ROUND)
    schedule = Schedule(iterations, summed, offsets, y_period, max(step - FIRST_PASS, 0))
    return Effort(schedule, efforts.runs[step], efforts.extra_components[step])


def _spreads(number: int) -> tuple[float, ...]:
    """By run of this round. They come in twos, for runs mostly alternate between two classes."""
    small, medium, large = SPREADS
    if number < 2:
        return (small,)
    is_bold = number >= 4 and number % 2 == 0
    return (medium, medium, large, large) if is_bold else (small, small, medium, medium)


@cache
def _offsets(runs: int, spreads: tuple[float, ...]) -> np.ndarray:
    """Gaussian, and the same for each shot in a vector, so that its lanes do not matter."""
    normal = fixed_gaussians(runs, (OFFSET_ROWS, runs)) * np.resize(spreads, runs)
    return np.tile(np.rint(TYPICAL_LLR * normal), LANES // runs).astype(np.int16)
