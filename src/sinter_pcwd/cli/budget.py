"""Print and plot how much each kind of noise, qubit or coupler adds to a circuit's failures."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sinter_pcwd.cli.task_options import (
    add_estimator_arguments,
    add_task_arguments,
    chosen_jobs,
    users_code,
)
from sinter_pcwd.settings import BUDGET_FAILURES, GROUPINGS
from sinter_pcwd.validation import require_integer

if TYPE_CHECKING:
    from sinter_pcwd.analysis.distance_curves import Measured
    from sinter_pcwd.analysis.intervals import Estimate
    from sinter_pcwd.diagnosis.budget import Group

SIZELESS = "kind", "tag"  # The groupings whose groups are the same at every distance.


def add_arguments(parser: ArgumentParser) -> None:
    add_task_arguments(parser, decoder="pcwd-correlated")
    parser.add_argument(
        "--by", nargs="+", choices=GROUPINGS, default=["kind"], help="one run serves all"
    )
    parser.add_argument(
        "--failures", type=int, default=BUDGET_FAILURES, help="the failing shots to read"
    )
    parser.add_argument(
        "--observables", type=int, nargs="+", help="those whose failure counts; default: all"
    )
    add_estimator_arguments(parser)
    parser.add_argument("--top", type=int, default=20, help="print only so many groups")
    parser.add_argument("--out", type=Path, help="the plot")


def run(arguments: Namespace) -> None:
    import stim

    from sinter_pcwd.analysis.sampled import usual_metadata
    from sinter_pcwd.cli.estimate_report import measured
    from sinter_pcwd.diagnosis.budget import table_lines
    from sinter_pcwd.diagnosis.error_budget import error_budget
    from sinter_pcwd.drawing.budget import budget_figure
    from sinter_pcwd.drawing.style import require_figure_path, save_figure
    from sinter_pcwd.files.output import require_distinct

    require_distinct({"--circuits": arguments.circuits}, {"--out": arguments.out})
    require_integer("--top", arguments.top, 1)
    if arguments.out:
        require_figure_path(arguments.out)
    budgets, results = [], []
    with users_code():
        jobs = list(chosen_jobs(arguments))
    for number, (name, job) in enumerate(jobs):
        circuit, title = stim.Circuit(job.circuit), f"{name} {job.name}"
        with users_code():
            budget = error_budget(
                circuit,
                by=arguments.by[0],
                decoder=job.decoder,
                # Shares of 1/Λ need the distances to be independent.
                seed=None if arguments.seed is None else arguments.seed + number,
                failures=arguments.failures,
                observables=arguments.observables,
                postselection_mask=job.postselection.detectors,
                postselected_observables_mask=job.postselection.observables,
                least_gap=job.postselection.least_gap,
                population=job.population,
                max_shots=job.max_shots,
                print_progress=not arguments.quiet,
            )
        for by in arguments.by:
            rate, *rows = table_lines(budget.regrouped(by), arguments.top)
            print(*[f"{title}: {rate}"] * (by == arguments.by[0]), *rows, "", sep="\n", flush=True)
        budgets.append((title, circuit, budget))
        result = measured(job.subject, budget.error_rate)._replace(source=budget)
        counted = len({*arguments.observables}) if arguments.observables else result.observables
        results.append(result._replace(observables=counted, metadata=usual_metadata(job.metadata)))
    shares = {}
    if len(arguments.circuits) > 1:
        shares = dict(_report_suppression(results, [by for by in arguments.by if by in SIZELESS]))
    if arguments.out:
        save_figure(budget_figure(budgets, arguments.by, shares), arguments.out)
        print(f"plot: {arguments.out}")


def _report_suppression(
    results: list["Measured"], groupings: list[str]
) -> Iterator[tuple[str, dict["Group", "Estimate"]]]:
    from sinter_pcwd.analysis.distance_curves import families_of
    from sinter_pcwd.analysis.footprint import suppression_factor
    from sinter_pcwd.analysis.sampled import with_sizes_masked
    from sinter_pcwd.cli.estimate_report import print_suppression
    from sinter_pcwd.diagnosis.suppression import shares_of_suppression

    (families, unit), has_any = families_of(with_sizes_masked(results)), False
    for label, points in families.items():
        if not print_suppression(label, points, unit):
            continue
        has_any, inverse = True, 1 / suppression_factor(points).best
        for by in groupings or ["kind"]:
            shares = shares_of_suppression(points, by)
            if math.isnan(next(iter(shares.values())).best):
                print("  the sensitivities do not clearly grow with the distance; raise --failures")
                break
            width = max(len(str(group)) for group in (*shares, by))
            print(f"  {by:{width}}  share of 1/Λ (95%)  part of 1/Λ = {inverse:.3f}")
            for group, (best, _, high) in shares.items():
                share = f"{best:6.1%} ± {high - best:.1%}"
                print(f"  {group:{width}}  {share:18}  {best * inverse:6.3f}")
            yield f"{label}, by {by}", shares
    if not has_any:
        print(
            "shares of 1/Λ need circuits that differ only in their distance, which is the metadata "
            "d; see --metadata_func"
        )
