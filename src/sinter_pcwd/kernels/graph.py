"""A model as flat arrays that kernels can walk."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba.extending import register_jitable

from sinter_pcwd.kernels.bits import clear, empty_sets, flip, flip_entries, lowest_bit
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64, kernel
from sinter_pcwd.model.error_model import Errors, weights_of

# Weights are whole numbers, so that equal sums are equal in any order and on any CPU.
WEIGHT_UNIT = 2**16


class Adjacency(NamedTuple):
    """The neighbours of i are `targets[starts[i]:starts[i + 1]]`."""

    starts: np.ndarray
    targets: np.ndarray


class ComponentGraph(NamedTuple):
    detectors_of: Adjacency  # By component.
    components_of: Adjacency  # By detector.
    partners_of: Adjacency  # By component: those with which it forms a Y error.
    y_weights: np.ndarray  # By slot of partners_of.
    weights: np.ndarray


def adjacency(matrix: sp.spmatrix) -> Adjacency:
    rows = matrix.tocsr()
    return Adjacency(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32))


def grouped(owners: np.ndarray, targets: np.ndarray, count: int) -> tuple[Adjacency, np.ndarray]:
    """Targets listed by owner, and for each slot the position that it came from."""
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(count + 1))
    return Adjacency(starts.astype(np.uint32), targets[order].astype(np.uint32)), order


def mapping(sources: np.ndarray, targets: np.ndarray, count: int) -> Adjacency:
    """For `images`: renames these members of sets of `count`, and drops the others."""
    return grouped(sources, targets, count)[0]


def whole_weights(priors: np.ndarray) -> np.ndarray:
    return np.rint(WEIGHT_UNIT * weights_of(priors)).astype(np.int64)


@inline_kernel
def weight_to_prior(weight: int) -> float:
    return 1 / (1 + math.exp(weight / WEIGHT_UNIT))


def typical_weight(priors: np.ndarray) -> int:
    """The mean weight of the components that happen, at least one nat."""
    mean = np.average(weights_of(priors), weights=priors) if len(priors) else 0
    return int(WEIGHT_UNIT * max(mean, 1))


def independent_graph(matrix: sp.csr_matrix, priors: np.ndarray) -> ComponentGraph:
    nothing = np.zeros(0, np.int64)
    partners, _ = grouped(nothing, nothing, len(priors))
    return ComponentGraph(
        adjacency(matrix), adjacency(matrix.T), partners, nothing, whole_weights(priors)
    )


def correlated_graph(
    components: Errors, halves: np.ndarray, y_priors: np.ndarray
) -> tuple[ComponentGraph, np.ndarray]:
    """The graph, and the Y error behind each slot of its `partners_of`."""
    graph = independent_graph(components.detectors, components.priors)
    partners, order = grouped(halves.ravel(), halves[:, ::-1].ravel(), len(graph.weights))
    weights = whole_weights(y_priors)[order // 2]
    return graph._replace(partners_of=partners, y_weights=weights), order // 2


@inline_kernel
def slots(lists: Adjacency, owner: int) -> range:
    return range(lists.starts[owner], lists.starts[owner + 1])


@inline_kernel
def degree(lists: Adjacency, owner: int) -> int:
    return int64(lists.starts[owner + 1]) - int64(lists.starts[owner])


@register_jitable
def num_detectors(graph: ComponentGraph) -> int:
    return len(graph.components_of.starts) - 1


def listed(lists: Adjacency, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All targets of these owners, each with the position of its owner among them."""
    starts, ends = (lists.starts[owners + shift].astype(np.int64) for shift in (0, 1))
    positions = np.repeat(np.arange(len(owners)), ends - starts)
    slots = np.arange(len(positions)) + (ends - np.cumsum(ends - starts))[positions]
    return positions, lists.targets[slots]


def sums_by_owner(
    lists: Adjacency, owners: np.ndarray, members: np.ndarray, count: int, size: int
) -> np.ndarray:
    """Like `images`, for `count` sets that are given as pairs of an owner and a member."""
    (positions, targets), result = listed(lists, members), empty_sets(count, size)
    flip_entries(result, owners[positions], targets)
    return result


def images(lists: Adjacency, sets: np.ndarray, size: int) -> np.ndarray:
    """For each set, the sum over GF(2) of its members' neighbours."""
    result = empty_sets(len(sets), size)
    _write_images(lists, sets, result)
    return result


@kernel
def _write_images(lists: Adjacency, sets: np.ndarray, result: np.ndarray) -> None:
    for row in range(len(sets)):
        write_image(lists, sets[row], result[row])


@inner_kernel
def write_image(lists: Adjacency, members: np.ndarray, image: np.ndarray) -> None:
    clear(image)
    for index in range(len(members)):
        word = members[index]
        while word:
            for slot in slots(lists, 64 * index + lowest_bit(word)):
                flip(image, lists.targets[slot])
            word &= word - 1
