"""Users' own circuit noise, as a `stimflow.NoiseModel`, and bias on top of any."""

from collections.abc import Callable
from itertools import product
from typing import Any, Protocol, runtime_checkable

import stim

from sinter_pcwd.codes.blocks import rewritten
from sinter_pcwd.codes.gate_noise import NOISE_MODELS
from sinter_pcwd.codes.logical_noise import CHAINED, FIRST
from sinter_pcwd.codes.loss import CHECK, loss_kind
from sinter_pcwd.validation import require_number

# From the name of one of our models and its strength to a circuit.
Write = Callable[[str, float], stim.Circuit]
ASIDE = "set aside "


@runtime_checkable
class NoiseModel(Protocol):
    """What is used of a `stimflow.NoiseModel`."""

    def noisy_circuit(self, circuit: stim.Circuit, **options: Any) -> stim.Circuit: ...


def require_noise(noise: str | NoiseModel, p: float | None) -> None:
    if isinstance(noise, NoiseModel):
        if p is not None:
            raise ValueError("a NoiseModel has its own rates; leave p out")
    elif not isinstance(noise, str) or noise not in NOISE_MODELS:
        raise ValueError(
            f"noise is {noise!r}; choose from {', '.join(NOISE_MODELS)}, or give a "
            "stimflow.NoiseModel"
        )
    else:
        require_number("p", p, 0, NOISE_MODELS[noise].largest_p)


def under_noise(write: Write, noise: str | NoiseModel, p: float | None) -> stim.Circuit:
    """A user's model gets the circuit of CX gates, or else that of CZ, H, R and M alone."""
    require_noise(noise, p)
    if isinstance(noise, str):
        return write(noise, float(p or 0))
    try:
        return _noisy(noise, write("uniform", 0))
    except ValueError:
        try:
            return _noisy(noise, write("si1000", 0))
        except ValueError as error:
            raise ValueError(
                "the NoiseModel needs rules for CX, R, RX, M and MX, or for CZ, H, R and M, and "
                f"for a computation's own gates. Stimflow says: {error}"
            ) from error


def idle_layer(noise: NoiseModel, num_qubits: int) -> stim.Circuit:
    layer = noise.noisy_circuit(stim.Circuit("TICK"), system_qubit_indices=set(range(num_qubits)))
    return rewritten(layer, lambda step: [step] * (step.name != "TICK"))


def flip_probability(noise: NoiseModel) -> float:
    measurements = (step for step in noise.noisy_circuit(stim.Circuit("M 0")) if step.name == "M")
    return float(sum(next(measurements).gate_args_copy()))


def with_rates(name: str, p: float, **rates: float | None) -> NoiseModel:
    """One of our models with other rates of `one_qubit` gates, `measure`, `reset` and `idle`."""
    import stimflow  # Its drawing tools take long to import.

    require_noise(name, p)
    usual = NOISE_MODELS[name]
    shares = {"one_qubit": usual.idle, "measure": usual.measurement, "reset": usual.reset}
    own = {kind: share * p for kind, share in (shares | {"idle": usual.idle}).items()}
    own |= {kind: rate for kind, rate in rates.items() if rate is not None}
    flips = {"Z": "X_ERROR"} if usual.only_cz else {"Z": "X_ERROR", "X": "Z_ERROR"}
    measurement = stimflow.NoiseRule(after={"DEPOLARIZE1": p}, flip_result=own["measure"])
    model: NoiseModel = stimflow.NoiseModel(
        idle_depolarization=own["idle"],
        # While others are measured, in the same proportion to that as usual.
        additional_depolarization_waiting_for_m_or_r=own["idle"] * usual.waiting / usual.idle,
        any_clifford_1q_rule=stimflow.NoiseRule(after={"DEPOLARIZE1": own["one_qubit"]}),
        any_clifford_2q_rule=stimflow.NoiseRule(after={"DEPOLARIZE2": p}),
        measure_rules=dict.fromkeys(flips, measurement),
        gate_rules={
            stim.gate_data(f"R{basis}").name: stimflow.NoiseRule(after={flip: own["reset"]})
            for basis, flip in flips.items()
        },
    )
    return model


def with_bias(circuit: stim.Circuit, bias: float) -> stim.Circuit:
    """In each depolarizing channel, an error of only Z becomes 2 * bias times as likely as each
    other one. On one qubit the bias is then p_Z / (p_X + p_Y)."""
    require_number("bias", bias, 0)
    share = 1.0 if bias == float("inf") else 2 * bias / (2 * bias + 1)

    def biased(step: stim.CircuitInstruction) -> list[stim.CircuitInstruction]:
        if not step.name.startswith("DEPOLARIZE"):
            return [step]
        arity, (total,) = int(step.name[-1]), step.gate_args_copy()
        paulis = list(product("IXYZ", repeat=arity))[1:]
        weights = [share if {*own} <= {*"IZ"} else 1 - share for own in paulis]
        chances = [total * weight / sum(weights) for weight in weights]
        name = f"PAULI_CHANNEL_{arity}"
        return [stim.CircuitInstruction(name, step.targets_copy(), chances, tag=step.tag)]

    return rewritten(circuit, biased)


def _noisy(noise: NoiseModel, clean: stim.Circuit) -> stim.Circuit:
    """Stimflow has no rule for a loss check or for logical noise. So each is set aside, behind an
    instruction that stimflow passes over and that gives as many results."""
    aside: list[stim.CircuitInstruction] = []

    def hidden(step: stim.CircuitInstruction) -> list[stim.CircuitInstruction]:
        if loss_kind(step) != CHECK and step.name not in (FIRST, CHAINED):
            return [step]
        aside.append(step)
        name, tag = "MPAD" if step.num_measurements else "SHIFT_COORDS", f"{ASIDE}{len(aside) - 1}"
        return [stim.CircuitInstruction(name, [0] * step.num_measurements, tag=tag)]

    def shown(step: stim.CircuitInstruction) -> list[stim.CircuitInstruction]:
        is_hidden = step.name in ("MPAD", "SHIFT_COORDS") and step.tag.startswith(ASIDE)
        return [aside[int(step.tag.removeprefix(ASIDE))] if is_hidden else step]

    return rewritten(noise.noisy_circuit(rewritten(clean, hidden)), shown)
