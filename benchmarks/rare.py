"""The rare-failure estimator: against exact rates, and on the failures that sampling cannot see."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import small_models
import workloads
from scipy.special import expit
from workloads import print_header, print_row

from sinter_pcwd import Decoder, estimate_failure_rate
from sinter_pcwd.model.dem import model_of, read_errors
from sinter_pcwd.model.error_model import merge_errors, weights_of

AVOIDABLE_NATS = 3
CULTIVATION = "cultivation_d3_to_d15_p0.001+mask"
WORKLOADS = [f"superdense:{size}" for size in ("7:0.0001", "9:0.0001", "11:0.001", "15:0.001")]


def coverage(args):
    """Random small models, against their exact rates."""
    factors, covered = [], 0
    for seed, case in small_models.cases(args.models, args.seed):
        rate = estimate(case.model, args=args, seed=seed, **case.options)
        if rate.reliable:
            factors.append(np.exp(abs(np.log(rate.best / case.rate))))
            covered += rate.low <= case.rate <= rate.high
    print_header("models", "reliable", "of those, covered", "worst factor")
    print_row(args.models, len(factors), covered, f"{max(factors):.2f}")


def sampled(circuit, decoder, failures, seed):
    """So many failures or more, and the shots that it took."""
    compiled = decoder.compile_decoder_for_dem(dem=model_of(circuit))
    sampler, found, shots = circuit.compile_detector_sampler(seed=seed), 0, 0
    while found < failures:
        events, flips = sampler.sample(8192, separate_observables=True, bit_packed=True)
        found += (workloads.timed_decode(compiled, events)[0] != flips).any(axis=1).sum()
        shots += len(flips)
    return found, shots


def agreement(args):
    """The mean of many replicas, with its standard error, beside plain sampling."""
    print_header("workload", "decoder", "estimate (95%)", "mean", "seconds", "sampled", "seconds")
    for workload, name in itertools.product(args.workloads, args.decoders):
        if circuit := workloads.load(workload, args.circuits):
            decoder, start = workloads.sinter_decoder(name), time.process_time()
            rate, middle = estimate(circuit, decoder, args), time.process_time()
            found, shots = sampled(circuit, decoder, args.failures, args.seed)
            error = np.std(rate.replicas, ddof=1) / np.sqrt(args.replicas) / rate.best
            ours = interval_of(rate), f"{rate.best:.3e} ± {error:.1%}", f"{middle - start:.0f}"
            plain = f"{found / max(shots, 1):.3e} ({found})", f"{time.process_time() - middle:.0f}"
            print_row(workload, name, *ours, *plain, *rate.warnings)


def excess_weights(dem, name, fault_sets):
    """By how much each answer is heavier than the true error, with equal errors merged."""
    errors = read_errors(dem)
    merged, happened = merge_errors(errors), np.zeros((len(fault_sets), dem.num_errors), np.uint8)
    for shot, faults in zip(happened, fault_sets, strict=True):
        shot[faults] = 1
    decoder = Decoder.from_detector_error_model(dem, decoder=name)
    answers = decoder.decode_batch_to_errors(happened @ errors.detectors % 2)
    keys = {
        row.tobytes(): w
        for row, w in zip(_rows(merged.errors), weights_of(merged.errors.priors), strict=True)
    }
    weights = np.array([keys.get(row.tobytes(), 0) for row in _rows(errors)])
    return np.array(
        [
            weights[a > 0].sum() - weights[h > 0].sum()
            for a, h in zip(answers, happened, strict=True)
        ]
    )


def _rows(errors):
    return np.split(errors.detectors.indices.astype(int), errors.detectors.indptr[1:-1])


def estimate(model, decoder, args, **options):
    effort = {"seed": args.seed, "population": args.population, "replicas": args.replicas}
    return estimate_failure_rate(model, decoder=decoder, **effort | options)


def interval_of(rate):
    return f"{rate.best:.1e} ({rate.low:.1e} to {rate.high:.1e})"


def avoidable(args):
    """A failure is avoidable if the answer is over 3 nats heavier than the true error."""
    print_header("workload", "decoder", "failures a shot (95%)", "avoidable", "seconds", "warnings")
    for workload, name in itertools.product(args.workloads, args.decoders):
        if circuit := workloads.load(workload, args.circuits):
            dem, start = model_of(circuit), time.process_time()
            rate = estimate(dem, workloads.sinter_decoder(name), args)
            seconds, share = time.process_time() - start, ""
            if name.startswith("pcwd"):
                heavier = excess_weights(dem, name, rate.fault_sets) > AVOIDABLE_NATS
                share = f"{heavier.mean():.0%} of {len(heavier):,}"
            print_row(workload, name, interval_of(rate), share, f"{seconds:.0f}", *rate.warnings)


def wrong_model(args):
    """Noise of one strength, and a decoder that was built for another."""
    print_header("circuit", "decoder", "time, wrong model to right")
    cases = ("phenomenological:7:0.02", "0.0002"), ("superdense:11:0.003", "0.001")
    for (workload, p), name in itertools.product(cases, args.decoders):
        circuits = [
            workloads.load(w, None) for w in (workload, f"{workload.rpartition(':')[0]}:{p}")
        ]
        events, _ = workloads.sample(circuits[0], 1024, args.seed)
        decoder = workloads.sinter_decoder(name)
        compiled = [decoder.compile_decoder_for_dem(dem=workloads.model_of(c)) for c in circuits]
        right, wrong = (workloads.timed_decode(own, events)[1] for own in compiled)
        print_row(f"{workload}, model {p}", name, f"{wrong / right:.1f}")
    print_header("model, for superdense:7:0.0001", "pcwd-fast's failures a shot (95%)")
    for p in (0.0001, 0.002):
        built = workloads.sinter_decoder("pcwd-fast").compile_decoder_for_dem(
            dem=model_of(workloads.load(f"superdense:7:{p}", None))
        )
        fixed = SimpleNamespace(compile_decoder_for_dem=lambda dem, built=built: built)
        print_row(
            p, interval_of(estimate(workloads.load("superdense:7:0.0001", None), fixed, args))
        )


def tail(args):
    """Cultivation under its postselection: the failures left at a least gap, and those promised."""
    if (circuit := workloads.load(CULTIVATION, args.circuits)) is None:
        return
    selected = workloads.selected_detectors(CULTIVATION, circuit)
    events = circuit.compile_detector_sampler(seed=args.seed).sample(30_000)
    dem, mask = model_of(circuit), np.packbits(selected, bitorder="little")
    print_header(
        "decoder", "kept", "least gap", "failures a kept shot (95%)", "promised", "seconds"
    )
    for name in args.decoders:
        decoder = Decoder.from_detector_error_model(dem, decoder=name)
        gaps = decoder.decode_batch(events[~events[:, selected].any(axis=1)], return_gaps=True)[1]
        for share in args.kept:
            kept = np.sort(gaps)[-round(share * len(events)) :]
            start = time.process_time()
            rate = estimate(dem, name, args, postselection_mask=mask, least_gap=kept[0])
            cells = f"{rate.kept_share:.1%}", f"{kept[0]:.1f}", interval_of(rate)
            promised, seconds = expit(-kept).mean(), time.process_time() - start
            print_row(name, *cells, f"{promised:.1e}", f"{seconds:.0f}", *rate.warnings)


if __name__ == "__main__":
    tables = {
        table.__name__: table for table in (coverage, agreement, avoidable, wrong_model, tail)
    }
    parser = workloads.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--decoders", nargs="+", default=["pcwd-correlated", "pcwd-fast"])
    parser.add_argument("--kept", type=float, nargs="+", default=[0.45, 0.31], help="for tail")
    parser.add_argument("--models", type=int, default=100, help="for coverage")
    parser.add_argument("--failures", type=int, default=100, help="to sample, for agreement")
    parser.add_argument("--population", type=int, default=128)
    parser.add_argument("--replicas", type=int, default=6)
    arguments = parser.parse_args()
    for chosen in arguments.tables:
        tables[chosen](arguments)
