"""Streams and single calls: failures beside whole shots, times, and the cost of building."""

import subprocess
import sys
import time
from pathlib import Path

import chromobius
import numpy as np
import workloads
from compare import BATCH, PRESETS
from matplotlib.figure import Figure
from scipy.special import expit
from workloads import print_header, print_row

from sinter_pcwd import Decoder, EnsembleSettings, Stream, superdense_circuit
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.decoding.pipeline import Chunk
from sinter_pcwd.drawing.style import save_figure
from sinter_pcwd.kernels import bits
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.streaming.batches import run

WORKLOADS = ["superdense:5:0.002", "superdense:7:0.002", "superdense:9:0.002", "cx-4-64:5:0.001"]
ROUNDS_PER_DISTANCE = 12  # Enough for three seams.
BUFFERS = (1, 2, 3, 4, 6, 8)


def long_circuit(workload, folder):
    if not workload.startswith("superdense:"):
        return workloads.load(workload, folder)
    _, d, p = workload.split(":")
    return superdense_circuit(int(d), p=float(p), rounds=ROUNDS_PER_DISTANCE * int(d))


def on_same_shots(circuit, options, args):
    """The streams, and for whole shots and then for each: shots, failures, those promised."""
    dem, sampler = workloads.model_of(circuit), circuit.compile_detector_sampler(seed=args.seed)
    whole = Decoder.from_detector_error_model(dem, decoder=PRESETS[0])
    streams = [Stream.from_detector_error_model(dem, **own) for own in options]
    totals = np.zeros((1 + len(streams), 3))
    while totals[0, 1] < args.failures:
        events, flips = sampler.sample(BATCH, separate_observables=True)
        answers = [whole.decode_batch(events, return_gaps=True)]
        for stream in streams:  # As `feed` would answer, but in all lanes.
            chunk = Chunk(bits.pack(events), np.arange(BATCH), NO_CHANGES)
            end = run(stream._schedule, chunk, stream._wanted)
            answers.append((bits.unpack(end.flips, flips.shape[1]), end.gaps.clip(0)))
        totals += [(BATCH, (f != flips).any(axis=1).sum(), expit(-g).sum()) for f, g in answers]
    return streams, totals


def accuracy(args):
    columns = "commit", "buffer", "whole shots fail", "the stream", "ratio", "to promised"
    print_header("circuit", "shots", *columns)
    for workload in args.workloads:
        (stream,), (whole, own) = on_same_shots(long_circuit(workload, args.circuits), [{}], args)
        counts = (f"{count:,.0f}" for count in (stream.commit, stream.buffer, whole[1], own[1]))
        ratios = f"{own[1] / whole[1]:.2f}", f"{own[1] / own[2]:.2f}"
        print_row(workload, f"{own[0]:,.0f}", *counts, *ratios)


def buffers(args):
    """Failures against the buffer, at a commit of d rounds, where seams are many."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    print_header("circuit", "whole shots", *(f"buffer {buffer}" for buffer in BUFFERS))
    for d in (5, 7):
        circuit = superdense_circuit(d, p=0.002, rounds=5 * d)
        totals = on_same_shots(circuit, [{"commit": d, "buffer": b} for b in BUFFERS], args)[1]
        print_row(f"superdense:{d}:0.002", *(f"{count:.0f}" for count in totals[:, 1]))
        best, low, high = np.transpose([binomial_estimate(int(f), int(n)) for n, f, _ in totals])
        spread = (best - low)[1:], (high - best)[1:]
        line = axes.errorbar(BUFFERS, best[1:], spread, marker="o", label=f"d={d}")[0]
        axes.axhline(best[0], color=line.get_color(), linestyle="--", label=f"d={d}, whole shots")
    axes.set(xlabel="buffer, in rounds", ylabel="failures a shot of 5d rounds", ylim=(0, None))
    axes.set(title="Superdense memory at p=0.002, committing d rounds at a time")
    axes.legend(ncols=2)
    save_figure(figure, args.out)


def in_turns(seconds, *works):
    """Each work returns how much it did. Gives the µs for one unit of each."""
    totals = np.zeros((len(works), 2))
    while totals[0, 0] < seconds:
        for number, work in enumerate(works):
            start, done = time.perf_counter(), work()
            totals[number] += time.perf_counter() - start, done
    return 1e6 * totals[:, 0] / totals[:, 1]


def calls(args):
    print_header("distance", *(f"{name}: µs a call, to Chromobius's" for name in PRESETS))
    for d in (3, 5, 9):
        circuit = superdense_circuit(d, p=0.001)
        dem, packed = workloads.model_of(circuit), workloads.sample(circuit, 20_000, args.seed)[0]
        events = np.unpackbits(packed, axis=1, count=dem.num_detectors, bitorder="little")
        ours = (Decoder.from_detector_error_model(dem, decoder=name).decode for name in PRESETS)
        peer = chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed
        works = [*(one_by_one(decode, events) for decode in ours), one_by_one(peer, packed)]
        *each, theirs = in_turns(args.seconds, *works)
        print_row(d, *(f"{own:.0f}, {own / theirs:.1f}" for own in each))


def one_by_one(decode, shots):
    batches = np.split(shots, 40)

    def work():
        batches.append(batches.pop(0))
        return len([decode(shot) for shot in batches[0]])

    return work


def feeding(stream, shots, size, rounds, waits=None):
    """A work of one shot, in pieces of this size."""
    shots = list(shots)

    def work():
        shots.append(shots.pop(0))
        *pieces, last = (shots[0][i : i + size] for i in range(0, len(shots[0]), size))
        for piece in pieces:
            stream.feed(piece)
        start = time.perf_counter()
        stream.feed(last)
        stream.finish()
        if waits is not None:
            waits.append(time.perf_counter() - start)
        return rounds

    return work


def batch_of(decode, circuit, rounds, seed):
    packed = workloads.sample(circuit, BATCH, seed)[0]
    return lambda: len(decode(packed)) * rounds


def speed(args):
    print_header("feed", "decoder", "µs a round", "to the batch", "µs a round of the batch")
    for name in PRESETS:
        short, long = (superdense_circuit(7, p=0.001, rounds=r) for r in (50, 100_000))
        stream = Stream.from_detector_error_model(workloads.model_of(long), decoder=name)
        whole = workloads.sinter_decoder(name).compile_decoder_for_dem(
            dem=workloads.model_of(short)
        )
        shot = long.compile_detector_sampler(seed=args.seed).sample(1)
        own, batch = in_turns(
            args.seconds,
            feeding(stream, shot, 360_000, 100_000),
            batch_of(lambda own, w=whole: workloads.timed_decode(w, own)[0], short, 50, args.seed),
        )
        print_row("d=7, 10,000 rounds at once", name, *speed_cells(own, batch))
        short, long = (superdense_circuit(9, p=0.001, rounds=r) for r in (9, 1000))
        stream = Stream.from_detector_error_model(workloads.model_of(long), decoder=name)
        peer = chromobius.compile_decoder_for_dem(workloads.model_of(short))
        shots = long.compile_detector_sampler(seed=args.seed).sample(100)
        own, batch = in_turns(
            args.seconds,
            feeding(stream, shots, 60, 1000),
            batch_of(peer.predict_obs_flips_from_dets_bit_packed, short, 9, args.seed),
        )
        print_row("d=9, round by round, beside Chromobius", name, *speed_cells(own, batch))


def speed_cells(own, batch):
    return f"{own:.1f}", f"{own / batch:.1f}", f"{batch:.1f}"


def latency(args):
    """From the last round to the answer, in shots of 100 rounds that are fed round by round."""
    print_header("distance", "decoder", "shots", "µs a round", "median, ms", "99th percentile, ms")
    for d in (5, 7, 9):
        circuit = superdense_circuit(d, p=0.001, rounds=100)
        shots = circuit.compile_detector_sampler(seed=args.seed).sample(5000)
        for name in PRESETS:
            stream = Stream.from_detector_error_model(workloads.model_of(circuit), decoder=name)
            waits, size = [], circuit.num_detectors // 100
            (each,) = in_turns(args.seconds, feeding(stream, shots, size, 100, waits))
            cells = (f"{1e3 * wait:.2f}" for wait in np.quantile(waits, [0.5, 0.99]))
            print_row(d, name, f"{len(waits):,}", f"{each:.0f}", *cells)


def build(args):
    """Each in a process of its own, for its peak of memory."""
    print_header("d=7", "rounds", "seconds", "peak MB", "of those, for the model")
    for kind, rounds in (("stream", 50), ("stream", 10**6), ("whole", 300), ("chromobius", 300)):
        subprocess.run([sys.executable, __file__, "--alone", kind, str(rounds)], check=True)


def build_alone(args):
    def peak():
        return workloads.peak_bytes() >> 20

    (kind, rounds), options = args.alone, {"decoder": EnsembleSettings()}
    make = {
        "stream": lambda dem: Stream.from_detector_error_model(dem, **options),
        "whole": lambda dem: Decoder.from_detector_error_model(dem, **options),
        "chromobius": chromobius.compile_decoder_for_dem,
    }[kind]
    make(workloads.model_of(superdense_circuit(3, p=0.001, rounds=30)))
    dem, before = workloads.model_of(superdense_circuit(7, p=0.001, rounds=int(rounds))), peak()
    start = time.process_time()
    make(dem)
    seconds = f"{time.process_time() - start:.1f}"
    print_row(kind, f"{int(rounds):,}", seconds, peak(), peak() - before)


if __name__ == "__main__":
    tables = {own.__name__: own for own in (accuracy, buffers, speed, latency, calls, build)}
    parser = workloads.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--failures", type=int, default=400, help="of whole shots")
    parser.add_argument("--seconds", type=float, default=10, help="for each time")
    parser.add_argument("--out", type=Path, default=Path("out/buffer.png"))
    parser.add_argument("--alone", nargs=2, help="build just this kind, for so many rounds")
    arguments = parser.parse_args()
    for chosen in [build_alone] if arguments.alone else map(tables.get, arguments.tables):
        chosen(arguments)
