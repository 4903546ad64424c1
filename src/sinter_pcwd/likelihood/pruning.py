"""Keeps the states of the largest values, by a histogram in place of a sort."""

from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, unsigned
from sinter_pcwd.likelihood.scratch import RANKS, Scratch, num_words
from sinter_pcwd.likelihood.trellis import Trellis
from sinter_pcwd.model.heralds import NONE

RANK_SHIFT = 49  # A rank is the leading bits of a float: there are eight for each factor of 2.
TINY = 1e-300


@inner_kernel
def keep_best(
    trellis: Trellis,
    step: int,
    cosets: int,
    total: float,
    live: int,
    anchored: int,
    scratch: Scratch,
) -> tuple[int, int, float]:
    """Makes the best candidates the states. Returns their number, the anchor's state, and the
    share that was dropped. The hash table gets their parents."""
    values, masks, most = scratch.candidates, trellis.masks[step], len(scratch.values) - 2
    total = max(total, TINY)
    values[4 * cosets] = total
    top, last, spare = scratch.candidate_bits[4 * cosets] >> RANK_SHIFT, RANKS - 1, 0
    if live > most:
        last, spare = _last_rank(scratch, 4 * cosets, top, most)
    count, dropped, anchor_state, scale = 0, 0.0, NONE, 1 / total
    for candidate in range(4 * cosets):
        rank, at = _rank(scratch, candidate, top), unsigned(count)
        is_kept = (rank < last) | ((rank == last) & (spare > 0))
        spare -= rank == last
        scratch.values[at] = values[candidate] * scale
        if candidate == anchored:
            is_kept, anchor_state = True, count
            scratch.values[at] = max(scratch.values[at], TINY)
        for word in range(num_words(scratch)):
            scratch.states[at, word] = (
                scratch.cosets[candidate >> 2, word] ^ masks[candidate & 3, word]
            )
        scratch.table[at] = scratch.parents[candidate]
        dropped += values[candidate] * (not is_kept)
        count += is_kept
    return count, anchor_state, max(dropped * scale, TINY * (live > count))


@inner_kernel
def _last_rank(scratch: Scratch, candidates: int, top: int, most: int) -> tuple[int, int]:
    """The first rank that does not fit whole, and how many of it do."""
    histogram = scratch.histogram
    histogram[:] = 0
    for candidate in range(candidates):
        histogram[unsigned(min(_rank(scratch, candidate, top), RANKS - 1))] += 1
    rank = 0
    while histogram[rank] <= most:
        most -= histogram[rank]
        rank += 1
    return rank, most


@inline_kernel
def _rank(scratch: Scratch, candidate: int, top: int) -> int:
    """From 0 for the largest values. That of 0 is beyond all others."""
    value = scratch.candidate_bits[unsigned(candidate)]
    return min(top - (value >> RANK_SHIFT), RANKS - 2) + (value == 0) * RANKS
