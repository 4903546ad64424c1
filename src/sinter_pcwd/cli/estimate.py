"""Estimate failure rates that sampling cannot reach, and the qubits that a target rate takes."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sinter_pcwd.cli.task_options import (
    add_task_arguments,
    chosen_tasks,
    custom_decoders,
    users_code,
)
from sinter_pcwd.settings import MAX_SHOTS, POPULATION, REPLICAS
from sinter_pcwd.validation import require_integer, require_number

if TYPE_CHECKING:
    from sinter_pcwd.analysis.footprint import Measured
    from sinter_pcwd.rare.study import Job


def add_arguments(parser: ArgumentParser) -> None:
    add_task_arguments(parser)
    parser.add_argument("--least_gap", type=float, default=0, help="discard smaller gaps; in nats")
    parser.add_argument("--replicas", type=int, default=REPLICAS, help="for each task")
    parser.add_argument("--population", type=int, default=POPULATION, help="of each replica")
    parser.add_argument("--max_shots", type=int, default=MAX_SHOTS, help="for each replica")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--save_resume_filepath", type=Path, help="a CSV, with a row a replica")
    parser.add_argument("--target", type=float, help="print what reaches so many failures a round")
    parser.add_argument("--out", type=Path, help="the plot")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--processes", default="auto", help="a number, or auto (the default)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask scheduler")
    where.add_argument("--local_workers", type=int, metavar="N", help="Dask's, on this machine")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.analysis.footprint import Measured
    from sinter_pcwd.drawing.style import require_figure_path
    from sinter_pcwd.files.output import require_distinct
    from sinter_pcwd.rare.study import run_study

    require_distinct(
        {"--circuits": arguments.circuits},
        {"--save_resume_filepath": arguments.save_resume_filepath, "--out": arguments.out},
    )
    require_integer("--replicas", arguments.replicas, 2)
    require_integer("--seed", arguments.seed or 0, 0)
    require_number("--target", 1 if arguments.target is None else arguments.target, 1e-300, 1)
    if arguments.out:
        require_figure_path(arguments.out)
    with users_code():
        jobs = list(_jobs(arguments))
        with _executor(arguments) as executor:
            rates = run_study(
                [job for _, _, job in jobs],
                executor,
                replicas=arguments.replicas,
                seed=arguments.seed,
                path=arguments.save_resume_filepath,
                progress=not arguments.quiet,
            )
    results = []
    for (path, qubits, job), rate in zip(jobs, rates, strict=True):
        kept = f", {rate.kept_share:.2%} of shots kept" * (rate.kept_share < 1)
        print(
            f"{Path(path).name} {job.name}: {rate.best:.2e} failures a shot, "
            f"95% interval {rate.low:.2e} to {rate.high:.2e}{kept}"
        )
        for warning in rate.warnings:
            print(f"  warning: {warning}")
        results.append(Measured(job.name, job.metadata, qubits, rate))
    _report(results, arguments.target, arguments.out)


def _jobs(arguments: Namespace) -> Iterator[tuple[str, int, "Job"]]:
    """Each with its circuit's path and qubits."""
    from sinter_pcwd.files.text import read_stim_text
    from sinter_pcwd.rare.estimator import require_settings, require_supported
    from sinter_pcwd.rare.judge import Postselection
    from sinter_pcwd.rare.study import Job

    custom, effort = custom_decoders(arguments), (arguments.population, arguments.max_shots)
    for path, task in chosen_tasks(arguments).items():
        try:
            require_supported(task.circuit)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        masks = task.postselection_mask, task.postselected_observables_mask
        postselection, text = Postselection(*masks, arguments.least_gap), read_stim_text(Path(path))
        for name in arguments.decoders:
            decoder = custom.get(name, name)
            require_settings(decoder, arguments.least_gap, *effort)
            job = Job(text, name, decoder, task.json_metadata, postselection, *effort)
            yield path, _qubits_in_use(text), job


def _qubits_in_use(text: str) -> int:
    """Circuits often leave numbers out."""
    import stim

    qubits, blocks = set(), [stim.Circuit(text)]
    for block in blocks:
        for item in block:
            if isinstance(item, stim.CircuitRepeatBlock):
                blocks.append(item.body_copy())
            elif item.name not in ("QUBIT_COORDS", "MPAD"):
                qubits |= {target.qubit_value for target in item.targets_copy()}
    return len(qubits - {None})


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


def _report(results: list["Measured"], target: float | None, out: Path | None) -> None:
    from sinter_pcwd.analysis.footprint import families_of, footprint
    from sinter_pcwd.drawing.footprint import footprint_figure
    from sinter_pcwd.drawing.style import save_figure

    (families, unit), needs = families_of(results), {}
    if unit == "shot" and (target or out):
        print("the metadata give no rounds r, so the target and the plot count failures a shot")
    for label, points in families.items() if target else ():
        try:
            need = needs[label] = footprint(points, target or 0)
            size = f"d={need.distance}, " * bool(need.distance) + f"{need.qubits:,} qubits"
            print(f"{label}: {target:g} a {unit} takes {size} ({need.how})")
        except ValueError as reason:
            print(f"{label}: {target:g} a {unit} is not reached, and {reason}")
    if out:
        save_figure(footprint_figure(families, unit, target, needs), out)
        print(f"plot: {out}")
