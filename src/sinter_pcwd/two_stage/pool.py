"""The pool of generalized paths: sets of parts whose syndrome lies inside the observed one."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, slots
from sinter_pcwd.kernels.jit import allocating_kernel, int64, kernel
from sinter_pcwd.kernels.pieces import take_piece
from sinter_pcwd.two_stage.lift import Lists, join_lists

_NO_LISTS = Lists(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Pool(NamedTuple):
    """The paper's V, S' and lambda."""

    parts_of: Adjacency
    defects_of: Adjacency
    costs: np.ndarray


def pool_of(
    graph: PartGraph, candidates: list[Lists], syndrome: np.ndarray, keys: np.ndarray
) -> Pool:
    """Of the generalized paths whose parts' keys have the same XOR, only the cheapest stays.

    They are sorted by that XOR.
    """
    pool, fingerprints = _gather(graph, join_lists([_NO_LISTS, *candidates]), syndrome, keys)
    by_cost = np.argsort(pool.costs, kind="stable")
    return subpool(pool, by_cost[np.unique(fingerprints[by_cost], return_index=True)[1]])


def covers_by(pool: Pool, pieces: Lists, sizes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For corrections with so many parts, whose pieces were pooled: a mask of each one's paths."""
    covers = np.zeros((len(sizes), len(pool.costs)), bool)
    if len(pool.costs):
        pooled = np.bitwise_xor.reduceat(keys[pool.parts_of.targets], pool.parts_of.starts[:-1])
        starts = np.cumsum(pieces.lengths) - pieces.lengths
        wanted = np.bitwise_xor.reduceat(keys[pieces.items], starts)
        rows = np.searchsorted(np.cumsum(sizes), starts, "right")
        covers[rows[wanted != 0], np.searchsorted(pooled, wanted[wanted != 0])] = True
    return covers


def single_parts(graph: PartGraph, syndrome: np.ndarray) -> Lists:
    lists = graph.detectors_of
    fired = np.minimum.reduceat(syndrome[lists.targets], lists.starts[:-1].astype(int))
    singles = np.flatnonzero(fired)
    return Lists(np.ones(len(singles), np.int64), singles)


def connected_pieces(graph: PartGraph, sets: np.ndarray) -> Lists:
    lengths, parts = np.empty((2, bits.sizes(sets).sum()), np.int64)
    return Lists(lengths[: _take_pieces(graph, sets.copy(), lengths, parts)], parts)


@kernel
def _take_pieces(graph: PartGraph, sets: np.ndarray, lengths: np.ndarray, parts: np.ndarray) -> int:
    count = end = int64(0)
    for row in range(len(sets)):
        remaining = sets[row]
        for index in range(len(remaining)):
            while remaining[index]:
                seed = 64 * index + bits.lowest_bit(remaining[index])
                lengths[count] = take_piece(graph, remaining, seed, parts, end) - end
                count, end = count + 1, end + lengths[count]
    return count


@allocating_kernel
def _gather(
    graph: PartGraph, candidates: Lists, syndrome: np.ndarray, keys: np.ndarray
) -> tuple[Pool, np.ndarray]:
    """Keeps the candidates that are generalized paths. Also returns the XOR of each one's keys."""
    part_starts, parts, defect_starts, defects = [0], [0][:0], [0], [0][:0]
    costs, fingerprints = [0][:0], [0][:0]
    odd_parts = np.zeros(len(graph.weights), np.bool_)
    odd_detectors = np.zeros(len(syndrome), np.bool_)
    end = 0
    for length in candidates.lengths:
        end += length
        for part in candidates.items[end - length : end]:
            parts.append(part)
        _cancel_pairs(parts, part_starts[-1], odd_parts)
        cost = fingerprint = 0
        for position in range(part_starts[-1], len(parts)):
            cost += graph.weights[parts[position]]
            fingerprint ^= keys[parts[position]]
            for slot in slots(graph.detectors_of, parts[position]):
                defects.append(graph.detectors_of.targets[slot])
        _cancel_pairs(defects, defect_starts[-1], odd_detectors)
        inside = len(defects) > defect_starts[-1]
        for position in range(defect_starts[-1], len(defects)):
            inside &= syndrome[defects[position]] != 0
        if inside:
            part_starts.append(len(parts))
            defect_starts.append(len(defects))
            costs.append(cost)
            fingerprints.append(fingerprint)
        else:
            del parts[part_starts[-1] :], defects[defect_starts[-1] :]
    parts_of = Adjacency(np.array(part_starts), np.array(parts))
    defects_of = Adjacency(np.array(defect_starts), np.array(defects))
    return Pool(parts_of, defects_of, np.array(costs)), np.array(fingerprints)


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


def parts_of(pool: Pool, paths: np.ndarray) -> Lists:
    starts, parts = _take(pool.parts_of, paths)
    return Lists(np.diff(starts), parts)


def sum_of(pool: Pool, paths: np.ndarray, num_parts: int) -> np.ndarray:
    return np.bincount(parts_of(pool, paths).items, minlength=num_parts).astype(np.uint8) & 1


def subpool(pool: Pool, paths: np.ndarray) -> Pool:
    return Pool(_take(pool.parts_of, paths), _take(pool.defects_of, paths), pool.costs[paths])


@allocating_kernel
def _take(lists: Adjacency, owners: np.ndarray) -> Adjacency:
    starts, targets = [0], [0][:0]
    for owner in owners:
        for slot in slots(lists, owner):
            targets.append(lists.targets[slot])
        starts.append(len(targets))
    return Adjacency(np.array(starts), np.array(targets))
