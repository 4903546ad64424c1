"""Print the error suppression factor Lambda, and the qubits that a target rate takes."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from sinter_pcwd.cli.task_options import expression_function, users_code
from sinter_pcwd.validation import require_number


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="stats.csv", help="sinter's, or those of estimate"
    )
    parser.add_argument("--decoders", nargs="+", help="default: all in the files")
    parser.add_argument("--target", type=float, help="a logical error rate per round")
    parser.add_argument(
        "--metadata_func",
        help="a Python expression in metadata that adds to it, such as \"{'q': 2 * "
        "metadata['d'] ** 2 - 1}\"; the keys that are read are d, r, q and observables",
    )
    parser.add_argument("--out", type=Path, help="the plot")


def run(arguments: Namespace) -> None:
    from sinter_pcwd.cli.estimate_report import read_results, report
    from sinter_pcwd.drawing.style import require_figure_path
    from sinter_pcwd.files.output import require_distinct

    require_number("--target", 1 if arguments.target is None else arguments.target, 1e-300, 1)
    require_distinct({"input": arguments.files}, {"--out": arguments.out})
    if arguments.out:
        require_figure_path(arguments.out)
    results, stats = read_results(arguments.files, partial(_additions, arguments.metadata_func))
    if names := arguments.decoders:
        found = {own.decoder for own in stats} | {subject.decoder for _, subject, _ in results}
        if missing := {*names} - found:
            raise ValueError(f"the files hold no statistics of {', '.join(sorted(missing))}")
        results = [own for own in results if own[1].decoder in names]
        stats = [row for row in stats if row.decoder in names]
    if not report(results, stats, arguments.target, arguments.out):
        raise ValueError(
            "Lambda needs two reliable distances of one family of circuits; collect another, or if "
            "the metadata have no key d, add it with --metadata_func"
        )


def _additions(expression: str | None, metadata: Any) -> dict[str, Any]:
    if expression in (None, "auto"):  # The names of files are read in any case.
        return {}
    try:
        with users_code():
            found = expression_function("metadata", expression)(metadata)
    except ValueError as error:
        raise ValueError(f"--metadata_func fails on {metadata}: {error}") from error
    if not isinstance(found, dict):
        raise ValueError(f"--metadata_func gives {found!r}; it must give a dict")
    return found
