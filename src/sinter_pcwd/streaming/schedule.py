"""The steps in which a model is decoded. Each commits a *segment*, and the *seam* that ends it."""

import math
from typing import NamedTuple

import numpy as np

from sinter_pcwd.decoding.pipeline import Pipeline, Wanted
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, Adjacency, adjacency
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.settings import EnsembleSettings
from sinter_pcwd.streaming.parity import Mender
from sinter_pcwd.streaming.rounds import Rounds
from sinter_pcwd.streaming.seam import Seam
from sinter_pcwd.streaming.windows import Windows, digest, glancer_of

# Each seam costs two looks at twice the buffer, so a longer commit is quicker, and later.
COMMIT_PER_BUFFER = 3
PROBE_ROUNDS = 3
UNKNOWN_BUFFER = 16  # For a model without a logical operator in so few rounds.


class Step(NamedTuple):
    """Places count from the start of its segment."""

    length: int  # Of the segment.
    segment: Pipeline
    needed: int  # The detectors that must have come.
    seam: Seam | None  # The last step has none.
    seam_start: int  # Of the seam's window.
    defects_of: Adjacency  # By crossing error,
    flips_of: Adjacency
    mender: Mender | None  # if the segment has parity rules.
    # Of the segment's errors and of the crossing ones. They hold only in a model without loops.
    numbers: tuple[np.ndarray, np.ndarray]


class Schedule:
    def __init__(
        self,
        timeline: Timeline,
        settings: EnsembleSettings,
        commit: int | None = None,
        buffer: int | None = None,
    ) -> None:
        self.timeline, self._rounds = timeline, Rounds(timeline)
        self.buffer = self._default_buffer(settings) if buffer is None else buffer
        self.commit = COMMIT_PER_BUFFER * max(self.buffer, 1) if commit is None else commit
        # No step depends on detectors or errors beyond these.
        self.behind = (self.buffer + 2) * self._rounds.longest + timeline.reach
        self._ahead = (self.commit + self.buffer + 2) * self._rounds.longest
        self._windows = Windows(settings)
        self._steps: dict[int, Step] = {}
        self._seams: dict[bytes, Seam] = {}
        self._build_all()

    def step_at(self, place: int) -> Step:
        key = self.timeline.folded(place - self.behind, place + self._ahead)
        if key not in self._steps:
            self._steps[key] = self._new_step(place)
        return self._steps[key]

    def load_kernels(self, wanted: Wanted) -> None:
        """Runs each window on no shots, so that its first use builds and loads nothing."""
        for (_, is_open), window in self._windows.built.items():
            window.load_kernels(Wanted(True, None if is_open else wanted.questions))

    def _build_all(self) -> None:
        """So that no feed has to wait. Once a step recurs in a loop, the rest is skipped."""
        place, last_seen = 0, dict[int, int]()
        while (step := self.step_at(place)).seam:
            if (before := last_seen.get(id(step))) is not None:
                period, end = place - before, place + self._ahead
                until = self.timeline.periodic_until(before - self.behind, end, period)
                place += (until - end) // period * period
            last_seen[id(step)] = place
            place += step.length

    def _new_step(self, place: int) -> Step:
        timeline, rounds = self.timeline, self._rounds
        seam_place = rounds.later(place, self.commit)
        end = rounds.later(seam_place, self.buffer)
        is_last = end >= timeline.num_detectors
        length = (timeline.num_detectors if is_last else seam_place) - place
        own = timeline.stretch(place, place + length)
        crosses = (own.lasts >= length) & (np.diff(own.errors.detectors.indptr) > 0)
        inner, crossing = own.take(np.flatnonzero(~crosses)), own.take(np.flatnonzero(crosses))
        coordinates = timeline.coordinates(place, place + length)
        within, across = _cut(inner.errors, length), _cut(crossing.errors, length)
        segment = self._windows.closed(within, coordinates)
        start = rounds.earlier(seam_place, max(self.buffer, 1))
        needs_mender = segment.rules.shape[1] > 0 and not is_last
        return Step(
            length,
            segment,
            needed=length if is_last else end - place,
            seam=None if is_last else self._seam(start, end, crossing, place),
            seam_start=start - place,
            defects_of=adjacency(crossing.errors.detectors),
            flips_of=adjacency(crossing.errors.observables),
            mender=Mender(within, across, coordinates, self._windows) if needs_mender else None,
            numbers=(inner.numbers, crossing.numbers),
        )

    def _seam(self, start: int, end: int, crossing: Stretch, place: int) -> Seam:
        first = max(min(start - self.timeline.reach, place + crossing.firsts.min(initial=end)), 0)
        stretch = self.timeline.stretch(first, end)
        rows = stretch.numbers.searchsorted(crossing.numbers)
        if (key := digest(stretch.errors, start - first, *rows)) not in self._seams:
            window, coordinates = (
                slice(start - first, end - first),
                self.timeline.coordinates(start, end),
            )
            self._seams[key] = Seam(stretch, rows, window, coordinates, self._windows)
        return self._seams[key]

    def _default_buffer(self, settings: EnsembleSettings) -> int:
        """A chain of typical errors from a window's end to its seam must be no likelier than the
        lightest logical operator, which is sought halfway through the model."""
        rounds, count = self._rounds, math.ceil(PROBE_ROUNDS * self._rounds.span)
        start = rounds.earlier(self.timeline.num_detectors // 2, count // 2 + 1)
        end = rounds.later(start, count)
        stretch = self.timeline.stretch(start, end)
        errors = _cut(stretch.errors.take(np.flatnonzero(stretch.lasts < end - start)), end - start)
        glancer = glancer_of(
            Windows(settings).closed(errors, self.timeline.coordinates(start, end))
        )
        faults = glancer.traits.distance.min() * WEIGHT_UNIT / glancer.typical
        return math.ceil(faults * rounds.span) or UNKNOWN_BUFFER


def _cut(errors: Errors, length: int) -> Errors:
    return errors._replace(detectors=errors.detectors[:, :length])
