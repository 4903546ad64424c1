"""Circuits with loss, analog readout, and loss as Stim simulates it with the gates taken out."""

import numpy as np
import scipy.sparse as sp
import stim
from scipy.special import expit, ndtri

from sinter_pcwd import Decoder, add_loss, superdense_circuit
from sinter_pcwd.codes.blocks import rewritten
from sinter_pcwd.model.dem import read_errors


def lossy_memory(d, loss, *, p=0.001, noise="uniform", check="ideal", kind="gate", **options):
    circuit = superdense_circuit(d, p=p, noise=noise, loss_check=check, **options)
    return add_loss(circuit, **{kind: loss})


def with_result_noise(circuit, p):
    def changed(step):
        args = [p] if step.name in ("M", "MX") else step.gate_args_copy()
        return [stim.CircuitInstruction(step.name, step.targets_copy(), args, tag=step.tag)]

    return rewritten(circuit, changed)


def analog_readout(circuit, results, p, rng):
    """Gaussian readout of the true results, which errs with probability p. Returns the results
    that are read, and the chance that each is wrong. Loss checks are read without noise."""
    deviation = -1 / ndtri(p)
    signals = 1 - 2.0 * results + deviation * rng.standard_normal(results.shape)
    steps = circuit.flattened()
    is_read = np.repeat(
        [s.name.startswith("M") for s in steps], [s.num_measurements for s in steps]
    )
    chances = expit(-2 * abs(signals) / deviation**2)
    return np.where(is_read, signals < 0, results), chances * is_read


def with_gates_taken_out(circuit, shots, seed):
    """Results and flags from Stim's tableau simulator. It shares no code with our sampler."""
    rng, steps = np.random.default_rng(seed), list(circuit.flattened())
    both = np.array([_one_shot(steps, rng) for _ in range(shots)], bool)
    return both[:, 0], both[:, 1]


def _one_shot(steps, rng):
    simulator, absent, lost = stim.TableauSimulator(seed=int(rng.integers(2**62))), {}, []

    def do(name, targets, args=()):
        simulator.do(stim.CircuitInstruction(name, targets, args))

    for step in steps:
        gate, args = stim.gate_data(step.name), step.gate_args_copy()
        is_operation = gate.is_unitary or (step.name[0] in "MR" and step.name != "MPAD")
        if step.name == "I_ERROR":
            qubits = np.array([target.value for target in step.targets_copy()])
            draws = rng.random(1 if step.tag.startswith("correlated") else len(qubits))
            for qubit in qubits[np.broadcast_to(draws < args[0], len(qubits))].tolist():
                absent[qubit] = absent.get(qubit, step.tag) if step.tag == "leakage" else "loss"
        elif step.tag == "loss_check":
            for qubit in (target.value for target in step.targets_copy()):
                lost.append(qubit in absent)
                do("MPAD", [int(qubit in absent)])
                do("DEPOLARIZE1", [qubit] * bool(absent.pop(qubit, None)), [0.75])
        elif not is_operation or absent.keys().isdisjoint(
            t.qubit_value for t in step.targets_copy()
        ):
            simulator.do(step)
            lost += [False] * step.num_measurements
        else:
            for group in step.target_groups():
                _apply(do, step, group, absent, lost, rng)
    return simulator.current_measurement_record(), lost


def _apply(do, step, group, absent, lost, rng):
    gate, qubits = stim.gate_data(step.name), {target.qubit_value for target in group} - {None}
    states = {absent.get(qubit) for qubit in qubits} - {None}
    lost += [bool(states)] * gate.produces_measurements
    if not states:
        combined = stim.target_combined_paulis(group) if "PP" in step.name else group
        do(step.name, combined, step.gate_args_copy())
        return
    if gate.produces_measurements:
        do("MPAD", [int(rng.integers(2))])
    if gate.is_reset:
        do(step.name.removeprefix("M"), [*qubits])
        del absent[qubits.pop()]
    if gate.is_unitary and "leakage" in states:
        do("DEPOLARIZE1", [*(qubits - {*absent})], [0.75])


def deltakit_memory(d, p, leakage):
    """Stim's surface code as the text of a deltakit-stim circuit. Qubits leak after each CX, and
    each result has a herald just before it. Also returns the numbers of the heralds' detectors."""
    noise = (
        "after_clifford_depolarization",
        "after_reset_flip_probability",
        "before_measure_flip_probability",
    )
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=d, rounds=d, **dict.fromkeys(noise, p)
    )
    lines, places, heralds, count, detectors = [], [], [], 0, 0
    for step in circuit.flattened():
        values = [target.value for target in step.targets_copy()]
        qubits = " ".join(map(str, values))
        if step.num_measurements:
            lines += [
                f"HERALD_LEAKAGE_EVENT {qubits}",
                *(f"DETECTOR rec[{~n}]" for n in range(len(values))),
            ]
            heralds += range(detectors, detectors := detectors + len(values))
            places += range(count + len(values), count := count + 2 * len(values))
        if step.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(places[value] - count) for value in values]
            step = stim.CircuitInstruction(step.name, targets, step.gate_args_copy())
            detectors += step.name == "DETECTOR"
        lines += [str(step), *[f"LEAKAGE({leakage}) {qubits}"] * (step.name == "CX")]
    return "\n".join(lines), heralds


def with_priors_by_hand(dem, heralds, events, decoder):
    """The predictions of a script that turns deltakit-stim's heralds into priors."""
    priors, detectors, observables = read_errors(dem)
    is_check = ~np.isin(np.arange(dem.num_detectors), heralds)
    raised = (
        sp.csr_matrix(events[:, heralds], dtype=float) @ detectors[:, heralds].T @ sp.diags(priors)
    )
    usual = np.where(detectors[:, heralds].getnnz(axis=1), 1e-9, priors)
    plain = Decoder.from_check_matrix(
        detectors[:, is_check].T, priors=usual, observables=observables.T, decoder=decoder
    )
    return plain.decode_batch(events[:, is_check], priors=raised)
