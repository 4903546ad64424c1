"""A sector as a two-dimensional lattice of faces, which the baselines need."""

import numpy as np

from sinter_pcwd.model.colours import NO_COLOUR
from sinter_pcwd.model.projection import Projection, projections_of
from sinter_pcwd.model.structure import Sector, Structure


def refusal(structure: Structure) -> str | None:
    """Why the baselines cannot decode this model, if they cannot."""
    if len(structure.reduction.heralds.detectors):
        return "some detectors are heralds, as of erasure"
    if not structure.separable:
        return "some errors do not split into an X and a Z error"
    return next(filter(None, map(_sector_refusal, structure.sectors)), None)


def _sector_refusal(sector: Sector) -> str | None:
    if (sector.colours == NO_COLOUR).any():
        return "the detectors have no 3-colouring"
    if (sector.matrix @ np.eye(3, dtype=int)[sector.colours]).max() > 1:
        return "some errors flip two detectors of one colour, as noisy measurements do"
    projections = projections_of(sector)
    if len(projections) < 3 or not all(map(_has_two_faces_an_edge, projections)):
        return "the errors are not the faces of a two-dimensional lattice"
    return None


def _has_two_faces_an_edge(projection: Projection) -> bool:
    return bool((np.bincount(projection.face_edges) == 2).all())
