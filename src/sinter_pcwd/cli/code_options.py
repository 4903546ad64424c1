"""The flags that choose a code, for `gen` and `explain`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sinter_pcwd.codes.lattices import ColourCode

TILINGS = {"triangular-666": "6.6.6", "triangular-488": "4.8.8"}


def add_code_arguments(
    parser: ArgumentParser, *, many: bool, more_codes: Sequence[str] = ()
) -> None:
    count = "+" if many else 1
    parser.add_argument("--code", choices=["toric", *TILINGS, *more_codes], default="toric")
    parser.add_argument("--L", type=int, nargs=count, help="size of the torus; its distance is 4L")
    parser.add_argument("--d", type=int, nargs=count, help="odd distance of a triangular code")


def chosen_codes(arguments: Namespace) -> list["ColourCode"]:
    from sinter_pcwd.codes.lattices import toric_code, triangular_code

    if arguments.code == "toric":
        if not arguments.L or arguments.d:
            raise ValueError("the toric code takes --L; --d goes with a triangular --code")
        return [toric_code(size) for size in arguments.L]
    if not arguments.d or arguments.L:
        raise ValueError("a triangular code takes --d; --L goes with --code toric")
    return [triangular_code(d, tiling=TILINGS[arguments.code]) for d in arguments.d]
