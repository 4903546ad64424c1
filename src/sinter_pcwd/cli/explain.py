"""Show why one shot of a circuit failed, or how pcwd decodes one code-capacity shot."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sinter_pcwd.cli.code_options import add_code_arguments, chosen_codes
from sinter_pcwd.cli.shot_options import FORMATS, shots_for
from sinter_pcwd.settings import PRESETS, TwoStageSettings
from sinter_pcwd.validation import require_integer

CIRCUIT_FLAGS = "decoder", "source", "shot", "flips", "lost", "crumble"


def add_arguments(parser: ArgumentParser) -> None:
    shot = parser.add_mutually_exclusive_group()
    shot.add_argument(
        "--error",
        type=int,
        nargs="+",
        help="indices of a code's qubits, or of the errors of a circuit's decomposed model",
    )
    shot.add_argument("--syndrome", type=int, nargs="*", help="indices of the detectors that fire")
    shot.add_argument("--in", dest="source", type=Path, help="a file of detection events")
    shot.add_argument("--seed", type=int, default=0, help="sample the shot; the default, with 0")
    shot.add_argument("--example", action="store_true", help="the paper's worked example")
    parser.add_argument("--out", type=Path, help="a .png or .svg file; a code needs it")

    circuit = parser.add_argument_group("for a circuit")
    circuit.add_argument("--circuit", type=Path, help="a sampled shot of it is one that fails")
    circuit.add_argument("--decoder", choices=PRESETS, help="default: pcwd-correlated")
    circuit.add_argument("--shot", type=int, help="which shot of --in; default: 0")
    circuit.add_argument("--in_format", choices=FORMATS, default="01")
    circuit.add_argument(
        "--in_includes_appended_observables", action="store_true", help="skip them in each shot"
    )
    circuit.add_argument("--flips", type=int, nargs="*", help="the observables that really flipped")
    circuit.add_argument("--lost", type=int, nargs="*", help="the results that were lost")
    circuit.add_argument(
        "--crumble", action="store_const", const=True, help="also print a link to Stim's editor"
    )

    add_code_arguments(parser, many=False)
    parser.add_argument("--p", type=float, help="for a code: the depolarizing probability")
    parser.add_argument("--literal", action="store_true", help="follow the paper to the letter")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.drawing.style import save_figure
    from sinter_pcwd.files.output import require_distinct, require_writable

    if arguments.out:
        if arguments.out.suffix.lower() not in (".png", ".svg"):
            raise ValueError(f"--out is {arguments.out}; give a name that ends in .png or .svg")
        inputs = {"--circuit": arguments.circuit, "--in": arguments.source}
        require_distinct(inputs, {"--out": arguments.out})
        require_writable(arguments.out)
    figure = _of_circuit(arguments) if arguments.circuit else _of_code(arguments)
    if arguments.out:
        save_figure(figure, arguments.out)
        print(arguments.out)


def _of_circuit(arguments: Namespace) -> Any:
    from sinter_pcwd.drawing.explanation import explain
    from sinter_pcwd.files.text import read_circuit

    of_code = arguments.L or arguments.d or arguments.literal or arguments.example
    if of_code or arguments.p is not None or arguments.code != "toric":
        raise ValueError("--circuit has its own code and noise; leave the flags of a code out")
    if arguments.shot is not None and not arguments.source:
        raise ValueError("--shot goes with --in; to sample another shot, give --seed")
    circuit = read_circuit(arguments.circuit)
    figure: Any = explain(
        circuit,
        error=arguments.error,
        syndrome=_read_shot(circuit, arguments) if arguments.source else arguments.syndrome,
        decoder=arguments.decoder,
        flips=arguments.flips,
        lost=arguments.lost,
        seed=arguments.seed,
    )
    print(figure)
    if arguments.crumble:
        print(figure.report.crumble_url())
    return figure


def _read_shot(circuit: Any, arguments: Namespace) -> Any:
    import numpy as np

    wanted, passed = arguments.shot or 0, 0
    require_integer("--shot", wanted, 0)
    with shots_for(circuit, arguments) as batches:
        for batch in batches:
            if wanted < passed + len(batch):
                packed = batch[wanted - passed]
                return np.unpackbits(packed, count=circuit.num_detectors, bitorder="little") > 0
            passed += len(batch)
    raise ValueError(f"--shot is {wanted}, but {arguments.source} has {passed}, counted from 0")


def _of_code(arguments: Namespace) -> Any:
    import numpy as np

    from sinter_pcwd.drawing.explanation import explain
    from sinter_pcwd.paper import published

    for name in CIRCUIT_FLAGS:
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('source', 'in')} goes with --circuit")
    if not arguments.out:
        raise ValueError("give --out for the picture of a code, or --circuit")
    if arguments.example:
        if arguments.L or arguments.d or arguments.p is not None or arguments.code != "toric":
            raise ValueError("--example fixes the code and p; leave those flags out")
        vars(arguments).update(
            L=[published.EXAMPLE_SIZE], p=published.EXAMPLE_P, error=published.EXAMPLE_ERROR
        )
    if arguments.p is None:
        raise ValueError("give --p and a code, or --example, or --circuit")
    (code,) = chosen_codes(arguments)
    error = arguments.error
    if error is None and arguments.syndrome is None:
        require_integer("--seed", arguments.seed, 0)
        draws = np.random.default_rng(arguments.seed).random(code.num_qubits)
        error = np.flatnonzero(draws < 2 * arguments.p / 3)
    settings = TwoStageSettings(literal=arguments.literal)
    return explain(code, p=arguments.p, error=error, syndrome=arguments.syndrome, settings=settings)
