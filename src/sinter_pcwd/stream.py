"""Decodes one shot after another, each while its detection events or its results arrive."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, overload

import numpy as np
import scipy.sparse as sp
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.codes.loss import MARKED, NO_FLAGS, is_marked
from sinter_pcwd.decoding.pipeline import UnexplainableShot, Wanted
from sinter_pcwd.decoding.questions import questions_of
from sinter_pcwd.decoding.shots import is_plain_row
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.dem import as_model
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.readout.tables import require_no_sweep_bits
from sinter_pcwd.settings import EnsembleSettings, StreamSettings
from sinter_pcwd.streaming.addressed_priors import NO_PRIORS
from sinter_pcwd.streaming.batches import plain_timeline
from sinter_pcwd.streaming.circuit_loops import stream_model
from sinter_pcwd.streaming.circuit_tables import CircuitTables
from sinter_pcwd.streaming.peek import peek
from sinter_pcwd.streaming.progress import Progress, advance, begin
from sinter_pcwd.streaming.readings import (
    Readings,
    checked_pieces,
    no_readings,
    priors_of,
    ready_detectors,
    release_events,
    with_results,
    without_old_results,
)
from sinter_pcwd.streaming.schedule import Schedule
from sinter_pcwd.validation import warn

PIECE = 2**22  # A longer one is copied in parts.


class Stream:
    """Decodes one shot after another, each while it arrives. Build it with a `from_` method.

    Examples:
        >>> dem = stim.DetectorErrorModel('''
        ...     repeat 1000000 {
        ...         error(0.1) D0 L0
        ...         error(0.01) D0 D1
        ...         shift_detectors 1
        ...     }
        ... ''')
        >>> stream = Stream.from_detector_error_model(dem, commit=10, buffer=3)
        >>> stream.feed([1] + [0] * 24)
        >>> stream.flips.tolist(), stream.committed
        ([1], 20)
    """

    _received: int
    _due: int
    _readings: Readings | None

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        decoder: str | EnsembleSettings,
        commit: int | None,
        buffer: int | None,
        tables: CircuitTables | None = None,
    ) -> None:
        self._settings = StreamSettings(commit=commit, buffer=buffer, decoder=decoder)
        self._tables, timeline = (
            tables,
            plain_timeline(dem) if tables is None else Timeline.of_dem(dem),
        )
        self._schedule = Schedule(
            timeline,
            self._settings,
            peeks=True,
            takes_priors=bool(tables),
            failure_rate=tables.failure_rate if tables else 0,
        )
        self._dem, count = dem.copy(), self.num_observables
        # `finish` asks about all observables together, and `peek` about each.
        questions = [questions_of(None, count), *[questions_of("each", count)] * (count > 1)]
        self._wanted = Wanted(False, sp.vstack(questions, "csr"))
        self._schedule.load_kernels(self._wanted)
        self._start = begin(self._schedule, 1, self._wanted)
        self.reset()

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        decoder: str | EnsembleSettings = "pcwd-correlated",
        commit: int | None = None,
        buffer: int | None = None,
    ) -> "Stream":
        """Builds a stream that is fed detection events. `repeat` blocks are not unrolled.

        Args:
            dem: The model, decomposed or not, with its detectors in the order of time.
            decoder: "pcwd-correlated", "pcwd-fast" or `EnsembleSettings`.
            commit: How many rounds are committed at a time; by default three times the buffer
                of a typical window.
            buffer: How many further rounds must have come by then. By default each window takes
                as many as its errors need, which is about the distance.

        Examples:
            >>> dem = superdense_circuit(3, p=0.001, rounds=100).detector_error_model()
            >>> stream = Stream.from_detector_error_model(dem)
            >>> stream.commit, stream.buffer
            (9, 3)
        """
        dem = as_model(dem)
        if is_marked(dem):
            warn(MARKED)
        return cls(dem, decoder, commit, buffer)

    @classmethod
    def from_circuit(
        cls,
        circuit: stim.Circuit,
        *,
        decoder: str | EnsembleSettings = "pcwd-correlated",
        commit: int | None = None,
        buffer: int | None = None,
    ) -> "Stream":
        """Builds a stream that is fed raw results, with their loss flags or flip probabilities.

        Its `peek` and `finish` return the corrected values of the observables, as
        `Decoder.decode_measurements` does. The keyword arguments are those of
        `from_detector_error_model`.

        Examples:
            >>> circuit = stim.Circuit("M(0.1) 0 1 2\\nDETECTOR rec[-3] rec[-2]")
            >>> circuit += stim.Circuit("DETECTOR rec[-2] rec[-1]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
            >>> stream = Stream.from_circuit(circuit)
            >>> stream.feed([0, 0, 1])
            >>> stream.finish().tolist()
            [0]
        """
        StreamSettings(commit=commit, buffer=buffer, decoder=decoder)  # Checks them at once.
        dem, tables = stream_model(circuit)
        require_no_sweep_bits(tables.model.has_sweep_bits)
        stream = cls(dem, decoder, commit, buffer, tables)
        half = np.array(tables.num_results // 2)
        settled, complete = tables.settled_detectors(half), tables.complete_detectors(half)
        if tables.model.has_loss and settled < stream._due < complete:
            warn(
                "some loss is flagged so late that the stream must wait for over half of the shot "
                "before it commits; check the qubits for loss every few rounds"
            )
        return stream

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is at the same point of the same shot."""
        events = np.hstack([self._progress.events, *self._held])
        state = self._progress._asdict() | {"step": bool(self._progress.step), "events": events}
        settings = self._settings
        arguments = self._dem, settings.decoder, settings.commit, settings.buffer, self._tables
        return type(self), arguments, state | {"readings": self._readings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.4 may have cut the shot at other places. It kept only the gap of all
        observables together, which is no larger than that of each."""
        self._readings = state.pop("readings", None)
        step, gaps = None, np.broadcast_to(state["gaps"], self._start.gaps.shape)
        if state["step"]:
            self._schedule.build_from(state["committed"])
            self._schedule.load_kernels(self._wanted)
            step = self._schedule.step_at(state["committed"])
        self._resume(Progress(**state)._replace(step=step, gaps=gaps))

    @property
    def num_detectors(self) -> int:
        """The number of detectors in a shot."""
        return self._schedule.timeline.num_detectors

    @property
    def num_observables(self) -> int:
        """The number of bits in a prediction."""
        return self._schedule.timeline.num_observables

    @property
    def commit(self) -> int:
        """The rounds that are committed at a time."""
        return self._schedule.commit

    @property
    def buffer(self) -> int:
        """The buffer that was given, or else the longest that any window takes, in rounds."""
        return self._schedule.buffer

    @property
    def flips(self) -> np.ndarray:
        """The flips of the errors committed so far, as uint8 of shape (num_observables,)."""
        flips = bits.unpack(self._progress.flips, self.num_observables)[0]
        return flips ^ self._readings.lost_parities if self._readings else flips

    @property
    def committed(self) -> int:
        """How many of this shot's detectors the committed errors explain."""
        return self._progress.committed

    @property
    def final(self) -> np.ndarray:
        """For each observable, whether no later detector can change its entry of `flips`."""
        is_past = self._schedule.later_errors.last_places < self._progress.committed
        return is_past & self._has_all_results()

    @property
    def measured(self) -> np.ndarray:
        """For each observable, whether all its results have been fed. Until then, its entry of
        `peek` means nothing. It needs a stream `from_circuit`."""
        if not self._tables:
            raise ValueError("measured needs the circuit; build the stream with from_circuit")
        return np.asarray(self._has_all_results())

    def feed(
        self,
        events: ArrayLike,
        *,
        lost: ArrayLike | None = None,
        flip_probabilities: ArrayLike | None = None,
    ) -> None:
        """Takes the shot's next bits, any number of them. If it raises, it has taken none.

        Args:
            events: A flat row of zeros and ones. They are detection events, or measurement results
                if the stream was built `from_circuit`.
            lost: Which of these results are lost. Without it, their loss counts as noise that
                nothing flags. It needs a stream `from_circuit`.
            flip_probabilities: The probability that each of these results is wrong. It needs a
                stream `from_circuit`.

        Examples:
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
            >>> stream = Stream.from_detector_error_model(dem)
            >>> stream.feed([1])
            >>> stream.feed([0])
            >>> stream.finish().tolist()
            [1]
        """
        if self._tables and self._readings:
            return self._feed_results(
                self._tables, self._readings, events, lost, flip_probabilities
            )
        if lost is not None or flip_probabilities is not None:
            raise ValueError(
                "lost= and flip_probabilities= need the circuit; build the stream with from_circuit"
            )
        row: Any = events if is_plain_row(events) else _checked(events)
        received = self._received + len(row)
        if received > self.num_detectors:
            raise ValueError(
                f"{len(row):,} more events are too many: the shot has {self._received:,} of its "
                f"{self.num_detectors:,} detectors. Feed no observables, and call finish() before "
                "the next shot"
            )
        if received < self._due:
            self._held.append(row.astype(np.uint8)[None])
            self._received = received
        else:
            self._decode(row)

    @overload
    def peek(self, *, return_gaps: Literal[False] = ...) -> np.ndarray: ...

    @overload
    def peek(self, *, return_gaps: Literal[True]) -> tuple[np.ndarray, np.ndarray]: ...

    def peek(self, *, return_gaps: bool = False) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Predicts the flips from all detectors so far. It changes no later answer.

        Returns:
            The flips, as uint8 of shape (num_observables,), or the corrected values if the stream
                was built `from_circuit`. With `return_gaps`, floats of the same shape follow: the
                log odds, in nats, that each is right. They allow for the errors that are still to
                come, so the gap is small for an observable that has not been measured yet. Check
                `measured` before you act on a corrected value.

        Examples:
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
            >>> stream = Stream.from_detector_error_model(dem)
            >>> stream.feed([1, 0])
            >>> stream.peek().tolist()
            [1]
        """
        wanted = self._wanted if return_gaps else Wanted(False)
        pieces, priors, parities = self._held, NO_PRIORS, np.zeros(1, np.uint8)
        if (tables := self._tables) and (readings := self._readings):
            known = int(tables.complete_detectors(np.array(readings.taken)))
            pieces = [release_events(tables, readings, known)[0][None]]
            priors, parities = priors_of(tables, readings, known), readings.parities
        with _explained():
            progress = advance(self._schedule, self._progress, pieces, self._wanted, priors=priors)
            flips, gaps = peek(self._schedule, progress, wanted, priors)
        flips ^= parities
        return (flips, np.where(self._has_all_results(), gaps, 0)) if return_gaps else flips

    @overload
    def finish(self, *, return_gap: Literal[False] = ...) -> np.ndarray: ...

    @overload
    def finish(self, *, return_gap: Literal[True]) -> tuple[np.ndarray, float]: ...

    def finish(self, *, return_gap: bool = False) -> np.ndarray | tuple[np.ndarray, float]:
        """Ends the shot, after which the stream is ready for the next.

        Returns:
            The flips, as uint8 of shape (num_observables,), or the corrected values if the stream
                was built `from_circuit`. With `return_gap`, the log odds, in nats, that they are
                all right follow.

        Examples:
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
            >>> stream = Stream.from_detector_error_model(dem)
            >>> stream.feed([1, 0])
            >>> flips, gap = stream.finish(return_gap=True)
            >>> flips.tolist(), round(gap, 1)
            ([1], 2.2)
        """
        have, need, what = self._received, self.num_detectors, "detectors"
        if self._tables and self._readings:
            have, need, what = self._readings.taken, self._tables.num_results, "results"
        if have < need:
            raise ValueError(
                f"the shot has only {have:,} of its {need:,} {what}; feed the rest, or drop it "
                "with reset()"
            )
        if self._progress.step:  # The shot has no bits.
            self.feed([])
        flips = bits.unpack(self._progress.flips, self.num_observables)[0]
        flips ^= self._readings.parities if self._readings else 0
        gap = max(float(self._progress.gaps[0, 0]), 0.0)
        self.reset()
        return (flips, gap) if return_gap else flips

    def reset(self) -> None:
        """Drops the current shot, so that the next `feed` begins a new one.

        Examples:
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
            >>> stream = Stream.from_detector_error_model(dem)
            >>> stream.feed([1])
            >>> stream.reset()
            >>> stream.feed([0, 0])
            >>> stream.finish().tolist()
            [0]
        """
        self._readings = no_readings(self._tables) if self._tables else None
        self._resume(self._start)

    def _has_all_results(self) -> np.ndarray | bool:
        """By observable."""
        if self._tables and self._readings:
            return self._tables.results_needed <= self._readings.taken
        return True

    def _feed_results(
        self, tables: CircuitTables, readings: Readings, results: Any, lost: Any, flips: Any
    ) -> None:
        if lost is None and tables.model.has_loss:
            warn(NO_FLAGS)
        progress = self._progress
        for piece in checked_pieces(tables, readings.taken, results, lost, flips):
            readings = with_results(tables, readings, piece)
            if progress.step and (end := ready_detectors(tables, readings)) >= _due(progress):
                priors = priors_of(tables, readings, end)
                events, readings = release_events(tables, readings, end)
                with _explained():
                    progress = advance(
                        self._schedule, progress, [events[None]], self._wanted, priors=priors
                    )
                readings = without_old_results(tables, readings, progress.first)
        self._readings = readings
        self._resume(progress)

    def _resume(self, progress: Progress) -> None:
        self._progress = progress
        self._held: list[np.ndarray] = []  # Events that no step needs yet.
        self._received = progress.received
        self._due = _due(progress)

    def _decode(self, row: np.ndarray) -> None:
        progress, held = self._progress, self._held
        with _explained():
            for start in range(0, max(1, len(row)), PIECE):
                pieces = [*held, row[None, start : start + PIECE].astype(np.uint8)]
                progress, held = advance(self._schedule, progress, pieces, self._wanted), []
        self._resume(progress)


def _due(progress: Progress) -> int:
    """How many detectors the next step needs."""
    return progress.committed + (progress.step.window.end if progress.step else 0)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except UnexplainableShot as error:
        reason = str(error).replace("shot 0", "this shot")
        raise ValueError(f"{reason}. To go on with the next shot, call reset()") from None


def _checked(events: Any) -> np.ndarray:
    row = np.asarray(events)
    if row.ndim != 1 or (len(row) and row.dtype.kind not in "biuf"):
        raise ValueError(
            f"the events have shape {row.shape} and dtype {row.dtype}; give a flat row of zeros "
            "and ones, from one shot"
        )
    if len(row) and len(wrong := np.flatnonzero((row != 0) & (row != 1))):
        raise ValueError(
            f"event {wrong[0]} of these is {row[wrong[0]]}; use only 0 and 1, and unpack "
            "packed events with np.unpackbits(events, bitorder='little')"
        )
    return row
