"""What can happen to each qubit in a *lifetime*: from one reset or loss check to the next."""

from collections.abc import Iterator
from typing import NamedTuple

from sinter_pcwd.readout.effects import Effects
from sinter_pcwd.readout.operations import (
    Loss,
    LossCheck,
    Measurement,
    Operation,
    Randomization,
    Reset,
    num_results,
)


class LossSite(NamedTuple):
    """The qubit may be lost here."""

    number: int  # In the circuit. Qubits that are lost together have the same.
    probability: float
    is_leakage: bool
    effects: tuple[int, ...]  # Of X, Z and Y.


class RandomError(NamedTuple):
    """If the qubit is lost by now, these effects happen at random."""

    effects: tuple[int, ...]
    only_if_leaked: bool


class Flag(NamedTuple):
    """If the qubit is lost by now, this result is flagged."""

    result: int
    is_own: bool  # If not, it measures other qubits too, and does not tell which one is lost.
    is_check: bool = False


Lifetime = list[LossSite | RandomError | Flag]


def lifetimes_of(
    operations: list[Operation], effects: Effects, num_qubits: int
) -> Iterator[Lifetime]:
    """Those in which the qubit can be lost, each from the first such place on."""
    running: list[Lifetime] = [[] for _ in range(num_qubits)]
    results = sites = 0
    for position, operation in enumerate(operations):
        happenings: list[tuple[int, RandomError | Flag]] = []
        ended: list[int] = []
        match operation:
            case Loss(rows, probability, is_leakage):
                paulis = iter(effects.of_paulis[position])
                for number, qubits in enumerate(rows.tolist(), sites):
                    for qubit in qubits:
                        site = LossSite(number, probability, is_leakage, next(paulis))
                        running[qubit].append(site)
                sites += len(rows)
            case Randomization(_, causes, only_if_leaked):
                errors = (RandomError(own, only_if_leaked) for own in effects.of_paulis[position])
                happenings = list(zip(causes.tolist(), errors, strict=True))
            case Measurement(products):
                for result, factors in enumerate(products.factors(), results):
                    happenings += [(qubit, Flag(result, len(factors) == 1)) for qubit, _ in factors]
            case LossCheck(checked):
                ended = checked.tolist()
                happenings = [(q, Flag(n, True, True)) for n, q in enumerate(ended, results)]
            case Reset(products):
                ended = products.qubits.tolist()
        for qubit, happening in happenings:
            if running[qubit]:
                running[qubit].append(happening)
        for qubit in ended:
            if running[qubit]:
                yield running[qubit]
                running[qubit] = []
        results += num_results(operation)
    yield from filter(None, running)
