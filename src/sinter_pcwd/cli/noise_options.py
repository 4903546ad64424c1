"""The flags of `gen` for circuits of gates: separate rates, loss, and checks for loss."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from typing import Any

from sinter_pcwd.validation import require_number

RATES = {
    "one_qubit": "a one-qubit gate fails",
    "measure": "a result is wrong",
    "reset": "a reset fails",
    "idle": "an idle qubit is hit in one layer",
}
OTHERS = "loss", "leakage", "loss_check", "loss_check_every"


def add_gate_noise_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("for superdense circuits and --logical")
    for name, event in RATES.items():
        group.add_argument(
            f"--p_{name}", type=float, help=f"the probability that {event}; default: as --noise has"
        )
    for name, event in (("loss", "is lost"), ("leakage", "leaks")):
        group.add_argument(
            f"--{name}",
            type=float,
            nargs="+",
            help=f"probabilities that a qubit {event} before each of its two-qubit gates",
        )
    group.add_argument(
        "--loss_check",
        choices=["ideal", "teleport", "none"],
        help="of the data qubits; default: ideal if there is --loss or --leakage",
    )
    group.add_argument("--loss_check_every", type=int, metavar="ROUNDS", help="default: 1")


def require_no_gate_noise(arguments: Namespace) -> None:
    for flag in (*(f"p_{name}" for name in RATES), *OTHERS):
        if getattr(arguments, flag) is not None:
            raise ValueError(
                f"--{flag} needs a circuit of gates; give --code superdense or --logical. Other "
                "codes have --noise erasure"
            )


def noisy_circuits(
    make: Callable[..., Any], metadata: dict[str, Any], arguments: Namespace
) -> Iterator[tuple[dict[str, object], object]]:
    """`make` is a generator that lacks only its noise, which the metadata names."""
    from sinter_pcwd.codes.loss import add_loss
    from sinter_pcwd.codes.noise_models import with_bias, with_rates

    rates = {name: getattr(arguments, f"p_{name}") for name in RATES}
    rates = {name: rate for name, rate in rates.items() if rate is not None}
    for name, rate in rates.items():
        require_number(f"--p_{name}", rate, 0, 0.75)
    options = {"noise": metadata["noise"], "p": metadata["p"]}
    if rates:
        options = {"noise": with_rates(metadata["noise"], metadata["p"], **rates)}
    check = arguments.loss_check or ("ideal" if arguments.loss or arguments.leakage else None)
    every = arguments.loss_check_every
    circuit = make(
        **options,
        loss_check=None if check == "none" else check,
        loss_check_every=1 if every is None else every,
    )
    if arguments.bias is not None:
        circuit = with_bias(circuit, arguments.bias)
    metadata = metadata | {f"p_{name}": rate for name, rate in rates.items()}
    metadata |= {"bias": arguments.bias, "check": check, "every": every}
    for loss in arguments.loss or [None]:
        for leakage in arguments.leakage or [None]:
            named = metadata | {"loss": loss, "leakage": leakage}
            lossy = circuit
            if loss or leakage:
                lossy = add_loss(circuit, gate=loss or 0, leakage=leakage or 0)
            yield {key: value for key, value in named.items() if value is not None}, lossy
