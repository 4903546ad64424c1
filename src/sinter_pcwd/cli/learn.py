"""Learn the priors of a model from a device's detection events."""

import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sinter_pcwd.cli.shot_options import add_shot_arguments, require_own_outputs, shots_for

if TYPE_CHECKING:
    from sinter_pcwd.learning.learn import Learnt

WORST = 5


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--dem", "--circuit", type=Path, required=True, help="a model, or a circuit, noisy or not"
    )
    add_shot_arguments(parser)
    parser.add_argument("--plot", type=Path, help="draw which detectors are worse than it says")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: Namespace) -> None:
    import numpy as np

    from sinter_pcwd.drawing.detectors import detector_figure
    from sinter_pcwd.drawing.style import require_figure_path, save_figure
    from sinter_pcwd.files.output import whole_output
    from sinter_pcwd.files.text import read_circuit_or_model
    from sinter_pcwd.learning.learn import PASSES, learn

    require_own_outputs(arguments, {"--plot": arguments.plot})
    if arguments.plot:
        require_figure_path(arguments.plot)
    model = read_circuit_or_model(arguments.dem)
    width = -(-model.num_detectors // 8)
    # Each pass reads the shots again, and a pipe can be read only once.
    with (
        tempfile.TemporaryFile() as spool,
        shots_for(model, arguments) as batches,
        whole_output(arguments.out) as target,
    ):
        spool.writelines(batch.tobytes() for batch in batches)
        if spool.tell() == 0:
            raise ValueError("the input holds no detection events; give some shots")

        def spooled(size: int) -> Iterator[np.ndarray]:
            spool.seek(0)
            while data := spool.read(size * width):
                yield np.frombuffer(data, np.uint8).reshape(-1, width)

        def report(done: int) -> None:
            if not arguments.quiet:
                print(f"{done} of {PASSES} passes", file=sys.stderr)

        learnt = learn(model, spooled, report)
        target.write(f"{learnt.model}\n".encode())
    print(_summary(learnt), file=sys.stderr)
    if learnt.notice:
        print(f"warning: {learnt.notice}", file=sys.stderr)
    if arguments.plot:
        save_figure(detector_figure(learnt), arguments.plot)


def _summary(learnt: "Learnt") -> str:
    import numpy as np

    seen, mean = learnt.seen, max(learnt.seen.mean(), 1e-300)
    before, after = (
        np.sqrt(np.mean((seen - r) ** 2)) / mean for r in (learnt.before, learnt.after)
    )
    chance = np.sqrt(np.mean(seen * (1 - seen)) / learnt.shots) / mean
    excess = (seen - learnt.before) / np.sqrt(learnt.before + 1 / learnt.shots)
    worst = (
        f"D{detector} ({seen[detector]:.2%} for {learnt.before[detector]:.2%})"
        for detector in np.argsort(-excess)[:WORST]
    )
    return (
        f"{learnt.shots:,} shots; the detectors' rates are off by {before:.1%} before and "
        f"{after:.1%} after (root mean square), where chance gives {chance:.1%}\n"
        f"furthest above the first model: {', '.join(worst)}"
    )
