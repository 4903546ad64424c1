"""Memory experiments on a colour code, as Stim circuits with Chromobius's annotation."""

import math

import numpy as np
import stim

from sinter_pcwd.codes.lattices import ColourCode
from sinter_pcwd.codes.noise_models import NoiseModel, flip_probability, idle_layer
from sinter_pcwd.validation import require_integer, require_number

NOISE_MODELS = ("depolarizing", "bit-flip", "biased", "erasure")
HERALD_ANNOTATION = -1
MAX_ROUNDS = 2**63 - 1  # Of a REPEAT block in Stim.


def memory_circuit(
    code: ColourCode,
    *,
    p: float | None = None,
    noise: str | NoiseModel = "depolarizing",
    bias: float | None = None,
    rounds: int | None = None,
) -> stim.Circuit:
    """A memory experiment that tracks the X and the Z logical of every logical qubit.

    Args:
        code: A code from `toric_code` or `triangular_code`.
        p: The probability that a qubit has an error in a round.
        noise: "depolarizing", "bit-flip", "biased" or "erasure" (heralded). Or, without `p`, a
            `stimflow.NoiseModel`: a round then has its noise of one idle layer, and of an M gate.
        bias: For "biased" noise only: p_Z / (p_X + p_Y).
        rounds: None for code-capacity noise. Otherwise phenomenological noise: so many
            rounds, in which each measurement also fails with probability p, then a perfect one.

    Returns:
        A circuit whose detectors are, in each round, the heralds if any, the X checks, then the
            Z checks. Its observables are the X logicals, then the Z logicals.

    Examples:
        >>> circuit = memory_circuit(triangular_code(5), p=0.05)
        >>> circuit.num_detectors, circuit.num_observables
        (18, 2)
    """
    if isinstance(noise, NoiseModel):
        if p is not None or bias is not None:
            raise ValueError("a NoiseModel has its own rates; leave p and bias out")
        hit, p = idle_layer(noise, code.num_qubits), flip_probability(noise) if rounds else 0
    else:
        require_number("p", p, 0, 0.75 if noise == "depolarizing" else 1)
        assert p is not None
        hit = _data_noise(code, p, noise, bias)
    if rounds is not None:
        require_integer("rounds", rounds, 1, MAX_ROUNDS)
    heralds = hit.num_measurements
    checks = _check_products(code)
    logicals = _logical_products(code)

    circuit = stim.Circuit()
    for qubit, centre in enumerate(code.corners.mean(axis=1)):
        circuit.append("QUBIT_COORDS", [qubit], centre.round(2))
    circuit += _measure_logicals(logicals) + _measure(checks, 0)
    if rounds is None:
        circuit += hit + _compare_checks(code, checks, 0, heralds)
    else:
        circuit += (hit + _compare_checks(code, checks, p, heralds)) * rounds
        circuit += _compare_checks(code, checks, 0, 0)
    return circuit + _measure_logicals(logicals)


def circuit_metadata(
    code: ColourCode, *, p: float, noise: str, bias: float | None = None, rounds: int | None = None
) -> dict[str, object]:
    """What sinter's `--metadata_func auto` reads back from the circuit's file name."""
    size = code.distance // 4 if code.name == "toric" else None
    fields = {"code": code.name, "L": size, "d": code.distance, "noise": noise}
    fields |= {"bias": bias, "r": rounds, "p": p}  # type: ignore[dict-item]
    return {key: value for key, value in fields.items() if value is not None}


def _data_noise(code: ColourCode, p: float, noise: str, bias: float | None) -> stim.Circuit:
    if noise not in NOISE_MODELS:
        raise ValueError(f"noise is {noise!r}; choose from {', '.join(NOISE_MODELS)}")
    if (noise == "biased") != (bias is not None):
        raise ValueError("biased noise needs a bias, and no other noise takes one")
    qubits = range(code.num_qubits)
    circuit = stim.Circuit()
    if bias is not None:
        require_number("bias", bias, 0)
        p_x = 0.0 if math.isinf(bias) else p / (2 * (bias + 1))
        circuit.append("PAULI_CHANNEL_1", qubits, [p_x, p_x, p - 2 * p_x])
    elif noise == "erasure":
        circuit.append("HERALDED_ERASE", qubits, p)
        for qubit, (x, y) in enumerate(code.corners.mean(axis=1).round(2)):
            herald = stim.target_rec(qubit - code.num_qubits)
            circuit.append("DETECTOR", [herald], [x, y, 0, HERALD_ANNOTATION])
    else:
        circuit.append("DEPOLARIZE1" if noise == "depolarizing" else "X_ERROR", qubits, p)
    return circuit


def _product(pauli: str, qubits: np.ndarray) -> str:
    return "*".join(f"{pauli}{qubit}" for qubit in qubits)


def _check_products(code: ColourCode) -> list[str]:
    matrix = code.check_matrix
    supports = np.split(matrix.indices, matrix.indptr[1:-1])
    return [_product(pauli, support) for pauli in "XZ" for support in supports]


def _logical_products(code: ColourCode) -> list[str]:
    """Extends the logicals onto noiseless reference qubits, so that they all commute."""
    logicals = code.logicals.astype(int)
    references = {"X": np.eye(len(logicals), dtype=int), "Z": logicals @ logicals.T % 2}
    return [
        _product(pauli, np.flatnonzero(row))
        for pauli, reference in references.items()
        for row in np.hstack([logicals, reference])
    ]


def _measure(products: list[str], p: float) -> stim.Circuit:
    return stim.Circuit(f"MPP{f'({float(p)!r})' if p else ''} {' '.join(products)}")


def _measure_logicals(products: list[str]) -> stim.Circuit:
    circuit = _measure(products, 0)
    for index in range(len(products)):
        circuit.append("OBSERVABLE_INCLUDE", [stim.target_rec(index - len(products))], index)
    return circuit


def _compare_checks(code: ColourCode, checks: list[str], p: float, heralds: int) -> stim.Circuit:
    lines = []
    for index in range(len(checks)):
        basis, check = divmod(index, len(code.colours))
        x, y = code.positions[check]
        now = index - len(checks)
        before = now - len(checks) - heralds
        annotation = 3 * basis + code.colours[check]
        lines.append(f"DETECTOR({x}, {y}, 0, {annotation}) rec[{now}] rec[{before}]")
    return _measure(checks, p) + stim.Circuit("\n".join([*lines, "SHIFT_COORDS(0, 0, 1)"]))
