"""Seeded small models with exact failure rates: uneven priors, several observables, masks, erasure.

A model is a list of channels, each a list of (probability, bits) that exclude each other. The bits
are the detectors, then the observables. Its exact rate comes from that list, not from Stim.
"""

from typing import NamedTuple

import numpy as np
import stim

from sinter_pcwd import Decoder, triangular_code
from sinter_pcwd.model.dem import model_of


class Case(NamedTuple):
    model: stim.Circuit | stim.DetectorErrorModel
    options: dict  # For estimate_failure_rate.
    rate: float
    kept_share: float


def chains(rng):
    """A long repetition code of likely errors, beside a short one of unlikely errors."""
    rows, first = [], 0
    for observable, length in enumerate((rng.integers(5, 10), rng.integers(2, 5))):
        p = 10 ** rng.uniform(-3, -1.5) * (1 if observable == 0 else 10 ** rng.uniform(-4, -1))
        checks = [[first + c for c in (b - 1, b) if 0 <= c < length - 1] for b in range(length)]
        rows += [(p, own, [observable] * (b == 0)) for b, own in enumerate(checks)]
        first += length - 1
    return rows, first, 2


def grid(rng):
    """A matching graph between two boundaries."""
    width, length, p = rng.integers(2, 4), rng.integers(3, 5), 10 ** rng.uniform(-4, -1.5)
    nodes, rows = np.arange(width * length).reshape(width, length), []
    for line in nodes.tolist():
        rows += [(p, line[max(b - 1, 0) : b + 1], [0] * (b == 0)) for b in range(length + 1)]
    rows += [(p, [a, b], []) for a, b in zip(nodes[:-1].flat, nodes[1:].flat, strict=True)]
    return rows, nodes.size, 1


def colour(rng):
    code, p = triangular_code(5, tiling=rng.choice(["6.6.6", "4.8.8"])), 10 ** rng.uniform(-4, -1.5)
    columns = zip(code.check_matrix.toarray().T, code.logicals.T, strict=True)
    rows = [(p, list(np.flatnonzero(c)), list(np.flatnonzero(o))) for c, o in columns]
    return rows, code.check_matrix.shape[0], 1


def tangle(rng):
    """Random errors on up to four detectors."""
    count, observables, p = rng.integers(8, 12), rng.integers(1, 4), 10 ** rng.uniform(-4, -1.5)
    rows = [(p, [0], [0])]
    for _ in range(count + rng.integers(3, 9)):
        detectors = list(rng.choice(count, rng.integers(2, 5), replace=False))
        rows.append((p, detectors, list(np.flatnonzero(rng.random(observables) < 0.3))))
    return rows, count, observables


def case(seed):
    """None if nothing can fail in it."""
    rng = np.random.default_rng(seed)
    rows, checks, observables = (chains, grid, colour, tangle)[seed % 4](rng)
    erased = rng.choice(len(rows), rng.integers(2, 4) * (rng.random() < 0.35), replace=False)
    detectors, spread = checks + len(erased), rng.choice([0.3, 1, 2.5])
    effects = [[*own, *(detectors + o for o in flips)] for _, own, flips in rows]
    priors = np.array([p for p, _, _ in rows]) * np.exp(spread * rng.standard_normal(len(rows)))
    channels = [[(min(p, 0.2), bits)] for p, bits in zip(priors.tolist(), effects, strict=True)]
    lines = [f"E({p!r}) " + " ".join(f"X{bit}" for bit in bits) for ((p, bits),) in channels]
    size = detectors + observables
    for herald, row in enumerate(erased, checks):
        p, spare = rng.uniform(0.01, 0.3), size + herald
        channels.append([(p / 2, [herald]), (p / 2, [herald, *effects[row]])])
        lines += [f"HERALDED_ERASE({p!r}) {spare}", f"CX rec[-1] {herald}"]
        lines += [f"CX {spare} {bit}" for bit in effects[row]]
    lines.append("M " + " ".join(map(str, range(size))))
    lines += [f"DETECTOR rec[{bit - size}]" for bit in range(detectors)]
    lines += [f"OBSERVABLE_INCLUDE({o}) rec[{o - observables}]" for o in range(observables)]
    circuit = stim.Circuit("\n".join(lines))
    dem = model_of(circuit)

    options = {"decoder": str(rng.choice(["pcwd-correlated", "pcwd-fast"]))}
    selected = rng.random(detectors) < rng.choice([0, 0, 0, 0.3, 0.6, 1])
    options["postselection_mask"] = np.packbits(selected, bitorder="little")
    if observables > 1 and rng.random() < 0.3:
        options["postselected_observables_mask"] = np.array([2], np.uint8)
    if rng.random() < 0.2:
        options["least_gap"] = rng.uniform(1, 6)
    rate, kept_share = exact(channels, dem, **options)
    return Case(dem if rng.random() < 0.5 else circuit, options, rate, kept_share) if rate else None


def exact(
    channels, dem, decoder, postselection_mask, postselected_observables_mask=(0,), least_gap=0
):
    """The failures a kept shot, and the share of shots that is kept."""
    count, flips = dem.num_detectors, np.arange(2**dem.num_observables)[:, None]
    states = np.arange(len(flips) << count)
    table = (states == 0).astype(float)
    for channel in channels:
        moved = sum(p * table[states ^ sum(1 << int(bit) for bit in bits)] for p, bits in channel)
        table = (1 - sum(p for p, _ in channel)) * table + moved
    table, selected = table.reshape(len(flips), -1), int.from_bytes(postselection_mask, "little")
    syndromes = np.flatnonzero(table.any(axis=0) & (states[: 2**count] & selected == 0))
    events, masked = syndromes[:, None] >> np.arange(count) & 1, postselected_observables_mask[0]
    postselected = [o for o in range(dem.num_observables) if masked >> o & 1]
    answers, gaps = Decoder.from_detector_error_model(dem, decoder=decoder).decode_batch(
        events, return_gaps=True, postselected_observables=postselected
    )
    mistakes = flips ^ answers @ (1 << np.arange(dem.num_observables))
    kept = table[:, syndromes] * (mistakes & masked == 0) * (gaps >= least_gap)
    return kept[mistakes != 0].sum() / (kept.sum() or 1), kept.sum()


def cases(count, first=0, make=case):
    """So many that can fail, by seed."""
    while count:
        if found := make(first):
            count -= 1
            yield first, found
        first += 1
