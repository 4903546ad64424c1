"""Fresh samples for both result figures of the paper, collected through sinter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import sinter
from scipy.stats import binom

from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.codes.circuits import circuit_metadata, memory_circuit
from sinter_pcwd.codes.lattices import toric_code
from sinter_pcwd.drawing.style import save_figure
from sinter_pcwd.files.stats import read_stats, resume_stats
from sinter_pcwd.paper import published
from sinter_pcwd.paper.figures import failure_weight_figure, word_error_figure
from sinter_pcwd.rare.evaluation import Postselection
from sinter_pcwd.rare.job import Job
from sinter_pcwd.rare.study import local_processes, run_study
from sinter_pcwd.sampling.weight_sampler import PauliWeightSampler
from sinter_pcwd.settings import MAX_REPLICAS, MAX_SHOTS
from sinter_pcwd.validation import require_integer

# Fixed-weight runs build their decoders for this p, and cover the weights that matter up to it.
WEIGHT_PRIOR = 0.0398107
UNCOVERED_SHARE = 1e-6
ENOUGH_FAILURES = 30  # With fewer, a sampled rate is only a hint.


@dataclass(frozen=True)
class Budget:
    """Shots are for L = 1, and are divided by L squared, as each costs about that much more."""

    max_shots: int
    max_errors: int
    weight_shots: int
    largest_weighted_size: int
    replicas: int  # Of the rare-failure estimator, for each point that sampling leaves open.
    population: int
    largest_annealed_size: int

    def __post_init__(self) -> None:
        require_integer("max_shots", self.max_shots, 1)
        require_integer("max_errors", self.max_errors, 1)
        require_integer("weight_shots", self.weight_shots, 0)
        require_integer("replicas", self.replicas, 2 if self.replicas else 0, MAX_REPLICAS)


QUICK = Budget(400, 8, 300, 2, replicas=3, population=32, largest_annealed_size=1)
FULL = Budget(500_000, 100, 8000, 4, replicas=4, population=64, largest_annealed_size=6)


def reproduce(
    folder: Path,
    *,
    decoders: Sequence[str],
    sizes: Sequence[int],
    budget: Budget,
    processes: int,
    progress: bool,
) -> list[Path]:
    """Tops up the folder's statistics to the budget, and draws them. Returns the files."""
    samplers = {name: PauliWeightSampler(name) for name in decoders}
    # Apart, because rates at a fixed weight would distort a plot of the plain ones.
    runs = {
        folder / "stats.csv": list(_plain_tasks(sizes, budget)),
        folder / "fixed_weight.csv": list(_weight_tasks(sizes, budget)),
    }
    for path, tasks in runs.items():
        resume_stats(path)
        if tasks:
            sinter.collect(
                num_workers=processes,
                tasks=tasks,
                decoders=list(samplers),
                custom_decoders=samplers,
                save_resume_filepath=path,
                print_progress=progress,
            )
    files = [*runs, folder / "rare.csv"]
    sampled = [row for row in read_stats(files[0]) if row.decoder in decoders]
    rare = _rare_rates(sampled, sizes, budget, files[-1], processes, progress)
    for name in samplers:
        plain, weighted = ([s for s in read_stats(path) if s.decoder == name] for path in runs)
        figures = {
            folder / f"word_error_rate_{name}.png": word_error_figure(name, plain, weighted, rare),
            folder / f"failure_weights_{name}.png": failure_weight_figure(name, plain),
        }
        for path, figure in figures.items():
            save_figure(figure, path)
        files += figures
    return files


def _rare_rates(
    sampled: list[sinter.TaskStats],
    sizes: Sequence[int],
    budget: Budget,
    path: Path,
    processes: int,
    progress: bool,
) -> dict[str, FailureRate]:
    """By the strong id of each point that has too few failures."""
    jobs = {}
    for row in sampled if budget.replicas else []:
        size = row.json_metadata["L"]
        if row.errors < ENOUGH_FAILURES and size in sizes and size <= budget.largest_annealed_size:
            jobs[row.strong_id] = rare_job(row, budget)
    with local_processes(processes) as executor:
        rates = run_study(
            [*jobs.values()], executor, replicas=budget.replicas, path=path, progress=progress
        )
    return dict(zip(jobs, rates, strict=True))


def rare_job(row: sinter.TaskStats, budget: Budget) -> Job:
    """The estimate that takes the place of a sampled point."""
    metadata, name = row.json_metadata, row.decoder
    circuit = memory_circuit(toric_code(metadata["L"]), p=metadata["p"])
    return Job(str(circuit), name, name, metadata, Postselection(), budget.population, MAX_SHOTS)


def _plain_tasks(sizes: Sequence[int], budget: Budget) -> Iterator[sinter.Task]:
    for size in sizes:
        for p in published.PROBABILITIES[: len(published.WORD_ERROR_RATES[size])]:
            yield _task(size, p, budget.max_shots, budget.max_errors)


def _weight_tasks(sizes: Sequence[int], budget: Budget) -> Iterator[sinter.Task]:
    for size in sizes:
        if budget.weight_shots and size <= budget.largest_weighted_size:
            heaviest = int(binom.isf(UNCOVERED_SHARE, toric_code(size).num_qubits, WEIGHT_PRIOR))
            for weight in range(1, heaviest + 1):
                yield _task(
                    size, WEIGHT_PRIOR, budget.weight_shots, budget.max_errors, weight=weight
                )


def _task(size: int, p: float, shots: int, errors: int, **metadata: int) -> sinter.Task:
    code = toric_code(size)
    return sinter.Task(
        circuit=memory_circuit(code, p=p),
        json_metadata=circuit_metadata(code, p=p, noise="depolarizing") | metadata,
        collection_options=sinter.CollectionOptions(
            max_shots=-(-shots // size**2), max_errors=errors
        ),
    )
