"""Learnt priors and rough models, always tried on shots that were not learnt from.

The device's shots are from Google Quantum AI, Suppressing quantum errors by scaling a surface code
logical qubit (arXiv:2207.06431; Zenodo record 6804040).
"""

import sys
import time
from pathlib import Path

import numpy as np
import stim
import workloads
from calibration import Run
from noisy_circuits import uneven
from workloads import print_header, print_row

from sinter_pcwd import Decoder, learn_priors, superdense_circuit
from sinter_pcwd.model.dem import read_errors, with_new_priors
from sinter_pcwd.model.structure import analyse_dem

THEIRS = ("tensor_network_contraction", "belief_matching", "correlated_matching")


def decode(dem, events, flips, name="pcwd-correlated"):
    """Which shots fail, their gaps, and the seconds taken."""
    decoder, start = Decoder.from_detector_error_model(dem, decoder=name), time.process_time()
    found, gaps = decoder.decode_batch(events, return_gaps=True)
    return (found != flips).any(axis=1), gaps, time.process_time() - start


def sycamore(args):
    """As the authors did, each half of the shots is decoded with a model from the other half."""
    if args.sycamore is None:
        print("skipped Sycamore: give --sycamore a folder of its experiments", file=sys.stderr)
        return
    ours = "their circuit noise", "their fit", "learnt from that noise", "learnt from no noise"
    print_header("experiment", *THEIRS, *ours, "time to learn", "seen to promised")
    for folder in sorted(args.sycamore.glob(f"{args.experiments}/")):
        noisy, ideal = (
            stim.Circuit.from_file(folder / f"circuit_{k}.stim") for k in ("noisy", "ideal")
        )
        path, flips = (
            folder / "detection_events.b8",
            np.loadtxt(folder / "obs_flips_actual.01", ndmin=2),
        )
        events = stim.read_shot_data_file(path=path, format="b8", num_detectors=noisy.num_detectors)
        answers = (
            np.loadtxt(folder / f"obs_flips_predicted_by_{name}.01", ndmin=2) for name in THEIRS
        )
        runs = []
        for own, name in enumerate(("odd_for_even", "even_for_odd")):
            start, other = time.process_time(), events[1 - own :: 2]
            learnt = learn_priors(noisy, other)
            seconds = time.process_time() - start
            fitted = stim.DetectorErrorModel.from_file(folder / f"pij_from_{name}.dem")
            models = workloads.model_of(noisy), fitted, learnt, learn_priors(ideal, other)
            runs.append([decode(dem, events[own::2], flips[own::2]) for dem in models])
        ratio = seconds / decode(learnt, other, flips[::2], "pcwd-fast")[2]
        failed, gaps = (np.hstack([[run[k] for run in half] for half in runs]) for k in (0, 1))
        counts = *((found != flips).sum() for found in answers), *failed.sum(axis=1)
        bins = " ".join(f"{x:.2f}" for x in np.divide(*Run(gaps[2], failed[2], 1).bins()[1:]))
        print_row(folder.name, *(f"{count:,}" for count in counts), f"{ratio:.0f}x", bins)


def simulated(args):
    """Each gate's noise times a log-normal factor, and 10,000 shots to learn from."""
    print_header("circuit", "true model", "nominal", "learnt from nominal", "learnt from true")
    for distance in (5, 7):
        nominal = superdense_circuit(distance, p=0.001)
        device = uneven(nominal, np.random.default_rng(args.seed))
        sampler = device.compile_detector_sampler(seed=args.seed)
        lessons, shots = (
            sampler.sample(10_000),
            sampler.sample(args.shots, separate_observables=True),
        )
        models = [workloads.model_of(circuit) for circuit in (device, nominal)]
        models += [learn_priors(model, lessons) for model in models[::-1]]
        print_row(f"superdense d={distance}", *(decode(dem, *shots)[0].sum() for dem in models))


def rough(args):
    """`pcwd-fast` on superdense d=7, p=0.002, with models that are changed a little."""
    circuit, rng = superdense_circuit(7, p=0.002), np.random.default_rng(args.seed)
    dem = workloads.model_of(circuit).flattened()
    bare = stim.DetectorErrorModel("\n".join(str(line) for line in dem if line.type == "error"))
    bases = analyse_dem(dem).bases
    pairs = zip(*(rng.choice(np.flatnonzero(bases == basis), 30) for basis in (0, 1)), strict=True)
    strays = stim.DetectorErrorModel("\n".join(f"error(1e-7) D{x} D{z}" for x, z in pairs))
    priors = read_errors(dem).priors * 2 ** rng.uniform(-1, 1, dem.num_errors)
    models = {
        "clean": dem,
        "no coordinates, one stray error": bare + strays[:1],
        "30 stray errors": dem + strays,
        "priors off by up to 2": with_new_priors(dem, priors),
        "the same, no coordinates": with_new_priors(bare, priors),
    }
    shots = circuit.compile_detector_sampler(seed=args.seed).sample(
        args.shots, separate_observables=True
    )
    print_header("model", "failures", "µs a shot")
    for label, model in models.items():
        failed, _, seconds = decode(model, *shots, "pcwd-fast")
        print_row(label, f"{failed.sum():,}", f"{1e6 * seconds / args.shots:.0f}")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (sycamore, simulated, rough)}
    parser = workloads.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--sycamore", type=Path, help="a folder with a folder for each experiment")
    parser.add_argument("--experiments", default="*", help="a pattern for their names")
    parser.add_argument("--shots", type=int, default=200_000, help="for the simulated tables")
    arguments = parser.parse_args()
    for chosen in arguments.tables:
        tables[chosen](arguments)
