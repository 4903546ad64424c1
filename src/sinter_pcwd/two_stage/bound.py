"""A lower bound on the selection, which spares the solver most components.

Give each defect a price. A path's *reduced cost* is its cost less the prices of its defects. No
cover costs less than all prices plus all negative reduced costs, whatever the prices are.
"""

import numpy as np

from sinter_pcwd.kernels.graph import WEIGHT_UNIT, Adjacency, grouped, slots
from sinter_pcwd.kernels.jit import int64, kernel
from sinter_pcwd.two_stage.components import flatten, join
from sinter_pcwd.two_stage.pool import Pool

OPEN, TAKEN, EXCLUDED = range(3)
SWEEPS = 40
NEGLIGIBLE = WEIGHT_UNIT // 100
NO_RIVAL = 1000 * WEIGHT_UNIT  # The reduced cost that stands in for a missing second cover.


def settle_by_bound(pool: Pool, covers: np.ndarray, num_detectors: int) -> np.ndarray:
    """The status of each path. Those that are OPEN hold a cheapest cover of their defects.

    `covers` are masks of paths: one or more selections that are known to be valid.
    """
    count, defects_of = len(pool.costs), pool.defects_of
    owners = np.repeat(np.arange(count), np.diff(defects_of.starts))
    paths_at, _ = grouped(defects_of.targets, owners, num_detectors)
    reduced, components = pool.costs.copy(), np.arange(count)
    defects = np.flatnonzero(np.diff(paths_at.starts))
    _raise_prices(paths_at, defects, reduced)
    _name_components(paths_at, defects, components)
    components = np.unique(components, return_inverse=True)[1]

    greedy, uncovered = np.zeros(count, bool), np.ones(num_detectors, bool)
    _cover_greedily(defects_of, np.argsort(reduced, kind="stable"), greedy, uncovered)
    covers = np.vstack([greedy, covers])
    # By how much each cover exceeds the bound, in each component.
    slacks = np.tile(np.bincount(components, np.maximum(-reduced, 0)), (len(covers), 1)) * 1.0
    rows, paths = np.nonzero(covers)
    np.add.at(slacks, (rows, components[paths]), reduced[paths])
    slacks[0, components[owners[uncovered[defects_of.targets]]]] = np.inf
    best = covers[slacks.argmin(axis=0)[components], np.arange(count)]
    # A lighter cover saves a multiple of the costs' common divisor.
    room = slacks.min(axis=0)[components] - max(np.gcd.reduce(pool.costs), NEGLIGIBLE)
    useful = best | (np.maximum(reduced, 0) <= room)
    return np.where(useful, np.where(room < 0, TAKEN, OPEN), EXCLUDED)


@kernel
def _raise_prices(paths_at: Adjacency, defects: np.ndarray, reduced: np.ndarray) -> None:
    """Coordinate ascent: each price goes halfway between its two least reduced costs."""
    for _ in range(SWEEPS):
        for defect in defects:
            least = second = NO_RIVAL
            for slot in slots(paths_at, defect):
                cost = reduced[paths_at.targets[slot]]
                least, second = min(least, cost), min(second, max(least, cost))
            rise = (least + second) >> 1
            for slot in slots(paths_at, defect):
                reduced[paths_at.targets[slot]] -= rise


@kernel
def _name_components(paths_at: Adjacency, defects: np.ndarray, components: np.ndarray) -> None:
    for defect in defects:
        first = int64(paths_at.targets[paths_at.starts[defect]])
        for slot in slots(paths_at, defect):
            join(components, first, int64(paths_at.targets[slot]))
    flatten(components)


@kernel
def _cover_greedily(
    defects_of: Adjacency, order: np.ndarray, taken: np.ndarray, uncovered: np.ndarray
) -> None:
    for path in order:
        taken[path] = True
        for slot in slots(defects_of, path):
            taken[path] &= uncovered[defects_of.targets[slot]]
        for slot in slots(defects_of, path):
            uncovered[defects_of.targets[slot]] &= not taken[path]
