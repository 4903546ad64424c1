"""The move for bound faults, which postselection allows only in closed loops and strings.

One fault is added or removed, and so opens the set: selected detectors fire. More are added and
removed beside those until it closes again. Each step is one of Metropolis and Hastings, with a
penalty on each detector that fires. So the way from one closed set to the next is reversible too,
and it costs no decoding.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, slots
from sinter_pcwd.kernels.jit import allocating_kernel, inline_kernel, inner_kernel, int64
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.faults import counts_of, widened
from sinter_pcwd.rare.moves import insert
from sinter_pcwd.rare.noise import Neighbours, Noise, error_at, first_above, rate_at

# To open a set, in a move of full size: so many, and so many for each fault of the noise.
TRIES, TRIES_PER_FAULT = 32, 4
MOST_STEPS = 400  # A set that is still open after so many is put back.
ANYWHERE = 0.2  # The share of an open set's steps that need not be beside a fired detector.
ROOM = 64  # For the faults that one move adds.
FAULTS, BOUND, FIRED = range(3)


class _Rules(NamedTuple):
    neighbours: Neighbours
    cumulative: np.ndarray  # Of the bound errors' rates.
    bound: np.ndarray
    labels: np.ndarray
    penalty: float


class _State(NamedTuple):
    faults: np.ndarray
    sizes: np.ndarray  # By FAULTS, BOUND and FIRED.
    fired: np.ndarray  # A list of detectors.
    # By detector: its place in that list or NONE, and how many faults touch it.
    places: np.ndarray
    loads: np.ndarray


def worm(sets: np.ndarray, noise: Noise, share: float, rng: np.random.Generator) -> np.ndarray:
    model, neighbours, total = noise.path.model, noise.bound_neighbours, noise.bound.total_rate
    touches = noise.rates @ np.diff(neighbours.detectors_of.starts)
    each = touches / np.count_nonzero(np.diff(neighbours.errors_of.starts))
    # With this, removing a usual fault opens a set about as readily as adding one closes it.
    penalty = min(each / (1 + total), 0.5) ** min(total / touches, 1)
    rules = _Rules(neighbours, noise.bound.cumulative, model.bound, model.labels, penalty)
    changed, count = widened(sets, sets.shape[1] + ROOM), len(model.selected)
    state = _State(
        np.full(changed.shape[1], NONE, np.int32),
        *(np.full(size, fill) for size, fill in ((3, 0), (count, 0), (count, NONE), (count, 0))),
    )
    _run(rules, state, int(np.ceil(share * (TRIES + TRIES_PER_FAULT * total))), rng, changed)
    return widened(changed, counts_of(changed).max(initial=0))


@allocating_kernel
def _run(
    rules: _Rules, state: _State, tries: int, rng: np.random.Generator, sets: np.ndarray
) -> None:
    draws = np.empty(5)
    for closed in sets:
        _load(rules, state, closed)
        for _ in range(tries):
            moved = False
            for _ in range(MOST_STEPS):
                for index in range(len(draws)):
                    draws[index] = rng.random()
                moved |= _step(rules, state, draws)
                if state.sizes[FIRED] == 0:
                    break
            if state.sizes[FIRED]:
                _load(rules, state, closed)
            elif moved:
                for place, error in enumerate(state.faults):
                    closed[place] = error


@inner_kernel
def _load(rules: _Rules, state: _State, faults: np.ndarray) -> None:
    while state.sizes[FAULTS]:
        _remove(rules, state, state.sizes[FAULTS] - 1)
    for place, error in enumerate(faults):
        if error != NONE:
            _add(rules, state, place, int64(error))


@inner_kernel
def _step(rules: _Rules, state: _State, draws: np.ndarray) -> bool:
    fired, detector = state.sizes[FIRED], int64(NONE)
    if fired and draws[0] >= ANYWHERE:
        detector = state.fired[int(draws[1] * fired)]
    if draws[2] < 0.5:
        return _try_birth(rules, state, detector, 2 * draws[2], draws[3], draws[4])
    return _try_death(rules, state, detector, draws[3], draws[4])


@inline_kernel
def _try_birth(
    rules: _Rules, state: _State, detector: int, arrival: float, choice: float, luck: float
) -> bool:
    count, fired, rates = state.sizes[FAULTS], state.sizes[FIRED], rules.cumulative
    if count == len(state.faults):
        return False
    if detector == NONE:
        error = first_above(rates, 0, len(rates), choice * rates[-1]) - 1
    else:
        error = error_at(rules.neighbours, detector, choice)
    place, forth = int(arrival * (count + 1)), _birth_chance(rules, state, error)
    _add(rules, state, place, error)
    back = _death_chance(rules, state, error) * rules.penalty ** (state.sizes[FIRED] - fired)
    if luck * forth >= back:
        _remove(rules, state, place)
    return luck * forth < back


@inline_kernel
def _try_death(rules: _Rules, state: _State, detector: int, choice: float, luck: float) -> bool:
    candidates = state.sizes[BOUND] if detector == NONE else state.loads[detector]
    if candidates == 0:
        return False
    place, fired = _nth_fault(rules, state, detector, int(choice * candidates)), state.sizes[FIRED]
    error = int64(state.faults[place])
    forth = _death_chance(rules, state, error)
    _remove(rules, state, place)
    back = _birth_chance(rules, state, error) * rules.penalty ** (state.sizes[FIRED] - fired)
    if luck * forth >= back:
        _add(rules, state, place, error)
    return luck * forth < back


@inline_kernel
def _birth_chance(rules: _Rules, state: _State, error: int) -> float:
    """That a birth picks this error, over its rate."""
    lists, beside = rules.neighbours.detectors_of, 0.0
    for slot in slots(lists, error):
        if state.places[lists.targets[slot]] != NONE:
            beside += 1 / rate_at(rules.neighbours, int64(lists.targets[slot]))
    return _blend(state, 1 / rules.cumulative[-1], beside)


@inline_kernel
def _death_chance(rules: _Rules, state: _State, error: int) -> float:
    """That a death picks a given fault of this error."""
    lists, beside = rules.neighbours.detectors_of, 0.0
    for slot in slots(lists, error):
        if state.places[lists.targets[slot]] != NONE:
            beside += 1 / state.loads[lists.targets[slot]]
    return _blend(state, 1 / state.sizes[BOUND], beside)


@inline_kernel
def _blend(state: _State, anywhere: float, beside: float) -> float:
    fired = state.sizes[FIRED]
    return ANYWHERE * anywhere + (1 - ANYWHERE) * beside / fired if fired else anywhere


@inline_kernel
def _nth_fault(rules: _Rules, state: _State, detector: int, skipped: int) -> int:
    """The place of a bound fault: at the detector, unless that is NONE."""
    for place in range(state.sizes[FAULTS]):
        error = state.faults[place]
        if detector == NONE:
            skipped -= rules.bound[error]
        else:
            skipped -= _touches(rules.neighbours.detectors_of, error, detector)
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
def _add(rules: _Rules, state: _State, place: int, error: int) -> None:
    _account(rules, state, place, error, int64(1))
    insert(state.faults, state.sizes[FAULTS], place, error)
    state.sizes[FAULTS] += 1


@inner_kernel
def _remove(rules: _Rules, state: _State, place: int) -> None:
    error = int64(state.faults[place])
    state.sizes[FAULTS] -= 1
    for later in range(place, state.sizes[FAULTS]):
        state.faults[later] = state.faults[later + 1]
    state.faults[state.sizes[FAULTS]] = NONE
    _account(rules, state, place, error, int64(-1))


@inline_kernel
def _account(rules: _Rules, state: _State, place: int, error: int, change: int) -> None:
    """For a fault that enters or has left at this place, and so is not among the faults."""
    if not rules.bound[error]:
        return
    lists = rules.neighbours.detectors_of
    state.sizes[BOUND] += change
    for slot in slots(lists, error):
        state.loads[lists.targets[slot]] += change
    for other in range(state.sizes[FAULTS]):
        if rules.labels[state.faults[other]] == rules.labels[error]:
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
