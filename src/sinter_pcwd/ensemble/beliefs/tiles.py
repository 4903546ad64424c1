"""Cuts a long model into tiles, so that message passing works on a few at a time, in cache."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, PartGraph, num_detectors

BLOCK = 256  # Detectors are shuffled only within blocks, and a tile is a run of blocks.
RUN = 1024
CACHED_EDGES = 2**15  # Up to here the messages take a few megabytes, and need no tiles.
# One row a boundary: the first detector and the first part of a tile. Ends are clipped in use.
ONE_TILE = np.array([[0, 0], [2**32, 2**32]], np.int64)


class Tiling(NamedTuple):
    tiles: np.ndarray
    # Each tile's parts, in runs with equally many ties: the processor then predicts their loops.
    parts: np.ndarray


def plan_tiling(graph: PartGraph) -> Tiling:
    tiles, parts = plan_tiles(graph), np.arange(len(graph.weights))
    keys = (
        np.diff(graph.partners_of.starts),
        parts // RUN,
        np.searchsorted(tiles[:, 1], parts, "right"),
    )
    return Tiling(tiles, np.lexsort(keys).astype(np.uint32))


def plan_tiles(graph: PartGraph) -> np.ndarray:
    """A tile's detectors touch no part of a later tile, and its parts reach only into the next.

    Stim numbers detectors and errors by time, so a tile is a few rounds. A model in no such
    order gets one or two large tiles.
    """
    if len(graph.parts_of.targets) <= CACHED_EDGES:
        return ONE_TILE
    parts_reached, detectors_reached, partners_reached = map(
        _reach, (graph.parts_of, graph.detectors_of, graph.partners_of)
    )
    tiles, detectors, parts = [(0, 0)], 0, 0
    while detectors < num_detectors(graph):
        blocks = -(-max(detectors + 1, detectors_reached[parts]) // BLOCK)
        detectors = min(BLOCK * blocks, num_detectors(graph))
        parts = max(parts, parts_reached[detectors], partners_reached[parts])
        tiles.append((detectors, parts))
    return np.array([*tiles[:-1], ONE_TILE[1]], np.int64)


def _reach(lists: Adjacency) -> np.ndarray:
    """For each n, the number above all neighbours of the first n owners."""
    return np.maximum.accumulate(np.r_[0, lists.targets.astype(np.int64) + 1])[lists.starts]
