"""Counts failures on errors below half the distance, which random shots do not show."""

import itertools

import numpy as np
import scipy.sparse as sp
import workloads
from workloads import print_header, print_row

from sinter_pcwd import Decoder, memory_circuit, toric_code, triangular_code
from sinter_pcwd.model.dem import read_errors
from sinter_pcwd.model.error_model import weights_of
from sinter_pcwd.model.structure import analyse_dem
from sinter_pcwd.sampling.logical_halves import fault_halves, fault_paths, pauli_halves
from sinter_pcwd.sampling.pauli_errors import PauliChannel

PRESETS = ["pcwd-correlated", "pcwd-fast"]
TILINGS = ("6.6.6", "4.8.8")
CIRCUITS = [
    *(f"superdense_d{d}_r{d}_si1000_p0.001" for d in (5, 7, 9)),
    *(f"midout_d{d}_r{d}_si1000_p0.002" for d in (5, 7)),
    "midout_color_code_d9_r36_p1000",
]


def every_light_error(code, rng):
    """Each set of fewer than d/2 qubits three times: all X, all Y, and random Paulis."""
    qubits, weights = np.arange(code.num_qubits), range(1, (code.distance + 1) // 2)
    sets = [np.isin(qubits, s) for w in weights for s in itertools.combinations(qubits, w)]
    hit = np.array(sets, np.uint8)
    return np.vstack([hit, 3 * hit, hit * rng.integers(1, 4, hit.shape, np.uint8)])


def code_row(label, code, errors, args):
    cells = []
    for name, p in itertools.product(args.decoders, args.p):
        circuit = memory_circuit(code, p=p)
        events, flips = PauliChannel(circuit).measure(errors)
        decoder = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=name)
        cells.append((decoder.decode_batch(events) != flips).any(axis=1).sum())
    print_row(label, f"{len(errors):,}", *cells)


def far_noise(structure, halves, rng):
    """Ordinary errors, but none within a quarter of the model of each shot's own."""
    errors = structure.model.errors
    times = errors.detectors.indices[errors.detectors.indptr[:-1]] / errors.detectors.shape[1]
    first = np.minimum.reduceat(times[halves.indices], halves.indptr[:-1])
    last = np.maximum.reduceat(times[halves.indices], halves.indptr[:-1])
    count = rng.poisson(errors.priors.sum() * len(first))
    rows = rng.integers(len(first), size=count)
    picks = rng.choice(len(times), count, p=errors.priors / errors.priors.sum())
    far = (times[picks] < first[rows] - 0.25) | (times[picks] > last[rows] + 0.25)
    entries = np.ones(far.sum(), np.uint8), (rows[far], picks[far])
    return sp.csr_matrix(entries, shape=halves.shape)


def avoidable_failures(decoder, model, structure, happened):
    """Those in which the answer is heavier than the true error."""
    errors = structure.model.errors
    events, flips = ((happened @ matrix).toarray() % 2 for matrix in errors[1:])
    failed = (decoder.decode_batch(events) != flips).any(axis=1)
    weights = weights_of(read_errors(model).priors)
    weights[structure.model.sources] = weights_of(errors.priors)
    answers = decoder.decode_batch_to_errors(events[failed]) @ weights
    return (answers > happened[failed] @ weights_of(errors.priors) + 1e-3).sum()


def circuit_row(name, circuit, args, rng):
    model = workloads.model_of(circuit)
    structure = analyse_dem(model)
    paths = [path for path in fault_paths(structure, 300, rng) if len(path) > 2]
    halves = fault_halves(structure, paths, args.circuit_shots, rng)
    cases, cells = (halves, halves + far_noise(structure, halves, rng)), []
    for preset in args.decoders:
        decoder = Decoder.from_detector_error_model(model, decoder=preset)
        cells += [avoidable_failures(decoder, model, structure, case) for case in cases]
    print_row(name, f"{min(map(len, paths))} to {max(map(len, paths))}", *cells)


def main():
    parser = workloads.parser(__doc__)
    parser.add_argument("--shots", type=int, default=100_000, help="for each code")
    parser.add_argument("--circuit_shots", type=int, default=5000)
    parser.add_argument("--decoders", nargs="+", default=PRESETS)
    parser.add_argument("--p", type=float, nargs="+", default=[0.001], help="the priors")
    parser.add_argument("--d", type=int, nargs="*", default=[5, 7, 9, 11, 13, 15])
    parser.add_argument("--L", type=int, nargs="*", default=[4, 6, 8])
    parser.add_argument("--lighter", type=int, default=0, help="errors to take off a toric half")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    print_header("code", "errors", *(f"{n}, p={p}" for n in args.decoders for p in args.p))
    for d, tiling in itertools.product(args.d, TILINGS):
        code = triangular_code(d, tiling=tiling)
        errors = every_light_error(code, rng) if d <= 7 else pauli_halves(code, args.shots, rng)
        code_row(f"triangular {tiling}, d={d}", code, errors, args)
    for code in map(toric_code, args.L):
        errors = pauli_halves(code, args.shots, rng)
        for _ in range(args.lighter):
            errors[np.arange(len(errors)), (rng.random(errors.shape) * (errors > 0)).argmax(1)] = 0
        code_row(f"toric L={code.distance // 4}", code, errors, args)
    cases = ("alone", "amid noise")
    print_header("circuit", "faults a path", *(f"{n}, {c}" for n in args.decoders for c in cases))
    for name in CIRCUITS:
        if (circuit := workloads.load(name, args.circuits)) is not None:
            circuit_row(name, circuit, args, rng)


if __name__ == "__main__":
    main()
