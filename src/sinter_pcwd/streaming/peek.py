"""The best answer for the detectors so far, before their steps are due.

BP-OSD decodes the uncommitted rounds with their end left open, which predicts the coming detectors
that the errors so far will flip. The shot is continued with just those events, and the ordinary
steps decode it. So a peek needs no decoder of its own for each place at which it can fall.
"""

import numpy as np
from scipy.special import expit

from sinter_pcwd.decoding.pipeline import Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.streaming.addressed_priors import AddressedPriors, stacked_changes
from sinter_pcwd.streaming.progress import PlacedStep, Progress, commit_steps
from sinter_pcwd.streaming.schedule import Schedule
from sinter_pcwd.streaming.window_decoders import locating_unexplainable


def peek(
    schedule: Schedule, progress: Progress, wanted: Wanted, priors: AddressedPriors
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
    if steps := _begun_steps(schedule, progress):
        # For the other observables, the errors that are still to come dominate the gap.
        ended = np.flatnonzero(
            (later.last_places >= progress.committed) & (later.last_places < received)
        )
        events, bounds[ended] = _predicted_events(schedule, progress, steps, ended, priors)
        progress = commit_steps(
            schedule, progress._replace(events=events[None]), steps, wanted, priors=priors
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
    return flips, _with_later_errors(gaps, log_bias)


def _begun_steps(schedule: Schedule, progress: Progress) -> list[PlacedStep]:
    """The uncommitted steps whose segments have received a detector."""
    steps, place, step = [], progress.committed, progress.step
    while step and place < progress.received:
        steps.append(PlacedStep(place, step))
        place, step = steps[-1].following(schedule)
    return steps


def _predicted_events(
    schedule: Schedule,
    progress: Progress,
    steps: list[PlacedStep],
    ended: np.ndarray,
    priors: AddressedPriors,
) -> tuple[np.ndarray, np.ndarray]:
    """The events so far, continued as far as the steps need. Also returns upper bounds on the gaps
    of the `ended` observables, which no later error flips."""
    (start, step), pending = steps[0], progress.pending[0]
    decoder, errors, cut = schedule.peek_window(step, start)
    length = max(place + own.window.end for place, own in steps) - start
    before, known = np.split(progress.events[0], [start - progress.first])
    events = np.zeros(max(length, cut) + len(pending), np.uint8)
    events[: len(pending)] = pending
    with locating_unexplainable([start], range(1)):
        changes = stacked_changes(priors, [errors], [start], 1)
        flipped, bounds = decoder.continuation(known ^ events[: len(known)], ended, changes)
    events[: len(flipped)] ^= flipped
    if schedule.later_errors.has_presumed and length > cut:
        chances, detectors, _ = schedule.timeline.stretch(start, start + length).errors
        presumed = detectors.T @ (chances > 0.5).astype(int) % 2
        events[cut:length] ^= presumed[cut:length].astype(np.uint8)
    return np.r_[before, events[:length]], bounds


def _with_later_errors(gaps: np.ndarray, log_bias: np.ndarray) -> np.ndarray:
    """The gaps if further errors flip each observable with probability p. `log_bias` holds the
    logarithm of 1 - 2p."""
    with np.errstate(divide="ignore"):
        wrong = -np.expm1(np.log1p(-2 * expit(-gaps)) + log_bias) / 2
        return np.where(log_bias < 0, np.log1p(-wrong) - np.log(wrong), gaps)
