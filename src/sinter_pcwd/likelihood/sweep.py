"""Sums the probability of each state over one step after another.

A state's *value* is its probability so far, times a guess at how likely the later errors are to
explain its unexplained detectors. The guess ranks the states. It cancels by the end, because it
depends only on the state, and is 0 once an unexplained detector has no errors left.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, kernel, unsigned
from sinter_pcwd.likelihood.trellis import Trellis
from sinter_pcwd.model.heralds import NONE

# On the odds that later errors flip a detector. It is below 1 because one error explains several.
GUESS_POWER = 0.8
TABLE_BITS = 8  # The guesses of so many detectors share a table.
# States are ranked by the leading bits of their values as floats: eight ranks for each factor of 2.
RANK_SHIFT, RANKS = 49, 2048
GOLDEN = -0x61C8864680B583EB  # The multiplier of Fibonacci hashing.
TINY = 1e-300

Four = tuple[float, float, float, float]  # One for each candidate of a coset.


class Scratch(NamedTuple):
    """States that differ by an effect of the step form a *coset*, of four *candidates*."""

    states: np.ndarray  # (states, words)
    values: np.ndarray
    cosets: np.ndarray  # (states, words): the member of each in which the pivots are 0.
    candidates: np.ndarray  # Their values.
    candidate_bits: np.ndarray  # The same memory, as integers.
    parents: np.ndarray  # By candidate: the state that it was before the step.
    table: np.ndarray  # A hash table of the cosets.
    histogram: np.ndarray
    chances: np.ndarray  # (steps, 4): of each effect.
    guesses: np.ndarray  # By entry of `Trellis.detectors`: its factor after that step.
    factors: (
        np.ndarray
    )  # (tables, 2, patterns): the inverse guess before the step, the guess after.
    patterns: np.ndarray  # (tables, 4): the detectors that each effect flips.
    opened: np.ndarray  # The slots of the fired detectors that open at the step.
    # One entry if a state is one word, and else two. Numba knows the length when it compiles, so
    # it makes a second kernel without loops over words, which is nearly twice as fast.
    word_marks: tuple[int, ...]


def new_scratch(trellis: Trellis, states: int) -> Scratch:
    words, size = trellis.masks.shape[2], states + 2  # The anchor is extra, and so is a last write.
    tables, candidates = (
        -(-np.diff(trellis.touch_starts).max(initial=0) // TABLE_BITS),
        np.empty(4 * size),
    )
    return Scratch(
        np.empty((size, words), np.int64),
        np.empty(size),
        np.empty((size, words), np.int64),
        candidates,
        candidates.view(np.int64),
        np.zeros(4 * size, np.int32),
        np.empty(8 << size.bit_length(), np.int32),
        np.empty(RANKS, np.int32),
        np.empty((trellis.num_steps, 4)),
        np.empty(len(trellis.detectors)),
        np.empty((tables, 2, 2**TABLE_BITS)),
        np.empty((tables, 4), np.int64),
        np.empty(words, np.int64),
        (0,) * min(words, 2),
    )


@inline_kernel
def _words(scratch: Scratch) -> int:
    return 1 if len(scratch.word_marks) == 1 else scratch.states.shape[1]


@inline_kernel
def _in_coset(scratch: Scratch, coset: int, slot: int) -> int:
    word = 0 if len(scratch.word_marks) == 1 else slot >> 6
    return scratch.cosets[unsigned(coset), unsigned(word)] >> (slot & 63) & 1


@inline_kernel
def _differ(scratch: Scratch, coset: int, other: int) -> bool:
    difference = 0
    for word in range(_words(scratch)):
        difference |= scratch.cosets[unsigned(coset), word] ^ scratch.cosets[unsigned(other), word]
    return difference != 0


@kernel
def sweep(
    trellis: Trellis,
    priors: np.ndarray,
    syndrome: np.ndarray,
    anchor: np.ndarray,
    scratch: Scratch,
    history: np.ndarray,
) -> tuple[int, float]:
    """Leaves the classes in the scratch. Returns their number, and the share that was dropped.

    Args:
        trellis: Of the model.
        priors: By entry of `trellis.errors`.
        syndrome: A set of detectors.
        anchor: A correction, as a set of errors, whose states are never dropped. It may have no
            words.
        scratch: Its size sets the most states.
        history: If it has rows, it gets by step and state 4 * (likeliest parent) + effect.
    """
    _prepare(trellis, priors, scratch)
    bits.clear(scratch.states[0])
    scratch.values[0], count, lost = 1.0, 1, 0.0
    anchored = 0 if len(anchor) else NONE
    for step in range(len(trellis.masks)):
        tables = _fill_tables(trellis, step, syndrome, scratch)
        cosets, anchored = _gather(trellis, step, count, anchored, scratch)
        if len(history):
            _note_parents(trellis, step, cosets, tables, scratch)
        total, live = _spread(trellis, step, cosets, tables, scratch)
        if anchored != NONE:
            anchored ^= _effect_of(trellis, step, anchor)
        count, anchored, dropped = _select(trellis, step, cosets, total, live, anchored, scratch)
        lost += (1 - lost) * dropped
        for state in range(count if len(history) else 0):
            history[step, state] = scratch.table[state]
    return count, lost


@inner_kernel
def _prepare(trellis: Trellis, priors: np.ndarray, scratch: Scratch) -> None:
    """The chances of the effects, and from those the guesses."""
    guesses = scratch.guesses
    for step in range(len(trellis.masks) - 1, -1, -1):
        chances = scratch.chances[step]
        _write_chances(trellis, step, priors, chances)
        for entry in range(trellis.touch_starts[step], trellis.touch_starts[step + 1]):
            flip = 0.0
            for effect in range(1, 4):
                flip += chances[effect] * (trellis.flipped_by[entry] >> effect & 1)
            later = 0.0 if trellis.later[entry] == NONE else guesses[entry]
            guesses[entry] = min(later / (1 - later), 1.0) ** GUESS_POWER
            if trellis.earlier[entry] != NONE:  # Until its turn, it holds a probability.
                guesses[trellis.earlier[entry]] = min(later + flip * (1 - 2 * later), 0.5)


@inline_kernel
def _write_chances(trellis: Trellis, step: int, priors: np.ndarray, chances: np.ndarray) -> None:
    chances[0], chances[1], chances[2], chances[3] = 1.0, 0.0, 0.0, 0.0
    for entry in range(trellis.error_starts[step], trellis.error_starts[step + 1]):
        effect, odds = trellis.effects[entry], priors[entry] / (1 - priors[entry])
        if trellis.is_heralded[entry]:
            chances[effect] += odds
        else:
            for one in range(4):
                if one < one ^ effect:
                    first, second = chances[one], chances[one ^ effect]
                    chances[one], chances[one ^ effect] = (
                        first + odds * second,
                        second + odds * first,
                    )
        total = chances[0] + chances[1] + chances[2] + chances[3]
        if entry + 1 == trellis.error_starts[step + 1] or not trellis.is_heralded[entry + 1]:
            for one in range(4):
                chances[one] /= total


@inline_kernel
def _effect_of(trellis: Trellis, step: int, errors: np.ndarray) -> int:
    effect = 0
    for entry in range(trellis.error_starts[step], trellis.error_starts[step + 1]):
        effect ^= trellis.effects[entry] * bits.has(errors, trellis.errors[entry])
    return effect


@inner_kernel
def _fill_tables(trellis: Trellis, step: int, syndrome: np.ndarray, scratch: Scratch) -> int:
    """Returns how many tables the step's detectors take."""
    bits.clear(scratch.opened)
    start, end = trellis.touch_starts[step], trellis.touch_starts[step + 1]
    for entry in range(start, end):
        table, bit = (entry - start) // TABLE_BITS, 1 << (entry - start) % TABLE_BITS
        factors, before = scratch.factors[table], 1.0
        if bit == 1:
            factors[0, 0] = factors[1, 0] = 1.0
            bits.clear(scratch.patterns[table])
        if trellis.earlier[entry] != NONE:
            before = 1 / scratch.guesses[trellis.earlier[entry]]
        elif bits.has(syndrome, trellis.detectors[entry]):
            bits.flip(scratch.opened, trellis.slots[entry])
        for pattern in range(bit):
            factors[0, bit + pattern] = factors[0, pattern] * before
            factors[1, bit + pattern] = factors[1, pattern] * scratch.guesses[entry]
        for effect in range(4):
            scratch.patterns[table, effect] |= bit * (trellis.flipped_by[entry] >> effect & 1)
    return -(-(end - start) // TABLE_BITS)


@inner_kernel
def _gather(
    trellis: Trellis, step: int, count: int, anchored: int, scratch: Scratch
) -> tuple[int, int]:
    """Sorts the states into cosets. Returns their number, and the anchor's candidate."""
    states, cosets, table, masks = (
        scratch.states,
        scratch.cosets,
        scratch.table,
        trellis.masks[step],
    )
    first, second = trellis.pivots[step]
    shift = 60 - bits.highest_bit(count + 1)
    table[: 1 << 64 - shift] = NONE
    scratch.candidates[: 4 * count] = 0
    found, anchor_candidate = 0, NONE
    for state in range(count):
        key = 0
        for word in range(_words(scratch)):
            cosets[unsigned(found), word] = states[state, word] ^ scratch.opened[word]
        place = _in_coset(scratch, found, first)
        place += 2 * (second != NONE) * _in_coset(scratch, found, max(second, 0))
        for word in range(_words(scratch)):
            cosets[unsigned(found), word] ^= masks[unsigned(place), word]
            key = (key ^ key >> 29 ^ cosets[unsigned(found), word]) * GOLDEN
        slot = unsigned(key) >> unsigned(shift)
        while table[slot] != NONE and _differ(scratch, table[slot], found):
            slot = (slot + unsigned(1)) & (~unsigned(0) >> unsigned(shift))
        is_new = table[slot] == NONE
        table[slot] = coset = found if is_new else table[slot]
        found += is_new
        scratch.candidates[unsigned(4 * coset + place)] = scratch.values[state]
        scratch.parents[unsigned(4 * coset + place)] = state
        if state == anchored:
            anchor_candidate = 4 * coset + place
    return found, anchor_candidate


@inline_kernel
def _pattern(trellis: Trellis, step: int, table: int, coset: int, scratch: Scratch) -> int:
    """Which of the table's detectors are unexplained."""
    start, pattern = trellis.touch_starts[step] + TABLE_BITS * table, 0
    for bit in range(min(TABLE_BITS, trellis.touch_starts[step + 1] - start)):
        pattern |= _in_coset(scratch, coset, trellis.slots[unsigned(start + bit)]) << bit
    return pattern


@inline_kernel
def _factors(
    trellis: Trellis, step: int, coset: int, tables: int, scratch: Scratch
) -> tuple[Four, Four]:
    """For each candidate: its probability before the step, and its guess after it."""
    values = scratch.candidates[unsigned(4 * coset) :]
    masses, guesses = (values[0], values[1], values[2], values[3]), (1.0, 1.0, 1.0, 1.0)
    for table in range(tables):
        own, flips = _pattern(trellis, step, table, coset, scratch), scratch.patterns[table]
        masses = _times(masses, scratch.factors[table, 0], own, flips)
        guesses = _times(guesses, scratch.factors[table, 1], own, flips)
    return masses, guesses


@inline_kernel
def _times(values: Four, factors: np.ndarray, pattern: int, flips: np.ndarray) -> Four:
    return (
        values[0] * factors[unsigned(pattern)],
        values[1] * factors[unsigned(pattern ^ flips[1])],
        values[2] * factors[unsigned(pattern ^ flips[2])],
        values[3] * factors[unsigned(pattern ^ flips[3])],
    )


@inner_kernel
def _spread(
    trellis: Trellis, step: int, cosets: int, tables: int, scratch: Scratch
) -> tuple[float, int]:
    """Applies the step's errors. Returns the sum of the new values, and how many are not 0."""
    c0, c1, c2, c3 = scratch.chances[step]
    total, live = 0.0, 0
    for coset in range(cosets):
        (m0, m1, m2, m3), (g0, g1, g2, g3) = _factors(trellis, step, coset, tables, scratch)
        values = (
            g0 * (c0 * m0 + c1 * m1 + c2 * m2 + c3 * m3),
            g1 * (c1 * m0 + c0 * m1 + c3 * m2 + c2 * m3),
            g2 * (c2 * m0 + c3 * m1 + c0 * m2 + c1 * m3),
            g3 * (c3 * m0 + c2 * m1 + c1 * m2 + c0 * m3),
        )
        for place in range(4):
            scratch.candidates[unsigned(4 * coset + place)] = values[place]
            live += values[place] > 0
        total += values[0] + values[1] + (values[2] + values[3])
    return total, live


@inner_kernel
def _note_parents(trellis: Trellis, step: int, cosets: int, tables: int, scratch: Scratch) -> None:
    """Replaces each candidate's parent by 4 * (the state that adds most to it) + effect."""
    chances, parents = scratch.chances[step], scratch.parents
    for coset in range(cosets):
        masses, at = _factors(trellis, step, coset, tables, scratch)[0], 4 * coset
        before = parents[at], parents[at + 1], parents[at + 2], parents[at + 3]
        for place in range(4):
            best, most = 0, -np.inf
            for other in range(4):
                # As logarithms, for the product of the anchor's can be too small for a float.
                own = np.log(masses[other]) + np.log(chances[other ^ place])
                best, most = (other, own) if own > most else (best, most)
            parents[at + place] = 4 * before[best] + (best ^ place)


@inline_kernel
def _rank(scratch: Scratch, candidate: int, top: int) -> int:
    """From 0 for the largest values. That of 0 is beyond all others."""
    value = scratch.candidate_bits[unsigned(candidate)]
    return min(top - (value >> RANK_SHIFT), RANKS - 2) + (value == 0) * RANKS


@inner_kernel
def _select(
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
        for word in range(_words(scratch)):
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
