"""The worm move for constrained faults, which postselection allows only in loops and strings.

One fault is added or removed, which *opens* the set: postselected detectors fire. More faults are
added (a birth) and removed (a death) beside those detectors until the set closes again. Each step
is a Metropolis-Hastings step, with a penalty on each detector that fires. So the move from one
closed set to the next is reversible too, and it costs no decoding.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, slots
from sinter_pcwd.kernels.jit import allocating_kernel, inline_kernel, inner_kernel, int64
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.faults import counts_of, widened
from sinter_pcwd.rare.moves import insert
from sinter_pcwd.rare.noise import Neighbours, Noise, error_at, first_above, rate_at

# A move of full size tries to open a set so many times, and so many more per expected fault.
TRIES, TRIES_PER_FAULT = 32, 4
MOST_STEPS = 400  # A set that is still open after so many is put back.
ANYWHERE = 0.2  # The share of an open set's steps that need not be beside a fired detector.
MAX_ADDED_FAULTS = 64  # One move adds at most so many.
FAULTS, CONSTRAINED, FIRED = range(3)


class _Parameters(NamedTuple):
    neighbours: Neighbours
    cumulative: np.ndarray  # The running sum of the constrained errors' rates.
    constrained: np.ndarray
    labels: np.ndarray
    penalty: float


class _State(NamedTuple):
    faults: np.ndarray
    sizes: np.ndarray  # Indexed by FAULTS, CONSTRAINED and FIRED.
    fired: np.ndarray  # A list of detectors.
    # By detector: its place in that list or NONE, and how many faults touch it.
    places: np.ndarray
    fault_counts: np.ndarray


def worm(sets: np.ndarray, noise: Noise, share: float, rng: np.random.Generator) -> np.ndarray:
    model, neighbours, total = (
        noise.scaling.model,
        noise.constrained_neighbours,
        noise.constrained.total_rate,
    )
    touches = noise.rates @ np.diff(neighbours.detectors_of.starts)
    each = touches / np.count_nonzero(np.diff(neighbours.errors_of.starts))
    # With this, removing a usual fault opens a set about as readily as adding one closes it.
    penalty = min(each / (1 + total), 0.5) ** min(total / touches, 1)
    params = _Parameters(
        neighbours, noise.constrained.cumulative, model.constrained, model.labels, penalty
    )
    changed, count = widened(sets, sets.shape[1] + MAX_ADDED_FAULTS), len(model.selected)
    state = _State(
        np.full(changed.shape[1], NONE, np.int32),
        *(np.full(size, fill) for size, fill in ((3, 0), (count, 0), (count, NONE), (count, 0))),
    )
    _run(params, state, int(np.ceil(share * (TRIES + TRIES_PER_FAULT * total))), rng, changed)
    return widened(changed, counts_of(changed).max(initial=0))


@allocating_kernel
def _run(
    params: _Parameters, state: _State, tries: int, rng: np.random.Generator, sets: np.ndarray
) -> None:
    draws = np.empty(5)
    for closed in sets:
        _load(params, state, closed)
        for _ in range(tries):
            moved = False
            for _ in range(MOST_STEPS):
                for index in range(len(draws)):
                    draws[index] = rng.random()
                moved |= _step(params, state, draws)
                if state.sizes[FIRED] == 0:
                    break
            if state.sizes[FIRED]:
                _load(params, state, closed)
            elif moved:
                for place, error in enumerate(state.faults):
                    closed[place] = error


@inner_kernel
def _load(params: _Parameters, state: _State, faults: np.ndarray) -> None:
    while state.sizes[FAULTS]:
        _remove(params, state, state.sizes[FAULTS] - 1)
    for place, error in enumerate(faults):
        if error != NONE:
            _add(params, state, place, int64(error))


@inner_kernel
def _step(params: _Parameters, state: _State, draws: np.ndarray) -> bool:
    fired, detector = state.sizes[FIRED], int64(NONE)
    if fired and draws[0] >= ANYWHERE:
        detector = state.fired[int(draws[1] * fired)]
    if draws[2] < 0.5:
        return _try_birth(params, state, detector, 2 * draws[2], draws[3], draws[4])
    return _try_death(params, state, detector, draws[3], draws[4])


@inline_kernel
def _try_birth(
    params: _Parameters,
    state: _State,
    detector: int,
    arrival: float,
    choice: float,
    acceptance: float,
) -> bool:
    count, fired, rates = state.sizes[FAULTS], state.sizes[FIRED], params.cumulative
    if count == len(state.faults):
        return False
    if detector == NONE:
        error = first_above(rates, 0, len(rates), choice * rates[-1]) - 1
    else:
        error = error_at(params.neighbours, detector, choice)
    place, forward = int(arrival * (count + 1)), _birth_probability(params, state, error)
    _add(params, state, place, error)
    backward = _death_probability(params, state, error) * params.penalty ** (
        state.sizes[FIRED] - fired
    )
    if acceptance * forward >= backward:
        _remove(params, state, place)
    return acceptance * forward < backward


@inline_kernel
def _try_death(
    params: _Parameters, state: _State, detector: int, choice: float, acceptance: float
) -> bool:
    candidates = state.sizes[CONSTRAINED] if detector == NONE else state.fault_counts[detector]
    if candidates == 0:
        return False
    place, fired = _nth_fault(params, state, detector, int(choice * candidates)), state.sizes[FIRED]
    error = int64(state.faults[place])
    forward = _death_probability(params, state, error)
    _remove(params, state, place)
    backward = _birth_probability(params, state, error) * params.penalty ** (
        state.sizes[FIRED] - fired
    )
    if acceptance * forward >= backward:
        _add(params, state, place, error)
    return acceptance * forward < backward


@inline_kernel
def _birth_probability(params: _Parameters, state: _State, error: int) -> float:
    """The probability that a birth proposes this error, divided by its rate."""
    lists, beside = params.neighbours.detectors_of, 0.0
    for slot in slots(lists, error):
        if state.places[lists.targets[slot]] != NONE:
            beside += 1 / rate_at(params.neighbours, int64(lists.targets[slot]))
    return _proposal_probability(state, 1 / params.cumulative[-1], beside)


@inline_kernel
def _death_probability(params: _Parameters, state: _State, error: int) -> float:
    """The probability that a death proposes a given fault of this error."""
    lists, beside = params.neighbours.detectors_of, 0.0
    for slot in slots(lists, error):
        if state.places[lists.targets[slot]] != NONE:
            beside += 1 / state.fault_counts[lists.targets[slot]]
    return _proposal_probability(state, 1 / state.sizes[CONSTRAINED], beside)


@inline_kernel
def _proposal_probability(state: _State, anywhere: float, beside: float) -> float:
    fired = state.sizes[FIRED]
    return ANYWHERE * anywhere + (1 - ANYWHERE) * beside / fired if fired else anywhere


@inline_kernel
def _nth_fault(params: _Parameters, state: _State, detector: int, skipped: int) -> int:
    """The position of the constrained fault that follows `skipped` others. Only those at the
    detector count, unless it is NONE."""
    for place in range(state.sizes[FAULTS]):
        error = state.faults[place]
        if detector == NONE:
            skipped -= params.constrained[error]
        else:
            skipped -= _touches(params.neighbours.detectors_of, error, detector)
        if skipped < 0:
            return place
    return NONE


@inline_kernel
def _touches(lists: Adjacency, error: int, detector: int) -> int:
    count = 0
    for slot in slots(lists, error):
        count += lists.targets[slot] == detector
    return count


@inner_kernel
def _add(params: _Parameters, state: _State, place: int, error: int) -> None:
    _update_detectors(params, state, place, error, int64(1))
    insert(state.faults, state.sizes[FAULTS], place, error)
    state.sizes[FAULTS] += 1


@inner_kernel
def _remove(params: _Parameters, state: _State, place: int) -> None:
    error = int64(state.faults[place])
    state.sizes[FAULTS] -= 1
    for later in range(place, state.sizes[FAULTS]):
        state.faults[later] = state.faults[later + 1]
    state.faults[state.sizes[FAULTS]] = NONE
    _update_detectors(params, state, place, error, int64(-1))


@inline_kernel
def _update_detectors(
    params: _Parameters, state: _State, place: int, error: int, change: int
) -> None:
    """Updates the counts and the fired detectors for a fault that is about to enter at this
    position or has just left it."""
    if not params.constrained[error]:
        return
    lists = params.neighbours.detectors_of
    state.sizes[CONSTRAINED] += change
    for slot in slots(lists, error):
        state.fault_counts[lists.targets[slot]] += change
    for other in range(state.sizes[FAULTS]):
        if params.labels[state.faults[other]] == params.labels[error]:
            if other < place:
                return
            _toggle(lists, state, state.faults[other])  # It is first without this one.
            break
    _toggle(lists, state, error)


@inline_kernel
def _toggle(lists: Adjacency, state: _State, error: int) -> None:
    for slot in slots(lists, error):
        detector, size = lists.targets[slot], state.sizes[FIRED]
        place = state.places[detector]
        if place == NONE:
            state.fired[size], state.places[detector] = detector, size
            state.sizes[FIRED] += 1
        else:
            last = state.fired[place] = state.fired[size - 1]
            state.places[last] = place
            state.places[detector] = NONE
            state.sizes[FIRED] -= 1
