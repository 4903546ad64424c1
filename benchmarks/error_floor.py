"""Counts failures on errors below half the distance, which random shots do not show.

For circuits, `rare.py` says what such errors cost.
"""

import itertools

import numpy as np
import workloads
from workloads import print_header, print_row

from sinter_pcwd import Decoder, memory_circuit, toric_code, triangular_code
from sinter_pcwd.sampling.logical_halves import pauli_halves
from sinter_pcwd.sampling.pauli_errors import PauliChannel

PRESETS = ["pcwd-correlated", "pcwd-fast"]
TILINGS = ("6.6.6", "4.8.8")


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


def main():
    parser = workloads.parser(__doc__)
    parser.add_argument("--shots", type=int, default=100_000, help="for each code")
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


if __name__ == "__main__":
    main()
