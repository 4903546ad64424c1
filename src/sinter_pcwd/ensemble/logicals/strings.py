"""The cheapest logical string in each zone, under each lane's beliefs. Its cost is the *margin*.

Bellman-Ford finds the cheapest walk from the boundary to each node. A link at which two or three
walks meet closes a string, and that is a logical operator if their hashes do not cancel (see
`cover.py`). The cheapest is kept for each *group* of links: those of one zone, or on a torus those
of one way round.
"""

from typing import Any, NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp import lanes as v
from sinter_pcwd.ensemble.bp.min_sum import RANKS_PER_TYPICAL, Messages, as_narrow
from sinter_pcwd.ensemble.bp.priors import TYPICAL_LLR
from sinter_pcwd.ensemble.logicals.lattice import BOUNDARY
from sinter_pcwd.ensemble.logicals.string_graph import HASH, LINK, A, B, C, StringGraph
from sinter_pcwd.kernels.bits import lowest_bit
from sinter_pcwd.kernels.graph import slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, unsigned

FAR = 2**15 - 1  # Sums saturate here.
PRIOR_TO_RANK = (RANKS_PER_TYPICAL << 16) // TYPICAL_LLR


class Walks(NamedTuple):
    """Costs are in ranks, with one column a lane."""

    component_costs: np.ndarray
    link_costs: np.ndarray
    distances: np.ndarray  # By node: the cost of its cheapest walk,
    hashes: np.ndarray  # and that walk's hash.
    margins: np.ndarray  # By group,
    classes: np.ndarray  # with the hash of that string,
    closings: np.ndarray  # and the link that closes it.
    components: np.ndarray  # Out: the strings that were traced.


def new_walks(graphs: list[StringGraph]) -> Walks:
    """With room for any of these graphs."""
    lists = [(g.components, g.ways.starts, g.neighbours.starts, g.closing_starts) for g in graphs]
    components, links, nodes, groups = np.max([[*map(len, own)] for own in lists], axis=0)
    return Walks(
        component_costs=v.lane_rows(components + 1),
        link_costs=v.lane_rows(links),
        distances=v.lane_rows(nodes),
        hashes=v.lane_rows(nodes),
        margins=v.lane_rows(groups),
        classes=v.lane_rows(groups),
        closings=np.zeros((groups, v.LANES), np.uint32),
        # Two strings of three walks over every node.
        components=np.zeros(12 * nodes + 4, np.uint32),
    )


def narrow_walks(walks: Walks) -> Walks:
    return Walks(*(v.narrowed(rows) if rows.dtype == np.int16 else rows for rows in walks))


@inner_kernel
def find_strings(graph: StringGraph, messages: Messages, walks: Walks) -> None:
    """Sets the margins. The messages' guesses must be the lanes' corrections."""
    if walks.margins.shape[1] == v.LANES:
        _find_strings(graph, messages, walks)
    else:
        narrow = Walks(
            walks.component_costs.view(np.uint16),
            walks.link_costs.view(np.uint16),
            walks.distances.view(np.uint16),
            walks.hashes.view(np.uint16),
            walks.margins.view(np.uint16),
            walks.classes.view(np.uint16),
            walks.closings,
            walks.components,
        )
        _find_strings(graph, as_narrow(messages), narrow)


@inner_kernel
def _find_strings(graph: StringGraph, messages: Messages, walks: Walks) -> None:
    _price_components(graph, messages, walks)
    _price_links(graph, walks)
    for turn in range(2 if len(graph.cut) else 1):
        from_cuts = turn == 0 and len(graph.cut) > 0
        _set_sources(graph, from_cuts, walks)
        for lattice in range(len(graph.lattice_starts) - 1):
            sweeps = int64(0)
            while _sweep(graph, lattice, sweeps % 2 == 1, walks):
                sweeps += 1
        for group in range(len(graph.closing_starts) - 1):
            _close(graph, group, from_cuts, walks)


@inline_kernel
def _price_components(graph: StringGraph, messages: Messages, walks: Walks) -> None:
    """A component costs its posterior log odds, but at most twice its prior's, for message passing
    is far too sure. One in the correction is all but free: costs are positive, so traces end."""
    for slot, component in enumerate(graph.components):
        prior = v.scale(
            v.maximum(v.load(messages.correlated_priors, component), v.splat(0)), PRIOR_TO_RANK
        )
        cost = v.minimum(v.load(messages.ranks, component), v.add(prior, prior))
        free = v.in_lanes(messages.guesses[component], -FAR)
        v.store(walks.component_costs, slot, v.maximum(v.add(cost, free), v.splat(1)))
    v.store(walks.component_costs, len(graph.components), v.splat(0))


@inline_kernel
def _price_links(graph: StringGraph, walks: Walks) -> None:
    ways = graph.ways.targets
    for link in range(len(graph.ways.starts) - 1):
        cost = v.splat(FAR)
        for pair in range(graph.ways.starts[link] >> 1, graph.ways.starts[link + 1] >> 1):
            one = v.load(walks.component_costs, ways[np.uint64(2 * pair)])
            other = v.load(walks.component_costs, ways[np.uint64(2 * pair + 1)])
            cost = v.minimum(cost, v.add(one, other))
        v.store(walks.link_costs, link, cost)


@inline_kernel
def _set_sources(graph: StringGraph, from_cuts: bool, walks: Walks) -> None:
    for node in range(len(graph.neighbours.starts) - 1):
        v.store(walks.distances, node, v.splat(FAR))
        v.store(walks.hashes, node, v.splat(0))
    v.store(walks.distances, BOUNDARY, v.splat(0))
    for row in range(len(graph.cut) * from_cuts):
        v.store(walks.distances, graph.cut[row, 0], v.splat(0))
        v.store(walks.hashes, graph.cut[row, 0], v.splat(graph.cut[row, 1]))
    for row in range(len(graph.anchored) * (not from_cuts)):
        for lane in range(walks.margins.shape[1]):
            anchor = graph.closings[walks.closings[graph.anchored[row, 0], lane], C]
            walks.distances[anchor, lane], walks.hashes[anchor, lane] = 0, graph.anchored[row, 1]


@inline_kernel
def _sweep(graph: StringGraph, lattice: int, backward: bool, walks: Walks) -> bool:
    """One pass of Bellman-Ford. They run until none helps, so no lane depends on another."""
    first, end = int64(graph.lattice_starts[lattice]), int64(graph.lattice_starts[lattice + 1])
    gain = v.splat(0)
    for step in range(end - first):
        node = unsigned(end - 1 - step if backward else first + step)
        least, own = v.load(walks.distances, node), v.load(walks.hashes, node)
        for slot in slots(graph.neighbours, node):
            source, link = graph.neighbours.targets[slot], graph.neighbour_links[slot]
            cost = v.add(v.load(walks.link_costs, link), v.load(walks.distances, source))
            other = v.xor(v.load(walks.hashes, source), v.splat(graph.neighbour_hashes[slot]))
            least, own = v.minimum(least, cost), v.if_less(cost, least, other, own)
        gain = v.minimum(gain, v.subtract(least, v.load(walks.distances, node)))
        v.store(walks.distances, node, least)
        v.store(walks.hashes, node, own)
    return v.negative_lanes(gain) != 0


@inline_kernel
def _close(graph: StringGraph, group: int, from_cuts: bool, walks: Walks) -> None:
    least, classes, far = v.splat(FAR), v.splat(0), v.splat(FAR)
    for lane in range(walks.margins.shape[1]):
        walks.closings[group, lane] = graph.closing_starts[group]
    for closing in range(graph.closing_starts[group], graph.closing_starts[group + 1]):
        cost, own = _closed_string(graph.closings[closing], walks)
        if from_cuts:
            cost = v.scale(cost, graph.handicaps[closing])
        cost = v.if_equal(own, v.splat(0), far, cost)
        cost = v.if_equal(v.smaller_magnitude(own, v.splat(graph.largest_hash)), own, cost, far)
        lanes = v.negative_lanes(v.subtract(cost, least))
        while lanes:
            walks.closings[group, lowest_bit(lanes)] = closing
            lanes &= lanes - 1
        least, classes = v.minimum(least, cost), v.if_less(cost, least, own, classes)
    v.store(walks.margins, group, least)
    v.store(walks.classes, group, classes)


@inline_kernel
def _closed_string(closing: np.ndarray, walks: Walks) -> tuple[Any, Any]:
    """Its cost and its hash."""
    cost, own = v.load(walks.link_costs, closing[LINK]), v.splat(closing[HASH])
    for node in (closing[A], closing[B], closing[C]):
        cost = v.add(cost, v.load(walks.distances, node))
        own = v.xor(own, v.load(walks.hashes, node))
    return cost, own


@inner_kernel
def trace(graph: StringGraph, group: int, lane: int, start: int, walks: Walks) -> int:
    """Lists the string behind a margin in `walks.components[start:end]`, and returns `end`.

    A component that is listed twice cancels. There is no string if its ends are different anchors.
    """
    if walks.margins[group, lane] == FAR:
        return start
    closing = graph.closings[walks.closings[group, lane]]
    end, loose_ends = _list_link(graph, int64(closing[LINK]), lane, start, walks), 0
    for column in (A, B, C):
        node = int64(closing[column])
        while walks.distances[node, lane]:
            node, link = _step_back(graph, node, lane, walks)
            end = _list_link(graph, link, lane, end, walks)
        loose_ends ^= node
    return start if loose_ends else end


@inline_kernel
def _step_back(graph: StringGraph, node: int, lane: int, walks: Walks) -> tuple[int, int]:
    source = link = int64(0)
    for slot in slots(graph.neighbours, node):
        source, link = int64(graph.neighbours.targets[slot]), int64(graph.neighbour_links[slot])
        cost = int64(walks.distances[source, lane]) + walks.link_costs[link, lane]
        if cost == walks.distances[node, lane]:
            change = walks.hashes[source, lane] ^ walks.hashes[node, lane]
            if change & 0xFFFF == graph.neighbour_hashes[slot]:
                break
    return source, link


@inline_kernel
def _list_link(graph: StringGraph, link: int, lane: int, end: int, walks: Walks) -> int:
    slot, ways, costs = int64(graph.ways.starts[link]), graph.ways.targets, walks.component_costs
    while costs[ways[slot], lane] + costs[ways[slot + 1], lane] != walks.link_costs[link, lane]:
        slot += 2
    for half in (ways[slot], ways[slot + 1]):
        if half < len(graph.components):
            walks.components[end] = graph.components[half]
            end += 1
    return end
