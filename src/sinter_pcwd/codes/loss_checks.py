"""Rounds in which the data qubits are checked for loss, ideally or by teleportation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sinter_pcwd.codes.gate_noise import Layer, noisy_lines
from sinter_pcwd.codes.loss import CHECK
from sinter_pcwd.validation import require_integer

IDEAL, TELEPORT = "ideal", "teleport"
MAX_EVERY = 1000  # The body of a loop holds twice as many rounds.


@dataclass(frozen=True)
class LossChecks:
    """Teleportation moves each data qubit to a *spare*, and the next time back."""

    kind: str | None
    every: int

    def __post_init__(self) -> None:
        if self.kind not in (None, IDEAL, TELEPORT):
            raise ValueError(f"loss_check is {self.kind!r}; give {IDEAL!r}, {TELEPORT!r} or None")
        require_integer("loss_check_every", self.every, 1, MAX_EVERY)
        if self.kind is None and self.every != 1:
            raise ValueError(f"loss_check_every goes with a loss_check, {IDEAL!r} or {TELEPORT!r}")

    @property
    def period(self) -> int:
        """The rounds after which a memory repeats itself."""
        return int(self.every) * (2 if self.kind == TELEPORT else 1)

    def is_due(self, number: int) -> bool:
        """Whether the round of this number, from 0, ends in a check."""
        return self.kind is not None and (number + 1) % self.every == 0

    def is_on_spares(self, number: int) -> bool:
        return self.kind == TELEPORT and number // self.every % 2 == 1

    def spare_points(
        self, points: Sequence[tuple[int, int]], data: Sequence[int]
    ) -> list[tuple[float, int]]:
        return [(points[q][0] + 0.5, points[q][1]) for q in data if self.kind == TELEPORT]

    def round_lines(
        self,
        layers: list[Layer],
        moves: Mapping[int, int],
        everyone: Sequence[int],
        noise: str,
        p: float,
    ) -> list[str]:
        """A round without its last TICK. The results of its checks come before all others.

        Args:
            layers: A reset, gates and a measurement.
            moves: From each qubit to check, to the one that holds its state afterwards.
        """
        if not moves:
            return noisy_lines(layers, everyone, noise, p)[:-1]
        if self.kind == IDEAL:
            lines = noisy_lines(layers, everyone, noise, p)[:-1]
            place = next(number for number, line in enumerate(lines) if line.startswith("M"))
            lines.insert(place, f"HERALDED_ERASE[{CHECK}](0) {' '.join(map(str, moves))}")
            return lines
        reset, *gates, measurement = layers
        layers = [
            Layer(resets={**reset.resets, **dict.fromkeys(moves.values(), "Z")}),
            *gates,
            Layer(pairs=list(moves.items())),
            Layer(measurements={**dict.fromkeys(moves, "X"), **measurement.measurements}),
        ]
        first = -len(layers[-1].measurements)
        signs = (f"rec[{offset}] {qubit}" for offset, qubit in enumerate(moves.values(), first))
        return [*noisy_lines(layers, everyone, noise, p)[:-1], f"CZ {' '.join(signs)}"]
