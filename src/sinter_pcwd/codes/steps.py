"""The steps that a colour code can take transversally, and how long each patch must live."""

from collections.abc import Iterator
from typing import NamedTuple

from sinter_pcwd.codes.logical_noise import LogicalError

RESETS = {"R": "Z", "RX": "X"}
MEASUREMENTS = {"M": "Z", "MX": "X"}
# The gates that turn a Pauli operator into Y, each with its inverse.
QUARTER_TURNS = {"S": "S_DAG", "S_DAG": "S", "SQRT_X": "SQRT_X_DAG", "SQRT_X_DAG": "SQRT_X"}
GATES = ("I", "X", "Y", "Z", "H", *QUARTER_TURNS, "CX", "CZ")
NOISE = "noise"


class Step(NamedTuple):
    name: str  # One of the above, or TICK.
    # For a TICK, after `with_lifetimes`: those whose state is still needed.
    qubits: tuple[int, ...]
    tag: str = ""  # As Stim writes it, in brackets.
    written: str = ""  # The logical instruction that it is part of.
    measurement: int = 0  # Its number, if it is one.
    inverted: bool = False  # As in `M !0`.
    changes_observable: bool = False  # For a gate: whether it changes the Paulis of one.
    rounds: int = 0  # For a TICK.
    errors: tuple[LogicalError, ...] = ()  # For NOISE.

    @property
    def is_basis_change(self) -> bool:
        """Whether it is the S gate of a reset or a measurement in the Y basis."""
        return self.name in QUARTER_TURNS and self.written in ("RY", "MY", "MRY")


def without_idle_ends(steps: list[Step]) -> list[Step]:
    """Leaves out noise and changes of basis on qubits whose state is not needed again."""
    kept, needed = [], set[int]()
    for step in reversed(steps):
        if step.name == NOISE:
            errors = tuple(
                error._replace(paulis=tuple(own for own in error.paulis if own[1] in needed))
                for error in step.errors
            )
            step = step._replace(qubits=tuple(needed.intersection(step.qubits)), errors=errors)
        if (step.name == NOISE or step.is_basis_change) and needed.isdisjoint(step.qubits):
            continue
        (needed.difference_update if step.name in RESETS else needed.update)(step.qubits)
        kept.append(step)
    return kept[::-1]


def patch_steps(steps: list[Step], rounds: int) -> int:
    """How many gates and rounds all patches have together. A TICK that has no rounds yet counts
    so many."""
    return sum(
        (step.rounds or rounds) * len(kept) if step.name == "TICK" else len(step.qubits)
        for step, kept in _needs(steps)
    )


def with_lifetimes(steps: list[Step]) -> list[Step]:
    """A patch is kept from its reset to its last use, and one that has none is reset first."""
    backward, needed = [], set[int]()
    for step, needed in _needs(steps):
        backward.append(
            step._replace(qubits=tuple(sorted(needed))) if step.name == "TICK" else step
        )
    return [*(Step("R", (qubit,)) for qubit in sorted(needed)), *reversed(backward)]


def _needs(steps: list[Step]) -> Iterator[tuple[Step, set[int]]]:
    """From the last step back, with the qubits whose state is needed before it. That is one set,
    which changes."""
    needed: set[int] = set()
    for step in reversed(steps):
        (needed.difference_update if step.name in RESETS else needed.update)(step.qubits)
        yield step, needed
