"""Predict observable flips from detection events, or logical results from raw results."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from sinter_pcwd.cli.predict_results import (
    Answers,
    add_result_arguments,
    answers_to_results,
    require_no_result_arguments,
    results_for,
)
from sinter_pcwd.cli.shot_options import FORMATS, add_shot_arguments, require_own_outputs, shots_for
from sinter_pcwd.settings import GAP_SAMPLERS, PRESETS, STREAM, DecoderChoice, StreamSettings

if TYPE_CHECKING:
    import numpy as np
    import stim

GIVE_GAPS = (*GAP_SAMPLERS.values(), STREAM)


def add_arguments(parser: ArgumentParser) -> None:
    model = parser.add_mutually_exclusive_group(required=True)
    model.add_argument("--dem", type=Path, help="read detection events, and write flips")
    model.add_argument(
        "--circuit", type=Path, help="read raw results, and write the corrected observables"
    )
    add_shot_arguments(parser, [*FORMATS, "npy"])
    add_result_arguments(parser)
    parser.add_argument("--out_format", choices=FORMATS, default="01")
    parser.add_argument(
        "--decoder", choices=list(PRESETS), help="default: pcwd, or with --circuit pcwd-correlated"
    )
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
    from sinter_pcwd.files.output import whole_output
    from sinter_pcwd.files.shots import write_predictions

    arguments.decoder = arguments.decoder or ("pcwd-correlated" if arguments.circuit else "pcwd")
    chosen, streams = _chosen_observables(arguments), arguments.decoder == STREAM
    settings = StreamSettings(commit=arguments.commit, buffer=arguments.buffer)
    if settings != StreamSettings() and not streams:
        raise ValueError(f"--commit and --buffer go with --decoder {STREAM}")
    require_own_outputs(arguments, {"--gaps_out": arguments.gaps_out})
    source = _from_results if arguments.circuit else _from_events
    with (
        source(arguments, settings if streams else arguments.decoder, chosen) as answers,
        whole_output(arguments.out) as target,
        whole_output(arguments.gaps_out) if arguments.gaps_out else nullcontext() as gaps,
    ):
        write_predictions(_flips(answers, gaps), target, arguments.out_format)


@contextmanager
def _from_results(
    arguments: Namespace, choice: DecoderChoice, chosen: list[int] | str | None
) -> Iterator[Answers]:
    from sinter_pcwd.files.text import read_circuit

    circuit = read_circuit(arguments.circuit)
    with results_for(circuit, arguments) as batches:
        yield answers_to_results(circuit, choice, batches, bool(arguments.gaps_out), chosen)


@contextmanager
def _from_events(
    arguments: Namespace, choice: DecoderChoice, chosen: list[int] | str | None
) -> Iterator[Answers]:
    from sinter_pcwd.decoding.questions import questions_of
    from sinter_pcwd.files.text import read_model

    require_no_result_arguments(arguments)
    streams, with_gaps = isinstance(choice, StreamSettings), bool(arguments.gaps_out)
    dem = read_model(arguments.dem, any_length=streams)
    with shots_for(dem, arguments, in_pieces=streams) as shots:
        if isinstance(choice, StreamSettings):
            from sinter_pcwd.streaming.batches import answers_to_pieces

            questions = questions_of(chosen, dem.num_observables) if with_gaps else None
            yield answers_to_pieces(dem, choice, shots, questions)
        else:
            yield _answers(dem, choice, shots, with_gaps, chosen)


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
    name: DecoderChoice,
    batches: Iterator["np.ndarray"],
    with_gaps: bool,
    chosen: list[int] | str | None,
) -> Answers:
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


def _flips(answers: Answers, gap_file: BinaryIO | None) -> Iterator["np.ndarray"]:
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
