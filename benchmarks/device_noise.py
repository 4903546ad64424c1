"""Erasure and bias beside Tesseract and the optimum, and the cost of priors for each shot."""

import time

import numpy as np
import scipy.sparse as sp
import workloads
from compare import PRESETS, measure
from noisy_circuits import deformed, erased_and_depolarized, erased_circuit, with_noise

from sinter_pcwd import Decoder, memory_circuit, toric_code, triangular_code
from sinter_pcwd.model.dem import read_errors

OURS = ["pcwd", *PRESETS]


def failures(circuit, name, events, flips) -> int:
    decoder = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=name)
    found = decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    return int((found != flips).any(axis=1).sum())


def beside_tesseract(args) -> None:
    five, seven, rng = triangular_code(5), triangular_code(7), np.random.default_rng(args.seed)
    circuits = {
        "d=5, erasure 0.15 and depolarizing 0.05": erased_and_depolarized(five, 0.15, 0.05),
        "superdense d=3, erasure 0.03, p=0.002": erased_circuit(3, rounds=3, p=0.002, erasure=0.03),
        "d=7, X errors 0.03": with_noise(seven, "X_ERROR(0.03) {all}"),
        "d=7, Y errors 0.03": with_noise(seven, "Y_ERROR(0.03) {all}"),
        "d=7 deformed by q mod 3, 0.1 and 0.0005": deformed(seven, 0.1, 0.0005),
        "d=7 deformed at random, 0.15 and 0.001": deformed(
            seven, 0.15, 0.001, rng.integers(3, size=37)
        ),
        "d=7 deformed by q mod 3, 0.2 and 1e-6": deformed(seven, 0.2, 1e-6),
        "d=7 deformed by q mod 3, 0.2 and 0": deformed(seven, 0.2, 0),
        "toric L=1 deformed by q mod 3, 0.1 and 0.002": deformed(toric_code(1), 0.1, 0.002),
    }
    workloads.print_header("noise", "shots", "Tesseract", *OURS)
    for label, circuit in circuits.items():
        peer = measure(circuit, ["tesseract"], args.shots, args.seconds, args.seed)["tesseract"]
        shots = [array[: peer.shots] for array in workloads.sample(circuit, args.shots, args.seed)]
        counts = (failures(circuit, name, *shots) for name in OURS)
        workloads.print_row(label, f"{peer.shots:,}", peer.failures, *counts)


def rank(rows) -> int:
    pivots = {}
    for row in rows:
        while row and row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        pivots[row.bit_length()] = row
    return len(pivots.keys() - {0})


def optimal_failures(code, erased) -> float:
    """An erasure that holds a logical operator leaves four classes equally likely."""
    both = np.vstack([code.check_matrix.toarray(), code.logicals])
    columns = np.array([int("".join(map(str, column)), 2) for column in both.T], object)
    return 0.75 * sum(rank(columns[e]) > rank(columns[e] >> 1) for e in erased)


def pure_erasure(args, shots=2000) -> None:
    workloads.print_header("erasure", "d", "shots", "optimum", *OURS)
    for p, d in ((0.45, 7), (0.45, 15), (0.5, 7), (0.5, 15)):
        circuit = memory_circuit(code := triangular_code(d), p=p, noise="erasure")
        events, flips = workloads.sample(circuit, shots, args.seed)
        erased = np.unpackbits(events, axis=1, count=code.num_qubits, bitorder="little") > 0
        counts = (failures(circuit, name, events, flips) for name in OURS)
        workloads.print_row(p, d, f"{shots:,}", round(optimal_failures(code, erased)), *counts)


def cost_of_priors(args, shots=4096) -> None:
    """One entry in a hundred is replaced, by up to three times more or less."""
    workloads.print_header("workload", *(f"{name}: time with priors" for name in PRESETS))
    rng = np.random.default_rng(args.seed)
    for name in ("triangular:9:0.1", "toric:4:0.01", "superdense:7:0.001"):
        if (circuit := workloads.load(name, args.circuits)) is None:
            continue
        model, (events, _) = (
            workloads.model_of(circuit),
            workloads.sample(circuit, shots, args.seed),
        )
        priors, cells = sp.random(shots, model.num_errors, 0.01, "csr", rng=rng), []
        priors.data = read_errors(model).priors[priors.indices] * 3 ** (2 * priors.data - 1)
        for preset in PRESETS:
            decoder, spent = Decoder.from_detector_error_model(model, decoder=preset), [[], []]
            for own, times in [(None, spent[0]), (priors, spent[1])] * 5:
                start = time.perf_counter()
                decoder.decode_batch(events, bit_packed_shots=True, priors=own)
                times.append(time.perf_counter() - start)
            cells.append(f"{min(spent[1]) / min(spent[0]):.2f}")
        workloads.print_row(name, *cells)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (beside_tesseract, pure_erasure, cost_of_priors)}
    parser = workloads.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--shots", type=int, default=60_000, help="at most, for Tesseract")
    parser.add_argument("--seconds", type=float, default=20, help="at most, for Tesseract")
    arguments = parser.parse_args()
    for chosen in arguments.tables:
        tables[chosen](arguments)
