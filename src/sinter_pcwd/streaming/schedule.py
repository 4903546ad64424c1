"""The steps in which a model is decoded. Those that recur in a loop are built once."""

import numpy as np

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.settings import StreamSettings
from sinter_pcwd.streaming.steps import Step, StepBuilder, Uncommitted
from sinter_pcwd.streaming.windows import Windows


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
        """`colours` take the place of those in the coordinates. With `peeks`, the decoders
        for those are built beforehand too, and with `takes_priors` what a shot's priors need. The
        `failure_rate` is that of `Structure`."""
        self._takes_priors = takes_priors
        self.timeline, self._colours, self._peeks = timeline, colours, peeks
        windows = Windows(settings.ensemble, takes_priors, failure_rate)
        self._builder = StepBuilder(
            timeline, self._annotations, windows, settings.commit, settings.buffer
        )
        self.commit, self.later_errors = self._builder.commit, self._builder.later_errors
        # No step depends on anything further from its start.
        self.behind = self._ahead = 0
        self._built: dict[int, Step] = {}  # By place,
        self._steps: dict[int, Step] = {}  # and by the earliest place that is like it.
        self._uncommitted: dict[int, Uncommitted] = {}  # By the id of a step.
        self.build_from(0)
        buffers = [step.window.rounds_after for step in self._built.values() if step.crossing]
        self.buffer = self._builder.usual_buffer
        if settings.buffer is None and buffers:
            self.buffer = max(buffers)

    def step_at(self, place: int) -> Step:
        if (step := self._steps.get(self._key(place))) is None:
            step = self._new_step(place)
        return step

    def uncommitted(self, step: Step, place: int) -> Uncommitted:
        if id(step) not in self._uncommitted:
            self._uncommitted[id(step)] = self._builder.uncommitted(step, place)
        return self._uncommitted[id(step)]

    def load_kernels(self, wanted: Wanted) -> None:
        """Runs each window on no shots, so that its first use builds and loads nothing."""
        steps = self._built.values()
        for segment in {step.segment for step in steps}:
            segment.load_kernels(wanted, self._takes_priors)
        for boundary in {step.crossing.boundary for step in steps if step.crossing}:
            boundary.load_kernels(wanted.questions)

    def build_from(self, start: int) -> None:
        """All later steps, so that no shot has to wait for one. A step that depends on more than
        those before it may tell apart places that seemed alike, so the walk is then repeated."""
        margins = None
        while margins != (margins := (self.behind, self._ahead)) or not self._built:
            self._walk(start)
        # Last, for these can use the memory that building an engine has freed.
        for place, step in self._built.items() if self._peeks else ():
            self.uncommitted(step, place)

    def _walk(self, place: int) -> None:
        """Once a step recurs in a loop, the rest of that is skipped."""
        last_seen: dict[int, int] = {}
        while (step := self.step_at(place)).crossing:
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
