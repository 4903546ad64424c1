"""Say what a circuit or detector error model holds, and which decoders apply."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a Stim circuit or detector error model")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.inspection import describe
    from sinter_pcwd.model.structure import analyse_dem
    from sinter_pcwd.text_files import read_model

    print(describe(analyse_dem(read_model(arguments.file))))
