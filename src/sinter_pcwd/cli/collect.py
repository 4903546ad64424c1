"""Collect statistics as sinter collect does, on a Dask cluster."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--circuits", nargs="+", required=True)
    parser.add_argument("--decoders", nargs="+", required=True, help="ours, or any of sinter's")
    parser.add_argument("--max_shots", type=int)
    parser.add_argument("--max_errors", type=int)
    parser.add_argument(
        "--metadata_func",
        default="{'path': path}",
        help="auto, or a Python expression in path and circuit",
    )
    parser.add_argument("--save_resume_filepath", help="default: totals go to standard output")
    parser.add_argument(
        "--custom_decoders_module_function", nargs="+", default=[], metavar="MODULE:FUNCTION"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask scheduler")
    where.add_argument("--local_workers", type=int, metavar="N", help="start them on this machine")


def run(arguments: Namespace) -> None:
    import sinter

    from sinter_pcwd.cluster.client import open_client
    from sinter_pcwd.cluster.collect import collect_on_cluster
    from sinter_pcwd.files.text import read_circuit

    try:
        metadata_of = _metadata_function(arguments.metadata_func)
        circuits = {path: read_circuit(Path(path)) for path in arguments.circuits}
        tasks = [
            sinter.Task(circuit=circuit, json_metadata=metadata_of(path, circuit))
            for path, circuit in circuits.items()
        ]
        custom = _custom_decoders(arguments.custom_decoders_module_function)
        with open_client(
            scheduler=arguments.scheduler, local_workers=arguments.local_workers
        ) as client:
            totals = collect_on_cluster(
                tasks,
                client,
                decoders=arguments.decoders,
                max_shots=arguments.max_shots,
                max_errors=arguments.max_errors,
                custom_decoders=custom,
                save_resume_filepath=arguments.save_resume_filepath,
                print_progress=not arguments.quiet,
            )
    except (ValueError, OSError):
        raise
    except Exception as error:  # The user's expressions and decoders can raise anything.
        raise ValueError(f"{type(error).__name__}: {error}") from error
    if arguments.save_resume_filepath is None:
        print(sinter.CSV_HEADER, *(total.to_csv_line() for total in totals), sep="\n")


def _metadata_function(expression: str) -> Callable[[str, Any], Any]:
    import sinter

    if expression == "auto":
        expression = "sinter.comma_separated_key_values(path)"
    return eval(f"lambda path, circuit: {expression}", {"sinter": sinter})


def _custom_decoders(references: list[str]) -> dict[str, Any]:
    decoders: dict[str, Any] = {}
    for reference in references:
        module, _, function = reference.partition(":")
        if not function:
            raise ValueError(f"{reference!r} names no function; write module:function")
        decoders |= getattr(import_module(module), function)()
    return decoders
