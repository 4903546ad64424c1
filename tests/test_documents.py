"""Runs the examples and the README's commands as a user would."""

import re

import pytest
from helpers import ROOT, long_case, shell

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


def test_readme_commands(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    commands = [line for line in lines if line.startswith("sinter")]
    assert len(commands) >= 3
    for line in commands:
        shell(line, tmp_path)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert ",pcwd," in (tmp_path / "stats.csv").read_text()


@pytest.mark.parametrize(
    "page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    text = re.sub("`[^`\n]*`", "code", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text)
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", line).replace(" ", "-") for line in headings]
