"""Layers of resets, CX gates and measurements, as lines of Stim under a model of circuit noise."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from types import MappingProxyType
from typing import NamedTuple

import stim


class Layer(NamedTuple):
    """One of the three. Resets and measurements map each qubit to "X" or "Z"."""

    resets: Mapping[int, str] = MappingProxyType({})
    pairs: Sequence[tuple[int, int]] = ()  # Control and target.
    measurements: Mapping[int, str] = MappingProxyType({})

    def renamed(self, names: Mapping[int, int]) -> "Layer":
        """With other qubits in the place of some."""
        resets, measurements = (
            {names.get(qubit, qubit): basis for qubit, basis in own.items()}
            for own in (self.resets, self.measurements)
        )
        pairs = [(names.get(one, one), names.get(other, other)) for one, other in self.pairs]
        return Layer(resets, pairs, measurements)


class GateNoise(NamedTuple):
    """Probabilities in units of p, which is that of a two-qubit gate."""

    reset: float
    measurement: float
    idle: float  # One-qubit gates have the same.
    waiting: float  # More for an idle qubit, while others are reset or measured.
    only_cz: bool  # With Z resets and measurements, and Hadamard gates between.
    largest_p: float


# As in the circuits of arXiv:2312.08813.
NOISE_MODELS = {
    "si1000": GateNoise(2, 5, 0.1, 2, only_cz=True, largest_p=0.2),
    "uniform": GateNoise(1, 1, 1, 0, only_cz=False, largest_p=0.75),
}


def noisy_lines(layers: list[Layer], everyone: Sequence[int], model: str, p: float) -> list[str]:
    """The last line is a TICK. Results are recorded in the order of `measurements`."""
    noise, lines = NOISE_MODELS[model], []
    turned = _turned(layers[:1])
    for _, group in groupby(layers, _Stretches()):
        stretch = list(group)
        if noise.only_cz and not stretch[0].resets:
            before, turned = turned, _turned(stretch)
            lines += [*_line("H", before ^ turned), *_depolarize(everyone, noise.idle * p), "TICK"]
        for layer in stretch:
            lines += [*_with_noise(_gate_groups(layer, noise.only_cz), everyone, noise, p), "TICK"]
    return lines


def noisy_moment(
    gates: Mapping[tuple[str, str], list[int]],
    everyone: Sequence[int],
    model: str,
    p: float,
    inverted: set[int],
) -> Iterator[str]:
    """Any of the model's own gates, by name and bracketed tag, on distinct qubits. Results are in
    their order, and those of the `inverted` qubits are recorded inverted."""
    groups = [({name: qubits}, tag) for (name, tag), qubits in gates.items()]
    return _with_noise(groups, everyone, NOISE_MODELS[model], p, inverted)


def _with_noise(
    groups: list[tuple[dict[str, list[int]], str]],
    everyone: Sequence[int],
    noise: GateNoise,
    p: float,
    inverted: Container[int] = (),
) -> Iterator[str]:
    """One moment. A group is the qubits of some gates by name, and a tag. Its gates have the same
    noise channel, which is written once, after the last of them."""
    idle, is_slow = set(everyone), False
    for gates, tag in groups:
        for name, qubits in gates.items():
            gate = stim.gate_data(name)
            flips = gate.produces_measurements and p > 0
            targets = [f"!{qubit}" if qubit in inverted else qubit for qubit in qubits]
            yield from _line(name + tag, targets, noise.measurement * p if flips else None)
        if gate.is_two_qubit_gate:
            channel, share = "DEPOLARIZE2", 1.0
        elif gate.is_reset:
            channel, share = "Z_ERROR" if name == "RX" else "X_ERROR", noise.reset
        else:
            channel, share = "DEPOLARIZE1", 1 if gate.produces_measurements else noise.idle
        used = [qubit for qubits in gates.values() for qubit in qubits]
        yield from _line(channel + tag, used, share * p)
        idle -= set(used)
        is_slow |= bool(used) and not gate.is_unitary
    yield from _depolarize(idle, noise.idle * p)
    yield from _depolarize(idle, noise.waiting * p * is_slow)


class _Stretches:
    """Numbers the runs of layers in which no qubit is both a control and a target."""

    def __init__(self) -> None:
        self._number = 0
        self._roles: dict[int, int] = {}

    def __call__(self, layer: Layer) -> int:
        roles = {qubit: role for pair in layer.pairs for role, qubit in enumerate(pair)}
        clash = any(self._roles.get(qubit, role) != role for qubit, role in roles.items())
        if clash or not (roles and self._roles):
            self._number, self._roles = self._number + 1, {}
        self._roles |= roles
        return self._number


def _turned(layers: list[Layer]) -> set[int]:
    """The qubits that must be between two Hadamard gates, if there are only CZ, R and M."""
    bases = [item for layer in layers for item in {**layer.resets, **layer.measurements}.items()]
    targets = {target for layer in layers for _, target in layer.pairs}
    return targets | {qubit for qubit, basis in bases if basis == "X"}


def _gate_groups(layer: Layer, only_cz: bool) -> list[tuple[dict[str, list[int]], str]]:
    """The layer as `_with_noise` takes it."""
    (reset_x, reset_z), (measure_x, measure_z) = (
        [[qubit for qubit, own in bases.items() if own == basis] for basis in "XZ"]
        for bases in (layer.resets, layer.measurements)
    )
    paired = [qubit for pair in layer.pairs for qubit in pair]
    groups = [{"CX": paired}, {"RX": reset_x}, {"R": reset_z}, {"MX": measure_x, "M": measure_z}]
    if only_cz:
        groups = [{"CZ": paired}, {"R": reset_x}, {"R": reset_z}, {"M": measure_x + measure_z}]
    return [(gates, "") for gates in groups]


def _depolarize(qubits: Iterable[int], p: float) -> list[str]:
    return _line("DEPOLARIZE1", qubits, p)


def _line(gate: str, qubits: Iterable[int | str], p: float | None = None) -> list[str]:
    """No line without qubits, or for noise of probability 0."""
    targets = " ".join(map(str, sorted(qubits) if isinstance(qubits, set) else qubits))
    return [f"{gate}{f'({p:.15g})' if p else ''} {targets}"] if targets and p != 0 else []
