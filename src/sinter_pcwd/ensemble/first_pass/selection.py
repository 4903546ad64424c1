"""Which regions of which shots are worth a first round after their first pass."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.first_pass.batch import Batch
from sinter_pcwd.kernels.bits import size_of
from sinter_pcwd.kernels.jit import kernel, spliced_kernel
from sinter_pcwd.kernels.pinned import Pinned, contents

SURE = 7  # In nats. A shot that is screened in spite of such a gap counts as "challenged".


class Prices(NamedTuple):
    prices: np.ndarray  # By the defects of a shot: that of a BP run on the whole model,
    round_prices: np.ndarray  # and of one after the screen.
    # By region: between its share of the model, which is what a BP run costs, and that of all
    # regions together, which is how much of the risk is its own.
    shares: np.ndarray
    members: int  # Of the first round.
    typical: int


@kernel
def select(pinned_table: Pinned[Prices], pinned_batch: Pinned[Batch]) -> tuple[int, int, int]:
    """Sets the first passes' `due`. Returns how many shots are screened, challenged, and have
    complements."""
    budget_table, batch = contents(pinned_table), contents(pinned_batch)
    results, refined, challenged, sought = batch.results, 0, 0, 0
    for shot, due in enumerate(results.due):
        price = budget_table.prices[size_of(batch.shots.syndromes[shot])]
        is_refined = is_challenged = is_sought = False
        for region, share in enumerate(budget_table.shares):
            removable = _removable(batch, shot, region, budget_table.typical)
            due[region] = removable > price * share * budget_table.members
            is_refined |= due[region]
            is_challenged |= due[region] and results.gaps[shot, region] >= SURE
            is_sought |= results.sought[shot, region]
        refined, challenged = refined + is_refined, challenged + is_challenged
        sought += is_sought
    return refined, challenged, sought


@spliced_kernel
def _removable(batch: Batch, shot: int, region: int, typical: int) -> float:
    """Below half the distance, no other class can be lighter. Just above it, a lighter one is an
    error that the code promises to correct, so all of the risk counts."""
    results, cell = batch.results, (shot, region)
    spare = batch.distances[cell] - 2 * results.weights[cell]
    if spare <= -2 * typical or not results.sought[cell]:
        return float(results.removable[cell])
    return 0.0 if spare > 0 else 1 / (1 + math.exp(results.gaps[cell]))
