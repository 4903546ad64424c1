"""Predict observable flips from detection events, in Stim's formats."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from sinter_pcwd.cli.shot_options import FORMATS, add_shot_arguments, require_own_outputs, shots_for
from sinter_pcwd.settings import GAP_SAMPLERS, PRESETS, STREAM, StreamSettings

if TYPE_CHECKING:
    import numpy as np
    import stim

GIVE_GAPS = (*GAP_SAMPLERS.values(), STREAM)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--dem", type=Path, required=True, help="the detector error model")
    add_shot_arguments(parser)
    parser.add_argument("--out_format", choices=FORMATS, default="01")
    parser.add_argument("--decoder", choices=list(PRESETS), default="pcwd")
    parser.add_argument(
        "--commit", type=int, help=f"for {STREAM}: the rounds that it commits at a time"
    )
    parser.add_argument(
        "--buffer", type=int, help=f"for {STREAM}: the further rounds that it waits for"
    )
    parser.add_argument(
        "--gaps_out", type=Path, help="write each shot's gap there, in nats, one a line"
    )
    parser.add_argument(
        "--gap_observables",
        type=_observable,
        nargs="+",
        help="those that the gap is about (default: all); or each, for one gap an observable",
    )


def _observable(text: str) -> int | str:
    try:
        return text if text == "each" else int(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is no number of an observable, nor each") from None


def run(arguments: Namespace) -> None:
    from sinter_pcwd.decoding.questions import questions_of
    from sinter_pcwd.files.output import whole_output
    from sinter_pcwd.files.shots import write_predictions
    from sinter_pcwd.files.text import read_model

    chosen, streams = _chosen_observables(arguments), arguments.decoder == STREAM
    settings = StreamSettings(commit=arguments.commit, buffer=arguments.buffer)
    if settings != StreamSettings() and not streams:
        raise ValueError(f"--commit and --buffer go with --decoder {STREAM}")
    require_own_outputs(arguments, {"--gaps_out": arguments.gaps_out})
    dem = read_model(arguments.dem, any_length=streams)
    gaps_out = whole_output(arguments.gaps_out) if arguments.gaps_out else nullcontext()
    with (
        shots_for(dem, arguments, in_pieces=streams) as shots,
        whole_output(arguments.out) as target,
        gaps_out as gaps,
    ):
        if streams:
            from sinter_pcwd.streaming.batches import answers_to_pieces

            questions = questions_of(chosen, dem.num_observables) if gaps else None
            answers = answers_to_pieces(dem, settings, shots, questions)
        else:
            answers = _answers(dem, arguments.decoder, shots, gaps is not None, chosen)
        write_predictions(_flips(answers, gaps), target, arguments.out_format)


def _chosen_observables(arguments: Namespace) -> list[int] | str | None:
    if arguments.gaps_out and arguments.decoder not in GIVE_GAPS:
        raise ValueError(f"--gaps_out needs --decoder {' or '.join(GIVE_GAPS)}")
    if arguments.gap_observables and not arguments.gaps_out:
        raise ValueError("--gap_observables goes with --gaps_out")
    chosen = "each" if arguments.gap_observables == ["each"] else arguments.gap_observables
    if isinstance(chosen, list) and "each" in chosen:
        raise ValueError("--gap_observables takes numbers or each, but not both")
    return chosen


def _answers(
    dem: "stim.DetectorErrorModel",
    name: str,
    batches: Iterator["np.ndarray"],
    with_gaps: bool,
    chosen: list[int] | str | None,
) -> Iterator[tuple["np.ndarray", "np.ndarray"]]:
    """The flips of each batch, and a row of gaps for each shot."""
    from sinter_pcwd.decoder import Decoder

    decoder = Decoder.from_detector_error_model(dem, decoder=name)
    for batch in batches:
        if with_gaps:
            flips, gaps = decoder.decode_batch(
                batch, bit_packed_shots=True, return_gaps=True, gap_observables=chosen
            )
            yield flips, gaps if chosen == "each" else gaps[:, None]
        else:
            yield decoder.decode_batch(batch, bit_packed_shots=True), batch[:, :0]
    if count := decoder.diagnostics["no_lifting"]:
        print(f"{count} shots had no lifting, and predict no flip", file=sys.stderr)


def _flips(
    answers: Iterator[tuple["np.ndarray", "np.ndarray"]], gap_file: BinaryIO | None
) -> Iterator["np.ndarray"]:
    """Writes the gaps on the way."""
    from sinter_pcwd.decoding.pipeline import UnexplainableShot

    done = 0
    try:
        for flips, gaps in answers:
            if gap_file:
                lines = (" ".join(f"{gap:.3f}" for gap in row) + "\n" for row in gaps)
                gap_file.write("".join(lines).encode())
                gap_file.flush()
            yield flips.astype(bool)
            done += len(flips)
    except UnexplainableShot as error:
        raise UnexplainableShot(done + error.args[0], error.args[1]) from None
