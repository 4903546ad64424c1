"""Algorithm 1 as `pcwd` runs it: each stage only on the regions that are still in doubt."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, ComponentGraph, images
from sinter_pcwd.two_stage.completions import Effort
from sinter_pcwd.two_stage.evident import find_covers, possible_savings
from sinter_pcwd.two_stage.lift import Lists
from sinter_pcwd.two_stage.pool import (
    Pool,
    components_of,
    connected_pieces,
    covers_by,
    pool_of,
    sum_of,
)
from sinter_pcwd.two_stage.regions import OUTSIDE, region_round
from sinter_pcwd.two_stage.sector_decoder import Steps
from sinter_pcwd.two_stage.select import is_fractional, solve_unproved
from sinter_pcwd.two_stage.short_paths import search_depth, short_paths
from sinter_pcwd.two_stage.spa import MAX_LLR, SETUP_VARIABLES

ITERATIONS = 8  # More fail no less often, unless a path is longer.
USUAL = Effort(completions=4, extra_components=160)
RICHER = Effort(completions=32, extra_components=240)


class _Open(NamedTuple):
    """What is left of a shot once the settled components are taken out."""

    graph: ComponentGraph
    priors: np.ndarray | None
    syndrome: np.ndarray
    region: np.ndarray | None  # A mask of components; None for all.
    settled: np.ndarray


class RegionDecoder(Steps):
    def load_kernels(self) -> None:
        quiet, llrs = np.zeros(self._matrix.shape[1], np.uint8), self._graph.weights / WEIGHT_UNIT
        self.decode(quiet)
        shot = _Open(self._graph, None, quiet, None, llrs < 0)
        self._stage_two(shot, llrs, self._completer.complete(self._graph, quiet, llrs, USUAL), 0)

    def decode(self, syndrome: np.ndarray, priors: np.ndarray | None = None) -> np.ndarray:
        graph = self._weighted(priors)
        shot = _Open(graph, priors, syndrome, None, np.zeros(len(graph.weights), bool))
        llrs = self._stage_one(shot)
        guess = bits.pack(llrs[None] < 0)
        explained = images(graph.detectors_of, guess, len(syndrome))
        completions = guess
        if not np.array_equal(explained, bits.pack(syndrome[None])):
            completions = self._completer.complete(graph, syndrome, llrs, USUAL)
        pieces = connected_pieces(graph, completions[:1])
        # Rounding must not hide the saving of one whole error.
        doubtful = possible_savings(graph, pieces, syndrome) > 0.99 * self._typical
        if completions is guess and not doubtful.any():
            return (llrs < 0).astype(np.uint8)

        self._diagnostics["stage_two"] += 1
        if self._is_large:
            disputed = bits.unpack(np.bitwise_or.reduce(completions ^ guess)[None], len(llrs))[0]
            doubtful[self._matrix[np.flatnonzero(disputed)].indices] = True
            first = bits.unpack(completions[:1], len(llrs))[0]
            shot = self._narrowed(shot, doubtful, first, connected_pieces(graph, completions))
            completions = completions ^ bits.pack(shot.settled[None])
        llrs = np.where(shot.settled, MAX_LLR, llrs)
        return shot.settled ^ self._stage_two(shot, llrs, completions, pieces.lengths.max())

    def _stage_one(self, shot: _Open) -> np.ndarray:
        """The beliefs of SPA, which is spared the evident errors of a large sector."""
        if self._is_large:
            (cover,), (doubts,) = find_covers(shot.graph, shot.syndrome[None])
            components = np.flatnonzero(cover)
            shot = self._narrowed(
                shot, doubts > 0, cover, Lists(np.ones_like(components), components)
            )
        iterations = min(self._settings.max_iterations, ITERATIONS)
        llrs = self._spa.run(shot.syndrome, iterations, shot.priors, shot.region).llrs
        return np.where(shot.settled, -llrs, llrs)

    def _narrowed(
        self, shot: _Open, doubtful: np.ndarray, chosen: np.ndarray, pieces: Lists
    ) -> _Open:
        """Settles those of the chosen components that lie clear of the region round the doubts."""
        region = region_round(shot.graph, doubtful, pieces, self._typical + self._typical // 2)
        syndrome = shot.syndrome & (region.reach != OUTSIDE)
        return shot._replace(
            syndrome=syndrome, region=region.components, settled=chosen > region.components
        )

    def _stage_two(
        self, shot: _Open, llrs: np.ndarray, completions: np.ndarray, longest_piece: int
    ) -> np.ndarray:
        graph, syndrome, projections = shot.graph, shot.syndrome, self.projections
        iterations = min(self._settings.max_iterations, max(ITERATIONS, longest_piece))
        omegas = projections.pseudocodewords(syndrome, iterations, shot.priors, shot.region)
        candidates = [
            *projections.lifted(projections.paths(omegas, syndrome, apart=True), syndrome),
            short_paths(graph, syndrome, self._depth),
            connected_pieces(graph, bits.pack(llrs[None] < 0)),
        ]
        pool, f = self._select(shot, candidates, completions, integer=False)
        if f is not None and is_fractional(f).any():
            completions = np.vstack([completions, self._leaning_on(shot, llrs, pool, f)])
            # With the unused paths the integer LP takes twenty times as long, for little gain.
            used = components_of(pool, np.flatnonzero(is_fractional(f) | (f > 0.5)))
            pool, f = self._select(shot, [used], completions, integer=True)
        if f is None:
            self._diagnostics["no_selection"] += 1
            return bits.unpack(completions[:1], len(graph.weights))[0]
        return sum_of(pool, np.flatnonzero(f > 0.5), len(graph.weights))

    def _select(
        self, shot: _Open, candidates: list[Lists], completions: np.ndarray, *, integer: bool
    ) -> tuple[Pool, np.ndarray | None]:
        """Pools the candidates and the completions' pieces. Returns the paper's f with the pool."""
        pieces = connected_pieces(shot.graph, completions)
        pool = pool_of(shot.graph, [*candidates, pieces], shot.syndrome, self._path_keys)
        covers = covers_by(pool, pieces, bits.sizes(completions), self._path_keys)
        count = len(shot.syndrome)
        return pool, solve_unproved(pool, covers, count, self._diagnostics, integer=integer)

    def _leaning_on(self, shot: _Open, llrs: np.ndarray, pool: Pool, f: np.ndarray) -> np.ndarray:
        """More completions, of beliefs that favour the components which a fractional solution
        uses."""
        lists = pool.components_of
        use = np.bincount(lists.targets, np.repeat(f, np.diff(lists.starts)), len(llrs))
        leaning = llrs / 2 + (1 - 2 * use) * self._typical / WEIGHT_UNIT
        return self._completer.complete(shot.graph, shot.syndrome, leaning, RICHER)

    @cached_property
    def _is_large(self) -> bool:
        """In a smaller sector, SPA would run on the whole of it for any region."""
        return len(self._graph.weights) > 2 * SETUP_VARIABLES

    @cached_property
    def _depth(self) -> int:
        return search_depth(self._graph)
