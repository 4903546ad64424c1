"""Which regions of which shots are worth a first round after their glance."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.search.batch import Batch
from sinter_pcwd.kernels.bits import size_of
from sinter_pcwd.kernels.jit import kernel, spliced_kernel
from sinter_pcwd.kernels.pinned import Pinned, contents

SURE = 7  # In nats. A shot that is screened in spite of such a gap counts as "challenged".


class Tariff(NamedTuple):
    prices: np.ndarray  # By the defects of a shot: that of a member on the whole model,
    round_prices: np.ndarray  # and of one after the screen.
    # By region: between its share of the model, which is what a member costs, and that of all
    # regions together, which is how much of the risk is its own.
    shares: np.ndarray
    members: int  # Of the first round.
    typical: int


@kernel
def screen(pinned_tariff: Pinned[Tariff], pinned_batch: Pinned[Batch]) -> tuple[int, int, int]:
    """Sets the glances' `due`. Returns how many shots are screened, challenged, and have rivals."""
    tariff, batch = contents(pinned_tariff), contents(pinned_batch)
    glances, screened, challenged, sought = batch.glances, 0, 0, 0
    for shot, due in enumerate(glances.due):
        price = tariff.prices[size_of(batch.shots.syndromes[shot])]
        is_screened = is_challenged = is_sought = False
        for region, share in enumerate(tariff.shares):
            removable = _removable(batch, shot, region, tariff.typical)
            due[region] = removable > price * share * tariff.members
            is_screened |= due[region]
            is_challenged |= due[region] and glances.gaps[shot, region] >= SURE
            is_sought |= glances.sought[shot, region]
        screened, challenged = screened + is_screened, challenged + is_challenged
        sought += is_sought
    return screened, challenged, sought


@spliced_kernel
def _removable(batch: Batch, shot: int, region: int, typical: int) -> float:
    """Below half the distance, no other class can be lighter. Just above it, a lighter one is an
    error that the code promises to correct, so all of the risk counts."""
    glances, cell = batch.glances, (shot, region)
    spare = batch.distances[cell] - 2 * glances.weights[cell]
    if spare <= -2 * typical or not glances.sought[cell]:
        return float(glances.removable[cell])
    return 0.0 if spare > 0 else 1 / (1 + math.exp(glances.gaps[cell]))
