"""A web as flat arrays that kernels can walk, with its links grouped by where they close."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.rivals.lattice import BOUNDARY, components
from sinter_pcwd.ensemble.rivals.web import CYCLIC_HASH_BITS, HASH_BITS, Web
from sinter_pcwd.kernels.graph import Adjacency, grouped

A, B, C, LINK, HASH = range(5)  # The columns of a closing.


class StringGraph(NamedTuple):
    parts: np.ndarray  # Those in use. Below, a part is a slot of this, or its length for none.
    ways: Adjacency  # By link: pairs of parts, either of which makes it.
    neighbours: Adjacency  # By node. For each slot, the next two give
    neighbour_links: np.ndarray  # the edge,
    neighbour_hashes: np.ndarray  # and its hash.
    lattice_starts: np.ndarray  # The first node of each connected lattice.
    closings: np.ndarray  # Each link's three nodes, its number and its hash.
    closing_starts: np.ndarray  # By *group*: those of one place and copy.
    group_starts: np.ndarray  # By place.
    largest_hash: int  # A larger one is of walks from different anchors.
    # Without a boundary, walks start from a wall. The best of them gives each group of that copy
    # an anchor, through which its string is then closed.
    wall: np.ndarray  # Rows of a node and its hash.
    anchored: np.ndarray  # Rows of a group and the hash of its anchor.
    handicaps: np.ndarray  # By closing, in units of 2**-16. They even out the bends of the wall.


def string_graph(web: Web, places: np.ndarray, regions: np.ndarray, num_parts: int) -> StringGraph:
    """`places` gives that of each node of the web's lattice, and `regions` that of each place."""
    arcs, count = web.arcs, len(web.origins)
    used, first = np.unique(web.arc_links, return_index=True)
    order = np.argsort(
        components(arcs.ends[arcs.is_inner_edge, 1:], count)[arcs.ends[first, 2]], stable=True
    )
    numbers = np.full(len(web.lattice.links.ends), -1)
    numbers[used[order]] = np.arange(len(used))
    links, (parts, ways) = numbers[web.arc_links], _ways(web, numbers, len(used), num_parts)

    edges = np.flatnonzero(arcs.is_edge)
    owners, others = arcs.ends[edges, 1:].ravel(), arcs.ends[edges, :0:-1].ravel()
    neighbours, slots = grouped(owners[owners != BOUNDARY], others[owners != BOUNDARY], count)
    slot_arcs = np.repeat(edges, 2)[owners != BOUNDARY][slots]
    lattices = components(arcs.ends[arcs.is_inner_edge, 1:], count)

    num_copies = web.copies.max() + 1
    codes, groups = np.unique(_group_codes(web, places, regions), return_inverse=True)
    by_group, order = grouped(groups, groups, len(codes))
    anchored = np.flatnonzero(codes % num_copies)
    anchor_hashes = (1 + codes[anchored] // num_copies % 15) << CYCLIC_HASH_BITS
    return StringGraph(
        parts=parts,
        ways=ways,
        neighbours=neighbours,
        neighbour_links=_words(links[slot_arcs]),
        neighbour_hashes=_words(arcs.keys[slot_arcs]),
        lattice_starts=_words(np.r_[1 + np.flatnonzero(np.diff(lattices)), count]),
        closings=_words(np.c_[arcs.ends, links, arcs.keys][order]),
        closing_starts=by_group.starts,
        group_starts=_words(np.searchsorted(codes // num_copies, np.arange(len(regions) + 1))),
        largest_hash=2 ** (CYCLIC_HASH_BITS if len(web.wall) else HASH_BITS) - 1,
        wall=_words(np.c_[web.wall, web.wall_hashes]),
        anchored=_words(np.c_[anchored, anchor_hashes]),
        handicaps=_words(_handicaps(web)[order] if len(web.wall) else order[:0]),
    )


def is_narrow(graph: StringGraph) -> bool:
    """Whether the wall fills the torus. Its strings are then rough, and all about as near."""
    return 0 < len(graph.wall) == len(graph.neighbours.starts) - 2


def _group_codes(web: Web, places: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """By arc: its place and copy. Anchors that are near cut each other's strings off, so all of a
    copy within a region counts as in one place."""
    last, count = web.arcs.ends[:, 2], web.copies.max() + 1
    own, copies = places[web.origins[last]], web.copies[last]
    kinds, first = regions[own] * count + copies, np.full(len(regions) * count, len(regions))
    np.minimum.at(first, kinds, own)
    return np.where(copies > 0, first[kinds], own) * count + copies


def _words(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.uint32)


def _ways(web: Web, numbers: np.ndarray, count: int, no_part: int) -> tuple[np.ndarray, Adjacency]:
    owners = numbers[web.lattice.way_links]
    ways, owners = web.lattice.ways[owners >= 0], owners[owners >= 0]
    parts = np.union1d(ways, [no_part])
    slots = np.searchsorted(parts, ways).ravel()
    return _words(parts[:-1]), grouped(np.repeat(owners, 2), slots, count)[0]


def _handicaps(web: Web) -> np.ndarray:
    """By arc: the fewest edges from wall to wall, over the fewest by way of it."""
    steps = np.ones(len(web.arc_links))
    classes, lengths = web.tree(steps).closings(web.arcs._replace(weights=steps))
    copies = web.copies[web.arcs.ends[:, 2]]
    least = np.full(copies.max() + 1, np.inf)
    np.minimum.at(least, copies[classes != 0], lengths[classes != 0])
    return (2**16 - 1) * (least[copies] / np.maximum(lengths, least[copies]).clip(max=2**16)).clip(
        max=1
    )
