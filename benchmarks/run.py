"""Measures what the docs quote, and writes their tables and pictures. Run it again to resume.

The variables CIRCUITS and SYCAMORE name the folders of other projects' data.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import pages
import workloads
from matplotlib.figure import Figure
from parts import (
    budgets,
    computations,
    confidence,
    costs,
    learning,
    loss,
    memories,
    noise,
    optimum,
    paper,
    peeks,
    rare,
    streams,
)
from parts.readme import readme
from store import NotMeasured, Results

from sinter_pcwd.drawing.style import save_figure

Part = Callable[[Results], Iterator[tuple[str, str | Figure]]]

MODULES = (
    memories,
    computations,
    streams,
    peeks,
    rare,
    budgets,
    confidence,
    noise,
    loss,
    learning,
    paper,
    optimum,
    costs,
)
PARTS: dict[str, Part] = {part.__name__: part for module in MODULES for part in module.PARTS}


def outputs() -> dict[str, str | Figure]:
    """Of the parts whose results are complete."""
    found = {}
    for name, part in PARTS.items():
        with suppress(NotMeasured):
            found |= dict(part(Results(name, measures=False)))
    with suppress(NotMeasured):
        found |= dict(readme(Results("readme", measures=False)))
    return found


def status(name: str) -> list[str]:
    results = Results(name, measures=False)
    try:
        list(PARTS[name](results))
    except NotMeasured:
        return [name, "not complete", "", "", ""]
    commits, machines, seconds, _ = zip(*results.costs(), strict=True)
    each = (" and ".join(sorted(set(own))) for own in (commits, machines))
    state = "current" if results.is_current() else "out of date"
    return [name, state, pages.duration(sum(seconds)), *each]


def measure(name: str, again: bool) -> None:
    if again:
        Results(name, measures=False).delete()
    results, start = Results(name, measures=True), time.monotonic()
    for label, output in PARTS[name](results):
        if isinstance(output, Figure):
            save_figure(output, pages.ROOT / "docs" / "images" / label)
        else:
            print(f"\n{output}\n")
    print(f"{name}: done in {pages.duration(time.monotonic() - start)}", flush=True)


def publish() -> None:
    pages.write({name: text for name, text in outputs().items() if isinstance(text, str)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(PARTS)}")
    parser.add_argument("--again", action="store_true", help="delete their results first")
    parser.add_argument("--list", action="store_true", help="only show the state of each part")
    arguments, skipped = parser.parse_args(), []
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    if arguments.again and not arguments.parts:
        parser.error("name the parts to measure --again")
    if arguments.list:
        header = "part", "state", "time of one core", "commit", "machine"
        return print(pages.table(header, map(status, PARTS)))
    for name in arguments.parts or PARTS:
        try:
            measure(name, arguments.again)
        except (workloads.Absent, ModuleNotFoundError) as error:
            skipped.append(f"{name} is not complete: {error}")
    publish()
    sys.exit("\n".join(skipped) or None)


if __name__ == "__main__":
    main()
