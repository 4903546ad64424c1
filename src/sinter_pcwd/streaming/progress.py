"""Takes some shots through their steps, as far as their detectors have arrived.

All due boundaries are decided first, and then all segments. No boundary depends on another, nor any
segment on another. So the windows of one long shot are decoded as a batch, and no answer depends on
how its events were split into pieces.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import images
from sinter_pcwd.streaming.addressed_priors import NO_PRIORS, AddressedPriors, stacked_changes
from sinter_pcwd.streaming.boundary import BoundaryDecision
from sinter_pcwd.streaming.schedule import Schedule
from sinter_pcwd.streaming.steps import CommitBoundary, Step
from sinter_pcwd.streaming.window_decoders import decode_window, locating_unexplainable

PASS_WINDOWS = 1024  # The windows in one batch, over all shots. This bounds the working memory.
Key = TypeVar("Key", bound=Hashable)


class Progress(NamedTuple):
    """The state of some shots. It is immutable, so an exception or an interrupt leaves it intact.
    Pickled streams store its field names."""

    committed: int  # The number of detectors that are committed.
    step: Step | None  # The next step, or None at the end of the shot.
    first: int  # The detector at which `events` begin.
    events: np.ndarray  # As they came, one byte each.
    pending: np.ndarray  # The later detectors that the committed errors flip.
    flips: np.ndarray  # The observables that they flip, as bit sets.
    gaps: np.ndarray  # By question.

    @property
    def received(self) -> int:
        return self.first + int(self.events.shape[1])


class PlacedStep(NamedTuple):
    """A step, which may recur, at one place of the shot."""

    place: int
    step: Step

    def following(self, schedule: Schedule) -> tuple[int, Step | None]:
        end = self.place + self.step.length
        return end, schedule.step_at(end) if self.step.boundary else None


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
    priors: AddressedPriors = NO_PRIORS,
) -> Progress:
    """Appends these events, and commits every step that is then due. The committed errors are added
    to the sets `errors`, if given."""
    progress = progress._replace(events=np.concatenate([progress.events, *pieces], axis=1))
    while steps := _due_steps(schedule, progress):
        progress = commit_steps(schedule, progress, steps, wanted, errors, priors)
    first = max(progress.first, progress.committed - schedule.behind)
    return progress._replace(
        first=first, events=progress.events[:, first - progress.first :].copy()
    )


def _due_steps(schedule: Schedule, progress: Progress) -> list[PlacedStep]:
    """The next steps whose detectors have come."""
    steps, place, step = list[PlacedStep](), progress.committed, progress.step
    most = max(1, PASS_WINDOWS // max(1, len(progress.flips)))
    while step and place + step.window.end <= progress.received and len(steps) < most:
        steps.append(PlacedStep(place, step))
        place, step = steps[-1].following(schedule)
    return steps


def commit_steps(
    schedule: Schedule,
    progress: Progress,
    steps: list[PlacedStep],
    wanted: Wanted,
    errors: np.ndarray | None = None,
    priors: AddressedPriors = NO_PRIORS,
) -> Progress:
    """Commits these next steps, all of whose detectors have arrived."""
    decisions = _decide_boundaries(progress, steps, wanted, priors)
    flips, pending, syndromes = progress.flips.copy(), progress.pending, []
    for number, (place, step) in enumerate(steps):
        events = _events(progress, place, step.length)
        if step.boundary is None:
            defects = _without_committed_errors(events, pending)
            syndromes.append(bits.pack(defects[:, : step.length]))
            continue
        chosen, repair = decisions[number].crossing, step.boundary.repair
        own, beyond = _without_crossing_errors(step.boundary, events, pending, chosen)
        if repair and (changes := repair.changes(own, place)) is not None:
            chosen = chosen ^ changes
            own, beyond = _without_crossing_errors(step.boundary, events, pending, chosen)
        flips ^= images(step.boundary.flips_of, chosen, 64 * flips.shape[1])
        if errors is not None:
            _add_errors(errors, chosen, step.numbers[1])
        syndromes.append(own)
        pending = beyond
    inner, gaps = _decode_segments(progress, steps, syndromes, wanted, priors)
    for (_, step), within in zip(steps, inner, strict=True):
        if errors is None:
            flips ^= within
        else:
            _add_errors(errors, within, step.numbers[0])
    if wanted.questions is not None and decisions:
        numbers = sorted(decisions)
        boundary_gaps = _boundary_gaps(schedule, steps, decisions, wanted.questions)
        gaps[numbers] = -np.logaddexp(-gaps[numbers], -boundary_gaps)
    # The odds are summed in the order of the steps, so rounding does not depend on the batches.
    total = -np.logaddexp.reduce(-np.concatenate([progress.gaps[None], gaps]))
    end, following = steps[-1].following(schedule)
    return progress._replace(
        committed=end, step=following, pending=pending, flips=flips, gaps=total
    )


def _boundary_gaps(
    schedule: Schedule,
    steps: list[PlacedStep],
    decisions: dict[int, BoundaryDecision],
    questions: sp.csr_matrix,
) -> np.ndarray:
    """(boundaries, shots, questions): the gaps of the failures that no segment sees.

    There are three kinds. A logical operator may cross the boundary; the window sees those, but
    also others, so only a share of its odds counts. A chain of errors may leave the window. And the
    window may choose a timelike parity wrongly.
    """
    boundaries = [step.boundary for _, step in steps if step.boundary]
    window_gaps = np.array([decisions[n].gaps for n in range(len(boundaries))])
    parities = np.array([decisions[n].parity_gaps for n in range(len(boundaries))])
    places = [placed.place for placed in steps[: len(boundaries)]]
    can_flip = schedule.later_errors.last_places[:, None] >= places
    shares = np.array([own.log_share for own in boundaries])
    weights = np.array([own.decoder.escaping_chain_weight for own in boundaries])
    chains = np.where(questions @ can_flip, -weights, -np.inf).T
    log_odds = np.logaddexp(shares[:, None, None] - window_gaps, chains[:, None])
    if np.isfinite(parities).any():
        timelike = np.transpose([own.timelike_observables for own in boundaries])
        affected = questions @ (can_flip & timelike)
        log_odds = np.logaddexp(log_odds, np.where(affected.T[:, None], -parities, -np.inf))
    return -log_odds


def _decide_boundaries(
    progress: Progress, steps: list[PlacedStep], wanted: Wanted, priors: AddressedPriors
) -> dict[int, BoundaryDecision]:
    """The decisions, by the position of each step that has a boundary."""
    decisions, shots = {}, len(progress.flips)
    for decoder, numbers in _by_decoder(s.boundary.decoder for _, s in steps if s.boundary):
        starts = [steps[n].place + steps[n].step.window.start for n in numbers]
        events = np.concatenate([_events(progress, start, decoder.width) for start in starts])
        with locating_unexplainable(starts, range(shots)):
            stacked = decoder.decide(bits.pack(events), wanted.questions, priors, starts)
        for number, rows in _rows_of(numbers, shots):
            decisions[number] = BoundaryDecision(*(column[rows] for column in stacked))
    return decisions


def _decode_segments(
    progress: Progress,
    steps: list[PlacedStep],
    syndromes: list[np.ndarray],
    wanted: Wanted,
    priors: AddressedPriors,
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each step, the errors or flips that are wanted, and the gaps."""
    sets, gaps = list(syndromes), np.empty((len(steps), *progress.gaps.shape))
    shots = len(progress.flips)
    for segment, numbers in _by_decoder(placed.step.segment for placed in steps):
        starts = [steps[n].place for n in numbers]
        changes = stacked_changes(priors, (steps[n].step.errors for n in numbers), starts, shots)
        with locating_unexplainable(starts, range(shots)):
            found = decode_window(
                segment, np.concatenate([syndromes[n] for n in numbers]), wanted, changes
            )
        for number, rows in _rows_of(numbers, shots):
            sets[number], gaps[number] = found.sets[rows], found.gaps[rows]
    return sets, gaps


def _rows_of(numbers: list[int], shots: int) -> Iterator[tuple[int, slice]]:
    """The rows of each of these steps once their shots are stacked."""
    return ((n, slice(i * shots, (i + 1) * shots)) for i, n in enumerate(numbers))


def _without_crossing_errors(
    boundary: CommitBoundary, events: np.ndarray, pending: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The segment's syndromes without the errors on its boundaries, and the later detectors that
    those errors flip."""
    defects, length = _without_committed_errors(events, pending), events.shape[1]
    width = defects.shape[1]
    defects ^= bits.unpack(images(boundary.defects_of, chosen, width), width)
    return bits.pack(defects[:, :length]), defects[:, length:]


def _without_committed_errors(events: np.ndarray, pending: np.ndarray) -> np.ndarray:
    """The events without the errors that are committed, with room for what errors flip later."""
    defects = np.concatenate([events, np.zeros_like(pending)], axis=1)
    defects[:, : pending.shape[1]] ^= pending
    return defects


def _events(progress: Progress, start: int, width: int) -> np.ndarray:
    return progress.events[:, start - progress.first : start - progress.first + width]


def _by_decoder(decoders: Iterable[Key]) -> Iterator[tuple[Key, list[int]]]:
    numbers = defaultdict(list)
    for number, decoder in enumerate(decoders):
        numbers[decoder].append(number)
    return iter(numbers.items())


def _add_errors(errors: np.ndarray, sets: np.ndarray, numbers: np.ndarray) -> None:
    shots, members = bits.entries(sets)
    bits.flip_entries(errors, shots, numbers[members])
