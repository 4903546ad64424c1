"""`predict --circuit`: from a machine's raw results to corrected logical results."""

import io
import re
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

from sinter_pcwd.settings import DecoderChoice, StreamSettings
from sinter_pcwd.validation import require_number

if TYPE_CHECKING:
    import numpy as np
    import stim

    from sinter_pcwd.files.results import Results

SURELY_SOME = 20  # So many flags are expected that an input without any cannot be chance.
Answers = Iterator[tuple["np.ndarray", "np.ndarray"]]


def add_result_arguments(parser: ArgumentParser) -> None:
    flags = parser.add_mutually_exclusive_group()
    flags.add_argument(
        "--lost_in", type=Path, help="a .npy, or a file like --in, with a 1 for each lost result"
    )
    flags.add_argument(
        "--unflagged", action="store_true", help="the machine does not say which results are lost"
    )
    parser.add_argument(
        "--analog_noise",
        type=float,
        metavar="SIGMA",
        help="the .npy holds signals, +1 for 0 and -1 for 1, with Gaussian noise of this size; "
        "without this, its floats are the probabilities of a 1",
    )


def require_no_result_arguments(arguments: Namespace) -> None:
    is_analog = arguments.analog_noise is not None or arguments.in_format == "npy"
    if arguments.lost_in or arguments.unflagged or is_analog:
        raise ValueError("--lost_in, --unflagged and analog data go with --circuit, not with --dem")


@contextmanager
def results_for(circuit: "stim.Circuit", arguments: Namespace) -> Iterator[Iterator["Results"]]:
    from sinter_pcwd.codes.loss import NO_FLAGS
    from sinter_pcwd.files.results import NPY, hardened, read_results, with_flags

    def read(path: Path | None) -> Iterator["Results"]:
        file = files.enter_context(path.open("rb")) if path else sys.stdin.buffer
        kind = NPY if path and path.suffix.lower() == ".npy" else arguments.in_format
        return read_results(cast(io.BufferedIOBase, file), kind, circuit.num_measurements)

    if arguments.in_includes_appended_observables:
        raise ValueError("raw results have no appended observables; leave that flag out")
    if arguments.analog_noise is not None:
        require_number("--analog_noise", arguments.analog_noise, 1e-6, 1e6)
        if arguments.in_format != NPY and str(arguments.source)[-4:].lower() != ".npy":
            raise ValueError("--analog_noise goes with a .npy file of signals")
    with ExitStack() as files, warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(NO_FLAGS))  # Only --unflagged leaves them out.
        batches = read(arguments.source)
        if arguments.lost_in:
            batches = with_flags(batches, read(arguments.lost_in), arguments.lost_in)
        batches = hardened(batches, arguments.analog_noise)
        yield _unflagged(batches) if arguments.unflagged else _watched(batches, circuit)


def answers_to_results(
    circuit: "stim.Circuit",
    choice: DecoderChoice,
    batches: Iterator["Results"],
    with_gaps: bool,
    chosen: list[int] | str | None,
) -> Answers:
    """The values of each batch, and a row of gaps for each shot."""
    from sinter_pcwd.decoder import Decoder

    if isinstance(choice, StreamSettings):
        yield from _streamed(circuit, choice, batches, chosen)
        return
    decoder = Decoder.from_circuit(circuit, decoder=choice)
    for values, lost, flips in batches:
        if lost is not None and not (lost.any() or decoder._circuit_readout("").model.has_loss):
            lost = None  # The baselines take no flags.
        options = {"lost": lost, "flip_probabilities": flips, "gap_observables": chosen}
        found = decoder.decode_measurements(values, return_gaps=with_gaps, **options)  # type: ignore[arg-type]
        yield (found[0], found[1].reshape(len(values), -1)) if with_gaps else (found, found[:, :0])


def _streamed(
    circuit: "stim.Circuit",
    settings: StreamSettings,
    batches: Iterator["Results"],
    chosen: list[int] | str | None,
) -> Answers:
    import numpy as np

    from sinter_pcwd.stream import Stream

    if isinstance(chosen, list):
        raise ValueError("a stream of results gives the gap of all observables, or of each")
    stream = Stream.from_circuit(
        circuit, decoder=settings.decoder, commit=settings.commit, buffer=settings.buffer
    )
    for batch in batches:
        for shot in range(len(batch.values)):
            values, lost, flips = (own if own is None else own[shot] for own in batch)
            stream.feed(values, lost=lost, flip_probabilities=flips)  # type: ignore[arg-type]
            each = stream.peek(return_gaps=True)[1] if chosen else None
            found, gap = stream.finish(return_gap=True)
            yield found[None], np.atleast_2d(gap if each is None else each)


def _unflagged(batches: Iterator["Results"]) -> Iterator["Results"]:
    for batch in batches:
        if batch.lost is not None and batch.lost.any():
            raise ValueError("the input flags lost results with -, so leave --unflagged out")
        yield batch._replace(lost=None)


def _watched(batches: Iterator["Results"], circuit: "stim.Circuit") -> Iterator["Results"]:
    """Keeps an input without flags from passing for one without loss."""
    from sinter_pcwd.codes.loss import expected_losses

    losses, shots, has_flags = expected_losses(circuit), 0, False
    for batch in batches:
        if batch.lost is None and losses:
            raise ValueError(
                "the circuit has loss, but this format has no flags; give them in --lost_in, or "
                "say --unflagged"
            )
        shots, has_flags = (
            shots + len(batch.values),
            has_flags or bool(batch.lost is not None and batch.lost.any()),
        )
        yield batch
    if shots * losses > SURELY_SOME and not has_flags:
        print(
            "warning: no result is flagged as lost, so these shots were decoded as having no loss; "
            "if the machine does not flag it, say --unflagged",
            file=sys.stderr,
        )
