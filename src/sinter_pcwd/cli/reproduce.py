"""Redraw the paper's two result figures from fresh samples. Run it again to resume."""

import dataclasses
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from sinter_pcwd.settings import PRESETS
from sinter_pcwd.validation import require_integer

SIZES = range(1, 7)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    parser.add_argument("--decoders", nargs="+", choices=list(PRESETS), default=["pcwd"])
    parser.add_argument("--L", type=int, nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--quick", action="store_true", help="a first look, in under a minute")
    parser.add_argument("--max_shots", type=int, help="for each point, divided by L squared")
    parser.add_argument("--max_errors", type=int, help="for each point and each weight")
    parser.add_argument(
        "--weight_shots", type=int, help="for each fixed weight, divided by L squared; 0 for none"
    )
    parser.add_argument(
        "--replicas",
        type=int,
        help="of the rare-failure estimator, for each rare point; 0 for none",
    )
    parser.add_argument("--processes", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.paper.reproduce import FULL, QUICK, reproduce

    require_integer("--processes", arguments.processes, 1)
    names = "max_shots", "max_errors", "weight_shots", "replicas"
    given = {name: getattr(arguments, name) for name in names}
    changes = {name: value for name, value in given.items() if value is not None}
    files = reproduce(
        arguments.out,
        decoders=arguments.decoders,
        sizes=sorted(set(arguments.L)),
        budget=dataclasses.replace(QUICK if arguments.quick else FULL, **changes),
        processes=arguments.processes,
        progress=not arguments.quiet,
    )
    print(*files, sep="\n")
