"""The steps in which a model is decoded. Those that recur in a loop are built once."""

import numpy as np

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.settings import StreamSettings
from sinter_pcwd.streaming.steps import PeekWindow, Step, StepBuilder
from sinter_pcwd.streaming.window_decoders import WindowDecoders


class Schedule:
    def __init__(
        self,
        timeline: Timeline,
        settings: StreamSettings,
        *,
        colours: np.ndarray | None = None,
        peeks: bool = False,
        takes_priors: bool = False,
        failure_rate: float = 0,
    ) -> None:
        """`colours` replace those in the coordinates. With `peeks`, the decoders for peeking are
        built beforehand too, and with `takes_priors` what per-shot priors need. `failure_rate` is
        as in `Structure`."""
        self._takes_priors = takes_priors
        self.timeline, self._colours, self._peeks = timeline, colours, peeks
        decoders = WindowDecoders(settings.ensemble, takes_priors, failure_rate)
        self._builder = StepBuilder(
            timeline, self._annotations, decoders, settings.commit, settings.buffer
        )
        self.commit, self.later_errors = self._builder.commit, self._builder.later_errors
        # No step depends on detectors further behind or ahead of its start than these.
        self.behind = self._ahead = 0
        self._built: dict[int, Step] = {}  # By place.
        # The same steps, by the earliest place that has the same errors around it.
        self._steps: dict[int, Step] = {}
        self._peek_windows: dict[int, PeekWindow] = {}  # By the id of a step.
        self.build_from(0)
        buffers = [step.window.rounds_after for step in self._built.values() if step.boundary]
        self.buffer = self._builder.usual_buffer
        if settings.buffer is None and buffers:
            self.buffer = max(buffers)

    def step_at(self, place: int) -> Step:
        if (step := self._steps.get(self._key(place))) is None:
            step = self._new_step(place)
        return step

    def peek_window(self, step: Step, place: int) -> PeekWindow:
        if id(step) not in self._peek_windows:
            self._peek_windows[id(step)] = self._builder.peek_window(step, place)
        return self._peek_windows[id(step)]

    def load_kernels(self, wanted: Wanted) -> None:
        """Runs each window on no shots, so that its first use builds and loads nothing."""
        steps = self._built.values()
        for segment in {step.segment for step in steps}:
            segment.load_kernels(wanted, self._takes_priors)
        for boundary in {step.boundary.decoder for step in steps if step.boundary}:
            boundary.load_kernels(wanted.questions)

    def build_from(self, start: int) -> None:
        """Builds all steps from that place on, so that no shot has to wait for one. A step that
        looks further than earlier ones may tell apart places that seemed alike, so the walk is then
        repeated."""
        margins = None
        while margins != (margins := (self.behind, self._ahead)) or not self._built:
            self._walk(start)
        # These come last, so that they reuse the memory that building an ensemble has freed.
        for place, step in self._built.items() if self._peeks else ():
            self.peek_window(step, place)

    def _walk(self, place: int) -> None:
        """Visits the steps in order. Once one recurs in a loop, the rest of the loop is skipped."""
        last_seen: dict[int, int] = {}
        while (step := self.step_at(place)).boundary:
            if (before := last_seen.get(id(step))) is not None:
                period, end = place - before, place + self._ahead
                until = self.timeline.periodic_until(before - self.behind, end, period)
                place += (until - end) // period * period
            last_seen[id(step)] = place
            place += step.length

    def _new_step(self, place: int) -> Step:
        step, margin = self._builder.step(place), self._builder.margin
        self._built[place] = self._steps[self._key(place)] = step
        behind, ahead = margin - min(step.window.start, 0), margin + step.window.end
        if behind > self.behind or ahead > self._ahead:
            self.behind, self._ahead = max(behind, self.behind), max(ahead, self._ahead)
            self._steps = {self._key(own): step for own, step in self._built.items()}
        return step

    def _key(self, place: int) -> int:
        return self.timeline.folded(place - self.behind, place + self._ahead)

    def _annotations(self, start: int, end: int) -> np.ndarray:
        if self._colours is None:
            return self.timeline.coordinates(start, end)
        return np.pad(self._colours[start:end, None], ((0, 0), (3, 0)))  # Chromobius's form.
