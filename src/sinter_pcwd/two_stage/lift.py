"""The conversion of paths, and of pairs of paths, to sets of faces."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.jit import allocating_kernel
from sinter_pcwd.two_stage.decompose import Paths
from sinter_pcwd.two_stage.face_search import FaceSearch, append_faces, search_faces
from sinter_pcwd.two_stage.lifting_table import LiftingTable


class Lists(NamedTuple):
    """Lists of whole numbers, laid end to end."""

    lengths: np.ndarray
    items: np.ndarray


class Tails(NamedTuple):
    """Second halves of path pairs, sorted by junction.

    A path from a junction to a defect of another colour first meets that colour at its
    *handover*. The faces of the tail carry a loose defect from there to the path's far end.
    """

    junctions: np.ndarray
    handovers: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    components: np.ndarray


def join_lists(many: list[Lists]) -> Lists:
    return Lists(*map(np.concatenate, zip(*many, strict=True)))


def collect_tails(
    tables: list[LiftingTable], paths: list[Paths], colours: np.ndarray, search: FaceSearch
) -> Tails:
    found = [_tails(*pair, colours, search) for pair in zip(tables, paths, strict=True)]
    junctions, handovers, lengths, components = map(np.concatenate, zip(*found, strict=True))
    order, ends = np.argsort(junctions, kind="stable"), np.cumsum(lengths)
    return Tails(
        junctions[order], handovers[order], (ends - lengths)[order], ends[order], components
    )


@allocating_kernel
def _oriented(paths: Paths, index: int, reverse: bool) -> tuple[np.ndarray, np.ndarray]:
    length, step = paths.lengths[index], -1 if reverse else 1
    return paths.vertices[index, : length + 1][::step], paths.edges[index, :length][::step]


@allocating_kernel
def _tails(
    table: LiftingTable, paths: Paths, colours: np.ndarray, search: FaceSearch
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    junctions, handovers, lengths, components = [0][:0], [0][:0], [0][:0], [0][:0]
    none = search.vertices - 1
    for index in range(2 * len(paths.lengths)):
        vertices, edges = _oriented(paths, index // 2, index % 2 == 1)
        junction, far = vertices[0], vertices[-1]
        if junction == none or far == none or colours[junction] == colours[far]:
            continue
        step = 1
        while colours[vertices[step]] != colours[far]:
            step += 1
        if none in search_faces(table, edges[step:], search):
            before = len(components)
            append_faces(search, len(edges) - step, none, components)
            junctions.append(junction)
            handovers.append(vertices[step])
            lengths.append(len(components) - before)
    return np.array(junctions), np.array(handovers), np.array(lengths), np.array(components)


@allocating_kernel
def lift(
    table: LiftingTable, paths: Paths, tails: Tails, may_end_at: np.ndarray, search: FaceSearch
) -> Lists:
    """Lifts each path alone, and with each tail that starts where it ends.

    Args:
        may_end_at: By vertex: whether a loose defect may stay there. True for the boundary.
    """
    lengths, components = [0][:0], [0][:0]
    for index in range(2 * len(paths.lengths)):
        vertices, edges = _oriented(paths, index // 2, index % 2 == 1)
        endings = search_faces(table, edges, search)
        for ending in endings:
            if may_end_at[ending]:
                before = len(components)
                append_faces(search, len(edges), ending, components)
                lengths.append(len(components) - before)
        tail = _first_at_least(tails.junctions, vertices[-1])
        while tail < len(tails.junctions) and tails.junctions[tail] == vertices[-1]:
            if tails.handovers[tail] in endings:
                before = len(components)
                append_faces(search, len(edges), tails.handovers[tail], components)
                for position in range(tails.starts[tail], tails.ends[tail]):
                    components.append(tails.components[position])
                lengths.append(len(components) - before)
            tail += 1
    return Lists(np.array(lengths), np.array(components))


@allocating_kernel
def _first_at_least(values: np.ndarray, value: int) -> int:
    return int(np.searchsorted(values, value))
