"""Cuts a long model into tiles, so that message passing works on a few at a time, in cache."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.checks import Checks
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, grouped

BLOCK = 256  # Checks are shuffled only within blocks, and a tile is a run of blocks.
RUN = 1024
CACHED_EDGES = 2**15  # Up to here the messages take a few megabytes, and need no tiles.
# One row a boundary: the first check and the first part of a tile. Ends are clipped in use.
ONE_TILE = np.array([[0, 0], [2**32, 2**32]], np.int64)


class Tiling(NamedTuple):
    tiles: np.ndarray
    # Each tile's parts, in runs with equally many ties: the processor then predicts their loops.
    parts: np.ndarray


def plan_tiling(graph: PartGraph, checks: Checks) -> Tiling:
    tiles, parts = plan_tiles(graph, checks), np.arange(len(graph.weights))
    keys = (
        np.diff(graph.partners_of.starts),
        parts // RUN,
        np.searchsorted(tiles[:, 1], parts, "right"),
    )
    return Tiling(tiles, np.lexsort(keys).astype(np.uint32))


def plan_tiles(graph: PartGraph, checks: Checks) -> np.ndarray:
    """A tile's checks touch no part of a later tile, and its parts reach only into the next.

    The engine numbers detectors and errors by time, so a tile is a few rounds.
    """
    (starts, variables), count = checks.variables_of, len(checks.detectors)
    if len(variables) <= CACHED_EDGES:
        return ONE_TILE
    is_part = variables < len(graph.weights)
    owners, targets = np.repeat(np.arange(count), np.diff(starts))[is_part], variables[is_part]
    parts_reached = _reach(grouped(owners, targets, count)[0])
    checks_reached = _reach(grouped(targets, owners, len(graph.weights))[0])
    partners_reached, tiles, end, parts = _reach(graph.partners_of), [(0, 0)], 0, 0
    while end < count:
        end = min(BLOCK * -(-max(end + 1, checks_reached[parts]) // BLOCK), count)
        parts = max(parts, parts_reached[end], partners_reached[parts])
        tiles.append((end, parts))
    return np.array([*tiles[:-1], ONE_TILE[1]], np.int64)


def _reach(lists: Adjacency) -> np.ndarray:
    """For each n, the number above all neighbours of the first n owners."""
    return np.maximum.accumulate(np.r_[0, lists.targets.astype(np.int64) + 1])[lists.starts]
