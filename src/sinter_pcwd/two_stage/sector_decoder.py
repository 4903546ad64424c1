"""Algorithm 1, SPA+LPPCWD, on a whole sector: for `literal=True`, and for `explain`."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import (
    WEIGHT_UNIT,
    ComponentGraph,
    independent_graph,
    typical_weight,
    whole_weights,
)
from sinter_pcwd.model.error_model import column_keys, row_keys
from sinter_pcwd.model.structure import Sector
from sinter_pcwd.settings import TwoStageSettings
from sinter_pcwd.two_stage.completions import Completer, Effort
from sinter_pcwd.two_stage.decompose import Paths
from sinter_pcwd.two_stage.pool import Pool, connected_pieces, pool_of, single_components, sum_of
from sinter_pcwd.two_stage.projections import Projections
from sinter_pcwd.two_stage.select import select
from sinter_pcwd.two_stage.spa import Beliefs, SumProduct

# SPA that converges late has often settled on a heavy, wrong answer.
TRUSTED_ITERATIONS = 6
COMPLETION = Effort(completions=1, extra_components=60)


class StageTwo(NamedTuple):
    """Every intermediate result, so that a shot can be explained."""

    pseudocodewords: list[np.ndarray]
    paths: list[Paths]
    pool: Pool
    selected: np.ndarray | None
    correction: np.ndarray


class Steps:
    """The tools of both stages. Syndromes and corrections are uint8, numbered within the sector.

    Where `priors` are given, they are those of all components, for that shot.
    """

    def __init__(
        self, sector: Sector, settings: TwoStageSettings, diagnostics: Counter[str]
    ) -> None:
        self._settings, self._diagnostics, self._matrix = settings, diagnostics, sector.matrix
        self._graph = independent_graph(sector.matrix, sector.priors)
        self._typical = typical_weight(sector.priors)
        self._spa = SumProduct(sector.matrix, sector.priors, stop_early=True)
        self.projections = Projections(sector, self._graph.weights, literal=settings.literal)
        self._completer = Completer(self._graph, self._typical / WEIGHT_UNIT)
        # Unless the triangle constraint tells them apart, one path for each syndrome is enough.
        keys = column_keys(len(sector.components)) if settings.literal else row_keys(sector.matrix)
        self._path_keys = keys.view(np.int64)

    def _weighted(self, priors: np.ndarray | None) -> ComponentGraph:
        return (
            self._graph if priors is None else self._graph._replace(weights=whole_weights(priors))
        )


class SectorDecoder(Steps):
    def load_kernels(self) -> None:
        quiet = np.zeros(self._matrix.shape[1], np.uint8)
        self.stage_two(quiet, self.stage_one(quiet))

    def decode(self, syndrome: np.ndarray, priors: np.ndarray | None = None) -> np.ndarray:
        beliefs = self.stage_one(syndrome, priors)
        if self.accepts(syndrome, beliefs):
            return (beliefs.llrs < 0).astype(np.uint8)
        self._diagnostics["stage_two"] += 1
        return self.stage_two(syndrome, beliefs, priors).correction

    def stage_one(self, syndrome: np.ndarray, priors: np.ndarray | None = None) -> Beliefs:
        return self._spa.run(syndrome, self._settings.max_iterations, priors)

    def accepts(self, syndrome: np.ndarray, beliefs: Beliefs) -> bool:
        """Whether stage one's hard decision is the answer."""
        guess = beliefs.llrs < 0
        trusted = beliefs.iterations <= TRUSTED_ITERATIONS and guess.sum() <= syndrome.sum()
        matches = (guess @ self._matrix % 2 == syndrome).all()
        return bool((self._settings.literal or trusted) and matches)

    def stage_two(
        self, syndrome: np.ndarray, beliefs: Beliefs, priors: np.ndarray | None = None
    ) -> StageTwo:
        graph, literal = self._weighted(priors), self._settings.literal
        omegas = self.projections.pseudocodewords(syndrome, self._settings.max_iterations, priors)
        paths = self.projections.paths(omegas, syndrome, apart=False)
        candidates = self.projections.lifted(paths, syndrome)
        completed = self._completer.complete(graph, syndrome, beliefs.llrs, COMPLETION)
        if not literal:
            guesses = np.vstack([bits.pack(beliefs.llrs[None] < 0), completed])
            candidates += [single_components(graph, syndrome), connected_pieces(graph, guesses)]
        pool = pool_of(graph, candidates, syndrome, self._path_keys)
        selected = select(pool, syndrome, triangles=literal, diagnostics=self._diagnostics)
        if selected is None:
            self._diagnostics["no_selection"] += 1
            correction = bits.unpack(completed, len(graph.weights))[0]
        else:
            correction = sum_of(pool, selected, len(graph.weights))
        return StageTwo(omegas, paths, pool, selected, correction)
