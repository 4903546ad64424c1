"""Where the zones and regions of a model lie. It takes neither coordinates nor an order.

Light logical strings are picked as seeds, about their own length apart, and each node goes to the
nearest: those are the *zones*, such as one basis of one patch for a few syndrome rounds. A zone's
*core* has a border, into which its strings may stray. Its *region* adds a halo of all detectors
that share an error with the core, or else Y errors and gates would be cut off.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from sinter_pcwd.ensemble.logicals.cover import Cover
from sinter_pcwd.ensemble.logicals.nodes import LATTICE_NODES, Nodes
from sinter_pcwd.model.error_model import Errors

SPACING, BORDER = 0.75, 0.25  # In steps from node to node, for each typical error in the seed.
# Zones share a region if it is larger than the largest by no more than this share, and each fills
# no less than that.
MERGED_GROWTH, MERGED_FILL = 0.3, 0.4
WHOLE_SHARE = 0.5  # A region that holds more of the model saves too little, and becomes all of it.
NOWHERE = -1


class Layout(NamedTuple):
    """Nodes are the columns of `Nodes.rows`. The zones of a region follow each other."""

    node_zones: np.ndarray
    zone_regions: np.ndarray
    cores: list[np.ndarray]  # By zone: its nodes.
    detectors: list[np.ndarray]  # By region.


def plan_layout(errors: Errors, nodes: Nodes, cover: Cover, typical: int) -> Layout:
    narrow = nodes.rows[np.diff(nodes.rows.indptr) <= LATTICE_NODES].astype(bool)
    neighbours, touching = narrow.T @ narrow, errors.detectors.astype(bool)
    neighbours, touching = neighbours.tocsr(), (touching.T @ touching).tocsr()
    node_zones, lengths = _zones(neighbours, cover, typical)
    order = np.argsort(node_zones, kind="stable")
    cells = np.split(order, np.searchsorted(node_zones[order], np.arange(len(lengths))))[1:]
    cores = [
        np.sort(np.concatenate(list(_shells(neighbours, cell, round(BORDER * length)))))
        for cell, length in zip(cells, lengths, strict=True)
    ]
    spaces = [_reached(touching, _reached(nodes.detectors, core)) for core in cores]
    zone_regions, detectors = _merged(spaces, np.flatnonzero(np.diff(touching.indptr)))
    order = np.argsort(zone_regions, kind="stable")
    node_zones = np.r_[np.argsort(order), NOWHERE][node_zones]
    return Layout(node_zones, zone_regions[order], [cores[p] for p in order], detectors)


def nearest(neighbours: sp.csr_matrix, labels: np.ndarray) -> np.ndarray:
    """Replaces each NOWHERE by the nearest other label that it reaches."""
    sources = np.flatnonzero(labels != NOWHERE)
    if len(sources) == 0:
        return labels
    options = {"unweighted": True, "min_only": True, "return_predecessors": True}
    found = csgraph.dijkstra(neighbours, indices=sources, **options)[2]
    return np.where(found < 0, NOWHERE, labels[found.clip(0)])


def _zones(neighbours: sp.csr_matrix, cover: Cover, typical: int) -> tuple[np.ndarray, list[int]]:
    """The zone of each node, and the length of each zone's seed."""
    tree, count = cover.tree(cover.arcs.weights), neighbours.shape[0]
    classes, weights = tree.closings(cover.arcs)
    arcs = np.flatnonzero(classes)[np.argsort(weights[classes != 0], kind="stable")]
    arcs = arcs[np.sort(np.unique(cover.arcs.ends[arcs, 2], return_index=True)[1])]
    zones, steps = np.full(count, NOWHERE), np.full(count, np.inf)
    lengths: list[int] = []
    for arc, node in zip(arcs, cover.origins[cover.arcs.ends[arcs, 2]] - 1, strict=True):
        if zones[node] != NOWHERE:
            continue
        seed = np.unique(cover.origins[tree.walk(cover.arcs.ends[arc])] - 1)
        length = round(weights[arc] / typical)
        for step, shell in enumerate(_shells(neighbours, seed, max(2, round(SPACING * length)))):
            closer = shell[steps[shell] > step]
            zones[closer], steps[closer] = len(lengths), step
        lengths.append(length)
    return nearest(neighbours, zones), lengths


def _shells(neighbours: sp.csr_matrix, start: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """These nodes, and then those that are one step further, so many times."""
    inner, shell = start[:0], start
    yield shell
    for _ in range(count):
        inner, shell = shell, np.setdiff1d(_reached(neighbours, shell), np.r_[inner, shell])
        yield shell


def _reached(lists: sp.csr_matrix, owners: np.ndarray) -> np.ndarray:
    return np.unique(lists[owners].indices).astype(np.int64)


def _merged(spaces: list[np.ndarray], everything: np.ndarray) -> tuple[np.ndarray, list]:
    """The region of each set of detectors, and the regions' own."""
    sizes = np.array([len(space) for space in spaces])
    entries = np.ones(sizes.sum(), np.int32), np.concatenate(spaces), np.r_[0, np.cumsum(sizes)]
    matrix, leaders = sp.csr_matrix(entries), np.full(len(spaces), NOWHERE)
    shared = (matrix @ matrix.T).tocsr()
    for zone in np.argsort(-sizes, kind="stable"):
        if leaders[zone] == NOWHERE:
            others, union = (
                shared.indices[shared.indptr[zone] : shared.indptr[zone + 1]],
                spaces[zone],
            )
            others = others[
                (leaders[others] == NOWHERE) & (sizes[others] >= MERGED_FILL * sizes[zone])
            ]
            for other in others[np.argsort(-shared[zone].toarray()[0, others], kind="stable")]:
                if (
                    len(grown := np.union1d(union, spaces[other]))
                    <= (1 + MERGED_GROWTH) * sizes[zone]
                ):
                    union, leaders[other] = grown, zone
    is_large = sizes[leaders] > WHOLE_SHARE * len(everything)
    leaders, regions = np.unique(np.where(is_large, NOWHERE, leaders), return_inverse=True)
    unions = [_reached(matrix, np.flatnonzero(regions == own)) for own in range(len(leaders))]
    if is_large.any() or len(unions) == 1:
        unions[0] = everything
    order = np.argsort([union[0] for union in unions], kind="stable")  # To stay in cache.
    return np.argsort(order)[regions], [unions[region] for region in order]
