"""Sums the probability of each state over one step after another.

A state's *value* is its probability so far times its guess, and the values rank the states. The
guess cancels by the end, because it depends only on the state. It is 0 once an unexplained detector
has no errors left.
"""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, kernel, unsigned
from sinter_pcwd.likelihood.guesses import fill_tables, masses_and_guesses, prepare_guesses
from sinter_pcwd.likelihood.pruning import keep_best
from sinter_pcwd.likelihood.scratch import Scratch, coset_has, cosets_differ, num_words
from sinter_pcwd.likelihood.trellis import Trellis
from sinter_pcwd.model.heralds import NONE

GOLDEN = -0x61C8864680B583EB  # The multiplier of Fibonacci hashing.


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
    prepare_guesses(trellis, priors, scratch)
    bits.clear(scratch.states[0])
    scratch.values[0], count, lost = 1.0, 1, 0.0
    anchored = 0 if len(anchor) else NONE
    for step in range(len(trellis.masks)):
        tables = fill_tables(trellis, step, syndrome, scratch)
        cosets, anchored = _gather(trellis, step, count, anchored, scratch)
        if len(history):
            _note_parents(trellis, step, cosets, tables, scratch)
        total, live = _spread(trellis, step, cosets, tables, scratch)
        if anchored != NONE:
            anchored ^= _effect_of(trellis, step, anchor)
        count, anchored, dropped = keep_best(trellis, step, cosets, total, live, anchored, scratch)
        lost += (1 - lost) * dropped
        for state in range(count if len(history) else 0):
            history[step, state] = scratch.table[state]
    return count, lost


@inner_kernel
def _gather(
    trellis: Trellis, step: int, count: int, anchored: int, scratch: Scratch
) -> tuple[int, int]:
    """Sorts the states into cosets. Returns their number, and the anchor's candidate."""
    states, cosets, table = scratch.states, scratch.cosets, scratch.table
    masks = trellis.masks[step]
    first, second = trellis.pivots[step]
    # The table is at most an eighth full, which makes most branches predictable.
    shift = 60 - bits.highest_bit(count + 1)
    table[: 1 << 64 - shift] = NONE
    scratch.candidates[: 4 * count] = 0
    found, anchor_candidate = 0, NONE
    for state in range(count):
        key = 0
        for word in range(num_words(scratch)):
            cosets[unsigned(found), word] = states[state, word] ^ scratch.opened[word]
        place = coset_has(scratch, found, first)
        place += 2 * (second != NONE) * coset_has(scratch, found, max(second, 0))
        for word in range(num_words(scratch)):
            cosets[unsigned(found), word] ^= masks[unsigned(place), word]
            key = (key ^ key >> 29 ^ cosets[unsigned(found), word]) * GOLDEN
        slot = unsigned(key) >> unsigned(shift)
        while table[slot] != NONE and cosets_differ(scratch, table[slot], found):
            slot = (slot + unsigned(1)) & (~unsigned(0) >> unsigned(shift))
        is_new = table[slot] == NONE
        table[slot] = coset = found if is_new else table[slot]
        found += is_new
        scratch.candidates[unsigned(4 * coset + place)] = scratch.values[state]
        scratch.parents[unsigned(4 * coset + place)] = state
        if state == anchored:
            anchor_candidate = 4 * coset + place
    return found, anchor_candidate


@inner_kernel
def _spread(
    trellis: Trellis, step: int, cosets: int, tables: int, scratch: Scratch
) -> tuple[float, int]:
    """Applies the step's errors. Returns the sum of the new values, and how many are not 0."""
    c0, c1, c2, c3 = scratch.chances[step]
    total, live = 0.0, 0
    for coset in range(cosets):
        masses, guesses = masses_and_guesses(trellis, step, coset, tables, scratch)
        (m0, m1, m2, m3), (g0, g1, g2, g3) = masses, guesses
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
        masses, at = masses_and_guesses(trellis, step, coset, tables, scratch)[0], 4 * coset
        before = parents[at], parents[at + 1], parents[at + 2], parents[at + 3]
        for place in range(4):
            best, most = 0, -np.inf
            for other in range(4):
                # As logarithms, for the product of the anchor's can be too small for a float.
                own = np.log(masses[other]) + np.log(chances[other ^ place])
                best, most = (other, own) if own > most else (best, most)
            parents[at + place] = 4 * before[best] + (best ^ place)


@inline_kernel
def _effect_of(trellis: Trellis, step: int, errors: np.ndarray) -> int:
    effect = 0
    for entry in range(trellis.error_starts[step], trellis.error_starts[step + 1]):
        effect ^= trellis.effects[entry] * bits.has(errors, trellis.errors[entry])
    return effect
