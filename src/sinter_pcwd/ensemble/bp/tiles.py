"""Cuts a long model into tiles, so that message passing works on a few at a time, in cache."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.checks import Checks
from sinter_pcwd.kernels.graph import Adjacency, ComponentGraph, grouped

BLOCK = 256  # Checks are shuffled only within blocks, and a tile is a run of blocks.
CACHED_EDGES = 2**15  # Up to here the messages take a few megabytes, and need no tiles.
# One row for each tile, and one after the last: its first check and its first component.
ONE_TILE = np.array([[0, 0], [2**32, 2**32]], np.int64)


class Tiling(NamedTuple):
    tiles: np.ndarray
    # Each tile's components. Near ones are sorted by how many Y errors they have, so that the
    # processor predicts the ends of the loops over those.
    components: np.ndarray


def plan_tiling(graph: ComponentGraph, checks: Checks) -> Tiling:
    tiles, components = plan_tiles(graph, checks), np.arange(len(graph.weights))
    keys = (
        np.diff(graph.partners_of.starts),
        components // (4 * BLOCK),
        np.searchsorted(tiles[:, 1], components, "right"),
    )
    return Tiling(tiles, np.lexsort(keys).astype(np.uint32))


def plan_tiles(graph: ComponentGraph, checks: Checks) -> np.ndarray:
    """A tile's checks touch no component of a later tile, and its components reach only into the
    next.

    The engine numbers detectors and errors by time, so a tile is a few syndrome rounds.
    """
    (starts, variables), count = checks.variables_of, len(checks.detectors)
    if len(variables) <= CACHED_EDGES:
        return ONE_TILE
    is_component = variables < len(graph.weights)
    owners, targets = (
        np.repeat(np.arange(count), np.diff(starts))[is_component],
        variables[is_component],
    )
    components_reached = _reach(grouped(owners, targets, count)[0])
    checks_reached = _reach(grouped(targets, owners, len(graph.weights))[0])
    partners_reached, tiles, end, components = _reach(graph.partners_of), [(0, 0)], 0, 0
    while end < count:
        end = min(BLOCK * -(-max(end + 1, checks_reached[components]) // BLOCK), count)
        components = max(components, components_reached[end], partners_reached[components])
        tiles.append((end, components))
    return np.array([*tiles[:-1], ONE_TILE[1]], np.int64)


def _reach(lists: Adjacency) -> np.ndarray:
    """For each n, the number above all neighbours of the first n owners."""
    return np.maximum.accumulate(np.r_[0, lists.targets.astype(np.int64) + 1])[lists.starts]
