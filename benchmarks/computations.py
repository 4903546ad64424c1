"""Logical circuits: failures, time beside one idle patch, gaps, and the cost of building."""

import subprocess
import sys
import time

import numpy as np
import scipy.sparse as sp
import workloads
from compare import BATCH, PRESETS
from rare import AVOIDABLE_NATS
from scipy.special import expit
from workloads import print_header, print_row

from sinter_pcwd import Decoder, EnsembleSettings, SinterDecoder
from sinter_pcwd.model.dem import read_errors
from sinter_pcwd.model.error_model import merge_errors, row_keys, weights_of

WORKLOADS = [
    *(f"{size}:5:0.001" for size in ("cx-8-8", "clifford-8-8", "cx-4-64", "clifford-32-8")),
    "clifford-8-8:7:0.001",
]
SMALL = ["cx-2-8:3:0.001", "clifford-2-8:3:0.001"]
PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}


def built(workload, args):
    circuit = workloads.load(workload, args.circuits)
    first = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=PRESETS[0])
    return circuit, [first, *(Decoder(first._structure, name) for name in PRESETS[1:])]


def idle_for(workload):
    if workload.startswith("mirror_"):
        return "mirror_idle_d5_n1_l8_p0.001"
    return "idle-1-8:" + workload.partition(":")[2]


def timed(decoder, sampler):
    events, flips = sampler.sample(BATCH, separate_observables=True, bit_packed=True)
    start = time.process_time()
    predictions = decoder.decode_batch(events, **PACKED)
    return time.process_time() - start, BATCH, (predictions != flips).any(axis=1).sum()


def speed(args):
    """The circuit and the idle patch take turns of equal length."""
    print_header("circuit", "decoder", "failures a shot", "µs a shot", "a detector, to idle")
    for workload in args.workloads:
        pair = built(workload, args), built(idle_for(workload), args)
        for number, name in enumerate(PRESETS):
            samplers = [circuit.compile_detector_sampler(seed=args.seed) for circuit, _ in pair]
            totals = np.zeros((2, 3))
            while totals[0, 0] < args.seconds:
                totals[0] += timed(pair[0][1][number], samplers[0])
                while totals[1, 0] < totals[0, 0] / 4:
                    totals[1] += timed(pair[1][1][number], samplers[1])
            (seconds, shots, failures), sizes = totals.T, [own.num_detectors for own, _ in pair]
            each = seconds / shots / sizes
            rate = f"{failures[0] / shots[0]:.2e} ({failures[0]:.0f})"
            print_row(
                workload, name, rate, f"{1e6 * each[0] * sizes[0]:.0f}", f"{each[0] / each[1]:.2f}"
            )


def merged_weights(errors):
    """By given error: the weight of the merged one with its detectors."""
    merged = merge_errors(errors).errors
    keys = row_keys(merged.detectors)
    order = np.argsort(keys)
    return weights_of(merged.priors)[order[keys[order].searchsorted(row_keys(errors.detectors))]]


def accuracy(args):
    """A failure is avoidable if the whole answer is over 3 nats heavier than the true error."""
    columns = "failures a shot", "avoidable", "to promised", "for each observable"
    print_header("circuit", "decoder", *columns)
    for workload in args.workloads:
        circuit, decoders = built(workload, args)
        errors, rng = read_errors(workloads.model_of(circuit)), np.random.default_rng(args.seed)
        counts = rng.binomial(args.shots, errors.priors)
        shots = np.concatenate([rng.choice(args.shots, count, replace=False) for count in counts])
        faults = sp.csc_matrix(
            (np.ones(len(shots), np.uint8), shots, np.r_[0, counts.cumsum()]),
            (args.shots, len(counts)),
        ).tocsr()
        events, flips = ((faults @ matrix).toarray() % 2 for matrix in errors[1:])
        weights = merged_weights(errors)
        for name, decoder in zip(PRESETS, decoders, strict=True):
            found, each = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
            together, wrong = decoder.decode_batch(events, return_gaps=True)[1], found != flips
            failed, ratios = wrong.any(axis=1), wrong.sum(axis=0) / expit(-each).sum(axis=0)
            answers = sp.csr_matrix(decoder.decode_batch_to_errors(events[failed]))
            avoidable = answers @ weights - faults[failed] @ weights > AVOIDABLE_NATS
            cells = f"{failed.mean():.2e} ({failed.sum()})", f"{avoidable.mean():.1%}"
            spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
            print_row(
                workload, name, *cells, f"{failed.sum() / expit(-together).sum():.2f}", spread
            )


def tesseract(args):
    """On the same shots, until its short beam has failed often enough."""
    names = {name: workloads.sinter_decoder(name) for name in reversed(PRESETS)}
    names["with a margin of 1.1"] = SinterDecoder(EnsembleSettings(glance_margin=1.1))
    names["tesseract"] = workloads.sinter_decoder("tesseract")
    print_header("circuit", "shots", *names)
    for workload in SMALL:
        circuit = workloads.load(workload, None)
        dem, sampler = workloads.model_of(circuit), circuit.compile_detector_sampler(seed=args.seed)
        decoders = [own.compile_decoder_for_dem(dem=dem) for own in names.values()]
        shots, failures, seconds = 0, np.zeros(len(names), int), np.zeros(len(names))
        while failures[-1] < args.failures:
            events, flips = sampler.sample(BATCH, separate_observables=True, bit_packed=True)
            for number, decoder in enumerate(decoders):
                predictions, spent = workloads.timed_decode(decoder, events)
                failures[number] += (predictions != flips).any(axis=1).sum()
                seconds[number] += spent
            shots += BATCH
        cells = (
            f"{n} in {1e6 * t / shots:,.0f} µs" for n, t in zip(failures, seconds, strict=True)
        )
        print_row(workload, f"{shots:,}", *cells)


def build(args):
    """Each in a process of its own, for its peak of memory."""
    print_header("circuit", "errors", "µs an error", "bytes an error", "peak MB, with a batch")
    for workload in args.workloads:
        folder = ["--circuits", args.circuits] if args.circuits else []
        subprocess.run([sys.executable, __file__, "--alone", workload, *folder], check=True)


def build_alone(args):
    peak = workloads.peak_bytes
    built("clifford-2-2:3:0.001", args)
    circuit, before = workloads.load(args.alone, args.circuits), peak()
    dem, start = workloads.model_of(circuit), time.process_time()
    decoder, count = Decoder.from_detector_error_model(dem, decoder=PRESETS[0]), dem.num_errors
    cells = f"{1e6 * (time.process_time() - start) / count:.0f}", (peak() - before) // count
    decoder.decode_batch(workloads.sample(circuit, 256, args.seed)[0], **PACKED)
    print_row(args.alone, f"{count:,}", *cells, peak() >> 20)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (speed, accuracy, tesseract, build)}
    parser = workloads.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--seconds", type=float, default=10, help="for speed")
    parser.add_argument("--shots", type=int, default=16_384, help="for accuracy")
    parser.add_argument("--failures", type=int, default=300, help="for tesseract")
    parser.add_argument("--alone", help="build just this workload")
    arguments = parser.parse_args()
    for chosen in [build_alone] if arguments.alone else map(tables.get, arguments.tables):
        chosen(arguments)
