"""A *step* commits one segment, and the errors that cross the boundary at its end."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.decoding.pipeline import Pipeline
from sinter_pcwd.ensemble.bp_osd.decoder import BpOsdDecoder
from sinter_pcwd.kernels.graph import Adjacency, adjacency
from sinter_pcwd.model.error_model import keep_columns
from sinter_pcwd.model.later_errors import LaterErrors
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.streaming.addressed_priors import WindowErrors, addresses_at
from sinter_pcwd.streaming.boundary import BoundaryDecoder
from sinter_pcwd.streaming.buffers import MAX_PROTECTED_WEIGHT, BufferSizer
from sinter_pcwd.streaming.chains import chain_range, crosses
from sinter_pcwd.streaming.parity_repair import ParityRepair
from sinter_pcwd.streaming.rounds import MAX_SPAN, Rounds
from sinter_pcwd.streaming.timelike import TimelikeParities, timelike_parities
from sinter_pcwd.streaming.window_decoders import Annotate, WindowDecoders, fingerprint

# Each boundary costs two passes over twice the buffer, so longer commits trade latency for speed.
COMMIT_PER_BUFFER = 3
# The segments' gaps miss the logical operators in so many rounds around a boundary.
BOUNDARY_ROUNDS = 2


class Window(NamedTuple):
    """A boundary's window: its range of detectors, and its rounds before and after the boundary."""

    start: int
    end: int
    rounds_before: int
    rounds_after: int


class CommitBoundary(NamedTuple):
    """What a step needs to commit the errors that cross its boundary."""

    decoder: BoundaryDecoder
    log_share: float  # The log of the share of the window's failure odds that no segment counts.
    timelike_observables: np.ndarray  # A mask of those that a wrong timelike parity may flip.
    defects_of: Adjacency  # The detectors of each crossing error.
    flips_of: Adjacency  # Its observables.
    repair: ParityRepair | None  # None unless the segment has parity rules.


class Step(NamedTuple):
    """Places count from the start of its segment."""

    length: int  # Of the segment.
    segment: Pipeline
    errors: WindowErrors  # Of the segment.
    window: Window  # The step is due once this has arrived.
    boundary: CommitBoundary | None  # The last step has none.
    # The numbers of the segment's errors and of the crossing ones, if the model has no loops.
    numbers: tuple[np.ndarray, np.ndarray]


class PeekWindow(NamedTuple):
    """For `peek`: the errors from the start of a segment on, cut off after so many detectors."""

    decoder: BpOsdDecoder
    errors: WindowErrors
    length: int


class StepBuilder:
    def __init__(
        self,
        timeline: Timeline,
        annotate: Annotate,
        decoders: WindowDecoders,
        commit: int | None,
        buffer: int | None,
    ) -> None:
        self._timeline, self._annotate, self._buffer = timeline, annotate, buffer
        self._rounds, self.later_errors = Rounds(timeline), LaterErrors(timeline)
        self._buffers, self._decoders = BufferSizer(timeline, annotate), decoders
        self._boundaries: dict[bytes, BoundaryDecoder] = {}
        self.usual_buffer = self._usual_buffer() if buffer is None else buffer
        self.commit = COMMIT_PER_BUFFER * max(self.usual_buffer, 1) if commit is None else commit
        # A step depends on nothing that is further than this from its segment and its window.
        self.margin = self._rounds.longest + 2 * timeline.reach

    def step(self, start: int) -> Step:
        total, place = self._timeline.num_detectors, self._rounds.later(start, self.commit)
        own, window = self._timeline.stretch(start, place), self._window(start, place)
        if window.end < total:
            segment = self._segment(own, start, place)
            parities = self._parities(start, place, segment)
            crossing_numbers = own.numbers[crosses(own, place - start)]
            window = self._widened(window, place, parities, crossing_numbers, start)
        if window.end >= total:
            own, length = self._timeline.stretch(start, total), total - start
            window = Window(min(window.start - start, 0), length, 0, 0)
            return Step(
                length,
                self._segment(own, start, total),
                WindowErrors(addresses_at(own.firsts)),
                window,
                None,
                (own.numbers, own.numbers[:0]),
            )
        is_crossing = crosses(own, place - start)
        inner, crossing = (own.take(np.flatnonzero(marks)) for marks in (~is_crossing, is_crossing))
        rounds = max(BOUNDARY_ROUNDS, window.rounds_before + window.rounds_after)
        repair = None
        if segment.rules.count:
            within, across = (own.errors.within(place - start) for own in (inner, crossing))
            annotations = self._annotate(start, place)
            repair = ParityRepair(segment.rules, within, across, annotations, self._decoders)
        boundary = CommitBoundary(
            self._boundary(window, crossing, parities),
            math.log(min(BOUNDARY_ROUNDS, self.commit) / rounds),
            parities.observables,
            adjacency(crossing.errors.detectors),
            adjacency(crossing.errors.observables),
            repair,
        )
        window = window._replace(start=window.start - start, end=window.end - start)
        errors, numbers = (
            WindowErrors(addresses_at(own.firsts)[~is_crossing]),
            (inner.numbers, crossing.numbers),
        )
        return Step(place - start, segment, errors, window, boundary, numbers)

    def peek_window(self, step: Step, start: int) -> PeekWindow:
        """It holds all errors of the detectors that can be flipped before the step is due, for a
        detector with only some of its errors could be taken for a herald."""
        timeline = self._timeline
        lasts = timeline.extents(start, start + step.window.end)[2]
        end = min(
            max(start + step.window.end, int(lasts.max(initial=0)) + 1), timeline.num_detectors
        )
        stretch = timeline.stretch(start, end)
        errors = stretch.errors.within(end - start)
        # A peek weighs only the observables that end by then. On the errors that are cut off,
        # others would hide which of those are Y errors.
        ended = self.later_errors.last_places < start + step.window.end
        errors = errors._replace(observables=keep_columns(errors.observables, ended))
        decoder = self._decoders.bp_osd(errors, self._annotate(start, end))
        return PeekWindow(decoder, WindowErrors(addresses_at(stretch.firsts)), end - start)

    def _segment(self, own: Stretch, start: int, end: int) -> Pipeline:
        inner = own.errors.take(np.flatnonzero(~crosses(own, end - start)))
        return self._decoders.ensemble(inner.within(end - start), self._annotate(start, end))

    def _window(self, start: int, place: int) -> Window:
        """The window of the boundary at this place, which ends a segment with that start."""
        rounds = self._rounds
        if place == self._timeline.num_detectors:
            return Window(place, place, 0, 0)
        if self._buffer is None:
            return self._covering(place, *self._buffers.window(place))
        _, firsts, lasts = self._timeline.extents(start, place)
        ends = firsts[lasts >= place].min(initial=place), lasts.max(initial=place) + 1
        crossed = self._covering(place, *map(int, ends))
        # An error that spans many rounds must be seen whole, with the buffer beyond its ends.
        is_long = crossed.rounds_before + crossed.rounds_after - 1 > MAX_SPAN
        more = max(self._buffer - 1, 0)
        before = more + crossed.rounds_before
        after = more + crossed.rounds_after if is_long else self._buffer
        return Window(rounds.earlier(place, before), rounds.later(place, after), before, after)

    def _covering(self, place: int, start: int, end: int) -> Window:
        """The smallest window of whole rounds that holds these detectors."""
        before, start = self._rounds.up_to(place, min(start, place - 1))
        after, end = self._rounds.up_to(place, end)
        return Window(start, end, before, after)

    def _widened(
        self,
        window: Window,
        place: int,
        parities: TimelikeParities,
        crossing: np.ndarray,
        origin: int,
    ) -> Window:
        """Extends the window to the detectors that fix a parity. Unless the user set the buffer, it
        also follows any timelike logical operator."""
        start, end = window.start, max(window.end, origin + parities.needed)
        if self._buffer is None and parities.flips.nnz:
            among = crossing[parities.flips.getnnz(axis=1) > 0]
            low, high = chain_range(self._timeline, place, MAX_PROTECTED_WEIGHT, among)
            start, end = min(start, low), max(end, high)
        return window if (start, end) == window[:2] else self._covering(place, start, end)

    def _parities(self, start: int, place: int, segment: Pipeline) -> TimelikeParities:
        near = self._buffers.neighbourhood(place)
        return timelike_parities(
            self._timeline.stretch(start, near.stop),
            place - start,
            slice(near.start - start, near.stop - start),
            segment.rules.matrix,
            self._annotate(start, near.stop),
            self.later_errors.last_places >= start,
        )

    def _boundary(
        self, window: Window, crossing: Stretch, parities: TimelikeParities
    ) -> BoundaryDecoder:
        first = max(window.start - self._timeline.reach, 0)
        stretch = self._timeline.stretch(first, window.end)
        rows, flips = stretch.numbers.searchsorted(crossing.numbers), parities.flips
        key = fingerprint(
            stretch.errors, window.start - first, *rows, *flips.indptr, *flips.indices
        )
        if key not in self._boundaries:
            seen, annotations = (
                slice(window.start - first, window.end - first),
                self._annotate(*window[:2]),
            )
            self._boundaries[key] = BoundaryDecoder(
                stretch, rows, flips, seen, annotations, self._decoders
            )
        return self._boundaries[key]

    def _usual_buffer(self) -> int:
        """The median over three places, so that one odd stretch does not set it."""
        total, buffers = self._timeline.num_detectors, []
        for quarter in (1, 2, 3):
            place = self._rounds.earlier(total * quarter // 4 + 1, 1) if total else 0
            buffers.append(self._rounds.up_to(place, self._buffers.window(place)[1])[0])
        return sorted(buffers)[1]
