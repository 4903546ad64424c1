"""Takes some shots through their steps, as far as their detectors have come.

All boundaries are decided first, and then all segments. Neither waits for another of its kind, so
the windows of one long shot fill the vector lanes, and no answer depends on how its events came.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import images
from sinter_pcwd.streaming.boundary import Decision
from sinter_pcwd.streaming.placed_priors import NO_PRIORS, PlacedPriors, stacked_changes
from sinter_pcwd.streaming.schedule import Schedule
from sinter_pcwd.streaming.steps import Crossing, Step
from sinter_pcwd.streaming.windows import answer, at_places

PASS_WINDOWS = 1024  # Of all shots together. This bounds the working memory.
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


class Job(NamedTuple):
    place: int
    step: Step

    def following(self, schedule: Schedule) -> tuple[int, Step | None]:
        end = self.place + self.step.length
        return end, schedule.step_at(end) if self.step.crossing else None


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
    priors: PlacedPriors = NO_PRIORS,
) -> Progress:
    """With these further events. The committed errors are added to the sets `errors`, if given."""
    progress = progress._replace(events=np.concatenate([progress.events, *pieces], axis=1))
    while jobs := _due(schedule, progress):
        progress = commit_jobs(schedule, progress, jobs, wanted, errors, priors)
    first = max(progress.first, progress.committed - schedule.behind)
    return progress._replace(
        first=first, events=progress.events[:, first - progress.first :].copy()
    )


def _due(schedule: Schedule, progress: Progress) -> list[Job]:
    """The next steps whose detectors have come."""
    jobs, place, step = list[Job](), progress.committed, progress.step
    most = max(1, PASS_WINDOWS // max(1, len(progress.flips)))
    while step and place + step.window.end <= progress.received and len(jobs) < most:
        jobs.append(Job(place, step))
        place, step = jobs[-1].following(schedule)
    return jobs


def commit_jobs(
    schedule: Schedule,
    progress: Progress,
    jobs: list[Job],
    wanted: Wanted,
    errors: np.ndarray | None = None,
    priors: PlacedPriors = NO_PRIORS,
) -> Progress:
    """These next steps, all of whose detectors the progress holds."""
    decisions = _decide_boundaries(progress, jobs, wanted, priors)
    flips, pending, syndromes = progress.flips.copy(), progress.pending, []
    for number, (place, step) in enumerate(jobs):
        events = _events(progress, place, step.length)
        if step.crossing is None:
            syndromes.append(bits.pack(_toggled(events, pending)[:, : step.length]))
            continue
        chosen, repair = decisions[number].crossing, step.crossing.repair
        own, beyond = _closed_off(step.crossing, events, pending, chosen)
        if repair and (changes := repair.changes(own, place)) is not None:
            own, beyond = _closed_off(step.crossing, events, pending, chosen := chosen ^ changes)
        flips ^= images(step.crossing.flips_of, chosen, 64 * flips.shape[1])
        if errors is not None:
            _add(errors, chosen, step.numbers[1])
        syndromes.append(own)
        pending = beyond
    inner, gaps = _decode_segments(progress, jobs, syndromes, wanted, priors)
    for (_, step), within in zip(jobs, inner, strict=True):
        if errors is None:
            flips ^= within
        else:
            _add(errors, within, step.numbers[0])
    if wanted.questions is not None and decisions:
        numbers = sorted(decisions)
        unseen = _boundary_gaps(schedule, jobs, decisions, wanted.questions)
        gaps[numbers] = -np.logaddexp(-gaps[numbers], -unseen)
    # In the order of the steps, so that rounding does not depend on the passes.
    total = -np.logaddexp.reduce(-np.concatenate([progress.gaps[None], gaps]))
    end, following = jobs[-1].following(schedule)
    return progress._replace(
        committed=end, step=following, pending=pending, flips=flips, gaps=total
    )


def _boundary_gaps(
    schedule: Schedule, jobs: list[Job], decisions: dict[int, Decision], questions: sp.csr_matrix
) -> np.ndarray:
    """By boundary, shot and question: against the three kinds of failure that no segment sees.

    A logical operator may cross the boundary. The window sees those, but also others, so it counts
    by a share. A chain of errors may leave the window. And the window may choose a parity wrongly.
    """
    crossings = [step.crossing for _, step in jobs if step.crossing]
    seen, parities = (np.array([decisions[n][i] for n in range(len(crossings))]) for i in (1, 2))
    places = [job.place for job in jobs[: len(crossings)]]
    is_live = schedule.later_errors.last_places[:, None] >= places
    shares, weights = np.transpose([(c.log_share, c.boundary.unseen_weight) for c in crossings])
    chains = np.where(questions @ is_live, -weights, -np.inf).T
    log_odds = np.logaddexp(shares[:, None, None] - seen, chains[:, None])
    if np.isfinite(parities).any():
        at_stake = questions @ (is_live & np.transpose([own.at_stake for own in crossings]))
        log_odds = np.logaddexp(log_odds, np.where(at_stake.T[:, None], -parities, -np.inf))
    return -log_odds


def _decide_boundaries(
    progress: Progress, jobs: list[Job], wanted: Wanted, priors: PlacedPriors
) -> dict[int, Decision]:
    """By the number of each job that has one."""
    decisions, shots = {}, len(progress.flips)
    for boundary, numbers in _by_kind(s.crossing.boundary for _, s in jobs if s.crossing):
        starts = [jobs[n].place + jobs[n].step.window.start for n in numbers]
        events = np.concatenate([_events(progress, start, boundary.width) for start in starts])
        with at_places(starts, range(shots)):
            stacked = boundary.decide(bits.pack(events), wanted.questions, priors, starts)
        for number, rows in _rows_of(numbers, shots):
            decisions[number] = Decision(*(column[rows] for column in stacked))
    return decisions


def _decode_segments(
    progress: Progress,
    jobs: list[Job],
    syndromes: list[np.ndarray],
    wanted: Wanted,
    priors: PlacedPriors,
) -> tuple[list[np.ndarray], np.ndarray]:
    """By job: the sets that are wanted, and the gaps."""
    sets, gaps = list(syndromes), np.empty((len(jobs), *progress.gaps.shape))
    shots = len(progress.flips)
    for segment, numbers in _by_kind(job.step.segment for job in jobs):
        starts = [jobs[n].place for n in numbers]
        changes = stacked_changes(priors, (jobs[n].step.errors for n in numbers), starts, shots)
        with at_places(starts, range(shots)):
            found = answer(
                segment, np.concatenate([syndromes[n] for n in numbers]), wanted, changes
            )
        for number, rows in _rows_of(numbers, shots):
            sets[number], gaps[number] = found.sets[rows], found.gaps[rows]
    return sets, gaps


def _rows_of(numbers: list[int], shots: int) -> Iterator[tuple[int, slice]]:
    """Where the shots of these jobs lie once they are stacked."""
    return ((n, slice(i * shots, (i + 1) * shots)) for i, n in enumerate(numbers))


def _closed_off(
    crossing: Crossing, events: np.ndarray, pending: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The segment's syndromes without the errors on its boundaries, and what those flip beyond."""
    defects, length = _toggled(events, pending), events.shape[1]
    width = defects.shape[1]
    defects ^= bits.unpack(images(crossing.defects_of, chosen, width), width)
    return bits.pack(defects[:, :length]), defects[:, length:]


def _toggled(events: np.ndarray, pending: np.ndarray) -> np.ndarray:
    """The events without the errors that are committed, with room for what errors flip later."""
    defects = np.concatenate([events, np.zeros_like(pending)], axis=1)
    defects[:, : pending.shape[1]] ^= pending
    return defects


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
