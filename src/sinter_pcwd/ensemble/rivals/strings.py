"""The cheapest logical string under each lane's beliefs. Its cost is the lane's *margin*."""

from typing import Any, NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs import lanes as v
from sinter_pcwd.ensemble.beliefs.priors import TYPICAL_LLR
from sinter_pcwd.ensemble.beliefs.propagate import RANKS_PER_TYPICAL, Messages
from sinter_pcwd.ensemble.rivals.string_graph import BOUNDARY, StringGraph
from sinter_pcwd.kernels.bits import lowest_bit
from sinter_pcwd.kernels.graph import slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64

FAR = 2**15 - 1  # Sums saturate here.
PRIOR_TO_RANK = (RANKS_PER_TYPICAL << 16) // TYPICAL_LLR


class Walks(NamedTuple):
    """Costs are in ranks, with one column a lane."""

    part_costs: np.ndarray
    edge_costs: np.ndarray
    distances: np.ndarray  # By state.
    margins: np.ndarray  # By group of junctions.
    closings: np.ndarray  # (groups, LANES): the junction that gives each margin.
    anchors: np.ndarray  # (groups of opposite nodes, LANES).
    parts: np.ndarray  # Out: the strings that were traced.


def new_walks(graphs: list[StringGraph]) -> Walks:
    """With room for any of these graphs."""
    parts, edges, nodes, groups, anchors = np.max(
        [
            [len(g.parts), *map(len, (g.ways[0], g.links[0], g.junction_starts, g.opposite[0]))]
            for g in graphs
        ],
        axis=0,
    )
    return Walks(
        part_costs=v.lane_rows(parts + 1),
        edge_costs=v.lane_rows(edges),
        distances=v.lane_rows(2 * nodes),
        margins=v.lane_rows(groups),
        closings=np.zeros((groups, v.LANES), np.uint32),
        anchors=np.zeros((anchors, v.LANES), np.uint32),
        parts=np.zeros(24 * nodes + 2, np.uint32),  # Two strings of three walks over every state.
    )


@inner_kernel
def find_strings(graph: StringGraph, messages: Messages, walks: Walks) -> None:
    """Sets the margins. The messages' guesses must be the lanes' corrections."""
    _price_parts(graph, messages, walks)
    _price_edges(graph, walks)
    for anchored in range(2 if len(graph.wall) else 1):
        if anchored:
            _choose_anchors(graph, walks)
        _place_sources(graph, anchored, walks)
        backward = False
        while _sweep(graph, backward, walks):
            backward = not backward
    for group in range(len(graph.junction_starts) - 1):
        _close(graph, group, walks)


@inline_kernel
def _price_parts(graph: StringGraph, messages: Messages, walks: Walks) -> None:
    """A part costs its posterior log odds, but at most twice its prior's, for message passing
    is far too sure. One in the correction is all but free: costs are positive, so traces end."""
    for place, part in enumerate(graph.parts):
        prior = v.scale(v.maximum(v.load(messages.from_ties, part), v.splat(0)), PRIOR_TO_RANK)
        cost = v.minimum(v.load(messages.ranks, part), v.add(prior, prior))
        free = v.in_lanes(messages.guesses[part], -FAR)
        v.store(walks.part_costs, place, v.maximum(v.add(cost, free), v.splat(1)))
    v.store(walks.part_costs, len(graph.parts), v.splat(0))


@inline_kernel
def _price_edges(graph: StringGraph, walks: Walks) -> None:
    ways = graph.ways.targets
    for edge in range(len(graph.ways.starts) - 1):
        cost = v.splat(FAR)
        for pair in range(graph.ways.starts[edge] >> 1, graph.ways.starts[edge + 1] >> 1):
            one = v.load(walks.part_costs, ways[np.uint64(2 * pair)])
            other = v.load(walks.part_costs, ways[np.uint64(2 * pair + 1)])
            cost = v.minimum(cost, v.add(one, other))
        v.store(walks.edge_costs, edge, cost)


@inline_kernel
def _place_sources(graph: StringGraph, anchored: int, walks: Walks) -> None:
    for state in range(2 * (len(graph.links.starts) - 1)):
        v.store(walks.distances, state, v.splat(FAR))
    v.store(walks.distances, 2 * BOUNDARY, v.splat(0))
    if anchored:
        for group in range(len(graph.opposite.starts) - 1):
            for lane in range(v.LANES):
                walks.distances[2 * walks.anchors[group, lane], lane] = 0
    else:
        for state in graph.wall:
            v.store(walks.distances, state, v.splat(0))


@inline_kernel
def _sweep(graph: StringGraph, backward: bool, walks: Walks) -> bool:
    """One pass of Bellman-Ford. They run until none helps, so no lane depends on another."""
    count, distances, gain = len(graph.links.starts) - 1, walks.distances, v.splat(0)
    for step in range(1, count):
        node = count - step if backward else step
        even, odd = v.load(distances, 2 * node), v.load(distances, 2 * node + 1)
        for link in slots(graph.links, node):
            cost, source = (
                v.load(walks.edge_costs, graph.link_edges[link]),
                graph.links.targets[link],
            )
            even = v.minimum(even, v.add(cost, v.load(distances, source)))
            odd = v.minimum(odd, v.add(cost, v.load(distances, source ^ 1)))
        gain = v.minimum(gain, v.subtract(even, v.load(distances, 2 * node)))
        gain = v.minimum(gain, v.subtract(odd, v.load(distances, 2 * node + 1)))
        v.store(distances, 2 * node, even)
        v.store(distances, 2 * node + 1, odd)
    return v.negative_lanes(gain) != 0


@inline_kernel
def _choose_anchors(graph: StringGraph, walks: Walks) -> None:
    for group in range(len(graph.opposite.starts) - 1):
        least = v.splat(FAR)
        for lane in range(v.LANES):
            walks.anchors[group, lane] = graph.opposite.targets[graph.opposite.starts[group]]
        for slot in slots(graph.opposite, group):
            node = graph.opposite.targets[slot]
            cost = v.add(v.load(walks.distances, 2 * node), v.load(walks.distances, 2 * node + 1))
            cost = v.scale(cost, graph.handicaps[slot])
            least = _keep_least(least, cost, node, walks.anchors[group])


@inline_kernel
def _close(graph: StringGraph, group: int, walks: Walks) -> None:
    least, distances = v.splat(FAR), walks.distances
    for junction in range(graph.junction_starts[group], graph.junction_starts[group + 1]):
        a, b, c, part = _junction(graph, junction)
        a0, a1 = v.load(distances, a), v.load(distances, a ^ 1)
        b0, b1 = v.load(distances, b), v.load(distances, b ^ 1)
        odd = v.add(v.minimum(v.add(a0, b1), v.add(a1, b0)), v.load(distances, c))
        even = v.add(v.minimum(v.add(a0, b0), v.add(a1, b1)), v.load(distances, c ^ 1))
        cost = v.add(v.minimum(odd, even), v.load(walks.part_costs, part))
        least = _keep_least(least, cost, junction, walks.closings[group])
    v.store(walks.margins, group, least)


@inline_kernel
def _junction(graph: StringGraph, junction: int) -> tuple[int, int, int, int]:
    row = graph.junctions[junction]
    return int64(row[0]), int64(row[1]), int64(row[2]), int64(row[3])


@inline_kernel
def _keep_least(least: Any, cost: Any, label: int, labels: np.ndarray) -> Any:
    lanes = v.negative_lanes(v.subtract(cost, least))
    while lanes:
        labels[lowest_bit(lanes)] = label
        lanes &= lanes - 1
    return v.minimum(least, cost)


@inner_kernel
def trace(graph: StringGraph, group: int, lane: int, start: int, walks: Walks) -> int:
    """Lists the string behind a margin in `walks.parts[start:end]`, and returns `end`.

    A part that is listed twice cancels. There is no string if its ends are different anchors.
    """
    if walks.margins[group, lane] == FAR:
        return start
    a, b, c, part = _junction(graph, walks.closings[group, lane])
    distances = walks.distances[:, lane]
    rest = walks.margins[group, lane] - walks.part_costs[part, lane]
    for parities in (1, 2, 4, 7):
        states = a ^ (parities & 1), b ^ (parities >> 1 & 1), c ^ (parities >> 2)
        if int64(distances[states[0]]) + distances[states[1]] + distances[states[2]] == rest:
            break
    end, loose_ends = _list_part(graph, part, start, walks), 0
    for state in states:
        while distances[state]:
            state, end = _step_back(graph, state, lane, end, walks)
        loose_ends ^= state >> 1
    return start if loose_ends else end


@inline_kernel
def _step_back(
    graph: StringGraph, state: int, lane: int, end: int, walks: Walks
) -> tuple[int, int]:
    source = edge = cost = int64(0)
    for link in slots(graph.links, state >> 1):
        source, edge = graph.links.targets[link] ^ (state & 1), int64(graph.link_edges[link])
        cost = int64(walks.edge_costs[edge, lane])
        if walks.distances[source, lane] + cost == walks.distances[state, lane]:
            break
    slot, ways = int64(graph.ways.starts[edge]), graph.ways.targets
    while walks.part_costs[ways[slot], lane] + walks.part_costs[ways[slot + 1], lane] != cost:
        slot += 2
    end = _list_part(graph, ways[slot], end, walks)
    return source, _list_part(graph, ways[slot + 1], end, walks)


@inline_kernel
def _list_part(graph: StringGraph, place: int, end: int, walks: Walks) -> int:
    if place == len(graph.parts):
        return end
    walks.parts[end] = graph.parts[place]
    return end + 1
