"""Streams and single calls: failures beside whole shots, and times."""

import itertools
from dataclasses import dataclass

import numpy as np
import timing
import workloads
from matplotlib.figure import Figure
from pages import OVER_PREDICTED, duration, rounded, table
from samplers import MILLION, Tallying
from scipy.special import expit
from store import Count
from workloads import PRESETS, title

from sinter_pcwd import Decoder, Stream, superdense_circuit
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.decoding.pipeline import Chunk
from sinter_pcwd.drawing.style import draw_rates, series_style
from sinter_pcwd.kernels import bits
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.streaming.batches import decode_chunk

# 12d rounds hold three commit boundaries.
WORKLOADS = [*(f"superdense-12d:{d}:0.002" for d in (5, 7, 9)), "cx-4-64:5:0.001"]
BUFFERS = (1, 2, 3, 4, 6, 8)


@dataclass
class BesideWholeShots(Tallying):
    lengths: dict[str, dict[str, int]]  # By the name of a stream's count.

    def tally_for(self, task):
        dem, sampler = task.detector_error_model, task.circuit.compile_detector_sampler()
        whole = Decoder.from_detector_error_model(dem, decoder=PRESETS[0])
        streams = {n: Stream.from_detector_error_model(dem, **o) for n, o in self.lengths.items()}

        def tally(shots):
            events, flips = sampler.sample(shots, separate_observables=True)

            def failures(found):
                return (found != flips).any(axis=1).sum()

            counts = {"whole": failures(whole.decode_batch(events))}
            for name, stream in streams.items():  # As `feed` would answer, but in all lanes.
                chunk = Chunk(bits.pack(events), np.arange(shots), NO_CHANGES)
                end = decode_chunk(stream._schedule, chunk, stream._wanted)
                counts[name] = failures(bits.unpack(end.flips, flips.shape[1]))
                counts[f"{name} promised"] = MILLION * expit(-end.gaps[:, 0].clip(0)).sum()
            return counts

        return tally


def beside_whole_shots(results, circuits=WORKLOADS):
    sampler = BesideWholeShots({"stream": {}})
    counts = results.counts(*(Count(w, "same shots", 1000, sampler=sampler) for w in circuits))
    return dict(zip(circuits, counts, strict=True))


def _failure_table(counts):
    rows = []
    for label, own in counts.items():
        failed, promised = own.custom_counts["stream"], own.custom_counts["stream promised"]
        ratios = f"{failed / own.errors:.2f}", rounded(MILLION * failed / promised)
        rows.append([label, *(f"{n:,}" for n in (own.shots, own.errors, failed)), *ratios])
    header = "circuit", "shots", "failures of whole shots", "of the stream", "ratio", OVER_PREDICTED
    return table(header, rows)


def stream_failures(results, circuits=WORKLOADS):
    counts = beside_whole_shots(results, circuits)
    yield "stream_failures", _failure_table({title(w): own for w, own in counts.items()})


def stream_buffers(results):
    """At a commit of d rounds, where boundaries are many."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for index, d in enumerate((5, 7)):
        sampler = BesideWholeShots({f"{b}": {"commit": d, "buffer": b} for b in BUFFERS})
        count = Count(f"superdense-5d:{d}:0.002", "same shots", 300, sampler=sampler)
        (own,), style = results.counts(count), series_style(index)
        rates = [binomial_estimate(own.custom_counts[f"{b}"], own.shots) for b in BUFFERS]
        draw_rates(axes, BUFFERS, rates, label=f"d={d}", **style)
        whole = {"color": style["color"], "linestyle": "--", "label": f"d={d}, whole shots"}
        axes.axhline(own.errors / own.shots, **whole)
    axes.set(
        xlabel="Buffer, in rounds",
        ylabel="Logical error rate per shot of 5d rounds",
        ylim=(0, None),
    )
    axes.set(title="Superdense memory at p=0.002, committing d rounds at a time")
    axes.legend(ncols=2)
    yield "buffer.png", figure


def _feeding(name, d, rounds, shots, at_once, waits=None):
    """The work of a stream, in rounds. `waits` gets the seconds from a last piece to its answer."""
    circuit = superdense_circuit(d, p=0.001, rounds=rounds)
    stream = Stream.from_detector_error_model(workloads.model_of(circuit), decoder=name)
    size = at_once * circuit.num_detectors // rounds
    for shot in itertools.cycle(circuit.compile_detector_sampler(seed=timing.SEED).sample(shots)):
        *pieces, last = (shot[start : start + size] for start in range(0, len(shot), size))
        seconds = timing.seconds_of(list, map(stream.feed, pieces))
        wait = timing.seconds_of(stream.feed, last) + timing.seconds_of(stream.finish)
        if waits is not None:
            waits.append(wait)
        yield seconds + wait, rounds


def _beside_a_batch(feeding, name, d, rounds):
    batches = timing.batches(name, superdense_circuit(d, p=0.001, rounds=rounds))
    own, shot = timing.in_turns(feeding, batches)
    return own, shot / rounds


def in_large_pieces(name):
    return _beside_a_batch(_feeding(name, 7, 100_000, 1, 10_000), name, 7, 50)


def round_by_round(name):
    return _beside_a_batch(_feeding(name, 9, 1000, 100, 1), "chromobius", 9, 9)


def latency(d):
    waits = {name: [] for name in PRESETS}
    times = timing.in_turns(*(_feeding(name, d, 100, 5000, 1, waits[name]) for name in PRESETS))
    return {
        name: [len(own) - 1, each, *np.quantile(own[1:], [0.5, 0.99])]
        for (name, own), each in zip(waits.items(), times, strict=True)
    }


def _one_by_one(decode, shots):
    for batch in itertools.cycle(np.split(shots, 200)):
        yield timing.seconds_of(list, map(decode, batch)), len(batch)


def single_calls(d):
    import chromobius

    circuit = superdense_circuit(d, p=0.001)
    dem, sampler = workloads.model_of(circuit), circuit.compile_detector_sampler(seed=timing.SEED)
    events = sampler.sample(20_000)
    ours = (Decoder.from_detector_error_model(dem, decoder=name).decode for name in PRESETS)
    peer = chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed
    packed = np.packbits(events, axis=1, bitorder="little")
    return timing.in_turns(*(_one_by_one(own, events) for own in ours), _one_by_one(peer, packed))


def _with_ratio(own, other):
    return f"{duration(own)}, {rounded(own / other)}x"


def stream_times(results):
    feeds = {
        in_large_pieces: ("d=7, 100,000 rounds, 10,000 at once", "the same decoder on 50 rounds"),
        round_by_round: ("d=9, round by round", "Chromobius on 9 rounds"),
    }
    rows = (
        [feed, *(_with_ratio(*results.value(measure, name)) for name in PRESETS), batch]
        for measure, (feed, batch) in feeds.items()
    )
    names = [f"`{name}`" for name in PRESETS]
    yield "stream_times", table(["feed", *names, "compared with batches of"], rows)
    rows = (
        [d, f"`{name}`", f"{shots:,}", *map(duration, times)]
        for d in (5, 7, 9)
        for name, (shots, *times) in results.value(latency, d).items()
    )
    header = "d", "decoder", "shots", "mean time per round", "median latency", "99th percentile"
    yield "latency", table(header, rows)
    calls = {d: results.value(single_calls, d) for d in (3, 5, 9)}
    rows = ([d, *(_with_ratio(own, peer) for own in ours)] for d, (*ours, peer) in calls.items())
    yield "single_calls", table(["d", *names], rows)


PARTS = stream_failures, stream_buffers, stream_times
