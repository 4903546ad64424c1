"""Draw how pcwd decodes one basis of one code-capacity shot."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sinter_pcwd.cli.code_options import add_code_arguments, chosen_codes
from sinter_pcwd.settings import TwoStageSettings
from sinter_pcwd.validation import require_integer


def add_arguments(parser: ArgumentParser) -> None:
    add_code_arguments(parser, many=False)
    parser.add_argument("--p", type=float, help="the depolarizing probability")
    shot = parser.add_mutually_exclusive_group()
    shot.add_argument("--error", type=int, nargs="+", help="indices of the flipped qubits")
    shot.add_argument("--syndrome", type=int, nargs="+", help="indices of the checks that fire")
    shot.add_argument("--seed", type=int, default=0, help="sample the error; the default, with 0")
    shot.add_argument("--example", action="store_true", help="the paper's worked example")
    parser.add_argument("--literal", action="store_true", help="follow the paper to the letter")
    parser.add_argument("--out", type=Path, required=True, help="a .png or .svg file")


def run(arguments: Namespace) -> None:
    import numpy as np

    from sinter_pcwd.drawing.explanation import explain
    from sinter_pcwd.drawing.style import save_figure
    from sinter_pcwd.paper import published

    if arguments.out.suffix.lower() not in (".png", ".svg"):
        raise ValueError(f"--out is {arguments.out}; give a name that ends in .png or .svg")
    if arguments.example:
        if arguments.L or arguments.d or arguments.p is not None or arguments.code != "toric":
            raise ValueError("--example fixes the code and p; leave those flags out")
        vars(arguments).update(
            L=[published.EXAMPLE_SIZE], p=published.EXAMPLE_P, error=published.EXAMPLE_ERROR
        )
    if arguments.p is None:
        raise ValueError("give --p and a code, or --example")
    (code,) = chosen_codes(arguments)
    error = arguments.error
    if error is None and arguments.syndrome is None:
        require_integer("--seed", arguments.seed, 0)
        draws = np.random.default_rng(arguments.seed).random(code.num_qubits)
        error = np.flatnonzero(draws < 2 * arguments.p / 3)
    settings = TwoStageSettings(literal=arguments.literal)
    figure = explain(
        code, p=arguments.p, error=error, syndrome=arguments.syndrome, settings=settings
    )
    save_figure(figure, arguments.out)
    print(arguments.out)
