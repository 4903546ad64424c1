"""Estimate failure rates that sampling cannot reach, and the qubits that a target rate takes."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from sinter_pcwd.cli.task_options import (
    add_estimator_arguments,
    add_task_arguments,
    chosen_jobs,
    users_code,
)
from sinter_pcwd.settings import MAX_REPLICAS, REPLICAS
from sinter_pcwd.validation import require_integer, require_number

if TYPE_CHECKING:
    from sinter_pcwd.cli.estimate_report import Result


def add_arguments(parser: ArgumentParser) -> None:
    add_task_arguments(parser, required=False)
    parser.add_argument(
        "--replicas", type=int, default=REPLICAS, help=f"for each task; up to {MAX_REPLICAS:,}"
    )
    add_estimator_arguments(parser)
    parser.add_argument(
        "--save_resume_filepath",
        type=Path,
        help="a CSV, with a row a replica; without --circuits, report on what it holds",
    )
    parser.add_argument(
        "--target", type=float, help="print what reaches this logical error rate per round"
    )
    parser.add_argument("--out", type=Path, help="the plot")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--processes", default="auto", help="a number, or auto (the default)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask scheduler")
    where.add_argument("--local_workers", type=int, metavar="N", help="Dask's, on this machine")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.drawing.style import require_figure_path
    from sinter_pcwd.files.output import is_standard_output, require_distinct

    saved = arguments.save_resume_filepath
    if bool(arguments.circuits) != bool(arguments.decoders) or not (arguments.circuits or saved):
        raise ValueError(
            "give --circuits and --decoders; or neither, to report on a --save_resume_filepath"
        )
    require_distinct(
        {"--circuits": arguments.circuits},
        {"--save_resume_filepath": saved, "--out": arguments.out},
    )
    require_integer("--replicas", arguments.replicas, 2, MAX_REPLICAS)
    require_integer("--seed", arguments.seed or 0, 0)
    require_number("--target", 1 if arguments.target is None else arguments.target, 1e-300, 1)
    if arguments.out:
        require_figure_path(arguments.out)

    from sinter_pcwd.cli.estimate_report import read_results, report

    results, stats = (_measured(arguments), []) if arguments.circuits else read_results([saved])
    with redirect_stdout(sys.stderr) if is_standard_output(saved) else nullcontext():
        report(results, stats, arguments.target, arguments.out)


def _measured(arguments: Namespace) -> list["Result"]:
    from sinter_pcwd.rare.study import run_study

    with users_code():
        jobs = list(chosen_jobs(arguments))
        with _executor(arguments) as executor:
            rates = run_study(
                [job for _, job in jobs],
                executor,
                replicas=arguments.replicas,
                seed=arguments.seed,
                path=arguments.save_resume_filepath,
                progress=not arguments.quiet,
            )
    return [(name, job.subject, rate) for (name, job), rate in zip(jobs, rates, strict=True)]


@contextmanager
def _executor(arguments: Namespace) -> Iterator[Executor]:
    from sinter_pcwd.cluster.client import open_client
    from sinter_pcwd.rare.study import local_processes

    if arguments.scheduler or arguments.local_workers is not None:
        with open_client(
            scheduler=arguments.scheduler, local_workers=arguments.local_workers
        ) as client:
            yield client.get_executor(pure=False)
        return
    text = arguments.processes
    if text != "auto":
        require_integer("--processes", int(text) if text.isdecimal() else text, 1)
    with local_processes((os.cpu_count() or 1) if text == "auto" else int(text)) as executor:
        yield executor
