"""From settings and a model's structure to the engine's three levels of effort."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sinter_pcwd.ensemble.escalate import Level
from sinter_pcwd.ensemble.lanes import LANES, lane_rows
from sinter_pcwd.ensemble.propagate import OFFSET_ROWS, TYPICAL_LLR, Schedule
from sinter_pcwd.kernels.graph import PartGraph
from sinter_pcwd.settings import EnsembleSettings

# Weights and offsets are in units of the model's typical weight.
GLANCE_ITERATIONS = 4
SUMMED_SHARE = 0.7
SCREEN_SPREAD = 0.12
DELIBERATE_SPREAD = 0.2
CLEAR_GAP = 3.0
DISPUTE_GAP = 4.0
DISPUTE_SIZE = 10
PATIENCE = 3
DEEP = 1.5
LATTICE_DEGREE = 6


class Levels(NamedTuple):
    glance: Level
    screen: Level
    deliberate: Level


def plan_levels(graph: PartGraph, settings: EnsembleSettings, typical: int) -> Levels:
    # Where detectors check many parts, as in circuits, beliefs spread in fewer iterations
    # and less noise already sets the members apart.
    degrees = np.diff(graph.parts_of.starts)
    mean_degree = degrees.sum() / max(1, np.count_nonzero(degrees))
    sparsity = np.sqrt(LATTICE_DEGREE / np.clip(mean_degree, LATTICE_DEGREE, 4 * LATTICE_DEGREE))

    def level(members: int, iterations: float, spread: float, extra_parts: int) -> Level:
        count = max(1, round(iterations))
        offsets = _offsets(members, spread * np.sqrt(sparsity))
        schedule = Schedule(count, max(1, round(SUMMED_SHARE * count)), offsets)
        return Level(
            schedule,
            members,
            extra_parts,
            int(settings.max_rounds),
            PATIENCE,
            int(CLEAR_GAP * typical),
        )

    iterations, extra_parts = settings.iterations * sparsity, int(settings.extra_parts)
    return Levels(
        glance=level(1, GLANCE_ITERATIONS, 0, 0),
        screen=level(int(settings.members), iterations, SCREEN_SPREAD, extra_parts),
        deliberate=level(LANES, DEEP * iterations, DELIBERATE_SPREAD, 2 * extra_parts),
    )


def _offsets(members: int, spread: float) -> np.ndarray:
    """Gaussian, and the same for each shot in a wave, so that its lanes do not matter."""
    raw = np.random.PCG64(members).random_raw((OFFSET_ROWS, members))
    normal = ndtri(((raw >> np.uint64(40)) + 0.5) / 2**24)
    offsets = lane_rows(OFFSET_ROWS)
    offsets[:] = np.tile(np.rint(TYPICAL_LLR * spread * normal), LANES // members)
    return offsets
