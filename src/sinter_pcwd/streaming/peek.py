"""The best answer for the detectors so far, before their steps are due.

BP and OSD decode the uncommitted rounds with their end left open, and so tell which of the coming
detectors the errors so far will flip. The shot is taken to go on with just those, and the ordinary
steps then decode it. So a peek needs no decoder for the place at which it falls.
"""

import numpy as np
from scipy.special import expit

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.streaming.placed_priors import PlacedPriors, stacked_changes
from sinter_pcwd.streaming.progress import Job, Progress, commit_jobs
from sinter_pcwd.streaming.schedule import Schedule
from sinter_pcwd.streaming.windows import at_places


def peek(
    schedule: Schedule, progress: Progress, wanted: Wanted, priors: PlacedPriors
) -> tuple[np.ndarray, np.ndarray]:
    """For one shot, in which no step is due: its flips, and the gaps that are wanted. The last
    questions must be the single observables, and only their gaps are returned."""
    later, count, received = (
        schedule.later_errors,
        schedule.timeline.num_observables,
        progress.received,
    )
    bounds = np.full(count, np.inf)
    if wanted.questions is None:
        progress = progress._replace(gaps=progress.gaps[:, :0])
    if jobs := _begun(schedule, progress):
        # For the others, the errors that are still to come outweigh any doubt.
        ended = np.flatnonzero(
            (later.last_places >= progress.committed) & (later.last_places < received)
        )
        events, bounds[ended] = _continued(schedule, progress, jobs, ended, priors)
        progress = commit_jobs(
            schedule, progress._replace(events=events[None]), jobs, wanted, priors=priors
        )
    flips = bits.unpack(progress.flips, count)[0]
    if progress.step and later.has_presumed:
        flips ^= (later.totals(progress.committed).presumed % 2).astype(np.uint8)
    if wanted.questions is None:
        return flips, bounds[:0]
    gaps = np.minimum(progress.gaps[0, progress.gaps.shape[1] - count :], bounds).clip(0)
    log_bias = later.totals(received).detectable
    if progress.step:  # The segments have counted the undetectable errors before it.
        log_bias += later.totals(progress.committed).undetectable
    return flips, _with_more_errors(gaps, log_bias)


def _begun(schedule: Schedule, progress: Progress) -> list[Job]:
    """The steps of whose segments a detector has come."""
    jobs, place, step = [], progress.committed, progress.step
    while step and place < progress.received:
        jobs.append(Job(place, step))
        place, step = jobs[-1].following(schedule)
    return jobs


def _continued(
    schedule: Schedule, progress: Progress, jobs: list[Job], ended: np.ndarray, priors: PlacedPriors
) -> tuple[np.ndarray, np.ndarray]:
    """The progress's events, as far as the jobs need them, and bounds on the gaps of the
    observables that no later error flips."""
    (start, step), pending = jobs[0], progress.pending[0]
    decoder, errors, cut = schedule.uncommitted(step, start)
    length = max(place + own.window.end for place, own in jobs) - start
    before, known = np.split(progress.events[0], [start - progress.first])
    events = np.zeros(max(length, cut) + len(pending), np.uint8)
    events[: len(pending)] = pending
    with at_places([start], range(1)):
        changes = stacked_changes(priors, [errors], [start], 1)
        flipped, bounds = decoder.continuation(known ^ events[: len(known)], ended, changes)
    events[: len(flipped)] ^= flipped
    if schedule.later_errors.has_presumed and length > cut:
        chances, detectors, _ = schedule.timeline.stretch(start, start + length).errors
        presumed = detectors.T @ (chances > 0.5).astype(int) % 2
        events[cut:length] ^= presumed[cut:length].astype(np.uint8)
    return np.r_[before, events[:length]], bounds


def _with_more_errors(gaps: np.ndarray, log_bias: np.ndarray) -> np.ndarray:
    """The gaps if each observable can also be flipped by unseen errors of this bias."""
    with np.errstate(divide="ignore"):
        wrong = -np.expm1(np.log1p(-2 * expit(-gaps)) + log_bias) / 2
        return np.where(log_bias < 0, np.log1p(-wrong) - np.log(wrong), gaps)
