"""Write colour-code circuits, named for sinter's --metadata_func auto."""

from argparse import ArgumentParser, Namespace
from itertools import product
from pathlib import Path

from sinter_pcwd.cli.code_options import add_code_arguments, chosen_codes


def add_arguments(parser: ArgumentParser) -> None:
    add_code_arguments(parser, many=True)
    parser.add_argument("--p", type=float, nargs="+", required=True, help="error probabilities")
    parser.add_argument(
        "--noise", default="depolarizing", help="depolarizing (default), bit-flip, biased, erasure"
    )
    parser.add_argument("--bias", type=float, help="p_Z / (p_X + p_Y), for biased noise")
    parser.add_argument(
        "--rounds", help="noisy rounds of phenomenological noise: a number, or d for the distance"
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.codes.circuits import circuit_metadata, memory_circuit

    files = {}
    for code, p in product(chosen_codes(arguments), arguments.p):
        rounds = _rounds(arguments.rounds, code.distance)
        noise = {"p": p, "noise": arguments.noise, "bias": arguments.bias, "rounds": rounds}
        name = ",".join(f"{key}={value}" for key, value in circuit_metadata(code, **noise).items())
        files[arguments.out / f"{name}.stim"] = memory_circuit(code, **noise)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for path, circuit in files.items():
        path.write_text(f"{circuit}\n")
        print(path)


def _rounds(text: str | None, distance: int) -> int | None:
    if text is None:
        return None
    if text != "d" and not text.isdecimal():
        raise ValueError(f"--rounds is {text!r}; give a whole number, or d for the distance")
    return distance if text == "d" else int(text)
