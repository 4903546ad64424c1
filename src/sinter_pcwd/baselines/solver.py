"""Matching on the projections, then lifting."""

import numpy as np
import pymatching

from sinter_pcwd.baselines.lattice import refusal
from sinter_pcwd.baselines.lifting import Lifting
from sinter_pcwd.decoding.solver import SectorSolver
from sinter_pcwd.kernels.graph import whole_weights
from sinter_pcwd.model.error_model import odd_probability, weights_of
from sinter_pcwd.model.projection import Projection, projections_of
from sinter_pcwd.model.structure import Sector, Structure


class BaselineSolver(SectorSolver):
    can_fail = True
    takes_priors = False

    def __init__(self, structure: Structure, name: str) -> None:
        if reason := refusal(structure):
            raise ValueError(
                f"{name} decodes only colour codes at code capacity, but here {reason}; "
                "use pcwd, pcwd-fast or pcwd-correlated"
            )
        super().__init__(structure)
        self._decoders = [_MatchAndLift(s, restrict=name == "restriction") for s in self.sectors]

    def solve_sector(
        self, index: int, syndromes: np.ndarray, priors: object
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._decoders[index].decode(syndromes)


class _MatchAndLift:
    def __init__(self, sector: Sector, *, restrict: bool) -> None:
        projections = projections_of(sector)
        if restrict:
            # Lift round the smallest checks, the squares of 4.8.8: that gives the best threshold.
            largest = np.zeros(3, int)
            np.maximum.at(largest, sector.colours, sector.matrix.getnnz(axis=0))
            del projections[largest.argmin()]
        self._rows = [np.flatnonzero(sector.colours != p.colour) for p in projections]
        self._matchings = [
            _matching(projection, rows, sector.priors)
            for projection, rows in zip(projections, self._rows, strict=True)
        ]
        edge_faces = np.vstack([projection.faces.reshape(-1, 2) for projection in projections])
        self._lifting = Lifting(edge_faces, whole_weights(sector.priors))

    def decode(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = [
            matching.decode_batch(np.ascontiguousarray(syndromes[:, rows]))
            for matching, rows in zip(self._matchings, self._rows, strict=True)
        ]
        return self._lifting.lift(np.hstack(edges))


def _matching(projection: Projection, rows: np.ndarray, priors: np.ndarray) -> pymatching.Matching:
    # An edge flips when exactly one of its two faces does.
    flips = odd_probability(priors[projection.faces], projection.face_edges, len(projection.ends))
    checks = projection.check_matrix()[rows]
    return pymatching.Matching.from_check_matrix(checks, weights=weights_of(flips))
