"""The chances of each step's effects, and the guesses that rank the states.

A state's *guess* says how likely the later errors are to explain its unexplained detectors. It is a
product of one factor for each of those, so a step changes only the factors of its own detectors.
"""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, unsigned
from sinter_pcwd.likelihood.scratch import TABLE_BITS, Scratch, coset_has
from sinter_pcwd.likelihood.trellis import Trellis
from sinter_pcwd.model.heralds import NONE

# On the odds that later errors flip a detector. It is below 1 because one error explains several.
GUESS_POWER = 0.8

Four = tuple[float, float, float, float]  # One for each candidate of a coset.


@inner_kernel
def prepare_guesses(trellis: Trellis, priors: np.ndarray, scratch: Scratch) -> None:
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
            guess = max(min(later / (1 - later), 1.0) ** GUESS_POWER, scratch.least_guess)
            guesses[entry] = guess * (trellis.later[entry] != NONE)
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
                    chances[one] = first + odds * second
                    chances[one ^ effect] = second + odds * first
        total = chances[0] + chances[1] + chances[2] + chances[3]
        if entry + 1 == trellis.error_starts[step + 1] or not trellis.is_heralded[entry + 1]:
            for one in range(4):
                chances[one] /= total


@inner_kernel
def fill_tables(trellis: Trellis, step: int, syndrome: np.ndarray, scratch: Scratch) -> int:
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


@inline_kernel
def masses_and_guesses(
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
def _pattern(trellis: Trellis, step: int, table: int, coset: int, scratch: Scratch) -> int:
    """Which of the table's detectors are unexplained."""
    start, pattern = trellis.touch_starts[step] + TABLE_BITS * table, 0
    for bit in range(min(TABLE_BITS, trellis.touch_starts[step + 1] - start)):
        pattern |= coset_has(scratch, coset, trellis.slots[unsigned(start + bit)]) << bit
    return pattern


@inline_kernel
def _times(values: Four, factors: np.ndarray, pattern: int, flips: np.ndarray) -> Four:
    return (
        values[0] * factors[unsigned(pattern)],
        values[1] * factors[unsigned(pattern ^ flips[1])],
        values[2] * factors[unsigned(pattern ^ flips[2])],
        values[3] * factors[unsigned(pattern ^ flips[3])],
    )
