"""The paper's cycle codes: what is left of a sector without the detectors of one colour."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.bases import basis_counts
from sinter_pcwd.model.colours import NO_COLOUR
from sinter_pcwd.model.error_model import keep_columns, parity_matrix
from sinter_pcwd.model.structure import Sector

COLOUR_NAMES = ("red", "green", "blue")


class Projection(NamedTuple):
    """The graph G_C. Vertices are the sector's detectors, then one for the boundary.

    A face projects to an edge; its detector of colour C, which is lost, is its *apex*.
    """

    colour: int
    ends: np.ndarray  # (edges, 2)
    faces: np.ndarray  # The components that project to an edge, sorted by that edge.
    face_edges: np.ndarray
    face_apexes: np.ndarray  # The boundary vertex for a face without one.
    hidden: np.ndarray  # The components with one or two detectors, all of colour C.
    hidden_ends: np.ndarray
    boundary: int

    def check_matrix(self) -> sp.csr_matrix:
        """The paper's H_C, with an empty row for each detector that it lacks."""
        edges = np.repeat(np.arange(len(self.ends)), 2)
        return parity_matrix(self.ends.ravel(), edges, (self.boundary + 1, len(self.ends)))[:-1]


def projections_of(sector: Sector) -> list[Projection]:
    """Three for each coloured basis. An uncoloured basis that is a graph is its own projection."""
    projections = []
    for basis in (0, 1):
        inside = sector.bases == basis
        within = basis_counts(sector.matrix, sector.bases)[:, basis]
        pure = within == np.diff(sector.matrix.indptr)
        if (sector.colours[inside] != NO_COLOUR).any():
            projections += [_project(sector, pure, colour) for colour in range(3)]
        elif within.max() <= 2:
            projections.append(_project(sector, pure, 0))
    return [projection for projection in projections if len(projection.ends)]


def _project(sector: Sector, usable: np.ndarray, colour: int) -> Projection:
    kept_counts, kept = _first_two(keep_columns(sector.matrix, sector.colours != colour))
    lost_counts, lost = _first_two(keep_columns(sector.matrix, sector.colours == colour))
    faces = np.flatnonzero(usable & (kept_counts >= 1) & (kept_counts <= 2) & (lost_counts <= 1))
    hidden = np.flatnonzero(usable & (kept_counts == 0) & (lost_counts <= 2))
    ends, edges = np.unique(kept[faces], axis=0, return_inverse=True)
    order = np.argsort(edges.ravel(), kind="stable")
    return Projection(
        colour=colour,
        ends=ends,
        faces=faces[order],
        face_edges=edges.ravel()[order],
        face_apexes=lost[faces[order], 0],
        hidden=hidden,
        hidden_ends=lost[hidden],
        boundary=sector.matrix.shape[1],
    )


def _first_two(matrix: sp.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
    """Each row's size, and its first two detectors, filled up with the boundary vertex."""
    counts = np.diff(matrix.indptr)
    ends = np.full((len(counts), 2), matrix.shape[1])
    for position in (0, 1):
        rows = counts > position
        ends[rows, position] = matrix.indices[matrix.indptr[:-1][rows] + position]
    return counts, ends
