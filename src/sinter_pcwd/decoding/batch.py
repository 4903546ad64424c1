"""A batch of shots, decoded in chunks and on threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np

from sinter_pcwd.decoding.pipeline import Chunk, Wanted
from sinter_pcwd.decoding.router import Router
from sinter_pcwd.decoding.shots import ShotTable
from sinter_pcwd.kernels import bits
from sinter_pcwd.priors.changes import NO_CHANGES, PriorTable

# These bound the working memory, whatever the size of a batch.
CHUNK_BITS = 2**26
CHUNK_SHOTS = 8192


class Evidence(Protocol):
    """What is known of each shot of a batch, and changes its priors."""

    @property
    def chunk_shots(self) -> int:
        """The most that one chunk should hold."""

    def conditioned(self, chunk: Chunk, wanted: Wanted) -> tuple[Chunk, np.ndarray | None]:
        """The chunk to decode in its place, and sets to add to the answers."""


class OwnPriors(NamedTuple):
    table: PriorTable

    @property
    def chunk_shots(self) -> int:
        return self.table.chunk_shots

    def conditioned(self, chunk: Chunk, wanted: Wanted) -> tuple[Chunk, None]:
        return chunk._replace(changes=self.table.changes(chunk.rows)), None


class Batch(NamedTuple):
    shots: ShotTable
    router: Router
    evidence: Evidence | None

    def answers(
        self, wanted: Wanted, width: int, is_packed: bool, threads: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sets of that width as bytes, the gaps, and the weights."""
        count = len(self.shots)
        result = np.empty((count, -(-width // 8) if is_packed else width), np.uint8)
        gaps = np.empty((count, 0 if wanted.questions is None else wanted.questions.shape[0]))
        weights = np.empty((count, int(wanted.weights)))

        def decode_chunk(rows: slice) -> None:
            numbers, added = np.arange(rows.start, rows.stop), None
            chunk = Chunk(self.shots.detector_sets(rows), numbers, NO_CHANGES)
            if self.evidence is not None:
                chunk, added = self.evidence.conditioned(chunk, wanted)
            sets, gaps[rows], weights[rows] = self.router.answer(chunk, wanted)
            sets = sets if added is None else sets ^ added
            packed = sets.view(np.uint8)[:, : result.shape[1]]
            result[rows] = packed if is_packed else bits.unpack(sets, width)

        size = self._chunk_size(threads)
        chunks = [slice(first, min(first + size, count)) for first in range(0, count, size)]
        # An empty batch builds all that a full one would.
        _for_each(decode_chunk, chunks or [slice(0, 0)], threads)
        return result, gaps, weights

    def _chunk_size(self, threads: int) -> int:
        size = sum(self.router.structure.components.detectors.shape)
        limits = [CHUNK_SHOTS, CHUNK_BITS // max(1, size)]
        if self.evidence is not None:
            limits.append(self.evidence.chunk_shots)
        if threads > 1:  # More chunks than threads, because some shots take far longer than others.
            limits.append(-(-len(self.shots) // (4 * threads)))
        return max(1, min(limits))


def _for_each(function: Callable[[slice], None], chunks: list[slice], threads: int) -> None:
    if threads == 1:
        for chunk in chunks:
            function(chunk)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(function, chunks))
    finally:
        pool.shutdown(cancel_futures=True)
