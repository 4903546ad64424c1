"""Algorithm 1 as `pcwd` runs it: each stage only on the regions that are still in doubt."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, PartGraph, images
from sinter_pcwd.kernels.reweights import reweights_of
from sinter_pcwd.two_stage.evident import find_covers
from sinter_pcwd.two_stage.lift import Lists
from sinter_pcwd.two_stage.pool import (
    Pool,
    connected_pieces,
    parts_of,
    pool_of,
    single_parts,
    sum_of,
)
from sinter_pcwd.two_stage.regions import OUTSIDE, doubts_of, grow_region, split_off
from sinter_pcwd.two_stage.sector_decoder import Steps
from sinter_pcwd.two_stage.select import is_fractional, solve_unproved
from sinter_pcwd.two_stage.spa import MAX_LLR

ITERATIONS = 12  # More fail no less often, unless a path is longer.
FIRST_REACH = 2  # In typical weights, round a defect that is not evident.
COMPLETIONS = 5
RICHER_COMPLETIONS = 24


class _Doubt(NamedTuple):
    """What stage one leaves of a shot."""

    graph: PartGraph
    priors: np.ndarray | None
    syndrome: np.ndarray
    llrs: np.ndarray
    completions: np.ndarray
    region: np.ndarray
    longest_piece: int


class RegionDecoder(Steps):
    def load_kernels(self) -> None:
        parts, quiet = np.zeros(len(self._graph.weights)), np.zeros(self._matrix.shape[1], np.uint8)
        self.decode(quiet)
        grow_region(self._graph, np.arange(len(quiet)))
        completions = self._completer.complete(self._graph, quiet, parts + MAX_LLR)
        self._stage_two(_Doubt(self._graph, None, quiet, parts, completions, parts > 0, 0))

    def decode(self, syndrome: np.ndarray, priors: np.ndarray | None = None) -> np.ndarray:
        graph = self._weighted(priors)
        llrs = self._stage_one(graph, priors, syndrome)
        guess = bits.pack(llrs[None] < 0)
        matches = np.array_equal(
            images(graph.detectors_of, guess, len(syndrome)), bits.pack(syndrome[None])
        )
        completions = (
            guess if matches else self._completer.complete(graph, syndrome, llrs, COMPLETIONS)
        )
        disputed = bits.unpack(np.bitwise_or.reduce(completions ^ guess)[None], len(llrs))[0]
        pieces = connected_pieces(graph, completions)
        reach, longest = doubts_of(graph, pieces, disputed, syndrome, self._typical)
        if longest == 0:
            return bits.unpack(completions[:1], len(llrs))[0]

        self._diagnostics["stage_two"] += 1
        region = grow_region(graph, reach)
        kept, left = split_off(graph, connected_pieces(graph, completions[:1]), region, syndrome)
        completions, llrs = completions ^ bits.pack(kept[None]), np.where(kept, MAX_LLR, llrs)
        return kept ^ self._stage_two(
            _Doubt(graph, priors, left, llrs, completions, region.parts, longest)
        )

    def _stage_one(
        self, graph: PartGraph, priors: np.ndarray | None, syndrome: np.ndarray
    ) -> np.ndarray:
        """The beliefs of SPA round the doubts, and certainty of the evident parts elsewhere."""
        (cover,), (doubts,) = find_covers(graph, syndrome[None], reweights_of(None, 1))
        region = grow_region(graph, np.where(doubts, FIRST_REACH * self._typical, OUTSIDE))
        parts = np.flatnonzero(cover)
        kept, left = split_off(graph, Lists(np.ones_like(parts), parts), region, syndrome)
        llrs = self._spa.run(left, self._iterations(0), priors, region.parts).llrs
        return np.where(kept, -llrs, llrs)

    def _stage_two(self, doubt: _Doubt) -> np.ndarray:
        graph, syndrome, projections = doubt.graph, doubt.syndrome, self.projections
        iterations = self._iterations(doubt.longest_piece)
        omegas = projections.pseudocodewords(syndrome, iterations, doubt.priors, doubt.region)
        lifted = projections.lifted(projections.paths(omegas, syndrome, apart=True), syndrome)
        guesses = np.vstack([doubt.completions, bits.pack(doubt.llrs[None] < 0)])
        candidates = [*lifted, single_parts(graph, syndrome), connected_pieces(graph, guesses)]
        pool = pool_of(graph, candidates, syndrome, self._path_keys)
        f = solve_unproved(pool, len(syndrome), self._diagnostics, integer=False)
        if f is not None and is_fractional(f).any():
            pool = self._richer_pool(doubt, pool, f)
            f = solve_unproved(pool, len(syndrome), self._diagnostics, integer=True)
        if f is None:
            self._diagnostics["no_selection"] += 1
            return bits.unpack(doubt.completions[:1], len(graph.weights))[0]
        return sum_of(pool, np.flatnonzero(f > 0.5), len(graph.weights))

    def _richer_pool(self, doubt: _Doubt, pool: Pool, f: np.ndarray) -> Pool:
        """The paths that the LP uses, and the pieces of completions that lean on its solution.

        The unused paths go: with them the integer LP takes twenty times as long, for little gain.
        """
        graph, syndrome, lists = doubt.graph, doubt.syndrome, pool.parts_of
        use = np.bincount(lists.targets, np.repeat(f, np.diff(lists.starts)), len(graph.weights))
        llrs = doubt.llrs / 2 + (1 - 2 * use) * self._typical / WEIGHT_UNIT
        more = self._completer.complete(graph, syndrome, llrs, RICHER_COMPLETIONS)
        pieces = connected_pieces(graph, np.vstack([doubt.completions, more]))
        used = parts_of(pool, np.flatnonzero(is_fractional(f) | (f > 0.5)))
        return pool_of(graph, [used, pieces], syndrome, self._path_keys)

    def _iterations(self, longest_path: int) -> int:
        return min(self._settings.max_iterations, max(ITERATIONS, longest_path))
