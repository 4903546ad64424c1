"""Takes some shots through their steps, as far as their detectors have come.

All seams are decided first, and then all segments. Neither waits for another of its kind, so the
windows of one long shot fill the vector lanes, and no answer depends on how its events were cut.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import images
from sinter_pcwd.streaming.schedule import Schedule, Step
from sinter_pcwd.streaming.windows import answer

PASS_WINDOWS = 1024  # Of all shots together. This bounds the working memory.
BLIND_ROUNDS = 2
Kind = TypeVar("Kind", bound=Hashable)


class Progress(NamedTuple):
    """It is replaced and never changed, so an error or an interrupt leaves it whole."""

    committed: int  # Detectors.
    step: Step | None  # The next.
    first: int  # The detector at which `events` begin.
    events: np.ndarray  # As they came, one byte each.
    pending: np.ndarray  # What the committed errors flip, from the first open detector on.
    flips: np.ndarray  # Sets.
    gaps: np.ndarray  # By question.

    @property
    def received(self) -> int:
        return self.first + int(self.events.shape[1])


class _Job(NamedTuple):
    place: int
    step: Step


def begin(schedule: Schedule, shots: int, wanted: Wanted) -> Progress:
    timeline = schedule.timeline
    return Progress(
        committed=0,
        step=schedule.step_at(0),
        first=0,
        events=np.zeros((shots, 0), np.uint8),
        pending=np.zeros((shots, timeline.reach), np.uint8),
        flips=bits.empty_sets(shots, timeline.num_observables),
        gaps=np.full((shots, 0 if wanted.questions is None else wanted.questions.shape[0]), np.inf),
    )


def advance(
    schedule: Schedule,
    progress: Progress,
    pieces: list[np.ndarray],
    wanted: Wanted,
    errors: np.ndarray | None = None,
) -> Progress:
    """With these further events. The committed errors are added to the sets `errors`, if given."""
    progress = progress._replace(events=np.concatenate([progress.events, *pieces], axis=1))
    while True:
        jobs, step = _due(schedule, progress)
        if not jobs:
            break
        progress = _commit(schedule, progress, jobs, wanted, errors)._replace(step=step)
    first = max(progress.first, progress.committed - schedule.behind)
    return progress._replace(
        first=first, events=progress.events[:, first - progress.first :].copy()
    )


def _due(schedule: Schedule, progress: Progress) -> tuple[list[_Job], Step | None]:
    """The next steps whose detectors have come, and the one after them."""
    jobs, place, step = list[_Job](), progress.committed, progress.step
    most = max(1, PASS_WINDOWS // max(1, len(progress.flips)))
    while step and place + step.needed <= progress.received and len(jobs) < most:
        jobs.append(_Job(place, step))
        place += step.length
        step = schedule.step_at(place) if step.seam else None
    return jobs, step


def _commit(
    schedule: Schedule,
    progress: Progress,
    jobs: list[_Job],
    wanted: Wanted,
    errors: np.ndarray | None,
) -> Progress:
    crossing, seam_gaps = _decide_seams(progress, jobs, wanted)
    flips, pending, syndromes = progress.flips.copy(), progress.pending, []
    for number, (place, step) in enumerate(jobs):
        events = _events(progress, place, step.length)
        own, beyond = _closed_off(step, events, pending, crossing[number])
        if step.mender and (changes := step.mender.changes(own, place)) is not None:
            crossing[number] = crossing[number] ^ changes
            own, beyond = _closed_off(step, events, pending, crossing[number])
        pending = beyond
        flips ^= images(step.flips_of, crossing[number], 64 * flips.shape[1])
        syndromes.append(own)
    inner, gaps = _decode_segments(progress, jobs, syndromes, wanted)
    for (_, step), within, across in zip(jobs, inner, crossing, strict=True):
        if errors is None:
            flips ^= within
        else:
            _add(errors, within, step.numbers[0])
            _add(errors, across, step.numbers[1])
    # A segment is blind to doubts in the rounds beside its seam. The seam's window sees them, but
    # also others, and false ones at its ends. So it counts by those rounds' share of it.
    share = min(BLIND_ROUNDS, schedule.commit) / max(BLIND_ROUNDS, 2 * schedule.buffer)
    gaps = -np.logaddexp(-gaps, math.log(share) - seam_gaps)
    # In the order of the steps, so that rounding does not depend on the passes.
    total = -np.logaddexp.reduce(-np.concatenate([progress.gaps[None], gaps]))
    end = jobs[-1].place + jobs[-1].step.length
    return progress._replace(committed=end, pending=pending, flips=flips, gaps=total)


def _decide_seams(
    progress: Progress, jobs: list[_Job], wanted: Wanted
) -> tuple[list[np.ndarray], np.ndarray]:
    """By job: the sets of crossing errors, and the gaps."""
    crossing = [bits.empty_sets(len(progress.flips), 0)] * len(jobs)
    gaps = np.full((len(jobs), *progress.gaps.shape), np.inf)
    for seam, numbers in _by_kind(job.step.seam for job in jobs):
        if seam:
            starts = [jobs[n].place + jobs[n].step.seam_start for n in numbers]
            events = np.concatenate([_events(progress, start, seam.width) for start in starts])
            _deal(seam.decide(bits.pack(events), wanted.questions, starts), numbers, crossing, gaps)
    return crossing, gaps


def _decode_segments(
    progress: Progress, jobs: list[_Job], syndromes: list[np.ndarray], wanted: Wanted
) -> tuple[list[np.ndarray], np.ndarray]:
    """By job: the sets that are wanted, and the gaps."""
    sets, gaps = list(syndromes), np.empty((len(jobs), *progress.gaps.shape))
    for segment, numbers in _by_kind(job.step.segment for job in jobs):
        stack = np.concatenate([syndromes[n] for n in numbers])
        found = answer(segment, stack, wanted, [jobs[n].place for n in numbers])
        _deal(found[:2], numbers, sets, gaps)
    return sets, gaps


def _deal(
    stacked: tuple[np.ndarray, np.ndarray],
    numbers: list[int],
    sets: list[np.ndarray],
    gaps: np.ndarray,
) -> None:
    """Hands sets and gaps back to the jobs whose shots were stacked."""
    shots = gaps.shape[1]
    for position, number in enumerate(numbers):
        rows = slice(position * shots, (position + 1) * shots)
        sets[number], gaps[number] = stacked[0][rows], stacked[1][rows]


def _closed_off(
    step: Step, events: np.ndarray, pending: np.ndarray, crossing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The segment's syndromes without the errors on its seams, and what those flip beyond it."""
    length, reach = step.length, pending.shape[1]
    defects = bits.unpack(images(step.defects_of, crossing, length + reach), length + reach)
    defects[:, :reach] ^= pending
    return bits.pack(defects[:, :length] ^ events), defects[:, length:]


def _events(progress: Progress, start: int, width: int) -> np.ndarray:
    return progress.events[:, start - progress.first : start - progress.first + width]


def _by_kind(kinds: Iterable[Kind]) -> Iterator[tuple[Kind, list[int]]]:
    numbers = defaultdict(list)
    for number, kind in enumerate(kinds):
        numbers[kind].append(number)
    return iter(numbers.items())


def _add(errors: np.ndarray, sets: np.ndarray, numbers: np.ndarray) -> None:
    shots, members = bits.entries(sets)
    bits.flip_entries(errors, shots, numbers[members])
