"""Seeded small circuits with exact error budgets: tagged channels of every kind, and masks.

The errors of `small_models` each get a qubit, whose bit flip is copied to their detectors and
observables. The exact rate comes from the definitions of the channels, not from Stim.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import stim
from small_models import chains, colour, exact, grid, tangle

from sinter_pcwd.model.dem import model_of

TAGS = "a", "b", "c"
STEP = 1e-4  # Of ln p, for a central difference.
NAMES = "X_ERROR", "DEPOLARIZE1", "DEPOLARIZE2", "PAULI_CHANNEL_2", "E", "HERALDED_ERASE"


class Case(NamedTuple):
    circuit: stim.Circuit
    options: dict  # For error_budget.
    sensitivities: dict  # By tag.


class Noise(NamedTuple):
    name: str
    qubits: tuple
    tags: tuple  # A chain has one for each link; others use the first.
    chances: tuple


def _line(noise):
    name, (one, two), tags, chances = noise
    if name == "E":
        first, second = (f"[{tag}]({p!r})" for tag, p in zip(tags, chances, strict=True))
        return f"E{first} X{one}\nELSE_CORRELATED_ERROR{second} X{two}"
    arguments = chances[:1]
    if name == "PAULI_CHANNEL_2":  # IX and XI.
        arguments = chances[1], 0, 0, chances[0], *[0] * 11
    targets = f"{one} {two}" if name.endswith("2") else one
    return f"{name}[{tags[0]}]({','.join(map(repr, arguments))}) {targets}"


def _outcomes(noise, scales):
    """Each probability, with the qubits that it flips."""
    name, (one, two), tags, chances = noise
    p, q = (chance * scales[tags[0]] for chance in chances)
    if name == "E":
        return [(p, [one]), ((1 - p) * chances[1] * scales[tags[1]], [two])]
    if name == "PAULI_CHANNEL_2":
        return [(p, [one]), (q, [two])]
    if name == "DEPOLARIZE2":
        return [(4 * p / 15, flipped) for flipped in ([one], [two], [one, two])]
    if name == "HERALDED_ERASE":
        return [(p / 2, []), (p / 2, [one])]
    return [(p if name == "X_ERROR" else 2 * p / 3, [one])]


def _noises(rows, rng):
    """Every error gets a flip, and about half of them a second channel."""
    noises = []
    for qubit, (p, _, _) in enumerate(rows):
        for name in ["X_ERROR", *rng.choice(NAMES[:-1], rng.integers(2))]:
            chances = np.minimum(p * np.exp(rng.standard_normal(2)), 0.2).tolist()
            pair = qubit, (qubit + 1) % len(rows)
            noises.append(Noise(str(name), pair, tuple(map(str, rng.choice(TAGS, 2))), chances))
    for qubit in rng.choice(len(rows), rng.integers(3), replace=False).tolist():
        noises.append(Noise(NAMES[-1], (qubit, 0), (str(rng.choice(TAGS)),), [0.2, 0]))
    return noises


def case(seed):
    """None if nothing can fail in it."""
    rng = np.random.default_rng(seed)
    rows, checks, observables = (chains, grid, colour, tangle)[seed % 4](rng)
    noises = _noises(rows, rng)
    erasures = [number for number, noise in enumerate(noises) if noise.name == NAMES[-1]]
    heralds = {number: [detector] for detector, number in enumerate(erasures, checks)}
    detectors = checks + len(erasures)
    effects = [[*own, *(detectors + o for o in flips)] for _, own, flips in rows]

    def records(bit):
        return " ".join(f"rec[{q - len(rows)}]" for q, own in enumerate(effects) if bit in own)

    lines = [*map(_line, noises), "M " + " ".join(map(str, range(len(rows))))]
    lines += [f"DETECTOR {records(bit)}" for bit in range(checks)]
    lines += [f"DETECTOR rec[{back - len(rows)}]" for back in range(-len(erasures), 0)]
    lines += [f"OBSERVABLE_INCLUDE({o}) {records(detectors + o)}" for o in range(observables)]
    circuit = stim.Circuit("\n".join(lines))

    options = {"decoder": str(rng.choice(["pcwd-correlated", "pcwd-fast"]))}
    selected = rng.random(detectors) < rng.choice([0, 0, 0.3, 0.6, 1])
    options["postselection_mask"] = np.packbits(selected, bitorder="little")
    if observables > 1 and rng.random() < 0.4:
        options["postselected_observables_mask"] = np.array([2], np.uint8)
    if rng.random() < 0.2:
        options["least_gap"] = rng.uniform(1, 6)

    def rate(tag, sign):
        scales, channels = dict.fromkeys(TAGS, 1) | {tag: np.exp(sign * STEP)}, []
        for number, noise in enumerate(noises):
            channels.append([])
            for p, qubits in _outcomes(noise, scales):
                bits = {*heralds.get(number, [])}
                for qubit in qubits:
                    bits ^= {*effects[qubit]}
                channels[-1].append((p, bits))
        return exact(channels, model_of(circuit), **options)[0]

    rates = np.reshape([rate(*own) for own in product(TAGS, (-1, 1))], (-1, 2))
    if not rates.all():
        return None
    slopes = np.diff(np.log(rates))[:, 0] / (2 * STEP)
    return Case(circuit, options, dict(zip(TAGS, slopes.tolist(), strict=True)))
