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
    add_task_arguments,
    chosen_tasks,
    custom_decoders,
    users_code,
)
from sinter_pcwd.settings import MAX_POPULATION, MAX_REPLICAS, MAX_SHOTS, POPULATION, REPLICAS
from sinter_pcwd.validation import require_integer, require_number

if TYPE_CHECKING:
    from sinter_pcwd.cli.estimate_report import Result
    from sinter_pcwd.rare.job import Job


def add_arguments(parser: ArgumentParser) -> None:
    add_task_arguments(parser, required=False)
    parser.add_argument("--least_gap", type=float, default=0, help="discard smaller gaps; in nats")
    parser.add_argument(
        "--replicas", type=int, default=REPLICAS, help=f"for each task; up to {MAX_REPLICAS:,}"
    )
    parser.add_argument(
        "--population", type=int, default=POPULATION, help=f"of each; up to {MAX_POPULATION:,}"
    )
    parser.add_argument("--max_shots", type=int, default=MAX_SHOTS, help="for each replica")
    parser.add_argument("--seed", type=int)
    parser.add_argument(
        "--save_resume_filepath",
        type=Path,
        help="a CSV, with a row a replica; without --circuits, report on what it holds",
    )
    parser.add_argument("--target", type=float, help="print what reaches so many failures a round")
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
    results = _measured(arguments) if arguments.circuits else _saved(saved)

    from sinter_pcwd.cli.estimate_report import report

    with redirect_stdout(sys.stderr) if is_standard_output(saved) else nullcontext():
        report(results, arguments.target, arguments.out)


def _measured(arguments: Namespace) -> list["Result"]:
    from sinter_pcwd.rare.study import run_study

    with users_code():
        jobs = list(_jobs(arguments))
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


def _saved(path: Path) -> list["Result"]:
    from sinter_pcwd.rare.record import read_replicas
    from sinter_pcwd.rare.study import rate_of

    if not (replicas := read_replicas(path)):
        raise ValueError(f"{path} holds no replicas; give --circuits and --decoders to run some")
    return [(subject.json_metadata, subject, rate_of(own)) for subject, own in replicas.items()]


def _jobs(arguments: Namespace) -> Iterator[tuple[str, "Job"]]:
    """Each with the name of its circuit's file."""
    from sinter_pcwd.files.text import read_stim_text
    from sinter_pcwd.rare.estimator import (
        require_reader_of_loss,
        require_settings,
        require_supported,
    )
    from sinter_pcwd.rare.job import Job
    from sinter_pcwd.rare.judge import Postselection

    custom, effort = custom_decoders(arguments), (arguments.population, arguments.max_shots)
    decoders = [(name, custom.get(name, name)) for name in arguments.decoders]
    for _, decoder in decoders:
        require_settings(decoder, arguments.least_gap, *effort)
    for path, task in chosen_tasks(arguments).items():
        try:
            require_supported(task.circuit)
            for _, decoder in decoders:
                require_reader_of_loss(task.circuit, decoder)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        masks = task.postselection_mask, task.postselected_observables_mask
        postselection, text = Postselection(*masks, arguments.least_gap), read_stim_text(Path(path))
        for name, decoder in decoders:
            job = Job(text, name, decoder, task.json_metadata, postselection, *effort)
            yield Path(path).name, job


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
