"""From settings and a model's structure to the engine's levels of effort."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sinter_pcwd.ensemble.escalate import Level
from sinter_pcwd.ensemble.lanes import LANES, lane_rows
from sinter_pcwd.ensemble.propagate import OFFSET_ROWS, TYPICAL_LLR, Schedule
from sinter_pcwd.ensemble.tiles import ONE_TILE, plan_tiles
from sinter_pcwd.kernels.graph import PartGraph
from sinter_pcwd.settings import EnsembleSettings

LATTICE_DEGREE = 6
SUMMED_SHARE = 0.7
GLANCE_ITERATIONS = 6
CHALLENGE_MEMBERS = 8
DELIBERATE_ITERATIONS = 1.5  # Times those of the screen.
PATIENCE = 3
# With fewer doubts than one in so many parts, their windows cost less than the screen.
PARTS_PER_DOUBT = 300
# Likewise without deliberation, whose screen is cheaper. This holds on a lattice: the parts of a
# window grow about as the cube of the detectors' degree.
PARTS_PER_DOUBT_WITHOUT_ROUNDS = 700
DISPUTE_SIZE = 10
# The rest are in units of the model's typical weight.
SCREEN_SPREAD = 0.12
CHALLENGE_SPREAD = 0.35
DELIBERATE_SPREAD = 0.2
PUSH = 0.2
PULL = 0.15
CLEAR_GAP = 3.0


class Levels(NamedTuple):
    glance: Level
    screen: Level
    challenge: Level
    deliberate: Level
    max_doubts: int  # With no more doubtful parts than this, a shot skips the screen.


def plan_levels(graph: PartGraph, settings: EnsembleSettings, typical: int) -> Levels:
    # Where detectors check many parts, as in circuits, beliefs spread in fewer iterations
    # and less noise already sets the members apart.
    degrees = np.diff(graph.parts_of.starts)
    mean_degree = degrees.sum() / max(1, np.count_nonzero(degrees))
    sparsity = np.sqrt(LATTICE_DEGREE / np.clip(mean_degree, LATTICE_DEGREE, 4 * LATTICE_DEGREE))

    def level(
        members: int, iterations: float, spread: float, pull: float, extra: int, tiles: np.ndarray
    ) -> Level:
        count = max(1, round(iterations))
        offsets = _offsets(members, spread * np.sqrt(sparsity))
        return Level(
            schedule=Schedule(count, max(1, round(SUMMED_SHARE * count)), offsets, tiles),
            draw=0,
            members=int(members),
            pull=round(pull * TYPICAL_LLR),
            extra_parts=int(extra),
            max_rounds=int(settings.max_rounds),
            patience=PATIENCE,
            clear_gap=int(CLEAR_GAP * typical),
        )

    members, extra, tiles = settings.members, settings.extra_parts, plan_tiles(graph)
    iterations = settings.iterations * sparsity
    if settings.max_rounds:
        deliberate = level(
            LANES, DELIBERATE_ITERATIONS * iterations, DELIBERATE_SPREAD, PULL, 2 * extra, ONE_TILE
        )
        parts_per_doubt = PARTS_PER_DOUBT
    else:  # One round stands in for the screen, on the windows of the glance's doubts.
        deliberate = level(LANES, iterations, DELIBERATE_SPREAD, 0, extra, ONE_TILE)
        parts_per_doubt = round(PARTS_PER_DOUBT_WITHOUT_ROUNDS / sparsity**6)
    return Levels(
        glance=level(1, GLANCE_ITERATIONS, 0, 0, 0, tiles),
        screen=level(members, iterations, SCREEN_SPREAD, 0, extra, tiles),
        challenge=level(CHALLENGE_MEMBERS, iterations, CHALLENGE_SPREAD, -PUSH, extra, tiles),
        deliberate=deliberate._replace(max_rounds=max(1, deliberate.max_rounds)),
        max_doubts=len(graph.weights) // parts_per_doubt,
    )


def _offsets(members: int, spread: float) -> np.ndarray:
    """Gaussian, and the same for each shot in a wave, so that its lanes do not matter."""
    raw = np.random.PCG64(members).random_raw((OFFSET_ROWS, members))
    normal = ndtri(((raw >> np.uint64(40)) + 0.5) / 2**24)
    offsets = lane_rows(OFFSET_ROWS)
    offsets[:] = np.tile(np.rint(TYPICAL_LLR * spread * normal), LANES // members)
    return offsets
