"""A cover as flat arrays that kernels can walk, with its links grouped by where they close."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.logicals.cover import CYCLIC_HASH_BITS, HASH_BITS, Cover
from sinter_pcwd.ensemble.logicals.lattice import BOUNDARY, connected_labels
from sinter_pcwd.kernels.graph import Adjacency, grouped

A, B, C, LINK, HASH = range(5)  # The columns of a closing.


class StringGraph(NamedTuple):
    # Those in use. Below, a component is a slot of this, or its length for none.
    components: np.ndarray
    ways: Adjacency  # By link: pairs of components, either of which makes it.
    neighbours: Adjacency  # By node. For each slot, the next two give
    neighbour_links: np.ndarray  # the edge,
    neighbour_hashes: np.ndarray  # and its hash.
    lattice_starts: np.ndarray  # The first node of each connected lattice.
    closings: np.ndarray  # Each link's three nodes, its number and its hash.
    closing_starts: np.ndarray  # By *group*: those of one zone and copy.
    group_starts: np.ndarray  # By zone.
    largest_hash: int  # A larger one is of walks from different anchors.
    # Without a boundary, walks start from a cut. The best of them gives each group of that copy
    # an anchor, through which its string is then closed.
    cut: np.ndarray  # Rows of a node and its hash.
    anchored: np.ndarray  # Rows of a group and the hash of its anchor.
    handicaps: np.ndarray  # By closing, in units of 2**-16. They even out the bends of the cut.


def string_graph(
    cover: Cover, zones: np.ndarray, regions: np.ndarray, num_components: int
) -> StringGraph:
    """`zones` gives that of each node of the cover's lattice, and `regions` that of each zone."""
    arcs, count = cover.arcs, len(cover.origins)
    used, first = np.unique(cover.arc_links, return_index=True)
    order = np.argsort(
        connected_labels(arcs.ends[arcs.is_inner_edge, 1:], count)[arcs.ends[first, 2]], stable=True
    )
    numbers = np.full(len(cover.lattice.links.ends), -1)
    numbers[used[order]] = np.arange(len(used))
    links, (components, ways) = (
        numbers[cover.arc_links],
        _ways(cover, numbers, len(used), num_components),
    )

    edges = np.flatnonzero(arcs.is_edge)
    owners, others = arcs.ends[edges, 1:].ravel(), arcs.ends[edges, :0:-1].ravel()
    neighbours, slots = grouped(owners[owners != BOUNDARY], others[owners != BOUNDARY], count)
    slot_arcs = np.repeat(edges, 2)[owners != BOUNDARY][slots]
    lattices = connected_labels(arcs.ends[arcs.is_inner_edge, 1:], count)

    num_copies = cover.copies.max() + 1
    codes, groups = np.unique(_group_codes(cover, zones, regions), return_inverse=True)
    by_group, order = grouped(groups, groups, len(codes))
    anchored = np.flatnonzero(codes % num_copies)
    anchor_hashes = (1 + codes[anchored] // num_copies % 15) << CYCLIC_HASH_BITS
    return StringGraph(
        components=components,
        ways=ways,
        neighbours=neighbours,
        neighbour_links=_words(links[slot_arcs]),
        neighbour_hashes=_words(arcs.keys[slot_arcs]),
        lattice_starts=_words(np.r_[1 + np.flatnonzero(np.diff(lattices)), count]),
        closings=_words(np.c_[arcs.ends, links, arcs.keys][order]),
        closing_starts=by_group.starts,
        group_starts=_words(np.searchsorted(codes // num_copies, np.arange(len(regions) + 1))),
        largest_hash=2 ** (CYCLIC_HASH_BITS if len(cover.cut) else HASH_BITS) - 1,
        cut=_words(np.c_[cover.cut, cover.cut_hashes]),
        anchored=_words(np.c_[anchored, anchor_hashes]),
        handicaps=_words(_handicaps(cover)[order] if len(cover.cut) else order[:0]),
    )


def is_narrow(graph: StringGraph) -> bool:
    """Whether the cut fills the torus. Its strings are then rough, and all about as near."""
    return 0 < len(graph.cut) == len(graph.neighbours.starts) - 2


def _group_codes(cover: Cover, zones: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """By arc: its zone and copy. Anchors that are near cut each other's strings off, so all of a
    copy within a region counts as in one zone."""
    last, count = cover.arcs.ends[:, 2], cover.copies.max() + 1
    own, copies = zones[cover.origins[last]], cover.copies[last]
    kinds, first = regions[own] * count + copies, np.full(len(regions) * count, len(regions))
    np.minimum.at(first, kinds, own)
    return np.where(copies > 0, first[kinds], own) * count + copies


def _words(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.uint32)


def _ways(
    cover: Cover, numbers: np.ndarray, count: int, no_component: int
) -> tuple[np.ndarray, Adjacency]:
    owners = numbers[cover.lattice.way_links]
    ways, owners = cover.lattice.ways[owners >= 0], owners[owners >= 0]
    components = np.union1d(ways, [no_component])
    slots = np.searchsorted(components, ways).ravel()
    return _words(components[:-1]), grouped(np.repeat(owners, 2), slots, count)[0]


def _handicaps(cover: Cover) -> np.ndarray:
    """By arc: the fewest edges from cut to cut, over the fewest by way of it."""
    steps = np.ones(len(cover.arc_links))
    classes, lengths = cover.tree(steps).closings(cover.arcs._replace(weights=steps))
    copies = cover.copies[cover.arcs.ends[:, 2]]
    least = np.full(copies.max() + 1, np.inf)
    np.minimum.at(least, copies[classes != 0], lengths[classes != 0])
    return (2**16 - 1) * (least[copies] / np.maximum(lengths, least[copies]).clip(max=2**16)).clip(
        max=1
    )
