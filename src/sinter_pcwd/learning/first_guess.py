"""The model that learning starts from."""

import numpy as np
import stim

from sinter_pcwd.model.dem import model_of, read_errors, with_new_priors

PLAIN_NOISE = 0.001  # Only its shape counts: the shots set its scale.
# In units of that. Measurements are the worst step of most devices, and one-qubit gates the best.
ONE_QUBIT, RESET, MEASUREMENT, WAITING = 0.2, 1, 3, 2


def first_model(
    model: stim.DetectorErrorModel | stim.Circuit, seen: np.ndarray
) -> stim.DetectorErrorModel:
    """`seen` is how often each detector fires."""
    dem = model_of(model) if isinstance(model, stim.Circuit) else model
    if dem.num_errors:
        return dem
    if isinstance(model, stim.Circuit):
        dem = model_of(_with_plain_noise(model, set(range(model.num_qubits))))
    errors = read_errors(dem)
    if errors.detectors.nnz == 0:
        raise ValueError(
            "the model has no errors that fire a detector; give its circuit, with detectors"
        )
    # The logarithms of 1 - 2p add up at each detector.
    scale = np.log1p(-2 * min(seen.mean(), 0.45)) * len(seen)
    scale /= np.log1p(-2 * errors.priors) @ np.diff(errors.detectors.indptr)
    return with_new_priors(dem, -np.expm1((scale or 1) * np.log1p(-2 * errors.priors)) / 2)


def _with_plain_noise(circuit: stim.Circuit, everyone: set[int]) -> stim.Circuit:
    noisy, waiting = stim.Circuit(), set[int]()
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            body = _with_plain_noise(step.body_copy(), everyone)
            noisy.append(stim.CircuitRepeatBlock(step.repeat_count, body, tag=step.tag))
            continue
        gate, targets = stim.gate_data(step.name), step.targets_copy()
        qubits = [target.qubit_value for target in targets if target.qubit_value is not None]
        measures = gate.produces_measurements and not step.name.startswith(("MPAD", "HERALDED"))
        if measures:
            step = stim.CircuitInstruction(
                step.name, targets, [MEASUREMENT * PLAIN_NOISE], tag=step.tag
            )
            # Everyone waits, for any qubit that is measured here may hold data later.
            waiting = everyone
        elif waiting and (gate.is_unitary or step.name == "TICK"):
            noisy.append("DEPOLARIZE1", sorted(waiting), WAITING * PLAIN_NOISE)
            waiting = set()
        noisy.append(step)
        if gate.is_unitary and gate.is_two_qubit_gate:
            pairs = [pair for pair in step.target_groups() if all(t.is_qubit_target for t in pair)]
            noisy.append("DEPOLARIZE2", [target for pair in pairs for target in pair], PLAIN_NOISE)
        elif gate.is_reset or gate.is_unitary:
            noisy.append(
                "DEPOLARIZE1", qubits, (RESET if gate.is_reset else ONE_QUBIT) * PLAIN_NOISE
            )
    noisy.append("DEPOLARIZE1", sorted(waiting), WAITING * PLAIN_NOISE)
    return noisy
