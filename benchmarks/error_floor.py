"""Searches for the lightest errors that decoders fail on."""

from functools import partial

import numpy as np
import workloads

from sinter_pcwd import Decoder, memory_circuit, toric_code
from sinter_pcwd.experiments.pauli_errors import PauliChannel
from sinter_pcwd.model.dem import read_errors

PRESETS = ("pcwd-fast", "pcwd-correlated")
CIRCUITS = [f"{kind}_d{d}_r{d}_si1000_p0.002" for kind in ("superdense", "midout") for d in (5, 7)]


def costs_of(errors):
    return np.log(1 / errors.priors - 1)


def toric_errors(code, channel, cost, weight, shots, rng):
    """A third each: anywhere; one Pauli along a logical; mixed Paulis along a logical."""
    supports = np.array([np.flatnonzero(row) for row in code.logicals])
    errors = [channel.sample(shots // 3, rng, weight)]
    for paulis in (1, weight):
        qubits = rng.permuted(rng.choice(supports, shots // 3), axis=1)[:, :weight]
        errors.append(np.zeros_like(errors[0]))
        np.put_along_axis(errors[-1], qubits, rng.integers(1, 4, (shots // 3, paulis)), axis=1)
    events, flips = channel.measure(np.vstack(errors))
    return events, flips, np.full(len(flips), weight * cost)


def circuit_errors(errors, logical, weight, shots, rng):
    """Every single error. Of heavier ones, half anywhere and half within a short logical."""
    if weight == 1:
        return errors.detectors.toarray(), errors.observables.toarray(), costs_of(errors)
    anywhere = rng.integers(len(errors.priors), size=(shots // 2, weight))
    within = rng.permuted(np.tile(logical, (shots // 2, 1)), axis=1)[:, :weight]
    picks = np.vstack([anywhere, within]).T
    events, flips = (sum(m[rows] for rows in picks).toarray() % 2 for m in errors[1:])
    return events, flips, costs_of(errors)[picks].sum(axis=0)


def short_logical(circuit, errors):
    # A wider search finds no shorter one here, and takes tens of gigabytes at d=7.
    found = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=3,
        dont_explore_edges_with_degree_above=3,
        dont_explore_edges_increasing_symptom_degree=True,
    )
    rows = np.split(errors.detectors.indices, errors.detectors.indptr[1:-1])
    index = {tuple(row): i for i, row in enumerate(rows)}
    terms = [[term.dem_target for term in error.dem_error_terms] for error in found]
    return [index[tuple(t.val for t in row if t.is_relative_detector_id())] for row in terms]


def report(names, label, model, errors_of_weight):
    """A failure is avoidable if the decoder's answer is less likely than the error itself."""
    costs = costs_of(read_errors(model))
    for name in names:
        decoder = Decoder.from_detector_error_model(model, decoder=name)
        for weight in range(1, 20):
            events, flips, true_costs = errors_of_weight(weight)
            failed = (decoder.decode_batch(events) != flips).any(axis=1)
            if failed.any():
                answers = decoder.decode_batch_to_errors(events[failed]) @ costs
                avoidable = (answers > true_costs[failed] + 1e-6).sum()
                counts = f"{failed.sum()} / {len(failed)} | {avoidable}"
                print(f"| {label} | {name} | {weight} | {counts} |", flush=True)
                break


def main():
    parser = workloads.parser(__doc__)
    parser.add_argument("--shots", type=int, default=9000, help="for each weight")
    parser.add_argument("--decoders", nargs="+", default=PRESETS)
    parser.add_argument("--L", type=int, nargs="+", default=[2, 3, 4, 6, 8])
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    print("| model | decoder | lightest failure | at that weight | avoidable |")
    print("| --- | --- | --- | --- | --- |")
    for size in args.L:
        code = toric_code(size)
        circuit = memory_circuit(code, p=0.01)
        model = workloads.model_of(circuit)
        cost = costs_of(read_errors(model)).max()
        draw = partial(toric_errors, code, PauliChannel(circuit), cost, shots=args.shots, rng=rng)
        report(args.decoders, f"toric L={size}, distance {code.distance}", model, draw)
    for name in CIRCUITS:
        if (circuit := workloads.load(name, args.circuits)) is not None:
            model = workloads.model_of(circuit)
            errors = read_errors(model)
            logical = short_logical(circuit, errors)
            draw = partial(circuit_errors, errors, logical, shots=args.shots, rng=rng)
            report(args.decoders, f"{name}, distance at most {len(logical)}", model, draw)


if __name__ == "__main__":
    main()
