"""Predict observable flips from detection events, in Stim's formats."""

import io
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

from sinter_pcwd.settings import GAP_SAMPLERS, PRESETS

if TYPE_CHECKING:
    import numpy as np

    from sinter_pcwd.decoder import Decoder

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--dem", type=Path, required=True, help="the detector error model")
    parser.add_argument("--in", dest="source", type=Path, help="default: standard input")
    parser.add_argument("--in_format", choices=FORMATS, default="01")
    parser.add_argument(
        "--in_includes_appended_observables", action="store_true", help="skip them in each shot"
    )
    parser.add_argument("--out", type=Path, help="default: standard output")
    parser.add_argument("--out_format", choices=FORMATS, default="01")
    parser.add_argument("--decoder", choices=list(PRESETS), default="pcwd")
    parser.add_argument(
        "--gaps_out", type=Path, help="write each shot's gap there, in nats, one a line"
    )


def run(arguments: Namespace) -> None:
    from sinter_pcwd.decoder import Decoder
    from sinter_pcwd.files.output import require_distinct, whole_output
    from sinter_pcwd.files.shots import ShotLayout, read_shots, write_predictions
    from sinter_pcwd.files.text import read_model

    if arguments.gaps_out and arguments.decoder not in GAP_SAMPLERS.values():
        raise ValueError(f"--gaps_out needs --decoder {' or '.join(GAP_SAMPLERS.values())}")
    require_distinct(
        {"--dem": arguments.dem, "--in": arguments.source or sys.stdin},
        {"--out": arguments.out or sys.stdout, "--gaps_out": arguments.gaps_out},
    )
    dem = read_model(arguments.dem)
    appended = arguments.in_includes_appended_observables
    layout = ShotLayout(arguments.in_format, dem.num_detectors, dem.num_observables, appended)
    opened = arguments.source.open("rb") if arguments.source else nullcontext(sys.stdin.buffer)
    gaps_out = whole_output(arguments.gaps_out) if arguments.gaps_out else nullcontext()
    with opened as source, whole_output(arguments.out) as target, gaps_out as gap_file:
        decoder = Decoder.from_detector_error_model(dem, decoder=arguments.decoder)
        batches = read_shots(cast(io.BufferedIOBase, source), layout)
        write_predictions(_predict(decoder, batches, gap_file), target, arguments.out_format)
    if count := decoder.diagnostics["no_lifting"]:
        print(f"{count} shots had no lifting, and predict no flip", file=sys.stderr)


def _predict(
    decoder: "Decoder", batches: Iterator["np.ndarray"], gap_file: BinaryIO | None
) -> Iterator["np.ndarray"]:
    from sinter_pcwd.decoding.pipeline import UnexplainableShot

    done = 0
    for batch in batches:
        try:
            if gap_file is None:
                flips = decoder.decode_batch(batch, bit_packed_shots=True)
            else:
                flips, gaps = decoder.decode_batch(batch, bit_packed_shots=True, return_gaps=True)
                gap_file.write("".join(f"{gap:.3f}\n" for gap in gaps).encode())
                gap_file.flush()
        except UnexplainableShot as error:
            raise UnexplainableShot(done + error.args[0], error.args[1]) from None
        yield flips.astype(bool)
        done += len(batch)
