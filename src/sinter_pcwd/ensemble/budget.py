"""How many members a doubt is worth. There are two reasons to spend them.

- *Doubt*: the answer may well be wrong, for its gap is small.
- *Rarity*: few ordinary shots come so close to another class. Such shots make the error floor,
  whatever their gap, and being rare they can have many members at little cost to the rest.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sinter_pcwd.ensemble.lane_priors import TYPICAL_LLR
from sinter_pcwd.ensemble.lanes import LANES, lane_rows
from sinter_pcwd.ensemble.members import Effort
from sinter_pcwd.ensemble.propagate import OFFSET_ROWS, Schedule
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import PartGraph, adjacency, images
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.settings import EnsembleSettings

ORDINARY_SAMPLES = 2048
DOUBTFUL_NATS = 12  # With a glance_margin of 1, smaller gaps are screened.
RARE_SHARE = 0.017  # So are this many of ordinary shots: those with the smallest gaps.
UNSEEN_NATS = 3.5  # Without strings, a rival may be so much nearer than it seems.
# Where under this share of shots is in doubt, the bar rises to meet it, by up to so many nats.
AFFORDABLE_SHARE, SPARE_NATS = 0.035, 2.5
WINDOW_COST = 4  # Windows overlap, and the rounds of those at a model's ends leave lanes empty.
CROWDED_ERRORS = 48
PATIENCE = 3  # Members without progress, for each error of the answer, that end a search.

GLANCE_ITERATIONS = 5
PEEK_ITERATIONS = 2
GLANCE_EXTRA_PARTS = 6
SUMMED_SHARE = 0.7
LATTICE_DEGREE = 6
# Of the members' offsets, in typical weights. Bold members escape what careful ones agree on.
CAREFUL, BOLD, BOLDER = 0.2, 0.35, 0.5


class Budget(NamedTuple):
    """What a doubt is worth: a number of members, in units of the first round's."""

    doubtful_gap: float
    rare_share: float
    # Sorted, in nats, from the glances at ordinary shots.
    ordinary_gaps: np.ndarray
    ordinary_rival_costs: np.ndarray

    def doubt(self, gaps: np.ndarray) -> np.ndarray:
        return np.exp((self.doubtful_gap - gaps).clip(-100, 100) / 2)

    def rarity(self, values: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
        rank = np.searchsorted(ordinary, values, "right") + 0.5
        # Well below the least of the sample, a value is the rarer the further it lies.
        beyond = (min(ordinary[0], 1e9) - SPARE_NATS - values).clip(0, 100)
        return self.rare_share * len(ordinary) / rank * np.exp(beyond / 6)


def crowding(errors: np.ndarray) -> np.ndarray:
    """How many times more members a doubt needs: near threshold, classes polish slowly."""
    return np.maximum(errors / CROWDED_ERRORS, 1) ** 3


def plan_budget(
    settings: EnsembleSettings, gaps: np.ndarray, rival_costs: np.ndarray, *, has_strings: bool
) -> Budget:
    """From those of ordinary shots, by section."""
    doubtful = DOUBTFUL_NATS * settings.glance_margin + (0 if has_strings else UNSEEN_NATS)
    cost = 1 if gaps.shape[1] == 1 else WINDOW_COST
    affordable = np.quantile(gaps, AFFORDABLE_SHARE / cost / gaps.shape[1], method="lower")
    return Budget(
        float(np.clip(affordable, doubtful, doubtful + SPARE_NATS)),
        RARE_SHARE * np.sqrt(settings.glance_margin) / cost,
        np.sort(gaps, axis=None),
        np.sort(rival_costs, axis=None),
    )


def ordinary_syndromes(errors: Errors, count: int) -> np.ndarray:
    """Shots of the model's own noise, the same in every run and with every version of NumPy."""
    rates = np.cumsum(errors.priors)
    total = int(count * rates[-1]) if len(rates) else 0
    uniform = (np.random.PCG64(0).random_raw((2, total)) >> np.uint64(11)) / 2**53
    entries = (count * uniform[0]).astype(int), np.searchsorted(rates, rates[-1:] * uniform[1])
    sets = bits.empty_sets(count, len(rates))
    bits.flip_entries(sets, *entries)
    return images(adjacency(errors.detectors), sets, errors.detectors.shape[1])


def glance_effort(settings: EnsembleSettings, iterations: int) -> Effort:
    iterations = min(iterations, settings.iterations)
    return Effort(
        _schedule(iterations, _offsets(1, (0,)), 2),
        0,
        1,
        min(GLANCE_EXTRA_PARTS, int(settings.extra_parts)),
    )


def round_efforts(graph: PartGraph, settings: EnsembleSettings) -> list[Effort]:
    """Each round doubles the members spent, until it fills the lanes."""
    # Where detectors check many parts, as in circuits, beliefs spread in fewer iterations.
    degrees = np.diff(graph.parts_of.starts)
    mean_degree = degrees.sum() / max(1, np.count_nonzero(degrees))
    speed = np.sqrt(np.clip(mean_degree / LATTICE_DEGREE, 1, 4))
    iterations = max(1, round(settings.iterations / speed))
    efforts: list[Effort] = []
    for draw in range(1, int(settings.max_rounds) + 2):
        members = min(LANES, int(settings.members) << max(0, draw - 2))
        schedule = _schedule(iterations, _offsets(members, _spreads(draw)), 1)
        efforts.append(Effort(schedule, draw, members, int(settings.extra_parts)))
    return efforts


def _spreads(draw: int) -> tuple[float, ...]:
    """By member. They come in twos, for members are dealt to the classes in turn."""
    if draw <= 2:
        return (CAREFUL,)
    return (BOLD, BOLD, BOLDER, BOLDER) if draw > 4 and draw % 2 else (CAREFUL, CAREFUL, BOLD, BOLD)


def _schedule(iterations: int, offsets: np.ndarray, tie_period: int) -> Schedule:
    return Schedule(int(iterations), max(1, round(SUMMED_SHARE * iterations)), offsets, tie_period)


@cache
def _offsets(members: int, spreads: tuple[float, ...]) -> np.ndarray:
    """Gaussian, and the same for each shot in a wave, so that its lanes do not matter."""
    raw = np.random.PCG64(members).random_raw((OFFSET_ROWS, members))
    normal = ndtri(((raw >> np.uint64(40)) + 0.5) / 2**24) * np.resize(spreads, members)
    offsets = lane_rows(OFFSET_ROWS)
    offsets[:] = np.tile(np.rint(TYPICAL_LLR * normal), LANES // members)
    return offsets
