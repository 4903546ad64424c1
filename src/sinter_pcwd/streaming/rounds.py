"""Where a model's rounds begin: at each new whole time in its coordinates.

Where those tell none, a round ends at the last detector that the errors of the one before reach.
"""

import numpy as np

from sinter_pcwd.model.timeline import Timeline

TIME_AXES = (2, 4, 3, 1, 0)  # Stim's own comes first.
MAX_SPAN = 4  # A coordinate that grows more often within one error is no time.
SAMPLE_ROUNDS = 4


class Rounds:
    """Places lie between detectors: each is the number of the detector after it."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self.longest = timeline, 2 * timeline.reach
        end = min(SAMPLE_ROUNDS * self.longest, timeline.num_detectors)
        sample, coordinates = timeline.stretch(0, end), timeline.coordinates(0, end)
        self._axis, self.span = None, 1.0
        for axis in TIME_AXES:
            times = coordinates[:, axis]
            starts = _starts(times)
            spans = starts.searchsorted(sample.lasts, "right")
            spans -= starts.searchsorted(sample.firsts, "right")
            if 0 < spans.max(initial=0) <= MAX_SPAN and _never_falls(times):
                # How many rounds an error spans on average, if it leaves its own.
                self.span = np.average(spans, weights=sample.errors.priors * (spans > 0))
                self._axis = axis
                break

    def later(self, place: int, count: int) -> int:
        """So many rounds after it, or the end."""
        total = self._timeline.num_detectors
        end = min(place + count * self.longest + 1, total)
        if count == 0 or place >= total:
            return place
        starts = self._starts_within(place, end)
        if len(starts) >= count or (len(starts) and end == total):
            return int(np.r_[starts, total][min(count - 1, len(starts))])
        start, firsts, lasts = self._extents(place, end)
        return min(start + _advanced(place - start, count, firsts, lasts, end - start), total)

    def earlier(self, place: int, count: int) -> int:
        """So many rounds before it, or 0."""
        start = max(place - count * self.longest - 1, 0)
        starts = self._starts_within(start, place)
        if len(starts) >= count or (len(starts) and start == 0):
            return int(np.r_[0, starts][max(len(starts) + 1 - count, 0)])
        start, firsts, lasts = self._extents(start, place)
        last = place - start - 1  # Seen backward, that one is number 0.
        return max(place - _advanced(0, count, last - lasts, last - firsts, last + 1), 0)

    def _starts_within(self, start: int, end: int) -> np.ndarray:
        if self._axis is None:
            return np.zeros(0, int)
        return start + _starts(self._timeline.coordinates(start, end)[:, self._axis])

    def _extents(self, start: int, end: int) -> tuple[int, np.ndarray, np.ndarray]:
        """Of all errors that reach there, from the place that comes first."""
        start = max(start - self._timeline.reach, 0)
        stretch = self._timeline.stretch(start, end)
        loud = np.diff(stretch.errors.detectors.indptr) > 0
        return start, stretch.firsts[loud], stretch.lasts[loud]


def _starts(times: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(times))
    return known[1:][np.diff(np.floor(times[known])) > 0]


def _never_falls(times: np.ndarray) -> bool:
    return bool((np.diff(np.floor(times[np.isfinite(times)])) >= 0).all())


def _advanced(place: int, count: int, firsts: np.ndarray, lasts: np.ndarray, end: int) -> int:
    """Each step goes beyond all errors that begin before it; if there are none, at it."""
    for _ in range(count):
        if place >= end:
            break
        reached = int(lasts[firsts < place].max(initial=-1)) + 1
        if reached <= place:
            reached = int(lasts[firsts == place].max(initial=place)) + 1
        place = reached
    return place
