"""Say what a circuit or detector error model holds, and which decoders apply."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a Stim circuit or detector error model")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.cli.description import describe
    from sinter_pcwd.files.text import read_model
    from sinter_pcwd.model.structure import analyse_dem

    print(describe(analyse_dem(read_model(arguments.file))))
