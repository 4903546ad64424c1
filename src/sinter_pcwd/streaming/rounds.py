"""Where a model's rounds begin. That only gives `commit` and `buffer` their unit.

A round begins at each new whole time in the coordinates. Where there is no time, or where it falls
because a clock restarts, a round is as long as the commonest error that passes from one round to
the next. That error is a wrong measurement, which flips the same check in both.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sinter_pcwd.model.timeline import Timeline

TIME_AXES = (2, 4, 3, 1, 0)  # Stim's own comes first.
# The most rounds that an ordinary error spans. A coordinate that grows more often is no time.
MAX_SPAN = 4
SAMPLE_ROUNDS = 4  # So many of the longest possible rounds are read at a time.


class Rounds:
    """Places lie between detectors: each is the number of the detector after it."""

    def __init__(self, timeline: Timeline) -> None:
        # No round is longer, and where one ends depends on no detector further from its start.
        self._timeline, self.longest = timeline, 2 * timeline.reach
        self._axis = self._time_axis()

    def later(self, place: int, count: int) -> int:
        """So many rounds after it, or the end."""
        total = self._timeline.num_detectors
        if count >= total - place:
            return total
        return max([place, *islice(self._starts(place, 1), count)])

    def earlier(self, place: int, count: int) -> int:
        """So many rounds before it, or 0."""
        return 0 if count >= place else min([place, *islice(self._starts(place, -1), count)])

    def up_to(self, place: int, target: int) -> tuple[int, int]:
        """The fewest whole rounds from the place that reach the target, forward or backward: their
        number, and where they end."""
        if target == place:
            return 0, place
        sign, count = 1 if target > place else -1, 0
        for count, start in enumerate(self._starts(place, sign), 1):
            if sign * (start - target) >= 0:
                return count, start
        return count, target

    def _starts(self, place: int, sign: int) -> Iterator[int]:
        """Of the rounds after it, or with a sign of -1 of those before. The model's end is one."""
        total, longest = self._timeline.num_detectors, self.longest
        while place != (total if sign > 0 else 0):
            ends = sorted([place, place + sign * SAMPLE_ROUNDS * longest])
            rises, falls = self._time_changes(
                max(ends[0] - longest, 0), min(ends[1] + longest, total)
            )
            while ends[0] <= place <= ends[1] and place != (total if sign > 0 else 0):
                steps = sign * (rises - place)
                step = int(steps[steps > 0].min(initial=longest + 1))
                if step > longest or (np.abs(falls - place) < longest).any():
                    step = self._commonest_extent(place)
                yield (place := min(max(place + sign * step, 0), total))

    def _time_changes(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the time rises, with the ends of the model, and where it falls."""
        if self._axis is None:
            return np.zeros(0, int), np.zeros(0, int)
        rises, falls = _changes(self._timeline.coordinates(start, end)[:, self._axis])
        return np.r_[0, start + rises, self._timeline.num_detectors], start + falls

    def _commonest_extent(self, place: int) -> int:
        """The commonest distance from first to last detector, among the errors that cross this
        place. If none does, the errors near it count, each by the number of places that it
        crosses."""
        reach = self._timeline.reach
        priors, firsts, lasts = self._timeline.extents(max(place - reach, 0), place + reach)
        extents, crosses = lasts - firsts, (firsts < place) & (lasts >= place)
        weights = priors * (crosses if crosses.any() else extents)
        # The sums are rounded to single precision, so that the order of the errors breaks no tie.
        return max(int(np.bincount(extents, weights, 1).astype(np.float32).argmax()), 1)

    def _time_axis(self) -> int | None:
        end = min(SAMPLE_ROUNDS * self.longest, self._timeline.num_detectors)
        priors, firsts, lasts = self._timeline.extents(0, end)
        coordinates = self._timeline.coordinates(0, end)
        for axis in TIME_AXES:
            rises, falls = _changes(coordinates[:, axis])
            spans = rises.searchsorted(lasts, "right") - rises.searchsorted(firsts, "right")
            typical = np.bincount(spans, priors * (spans > 0), 1).argmax()
            if 0 < typical <= MAX_SPAN and len(falls) == 0:
                return axis
        return None


def _changes(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The detectors at which the whole part rises, and those at which it falls."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(np.floor(times[known]))
    return known[1:][steps > 0], known[1:][steps < 0]
