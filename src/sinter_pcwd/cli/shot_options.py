"""The flags that name a model and its detection events, for `predict` and `learn`."""

import io
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import numpy as np

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")


def add_shot_arguments(parser: ArgumentParser, formats: Sequence[str] = FORMATS) -> None:
    parser.add_argument("--in", dest="source", type=Path, help="default: standard input")
    parser.add_argument("--in_format", choices=formats, default="01")
    parser.add_argument(
        "--in_includes_appended_observables", action="store_true", help="skip them in each shot"
    )
    parser.add_argument("--out", type=Path, help="default: standard output")


def require_own_outputs(arguments: Namespace, others: dict[str, Path | None]) -> None:
    from sinter_pcwd.files.output import require_distinct

    inputs = {f"--{name}": getattr(arguments, name, None) for name in ("circuit", "lost_in")}
    require_distinct(
        {"--dem": arguments.dem, "--in": arguments.source or sys.stdin, **inputs},
        {"--out": arguments.out or sys.stdout, **others},
    )


@contextmanager
def shots_for(
    model: Any, arguments: Namespace, *, in_pieces: bool = False
) -> Iterator[Iterator["np.ndarray"]]:
    """Bit-packed batches for a Stim circuit or model, or else `shot_pieces`."""
    from sinter_pcwd.files.shot_pieces import shot_pieces
    from sinter_pcwd.files.shots import ShotLayout, read_shots, whole_shots

    appended = arguments.in_includes_appended_observables
    layout = ShotLayout(arguments.in_format, model.num_detectors, model.num_observables, appended)
    opened = arguments.source.open("rb") if arguments.source else nullcontext(sys.stdin.buffer)
    reader = shot_pieces if in_pieces else whole_shots
    with opened as file, read_shots(cast(io.BufferedIOBase, file), layout, reader) as batches:
        yield batches
