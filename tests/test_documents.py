"""Runs the examples, the pages and the notebook as a user would."""

import doctest
import inspect
import json
import re

import pytest
from helpers import ROOT, long_case, shell

import sinter_pcwd

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]

OUTPUTS = {
    "check_matrix.py": r"correction: \[0 0 0 0 1 0 0\]",
    "distillation.py": r"q=0.1: [3-6]\.\d\de-02 .* 35q\^3 = 3.50e-02(?s:.*)distillation.png",
    "feed_forward.py": r"outcome was 1 in 1[2-7]\d of 300 shots\n.* wrong in \d shots",
    "loss_threshold.py": r"threshold 0\.0(0[7-9]|10)(?s:.*)plot: loss_threshold.png",
    "own_circuit.py": r"^\d{1,2} of 2000 shots failed",
    "post_selection.py": r"all shots 2\.\d\de-02, most confident 95% (\d\.\d\de-03|1\.[0-4]\de-02)",
    "postselected_circuit.py": r"masks discard \d+,\d+\n(?s:.*)plot: postselect.png",
    "soft_readout.py": r"hard readout: 1[4-9]\d of.*\nsoft readout: (\d\d|10\d) of",
    "teleportation.py": r"\"\"d\"\":7,.*teleport",
    "threshold_study.py": r"threshold 0\.1[23]",
}

# Other tests have small cases of what these do.
SLOW = (
    "distillation.py",
    "loss_threshold.py",
    "postselected_circuit.py",
    "teleportation.py",
    "threshold_study.py",
)


@pytest.mark.parametrize(
    "script",
    [
        long_case(n) if n in SLOW else n
        for n in sorted(path.name for path in ROOT.glob("examples/*.py"))
    ],
)
def test_example(script, tmp_path):
    assert re.search(OUTPUTS[script], shell(f"python {ROOT}/examples/{script}", tmp_path).stdout)


def blocks(page):
    """Its code by language, in order, except for blocks that are marked as not run."""
    found = re.findall(
        r"(<!-- not run -->\n)?```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL
    )
    return [(language, code) for mark, language, code in found if not mark]


def run_python(code, folder):
    (folder / "page.py").write_text(code)
    return shell("python page.py", folder, MPLBACKEND="agg").stdout


def test_readme(tmp_path):
    _, (_, commands), (_, code) = blocks(ROOT / "README.md")
    shell(f"set -e\n{commands}", tmp_path)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert ",pcwd," in (tmp_path / "stats.csv").read_text()
    sinter_pcwd.superdense_circuit(3, p=0.001).to_file(tmp_path / "my_circuit.stim")
    assert 20 < int(run_python(code, tmp_path).split()[0]) < 100


@pytest.mark.parametrize(
    "name",
    [
        *("guides/device-noise", "guides/logical-circuits", "reference/circuits"),
        *("reference/api", "reference/decoders", "how-it-works/maximum-likelihood"),
        *map(long_case, ("guides/threshold", "guides/loss", "guides/error-budgets")),
        *map(long_case, ("guides/rare-failures", "guides/streams", "guides/confidence")),
        *map(long_case, ("guides/cluster", "reference/commands")),
    ],
)
def test_the_code_of_a_page_runs(name, tmp_path):
    """A Python block may use the names of those before it."""
    found, code = blocks(ROOT / f"docs/{name}.md"), ""
    assert found
    for language, own in found:
        if language == "sh":
            shell(f"set -e\n{own}", tmp_path)
        else:
            run_python(code := code + own, tmp_path)


def test_the_guide_shows_the_feed_forward_example_as_it_is():
    example = (ROOT / "examples/feed_forward.py").read_text().split('"""\n\n', 1)[1]
    assert ("python", example) in blocks(ROOT / "docs/guides/streams.md")


def test_the_notebook_runs_on_small_sizes(tmp_path):
    cells = json.loads((ROOT / "docs/getting_started.ipynb").read_text())["cells"]
    small = "SHOTS, DISTANCES, BUDGET_FAILURES = 10_000, [3, 5], 100"
    sources = (
        small if "parameters" in cell["metadata"].get("tags", ()) else "".join(cell["source"])
        for cell in cells
        if cell["cell_type"] == "code"
    )
    # Sinter's workers would import a script again, but not code that is given with -c.
    (tmp_path / "cells.txt").write_text("\n".join(sources))
    said = shell("python -c \"exec(open('cells.txt').read())\"", tmp_path, MPLBACKEND="agg").stdout
    assert re.search(r"threshold is 0\.00[23]", said)
    unflagged, flagged = map(int, re.findall(r"the flags: (\d+)", said))
    assert flagged < unflagged / 3
    assert "two-qubit gate" in said
    assert "The stream predicts" in said


@pytest.mark.parametrize("name", sinter_pcwd.__all__)
def test_the_api_reference_has_it_with_examples(name):
    """Pytest runs the examples themselves as doctests."""
    assert f"::: sinter_pcwd.{name}\n" in (ROOT / "docs/reference/api.md").read_text()
    public = getattr(sinter_pcwd, name)
    own = (getattr(public, key) for key in vars(public) if not key.startswith("_"))
    for function in (public, *filter(inspect.isroutine, own)):
        assert doctest.DocTestParser().get_examples(function.__doc__ or ""), function


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    text = re.sub("`[^`\n]*`", "code", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text)
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", line).replace(" ", "-") for line in headings]
