"""Algorithm 1, SPA+LPPCWD, for one sector."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.complete import complete, larger_cluster, new_cluster
from sinter_pcwd.kernels.frontier import RANKS
from sinter_pcwd.kernels.graph import images, untied_graph
from sinter_pcwd.model.error_model import column_keys, row_keys
from sinter_pcwd.model.projection import projections_of
from sinter_pcwd.model.structure import Sector
from sinter_pcwd.settings import TwoStageSettings
from sinter_pcwd.two_stage.decompose import Paths, cycle_code, decompose
from sinter_pcwd.two_stage.face_search import new_face_search
from sinter_pcwd.two_stage.lift import Lists, collect_tails, join_lists, lift
from sinter_pcwd.two_stage.lifting_table import lifting_table
from sinter_pcwd.two_stage.pool import Pool, cheapest_of_each, connected_pieces, gather, subpool
from sinter_pcwd.two_stage.select import select
from sinter_pcwd.two_stage.spa import Beliefs, SumProduct

# SPA that converges late has often settled on a heavy, wrong answer.
TRUSTED_ITERATIONS = 6
# Paths through smaller components of a pseudocodeword are seldom chosen, and slow the LP.
COMPONENT_FLOOR = 0.01
RANKS_PER_NAT = 8
EXTRA_PARTS = 60
_NO_LISTS = Lists(np.zeros(0, np.int64), np.zeros(0, np.int64))


class StageTwo(NamedTuple):
    """Every intermediate result, so that a shot can be explained."""

    pseudocodewords: list[np.ndarray]
    paths: list[Paths]
    pool: Pool
    selected: np.ndarray | None
    correction: np.ndarray


class SectorDecoder:
    """Syndromes and corrections are uint8 vectors, numbered within the sector."""

    def __init__(
        self, sector: Sector, settings: TwoStageSettings, diagnostics: Counter[str]
    ) -> None:
        self.projections = projections_of(sector)
        self._literal = settings.literal
        self._diagnostics = diagnostics
        self._colours = np.append(sector.colours, -1)
        self._graph = untied_graph(sector.matrix, sector.priors)
        self._cluster = new_cluster(self._graph)
        # Unless the triangle constraint tells them apart, one path for each syndrome is enough.
        keys = column_keys(len(sector.parts)) if settings.literal else row_keys(sector.matrix)
        self._path_keys = keys.view(np.int64)

        iterations = settings.max_iterations
        self._spa = SumProduct(sector.matrix.T, sector.priors, iterations, stop_early=True)
        self._projected_spas = []
        for projection in self.projections:
            edge_priors = np.zeros(len(projection.ends))
            np.maximum.at(edge_priors, projection.face_edges, sector.priors[projection.faces])
            self._projected_spas.append(
                SumProduct(projection.check_matrix(), edge_priors, iterations, stop_early=False)
            )
        self._cycle_codes = [cycle_code(projection) for projection in self.projections]
        self._tables = [lifting_table(p, self._graph.weights) for p in self.projections]
        self._search = new_face_search(len(self._colours))
        # Load the kernels now, so that sinter does not count that as decoding time.
        quiet = np.zeros(len(sector.detectors), np.uint8)
        self.stage_two(quiet, self.stage_one(quiet))

    def decode(self, syndrome: np.ndarray) -> np.ndarray:
        beliefs = self.stage_one(syndrome)
        if self.accepts(syndrome, beliefs):
            return (beliefs.llrs < 0).astype(np.uint8)
        self._diagnostics["stage_two"] += 1
        return self.stage_two(syndrome, beliefs).correction

    def stage_one(self, syndrome: np.ndarray) -> Beliefs:
        return self._spa.run(syndrome)

    def accepts(self, syndrome: np.ndarray, beliefs: Beliefs) -> bool:
        """Whether stage one's hard decision is the answer."""
        guess = beliefs.llrs < 0
        trusted = beliefs.iterations <= TRUSTED_ITERATIONS and guess.sum() <= syndrome.sum()
        return (self._literal or trusted) and not self._residual(syndrome, guess).any()

    def stage_two(self, syndrome: np.ndarray, beliefs: Beliefs) -> StageTwo:
        omegas = [expit(-spa.run(syndrome).llrs) for spa in self._projected_spas]
        floor = 0 if self._literal else COMPONENT_FLOOR
        paths = [
            decompose(code, omega * (omega > floor), syndrome)
            for code, omega in zip(self._cycle_codes, omegas, strict=True)
        ]
        candidates = self._lifted(paths, syndrome)
        if not self._literal:
            candidates += self._unprojected(syndrome, beliefs)
        pool = cheapest_of_each(
            *gather(self._graph, join_lists([_NO_LISTS, *candidates]), syndrome, self._path_keys)
        )
        selected = select(pool, syndrome, triangles=self._literal, diagnostics=self._diagnostics)
        count = len(self._graph.weights)
        if selected is None:
            self._diagnostics["no_selection"] += 1
            correction = bits.unpack(self._completed(syndrome, beliefs)[None], count)[0]
        else:
            correction = np.bincount(subpool(pool, selected).parts_of.targets, minlength=count) % 2
        return StageTwo(omegas, paths, pool, selected, correction.astype(np.uint8))

    def _lifted(self, paths: list[Paths], syndrome: np.ndarray) -> list[Lists]:
        if not paths:
            return []
        tails = collect_tails(self._tables, paths, self._colours, self._search)
        may_end_at = np.append((syndrome != 0) & (not self._literal), True)
        pairs = zip(self._tables, paths, strict=True)
        return [lift(*pair, tails, may_end_at, self._search) for pair in pairs]

    def _unprojected(self, syndrome: np.ndarray, beliefs: Beliefs) -> list[Lists]:
        """Single parts, and the pieces of stage one's guess and of its completion."""
        lists = self._graph.detectors_of
        fired = np.minimum.reduceat(syndrome[lists.targets], lists.starts[:-1].astype(int))
        singles = np.flatnonzero(fired)
        return [
            Lists(np.ones(len(singles), np.int64), singles),
            connected_pieces(self._graph, bits.pack(beliefs.llrs[None] < 0)[0]),
            connected_pieces(self._graph, self._completed(syndrome, beliefs)),
        ]

    def _completed(self, syndrome: np.ndarray, beliefs: Beliefs) -> np.ndarray:
        guess = beliefs.llrs < 0
        # Strided like a lane of the ensemble's ranks, so that both use one compiled kernel.
        ranks = np.zeros((len(guess) + 1, 2), np.int16)[:, 0]
        ranks[:-1] = (RANKS_PER_NAT * beliefs.llrs).clip(0, RANKS - 1)
        while True:
            chosen, residual = bits.pack(guess[None])[0], self._residual(syndrome, guess)
            complete(self._graph, ranks, residual, chosen, EXTRA_PARTS, self._cluster)
            if not self._cluster.overflow[0]:
                return chosen
            self._cluster = larger_cluster(self._graph, self._cluster)

    def _residual(self, syndrome: np.ndarray, guess: np.ndarray) -> np.ndarray:
        explained = images(self._graph.detectors_of, bits.pack(guess[None]), len(syndrome))
        return (explained ^ bits.pack(syndrome[None]))[0]
