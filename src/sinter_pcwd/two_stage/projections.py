"""The heart of stage two: from a syndrome to pseudocodewords, to paths, to sets of faces."""

import numpy as np
from scipy.special import expit

from sinter_pcwd.model.projection import Projection, projections_of
from sinter_pcwd.model.structure import Sector
from sinter_pcwd.two_stage.decompose import Paths, cycle_code, decompose
from sinter_pcwd.two_stage.face_search import new_face_search
from sinter_pcwd.two_stage.lift import Lists, collect_tails, lift
from sinter_pcwd.two_stage.lifting_table import lifting_table
from sinter_pcwd.two_stage.spa import SumProduct

# Paths through smaller components of a pseudocodeword are seldom chosen, and slow the LP.
COMPONENT_FLOOR = 0.01


class Projections:
    """A sector's cycle codes. Each method returns one entry for each of them."""

    def __init__(self, sector: Sector, weights: np.ndarray, *, literal: bool) -> None:
        self.graphs = projections_of(sector)
        self._literal, self._colours = literal, np.append(sector.colours, -1)
        self._spas = [
            SumProduct(g.check_matrix().T.tocsr(), _by_edge(g, sector.priors), stop_early=False)
            for g in self.graphs
        ]
        self._codes = [cycle_code(graph) for graph in self.graphs]
        self._tables = [lifting_table(graph, weights) for graph in self.graphs]
        self._search = new_face_search(len(self._colours))

    def pseudocodewords(
        self,
        syndrome: np.ndarray,
        iterations: int,
        priors: np.ndarray | None = None,
        region: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """`priors` and `region` are given by component."""
        omegas = []
        for graph, spa in zip(self.graphs, self._spas, strict=True):
            own = (
                None if values is None else _by_edge(graph, values) for values in (priors, region)
            )
            omegas.append(expit(-spa.run(syndrome, iterations, *own).llrs))
        return omegas

    def paths(self, omegas: list[np.ndarray], syndrome: np.ndarray, *, apart: bool) -> list[Paths]:
        floor = 0 if self._literal else COMPONENT_FLOOR
        return [
            decompose(code, omega * (omega > floor), syndrome, apart)
            for code, omega in zip(self._codes, omegas, strict=True)
        ]

    def lifted(self, paths: list[Paths], syndrome: np.ndarray) -> list[Lists]:
        if not paths:
            return []
        tails = collect_tails(self._tables, paths, self._colours, self._search)
        may_end_at = np.append((syndrome != 0) & (not self._literal), True)
        pairs = zip(self._tables, paths, strict=True)
        return [lift(*pair, tails, may_end_at, self._search) for pair in pairs]


def _by_edge(graph: Projection, by_component: np.ndarray) -> np.ndarray:
    """The largest value among each edge's faces."""
    values = np.zeros(len(graph.ends), by_component.dtype)
    np.maximum.at(values, graph.face_edges, by_component[graph.faces])
    return values
