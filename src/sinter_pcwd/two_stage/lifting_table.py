"""What lifting needs to know of one projection, built once for each model."""

from itertools import count
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, grouped
from sinter_pcwd.model.projection import Projection

NO_COMPONENT = -1


class LiftingTable(NamedTuple):
    """A *move* carries a defect of the lost colour to a neighbour, and changes no edge.

    It is two faces on one edge, or one component that the projection hides.
    """

    colour: int
    faces_on: Adjacency  # By edge.
    face_apexes: np.ndarray  # By slot of faces_on.
    face_excess: np.ndarray  # By slot of faces_on: the weight above the edge's lightest face.
    moves_from: Adjacency  # By vertex: where each move leads.
    move_components: np.ndarray  # By slot of moves_from: two components, or one and NO_PART.
    move_weights: np.ndarray
    reach: int  # About the weight of one move.


def lifting_table(projection: Projection, weights: np.ndarray) -> LiftingTable:
    faces, edges = projection.faces, projection.face_edges
    faces_on, _ = grouped(edges, faces, len(projection.ends))
    lightest = np.minimum.reduceat(weights[faces], faces_on.starts[:-1].astype(int))
    ends, components = _moves(projection)
    move_weights = np.where(components == NO_COMPONENT, 0, weights[components]).sum(axis=1)
    moves_from, order = grouped(ends.ravel(), ends[:, ::-1].ravel(), projection.boundary + 1)
    return LiftingTable(
        colour=projection.colour,
        faces_on=faces_on,
        face_apexes=projection.face_apexes.astype(np.int64),
        face_excess=weights[faces] - lightest[edges],
        moves_from=moves_from,
        move_components=components[order // 2],
        move_weights=move_weights[order // 2],
        reach=int(np.median(move_weights)) + 1 if len(move_weights) else 0,
    )


def _moves(projection: Projection) -> tuple[np.ndarray, np.ndarray]:
    edges = projection.face_edges
    ends = [projection.hidden_ends]
    components = [
        np.stack([projection.hidden, np.full(len(projection.hidden), NO_COMPONENT)], axis=1)
    ]
    for apart in count(1):
        first = np.flatnonzero(edges[:-apart] == edges[apart:])
        if len(first) == 0:
            break
        pairs = np.stack([first, first + apart], axis=1)
        ends.append(projection.face_apexes[pairs])
        components.append(projection.faces[pairs])
    return np.vstack(ends), np.vstack(components).astype(np.int64)
