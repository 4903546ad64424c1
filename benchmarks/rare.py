"""The rare-failure estimator: against exact rates, and on the failures that sampling cannot see."""

import itertools
import time

import numpy as np
import stim
import workloads
from scipy.stats import binom
from workloads import print_header, print_row

from sinter_pcwd import Decoder, estimate_failure_rate
from sinter_pcwd.model.dem import model_of, read_errors
from sinter_pcwd.model.error_model import merge_errors, weights_of

AVOIDABLE_NATS = 3
WORKLOADS = [f"superdense:{size}" for size in ("7:0.0001", "9:0.0001", "11:0.001", "15:0.001")]


def repetition(distance, p):
    lines = [f"error({p}) D{d} D{d + 1}" for d in range(distance - 2)]
    ends = [f"error({p}) D0 L0", f"error({p}) D{distance - 2}"]
    return stim.DetectorErrorModel("\n".join(lines + ends))


def enumerated(dem, name):
    """Every set of errors, for a model of about twenty."""
    priors, detectors, observables = read_errors(dem)
    sets = np.array(list(itertools.product((0, 1), repeat=len(priors))), np.uint8)
    found = Decoder.from_detector_error_model(dem, decoder=name).decode_batch(sets @ detectors % 2)
    failing = sets[(found != sets @ observables % 2).any(axis=1)]
    return np.where(failing, priors, 1 - priors).prod(axis=1).sum()


def coverage(args):
    """How many of so many seeds give an interval that holds the exact rate."""
    colour = workloads.model_of(workloads.load("bit-flip:5:0.001", None))
    cases = {
        "repetition d=9, p=0.01": (repetition(9, 0.01), "pymatching", binom.sf(4, 9, 0.01)),
        "repetition d=21, p=0.005": (repetition(21, 0.005), "pymatching", binom.sf(10, 21, 0.005)),
        "triangular d=5, p=0.001": (colour, "pcwd-fast", enumerated(colour, "pcwd-fast")),
    }
    print_header("model", "exact rate", "covered")
    for label, (dem, name, truth) in cases.items():
        options = {"decoder": name, "population": args.population, "replicas": args.replicas}
        rates = [estimate_failure_rate(dem, seed=seed, **options) for seed in range(args.seeds)]
        covered = sum(rate.low <= truth <= rate.high for rate in rates)
        print_row(label, f"{truth:.2e}", f"{covered} of {args.seeds}")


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


def avoidable(args):
    """A failure is avoidable if the answer is over 3 nats heavier than the true error."""
    print_header("workload", "decoder", "failures a shot (95%)", "avoidable", "seconds", "warnings")
    for workload, name in itertools.product(args.workloads, args.decoders):
        if circuit := workloads.load(workload, args.circuits):
            dem, start = model_of(circuit), time.process_time()
            rate = estimate_failure_rate(
                dem,
                decoder=name if name.startswith("pcwd") else workloads.sinter_decoder(name),
                seed=args.seed,
                population=args.population,
                replicas=args.replicas,
            )
            seconds, share = time.process_time() - start, ""
            if name.startswith("pcwd"):
                heavier = excess_weights(dem, name, rate.fault_sets) > AVOIDABLE_NATS
                share = f"{heavier.mean():.0%} of {len(heavier):,}"
            interval = f"{rate.best:.1e} ({rate.low:.1e} to {rate.high:.1e})"
            print_row(workload, name, interval, share, f"{seconds:.0f}", *rate.warnings)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (coverage, avoidable)}
    parser = workloads.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--decoders", nargs="+", default=["pcwd-correlated", "pcwd-fast"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--population", type=int, default=256)
    parser.add_argument("--replicas", type=int, default=8)
    arguments = parser.parse_args()
    for chosen in arguments.tables:
        tables[chosen](arguments)
