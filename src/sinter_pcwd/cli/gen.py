"""Write colour-code circuits, named for sinter's --metadata_func auto."""

import re
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

from sinter_pcwd.cli.code_options import add_code_arguments, chosen_codes
from sinter_pcwd.cli.noise_options import (
    add_gate_noise_arguments,
    noisy_circuits,
    require_no_gate_noise,
)
from sinter_pcwd.validation import warn


def add_arguments(parser: ArgumentParser) -> None:
    add_code_arguments(parser, many=True, more_codes=["superdense"])
    parser.add_argument(
        "--logical",
        type=Path,
        help="a Stim circuit on logical qubits, to run on superdense patches of distance --d",
    )
    parser.add_argument(
        "--keep_tags",
        action="store_const",
        const=True,
        help="of --logical, even where version 0.4 dropped them; its statistics will not resume",
    )
    parser.add_argument("--p", type=float, nargs="+", required=True, help="error probabilities")
    parser.add_argument(
        "--noise",
        help="depolarizing (default), bit-flip, biased, erasure; "
        "for superdense, si1000 (default) or uniform",
    )
    parser.add_argument("--basis", choices=["X", "Z"], help="of a superdense memory; default: X")
    parser.add_argument(
        "--bias", type=float, help="p_Z / (p_X + p_Y), for biased noise and for superdense circuits"
    )
    add_gate_noise_arguments(parser)
    parser.add_argument(
        "--rounds",
        help="noisy rounds: a number, or d for the distance, as superdense has by default; "
        "with --logical, for each TICK (default: 1)",
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.files.output import require_writable, whole_output

    require_writable(arguments.out / "circuit.stim")
    if arguments.keep_tags and not arguments.logical:
        raise ValueError("--keep_tags goes with --logical")
    make = _superdense if arguments.code == "superdense" else _memories
    made = (_computations if arguments.logical else make)(arguments)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        files = {
            arguments.out / (",".join(f"{k}={v}" for k, v in metadata.items()) + ".stim"): circuit
            for metadata, circuit in made
        }
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"warning: {message}", file=sys.stderr)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for path, circuit in files.items():
        with whole_output(path) as file:
            file.write(f"{circuit}\n".encode())
        print(path)


def _memories(arguments: Namespace) -> Iterator[tuple[dict[str, object], object]]:
    from sinter_pcwd.codes.circuits import circuit_metadata, memory_circuit

    if arguments.basis:
        raise ValueError("--basis goes with --code superdense; other circuits track both bases")
    require_no_gate_noise(arguments)
    kind = "depolarizing" if arguments.noise is None else arguments.noise
    for code, p in product(chosen_codes(arguments), arguments.p):
        rounds = _rounds(arguments.rounds, code.distance)
        noise = {"p": p, "noise": kind, "bias": arguments.bias, "rounds": rounds}
        yield circuit_metadata(code, **noise), memory_circuit(code, **noise)


def _superdense(arguments: Namespace) -> Iterator[tuple[dict[str, object], object]]:
    from sinter_pcwd.codes.superdense import superdense_circuit

    if not arguments.d or arguments.L:
        raise ValueError("a superdense circuit takes --d, and not --L")
    noise, basis = arguments.noise or "si1000", arguments.basis or "X"
    for d, p in product(arguments.d, arguments.p):
        rounds = _rounds(arguments.rounds or "d", d)
        metadata = {"code": "superdense", "d": d, "noise": noise, "basis": basis, "r": rounds}
        make = partial(superdense_circuit, d, basis=basis, rounds=rounds)
        yield from noisy_circuits(make, metadata | {"p": p}, arguments)


def _computations(arguments: Namespace) -> Iterator[tuple[dict[str, object], object]]:
    from sinter_pcwd.codes.checks import advice
    from sinter_pcwd.codes.transversal import transversal_circuit
    from sinter_pcwd.files.text import read_circuit

    others = arguments.L or arguments.basis
    if not arguments.d or others or arguments.code.startswith("triangular"):
        raise ValueError(
            "--logical runs on superdense patches; give --d, and no other --code, --L or --basis"
        )
    logical, noise = read_circuit(arguments.logical), arguments.noise or "si1000"
    name = re.sub("[,=]", "-", arguments.logical.stem)  # These part the metadata.
    for d, p in product(arguments.d, arguments.p):
        rounds = _rounds(arguments.rounds or "1", d) or 0
        metadata = {"logical": name, "d": d, "noise": noise, "tick_rounds": rounds, "p": p}
        options = {"distance": d, "rounds": rounds, "keep_tags": arguments.keep_tags}
        make = partial(transversal_circuit, logical, **options)
        yield from noisy_circuits(make, metadata, arguments)
    if logical.num_detectors:
        warn(advice(logical.num_observables))


def _rounds(text: str | None, distance: int) -> int | None:
    if text is None:
        return None
    if text != "d" and not text.isdecimal():
        raise ValueError(f"--rounds is {text!r}; give a whole number, or d for the distance")
    return distance if text == "d" else int(text)
