"""Decodes one shot after another, each while its detection events arrive."""

from typing import Any, Literal, overload

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.decoding.pipeline import UnexplainableShot, Wanted
from sinter_pcwd.decoding.questions import questions_of
from sinter_pcwd.decoding.shots import is_plain_row
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.settings import PRESETS, EnsembleSettings
from sinter_pcwd.streaming.progress import Progress, advance, begin
from sinter_pcwd.streaming.schedule import Schedule
from sinter_pcwd.validation import require_integer

PIECE = 2**22  # A longer one is copied in parts.


class Stream:
    """Sliding windows round the ensemble engine, built by `from_detector_error_model`.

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
    ([1], 21)
    """

    _received: int

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        decoder: str | EnsembleSettings,
        commit: int | None,
        buffer: int | None,
    ) -> None:
        settings = PRESETS.get(decoder) if isinstance(decoder, str) else decoder
        if not isinstance(settings, EnsembleSettings):
            raise ValueError(
                f"decoder is {decoder!r}; a stream takes pcwd-correlated, pcwd-fast or "
                "EnsembleSettings"
            )
        for name, rounds, least in (("commit", commit, 1), ("buffer", buffer, 0)):
            if rounds is not None:
                require_integer(name, rounds, least)
        timeline = Timeline.of_dem(dem)
        lengths = (None if rounds is None else int(rounds) for rounds in (commit, buffer))
        self._dem, self._settings = dem.copy(), settings
        self._schedule = Schedule(timeline, settings, *lengths)
        self._wanted = Wanted(False, questions_of(None, timeline.num_observables))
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
        """Builds a decoder for each distinct window. `repeat` blocks are not unrolled.

        Args:
            dem: Decomposed or not, with its detectors in the order of time.
            decoder: "pcwd-correlated", "pcwd-fast" or `EnsembleSettings`.
            commit: How many rounds are committed at a time; by default three times the buffer.
            buffer: How many further rounds must have come by then; by default about the distance.
        """
        return cls(dem, decoder, commit, buffer)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is at the same point of the same shot."""
        events = np.hstack([self._progress.events, *self._held])
        state = self._progress._asdict() | {"step": bool(self._progress.step), "events": events}
        return type(self), (self._dem, self._settings, self.commit, self.buffer), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        step = self._schedule.step_at(state["committed"]) if state["step"] else None
        self._resume(Progress(**state)._replace(step=step))

    @property
    def num_detectors(self) -> int:
        return self._schedule.timeline.num_detectors

    @property
    def num_observables(self) -> int:
        return self._schedule.timeline.num_observables

    @property
    def commit(self) -> int:
        return self._schedule.commit

    @property
    def buffer(self) -> int:
        return self._schedule.buffer

    @property
    def flips(self) -> np.ndarray:
        """uint8 (num_observables,): what the errors that are committed so far flip."""
        return bits.unpack(self._progress.flips, self.num_observables)[0]

    @property
    def committed(self) -> int:
        """How many of this shot's first detectors those errors explain."""
        return self._progress.committed

    def feed(self, events: ArrayLike) -> None:
        """Takes the shot's next detectors, as zeros and ones. If it raises, it has taken none."""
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
    def finish(self, *, return_gap: Literal[False] = ...) -> np.ndarray: ...

    @overload
    def finish(self, *, return_gap: Literal[True]) -> tuple[np.ndarray, float]: ...

    def finish(self, *, return_gap: bool = False) -> np.ndarray | tuple[np.ndarray, float]:
        """Ends the shot, after which the stream is ready for the next.

        Returns:
            uint8 (num_observables,) flips; with `return_gap`, also an estimate of the log odds, in
            nats, that they are all right.
        """
        if self._received < self.num_detectors:
            raise ValueError(
                f"the shot has only {self._received:,} of its {self.num_detectors:,} detectors; "
                "feed the rest, or drop it with reset()"
            )
        if self._progress.step:  # The model has no detectors.
            self._decode(np.zeros(0, np.uint8))
        flips, gap = self.flips, max(float(self._progress.gaps[0, 0]), 0.0)
        self.reset()
        return (flips, gap) if return_gap else flips

    def reset(self) -> None:
        """Drops the shot so far."""
        self._resume(self._start)

    def _resume(self, progress: Progress) -> None:
        self._progress = progress
        self._held: list[np.ndarray] = []  # Events that no step needs yet.
        self._received = progress.received
        self._due: int = progress.committed + (progress.step.needed if progress.step else 0)

    def _decode(self, row: np.ndarray) -> None:
        progress, held = self._progress, self._held
        try:
            for start in range(0, max(1, len(row)), PIECE):
                pieces = [*held, row[None, start : start + PIECE].astype(np.uint8)]
                progress, held = advance(self._schedule, progress, pieces, self._wanted), []
        except UnexplainableShot as error:
            reason = str(error).replace("shot 0", "this shot")
            raise ValueError(f"{reason}. To go on with the next shot, call reset()") from None
        self._resume(progress)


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
