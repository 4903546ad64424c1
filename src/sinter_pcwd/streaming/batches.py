"""Windowed decoding of batches of whole shots: the decoder "pcwd-stream"."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.decoding.indices import Given
from sinter_pcwd.decoding.pipeline import Answers, Chunk, UnexplainableShot, Wanted
from sinter_pcwd.decoding.shots import ShotTable
from sinter_pcwd.decoding.solver import Abilities
from sinter_pcwd.decoding.weights import correction_weights
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.dem import as_model
from sinter_pcwd.model.loops import nodes
from sinter_pcwd.model.structure import ARGUMENT, Structure
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.readout.leakage_heralds import require_no_leakage
from sinter_pcwd.settings import StreamSettings
from sinter_pcwd.streaming.addressed_priors import NO_PRIORS, AddressedPriors, addresses_by_number
from sinter_pcwd.streaming.progress import PASS_WINDOWS, Progress, advance, begin
from sinter_pcwd.streaming.schedule import Schedule

PIECE_BITS = 2**24  # So many events are unpacked at a time.
FLIPS = Wanted(errors=False)


def plain_timeline(dem: stim.DetectorErrorModel) -> Timeline:
    """Refuses a model with leakage heralds, whose probabilities windows would misread."""
    timeline = Timeline.of_dem(as_model(dem))
    for node in nodes(timeline.root):
        require_no_leakage(
            node.own.errors,
            "a stream",
            "give it to Decoder.from_detector_error_model, which also takes pcwd-stream",
        )
    return timeline


def loaded_schedule(
    dem: stim.DetectorErrorModel, settings: StreamSettings, wanted: Wanted = FLIPS
) -> Schedule:
    """A schedule with its kernels loaded, so that sinter does not count that as decoding time."""
    schedule = Schedule(plain_timeline(dem), settings)
    schedule.load_kernels(wanted)
    return schedule


def decode_packed(schedule: Schedule, shots: np.ndarray) -> np.ndarray:
    """From bit-packed shots to bit-packed flips."""
    detectors, observables = schedule.timeline.num_detectors, schedule.timeline.num_observables
    table = ShotTable(shots, detectors, observables, bit_packed=True)
    flips = np.empty((len(table), -(-observables // 8)), np.uint8)
    for start in range(0, len(table), PASS_WINDOWS):
        rows = slice(start, start + PASS_WINDOWS)
        syndromes = table.detector_sets(rows)
        chunk = Chunk(syndromes, start + np.arange(len(syndromes)), NO_CHANGES)
        flips[rows] = decode_chunk(schedule, chunk, FLIPS).flips.view(np.uint8)[:, : flips.shape[1]]
    return flips


def decode_chunk(
    schedule: Schedule,
    chunk: Chunk,
    wanted: Wanted,
    errors: np.ndarray | None = None,
    priors: AddressedPriors = NO_PRIORS,
) -> Progress:
    """Takes whole shots through all steps. `priors` replace the chunk's changes."""
    shots, total = len(chunk.syndromes), schedule.timeline.num_detectors
    progress, words = begin(schedule, shots, wanted), max(1, PIECE_BITS // 64 // max(1, shots))
    try:
        for word in range(0, max(1, chunk.syndromes.shape[1]), words):
            sets = np.ascontiguousarray(chunk.syndromes[:, word : word + words])
            piece = bits.unpack(sets, min(64 * words, total - 64 * word))
            progress = advance(schedule, progress, [piece], wanted, errors, priors)
    except UnexplainableShot as error:
        raise UnexplainableShot(int(chunk.numbers[error.args[0]]), error.args[1]) from None
    return progress


def answers_to_pieces(
    dem: stim.DetectorErrorModel,
    settings: StreamSettings,
    pieces: Iterator[np.ndarray],
    questions: sp.csr_matrix | None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The flips and the gaps of shots as they end. A piece holds whole shots, or part of one."""
    wanted = Wanted(False, questions)
    schedule, progress = loaded_schedule(dem, settings, wanted), None
    for piece in pieces:
        progress = advance(
            schedule, progress or begin(schedule, len(piece), wanted), [piece], wanted
        )
        if progress.step is None:
            yield (
                bits.unpack(progress.flips, schedule.timeline.num_observables),
                progress.gaps.clip(0),
            )
            progress = None


class WindowPipeline(Abilities):
    """The windows behind a `Decoder`, whose model has no loops."""

    gives_gaps = releases_gil = True

    def __init__(self, structure: Structure, settings: StreamSettings) -> None:
        super().__init__()
        self.solver, self._given = self, structure.reduction.given
        timeline = Timeline.of_errors(self._given, structure.coordinates)
        colours = None
        if structure.source == ARGUMENT:
            colours = np.where(structure.bases < 0, -1, 3 * structure.bases + structure.colours)
        self._schedule = Schedule(
            timeline, settings, colours=colours, failure_rate=structure.failure_rate
        )
        self._flips_of = adjacency(self._given.observables)

    def load_kernels(self, wanted: Wanted, takes_priors: bool = False) -> None:
        self._schedule.load_kernels(Wanted(True, wanted.questions))

    @cached_property
    def _addresses(self) -> np.ndarray:
        return addresses_by_number(self._schedule.timeline, len(self._given.priors))

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers:
        if wanted.postselected is not None:
            raise ValueError(
                "a stream's gaps cannot allow for postselected observables; use pcwd-correlated "
                "or pcwd-fast"
            )
        priors, _, observables = self._given
        shots, own = len(chunk.syndromes), Wanted(wanted.errors or wanted.weights, wanted.questions)
        errors = bits.empty_sets(shots, len(priors)) if own.errors else None
        addressed = (
            AddressedPriors.of(chunk.changes, self._addresses)
            if len(chunk.changes.shots)
            else NO_PRIORS
        )
        progress = decode_chunk(self._schedule, chunk, own, errors, addressed)
        weights = np.empty((shots, 0))
        if errors is None:
            return Answers(progress.flips, progress.gaps.clip(0), weights)
        if wanted.weights:
            weights = correction_weights(Given(errors), priors, chunk.changes)[:, None]
        sets = errors if wanted.errors else images(self._flips_of, errors, observables.shape[1])
        return Answers(sets, progress.gaps.clip(0), weights)
