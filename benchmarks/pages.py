"""Tables as Markdown, and their places in the docs."""

import re
from collections.abc import Iterable
from pathlib import Path

from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.paper.reproduce import ENOUGH_FAILURES

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- results: (\w+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)
WIDEST_FACTOR = 2
OVER_PREDICTED = "observed / predicted"  # Failures, over those that the gaps predict.


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks() -> dict[str, str]:
    """The tables in the docs, by name."""
    return {m[2]: m[3].strip() for page in pages() for m in BLOCK.finditer(page.read_text())}


def write(tables: dict[str, str]) -> None:
    def filled(block: re.Match[str]) -> str:
        return f"{block[1]}\n{tables[block[2]]}\n\n{block[4]}" if block[2] in tables else block[0]

    for page in pages():
        page.write_text(BLOCK.sub(filled, page.read_text()))


def table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    header = list(header)
    lines = header, ["---"] * len(header), *rows
    return "\n".join("|" + "".join(f" {cell}".rstrip() + " |" for cell in cells) for cells in lines)


def scientific(value: float, digits: int = 2) -> str:
    return re.sub(r"e([-+])0", r"e\1", f"{value:.{digits - 1}e}")


def rate(failures: int, shots: int, digits: int = 2) -> str:
    """With its count. It is left out if that is too small."""
    if failures < ENOUGH_FAILURES:
        return ""
    return f"{scientific(failures / shots, digits)} ({failures:,})"


def interval(estimate: Estimate | FailureRate) -> str:
    best, low, high = map(scientific, (estimate.best, estimate.low, estimate.high))
    return f"{best} ({low} to {high})"


def holds(estimate: FailureRate) -> bool:
    """Whether it may be quoted."""
    return estimate.reliable and estimate.high <= WIDEST_FACTOR * estimate.best


def rounded(value: float) -> str:
    """To two digits, with no exponent."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def duration(seconds: float) -> str:
    units = (60, 100, "min"), (1, 1, "s"), (1e-3, 1e-3, "ms"), (1e-6, 0, "µs")
    size, name = next((size, name) for size, least, name in units if seconds >= least)
    return f"{rounded(seconds / size)} {name}"
