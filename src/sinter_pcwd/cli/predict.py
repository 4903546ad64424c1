"""Predict observable flips from detection events, in Stim's formats."""

import io
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, cast

from sinter_pcwd.settings import PRESETS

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


def run(arguments: Namespace) -> None:
    from sinter_pcwd.decoder import Decoder
    from sinter_pcwd.shot_files import read_shots, whole_output, write_predictions
    from sinter_pcwd.text_files import read_model

    dem = read_model(arguments.dem)
    appended = dem.num_observables * arguments.in_includes_appended_observables
    opened = arguments.source.open("rb") if arguments.source else nullcontext(sys.stdin.buffer)
    with opened as source, whole_output(arguments.out) as target:
        decoder = Decoder.from_detector_error_model(dem, decoder=arguments.decoder)
        stream = cast(io.BufferedIOBase, source)
        batches = read_shots(stream, arguments.in_format, dem.num_detectors, appended)
        write_predictions(_predict(decoder, batches), target, arguments.out_format)
    if count := decoder.diagnostics["no_lifting"]:
        print(f"{count} shots had no lifting, and predict no flip", file=sys.stderr)


def _predict(decoder: "Decoder", batches: Iterator["np.ndarray"]) -> Iterator["np.ndarray"]:
    from sinter_pcwd.decoding.pipeline import UnexplainableShot

    done = 0
    for batch in batches:
        try:
            yield decoder.decode_batch(batch, bit_packed_shots=True).astype(bool)
        except UnexplainableShot as error:
            raise UnexplainableShot(done + error.args[0], error.args[1]) from None
        done += len(batch)
