"""The pool of generalized paths: sets of components whose syndrome lies inside the observed one."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, ComponentGraph, slots
from sinter_pcwd.kernels.jit import allocating_kernel, int64, kernel
from sinter_pcwd.kernels.pieces import take_piece
from sinter_pcwd.two_stage.lift import Lists, join_lists

_NO_LISTS = Lists(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Pool(NamedTuple):
    """The paper's V, S' and lambda."""

    components_of: Adjacency
    defects_of: Adjacency
    costs: np.ndarray


def pool_of(
    graph: ComponentGraph, candidates: list[Lists], syndrome: np.ndarray, keys: np.ndarray
) -> Pool:
    """Of the generalized paths whose components' keys have the same XOR, only the cheapest stays.

    They are sorted by that XOR.
    """
    pool, fingerprints = _gather(graph, join_lists([_NO_LISTS, *candidates]), syndrome, keys)
    by_cost = np.argsort(pool.costs, kind="stable")
    return subpool(pool, by_cost[np.unique(fingerprints[by_cost], return_index=True)[1]])


def covers_by(pool: Pool, pieces: Lists, sizes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For corrections with so many components, whose pieces were pooled: a mask of each one's
    paths."""
    covers = np.zeros((len(sizes), len(pool.costs)), bool)
    if len(pool.costs):
        pooled = np.bitwise_xor.reduceat(
            keys[pool.components_of.targets], pool.components_of.starts[:-1]
        )
        starts = np.cumsum(pieces.lengths) - pieces.lengths
        wanted = np.bitwise_xor.reduceat(keys[pieces.items], starts)
        rows = np.searchsorted(np.cumsum(sizes), starts, "right")
        covers[rows[wanted != 0], np.searchsorted(pooled, wanted[wanted != 0])] = True
    return covers


def single_components(graph: ComponentGraph, syndrome: np.ndarray) -> Lists:
    lists = graph.detectors_of
    fired = np.minimum.reduceat(syndrome[lists.targets], lists.starts[:-1].astype(int))
    singles = np.flatnonzero(fired)
    return Lists(np.ones(len(singles), np.int64), singles)


def connected_pieces(graph: ComponentGraph, sets: np.ndarray) -> Lists:
    lengths, components = np.empty((2, bits.sizes(sets).sum()), np.int64)
    return Lists(lengths[: _take_pieces(graph, sets.copy(), lengths, components)], components)


@kernel
def _take_pieces(
    graph: ComponentGraph, sets: np.ndarray, lengths: np.ndarray, components: np.ndarray
) -> int:
    count = end = int64(0)
    for row in range(len(sets)):
        remaining = sets[row]
        for index in range(len(remaining)):
            while remaining[index]:
                seed = 64 * index + bits.lowest_bit(remaining[index])
                lengths[count] = take_piece(graph, remaining, seed, components, end) - end
                count, end = count + 1, end + lengths[count]
    return count


@allocating_kernel
def _gather(
    graph: ComponentGraph, candidates: Lists, syndrome: np.ndarray, keys: np.ndarray
) -> tuple[Pool, np.ndarray]:
    """Keeps the candidates that are generalized paths. Also returns the XOR of each one's keys."""
    component_starts, components, defect_starts, defects = [0], [0][:0], [0], [0][:0]
    costs, fingerprints = [0][:0], [0][:0]
    odd_components = np.zeros(len(graph.weights), np.bool_)
    odd_detectors = np.zeros(len(syndrome), np.bool_)
    end = 0
    for length in candidates.lengths:
        end += length
        for component in candidates.items[end - length : end]:
            components.append(component)
        _cancel_pairs(components, component_starts[-1], odd_components)
        cost = fingerprint = 0
        for position in range(component_starts[-1], len(components)):
            cost += graph.weights[components[position]]
            fingerprint ^= keys[components[position]]
            for slot in slots(graph.detectors_of, components[position]):
                defects.append(graph.detectors_of.targets[slot])
        _cancel_pairs(defects, defect_starts[-1], odd_detectors)
        inside = len(defects) > defect_starts[-1]
        for position in range(defect_starts[-1], len(defects)):
            inside &= syndrome[defects[position]] != 0
        if inside:
            component_starts.append(len(components))
            defect_starts.append(len(defects))
            costs.append(cost)
            fingerprints.append(fingerprint)
        else:
            del components[component_starts[-1] :], defects[defect_starts[-1] :]
    components_of = Adjacency(np.array(component_starts), np.array(components))
    defects_of = Adjacency(np.array(defect_starts), np.array(defects))
    return Pool(components_of, defects_of, np.array(costs)), np.array(fingerprints)


@allocating_kernel
def _cancel_pairs(items: list[int], start: int, odd: np.ndarray) -> None:
    """Reduces `items[start:]` modulo 2. `odd` is all false before and after."""
    for position in range(start, len(items)):
        odd[items[position]] ^= True
    end = start
    for position in range(start, len(items)):
        if odd[items[position]]:
            odd[items[position]] = False
            items[end] = items[position]
            end += 1
    del items[end:]


def components_of(pool: Pool, paths: np.ndarray) -> Lists:
    starts, components = _take(pool.components_of, paths)
    return Lists(np.diff(starts), components)


def sum_of(pool: Pool, paths: np.ndarray, num_components: int) -> np.ndarray:
    return (
        np.bincount(components_of(pool, paths).items, minlength=num_components).astype(np.uint8) & 1
    )


def subpool(pool: Pool, paths: np.ndarray) -> Pool:
    return Pool(_take(pool.components_of, paths), _take(pool.defects_of, paths), pool.costs[paths])


@allocating_kernel
def _take(lists: Adjacency, owners: np.ndarray) -> Adjacency:
    starts, targets = [0], [0][:0]
    for owner in owners:
        for slot in slots(lists, owner):
            targets.append(lists.targets[slot])
        starts.append(len(targets))
    return Adjacency(np.array(starts), np.array(targets))
