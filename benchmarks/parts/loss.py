"""Loss, leakage and analog readout: failures, gaps, times and thresholds."""

import itertools

import numpy as np
import sinter
import timing
import workloads
from lossy_circuits import (
    analog_readout,
    with_gates_taken_out,
    with_result_noise,
)
from matplotlib.figure import Figure
from pages import OVER_PREDICTED, duration, interval, rate, rounded, table
from samplers import MILLION, Tallying
from scipy.special import expit
from store import ENDLESS, Count, Study
from workloads import ANALOG_ERROR, PRESETS, training_mark

from sinter_pcwd import Decoder, LossSampler, fit_threshold
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.drawing.style import draw_rates, series_style

DISTANCES = 3, 5, 7, 9
OTHERS = {
    "loss-unchecked:5:0.003": "no checks of the data qubits",
    "loss-teleported:5:0.003": "checks by teleportation",
    "loss-si1000-z:5:0.003": "a Z memory under `si1000`",
    "loss-pairs:5:0.002": "both qubits of a gate lost together, at 0.002",
    "leakage:5:0.002": "leakage at 0.002",
    "loss-cx:5:0.003": "CX on 4 patches, 4 layers",
    "loss-clifford:5:0.003": "H, S and CX on 4 patches, 4 layers",
}
ANALOG = {"analog:5:0": "d=5", "analog:7:0": "d=7", "analog:5:0.002": "d=5, with loss at 0.002"}
THRESHOLDS = {
    "only-loss": ("ideal", [0.007, 0.008, 0.009, 0.01, 0.011, 0.012]),
    "only-loss-teleported": ("by teleportation", [0.006, 0.007, 0.008, 0.009, 0.01, 0.011]),
}


def _tallied(name, values, gaps):
    """The observables of these circuits are all 0 without noise."""
    return {name: values.any(axis=1).sum(), f"{name} promised": MILLION * expit(-gaps).sum()}


def _to_promised(count, name):
    return rounded(MILLION * count.custom_counts[name] / count.custom_counts[f"{name} promised"])


def _both_cells(count, *names):
    pairs = ((rate(count.custom_counts[n], count.shots), _to_promised(count, n)) for n in names)
    return [cell for pair in pairs for cell in pair]


class WithAndWithoutFlags(Tallying):
    def tally_for(self, task):
        decoder, sampler = Decoder.from_circuit(task.circuit), LossSampler(task.circuit)

        def tally(shots):
            (events, flips, lost), counts = sampler.sample_detectors(shots), {}
            for name, flags in (("flagged", lost), ("unflagged", None)):
                found, gaps = decoder.decode_batch(events, lost=flags, return_gaps=True)
                counts |= _tallied(name, found != flips, gaps)
            return counts

        return tally


def _memory_count(d):
    return Count(
        f"loss:{d}:0.003", "same shots", 1000 if d < 9 else 100, sampler=WithAndWithoutFlags()
    )


def loss_failures(results):
    others = (Count(w, "same shots", 300, sampler=WithAndWithoutFlags()) for w in OTHERS)
    counts = results.counts(*map(_memory_count, DISTANCES), *others)
    labels = [f"d={d}" for d in DISTANCES]
    labels += [f"d=5, {label}{training_mark(workload)}" for workload, label in OTHERS.items()]
    rows = (
        [label, *_both_cells(own, "flagged", "unflagged")]
        for label, own in zip(labels, counts, strict=True)
    )
    header = "circuit", "with the flags", OVER_PREDICTED, "without them", OVER_PREDICTED
    yield "loss_failures", table(header, rows)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for index, (name, label) in enumerate(
        (("unflagged", "flags ignored"), ("flagged", "flags used"))
    ):
        rates = [
            binomial_estimate(own.custom_counts[name], own.shots)
            for own in counts[: len(DISTANCES)]
        ]
        draw_rates(axes, DISTANCES, rates, label=label, **series_style(1 - index))
    axes.set(
        xlabel="Code distance $d$",
        ylabel="Logical error rate per shot of d rounds",
        yscale="log",
        xticks=DISTANCES,
    )
    axes.set(title="Superdense memory at p=0.001, with loss at 0.003")
    axes.legend()
    yield "loss.png", figure


def _analog_shots(circuit, seed=None):
    sampler, rng = (
        LossSampler(with_result_noise(circuit, 0), seed=seed),
        np.random.default_rng(seed),
    )

    def sample(shots):
        true, lost = sampler.sample(shots)
        return *analog_readout(circuit, true, ANALOG_ERROR, rng), lost

    return sample


class SoftAndHard(Tallying):
    def tally_for(self, task):
        decoder, sample = Decoder.from_circuit(task.circuit), _analog_shots(task.circuit)

        def tally(shots):
            (results, chances, lost), counts = sample(shots), {}
            for name, own in (("soft", chances), ("hard", None)):
                options = {"lost": lost, "flip_probabilities": own, "return_gaps": True}
                counts |= _tallied(name, *decoder.decode_measurements(results, **options))
            return counts

        return tally


def analog_failures(results):
    counts = results.counts(*(Count(w, "same shots", 300, sampler=SoftAndHard()) for w in ANALOG))
    rows = (
        [ANALOG[workload] + training_mark(workload), *_both_cells(own, "soft", "hard")]
        for workload, own in zip(ANALOG, counts, strict=True)
    )
    yield (
        "analog_failures",
        table(["circuit", "analog values", OVER_PREDICTED, "bits only", OVER_PREDICTED], rows),
    )


def _decoding(decoder, events, **tables):
    for first in itertools.cycle(range(0, len(events), timing.BATCH)):
        rows = slice(first, first + timing.BATCH)
        own = {name: values[rows] for name, values in tables.items()}
        yield timing.seconds_of(decoder.decode_batch, events[rows], **own), timing.BATCH


def with_and_without(workload):
    """By preset: the seconds for one shot with the flags or the analog values, and without."""
    circuit, shots = workloads.load(workload), 16 * timing.BATCH
    if workload.startswith("analog"):
        results, chances, _ = _analog_shots(circuit, timing.SEED)(shots)
        events = circuit.compile_m2d_converter().convert(
            measurements=results, append_observables=False
        )
        extra = {"flip_probabilities": chances}
    else:
        events, _, lost = LossSampler(circuit, seed=timing.SEED).sample_detectors(shots)
        extra = {"lost": lost}
    decoders = [Decoder.from_circuit(circuit, decoder=name) for name in PRESETS]
    return timing.in_turns(
        *(_decoding(own, events, **tables) for own in decoders for tables in (extra, {}))
    )


def _with_ratios(times):
    return [
        f"{duration(own)}, {rounded(own / other)}x"
        for own, other in zip(times[::2], times[1::2], strict=True)
    ]


def readout_times(results):
    cases = {
        "loss:7:0.003": "loss flags, d=7",
        "analog:5:0": "analog values, d=5",
        "analog:7:0": "analog values, d=7",
    }
    rows = (
        [label, *_with_ratios(results.value(with_and_without, w))] for w, label in cases.items()
    )
    yield "readout_times", table(["with", *(f"`{name}`" for name in PRESETS)], rows)


class BesideGatesTakenOut(Tallying):
    def tally_for(self, task):
        decoder, sampler = Decoder.from_circuit(task.circuit), LossSampler(task.circuit)

        def tally(shots):
            both = with_gates_taken_out(task.circuit, shots, None), sampler.sample(shots)
            failed = (decoder.decode_measurements(own, lost=lost).any(axis=1) for own, lost in both)
            return dict(zip(("exact", "envelope"), map(np.sum, failed), strict=True))

        return tally


def envelope(results):
    (own,) = results.counts(
        Count("loss-clifford:3:0.002", "same shots", 1500, sampler=BesideGatesTakenOut())
    )
    row = (rate(own.custom_counts[name], own.shots, 3) for name in ("exact", "envelope"))
    yield "envelope", table(["exact simulation", "the envelope"], [row])


def loss_estimates(results):
    rows = []
    for workload, label in (
        ("loss:5:0.003", "d=5"),
        ("loss:7:0.003", "d=7"),
        ("loss:5:0.0005", "d=5, loss at 0.0005"),
    ):
        (own,) = results.counts(Count(workload, "pcwd-fast-loss", 2000))
        found = results.estimate(Study(workload, "pcwd-fast-loss", 16)).rate
        cell = interval(found) + ", not reliable" * (not found.reliable)
        rows.append(
            [
                label,
                cell,
                rate(own.errors, own.shots, 3),
                f"{found.best * own.shots / own.errors:.2f}",
            ]
        )
    yield "loss_estimates", table(["circuit", "estimate", "sampled", "ratio"], rows)


def loss_thresholds(results):
    rows = []
    for family, (label, rates) in THRESHOLDS.items():
        points, name = list(itertools.product((5, 7, 9), rates)), "pcwd-correlated-loss"
        counts = results.counts(
            *(Count(f"{family}:{d}:{p}", name, ENDLESS, 20_000) for d, p in points)
        )
        fit = fit_threshold(
            sinter.TaskStats(f"{d},{p}", name, {"d": d, "p": p}, own.shots, own.errors)
            for (d, p), own in zip(points, counts, strict=True)
        )
        rows.append([label, f"{fit.threshold:.2%}", f"{fit.low:.2%} to {fit.high:.2%}"])
    yield "loss_thresholds", table(["loss checks", "threshold", "95% interval"], rows)


PARTS = (
    loss_failures,
    analog_failures,
    readout_times,
    envelope,
    loss_estimates,
    loss_thresholds,
)
