"""A model as the arrays that the sweep walks. A state is a set of *slots*: one for each observable,
and after those the slots that open detectors take in turn."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels import bits
from sinter_pcwd.likelihood.order import lifetimes, open_counts, sweep_order
from sinter_pcwd.likelihood.steps import bundles_of, joined_steps
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.heralds import NONE, OUTCOMES
from sinter_pcwd.model.structure import Structure

WIDEST_COUNTED = 64  # Bits. No sweep could keep so many states.


class Trellis(NamedTuple):
    """The effects of a step are numbered so that effect i + effect j is effect i ^ j."""

    masks: np.ndarray  # (steps, 4, words): the slots that each effect flips.
    # (steps, 2): a slot that only effects 1 and 3 flip, and one that only 2 and 3 do, or NONE.
    pivots: np.ndarray
    error_starts: np.ndarray  # By step, into the next three. Those of a herald come first.
    errors: np.ndarray  # Numbered as the reduced errors are.
    effects: np.ndarray
    is_heralded: np.ndarray  # Those of one step exclude each other.
    touch_starts: np.ndarray  # By step, into the rest: the detectors that it can flip.
    detectors: np.ndarray
    slots: np.ndarray
    flipped_by: np.ndarray  # Bit i is set if effect i flips it.
    earlier: np.ndarray  # The last entry of the same detector before this one, or NONE.
    later: np.ndarray  # Likewise.

    @property
    def num_steps(self) -> int:
        return len(self.masks)


def trellis_of(structure: Structure) -> tuple[Trellis, int]:
    """Also returns its *width*: no step leaves more than 2 to that power of states.

    Errors that nothing links to an observable are left out, for they weigh on all classes alike.
    """
    reduced, given = structure.reduction.errors, len(structure.reduction.given.priors)
    numbers = np.flatnonzero(reduced.priors > 0)
    numbers = numbers[reduced.take(numbers).linked_to_observables()]
    errors = reduced.take(numbers)
    heralds = np.where(numbers < given, NONE, (numbers - given) // (OUTCOMES - 1))
    used = np.unique(errors.detectors.indices)
    keys, detectors = errors.effect_keys(), errors.detectors[:, used]

    steps = np.zeros(0, int)
    if len(numbers):
        bundles = bundles_of(keys, heralds, _y_keys(structure))
        places = np.argsort(sweep_order(_united(bundles, detectors)))[bundles]
        steps = joined_steps(keys, places, heralds != NONE)
    order = np.lexsort((heralds == NONE, steps))
    errors, steps = errors._replace(detectors=detectors).take(order), steps[order]
    touches = _united(steps, errors.detectors)
    slots = errors.observables.shape[1] + _shared_slots(touches)
    own_masks = _masks_of(errors, slots)
    error_starts = np.searchsorted(steps, np.arange(touches.shape[0] + 1))
    masks, pivots, effects = _step_effects(own_masks, steps, error_starts)

    rows, columns = touches.nonzero()
    flips = (bits.has_entries(masks[:, effect], rows, slots[columns]) for effect in range(4))
    by_detector, neighbours = np.lexsort((rows, columns)), np.full((2, len(rows)), NONE)
    is_same = np.diff(columns[by_detector]) == 0
    neighbours[0, by_detector[1:][is_same]] = by_detector[:-1][is_same]
    neighbours[1, by_detector[:-1][is_same]] = by_detector[1:][is_same]
    trellis = Trellis(
        masks,
        pivots,
        error_starts,
        numbers[order],
        effects,
        heralds[order] != NONE,
        touches.indptr.astype(np.int64),
        used[columns].astype(np.int64),
        slots[columns],
        (1 << np.arange(4)) @ np.array([*flips], np.int64),
        *neighbours,
    )
    return trellis, _width(errors, steps, touches)


def _y_keys(structure: Structure) -> np.ndarray:
    (y_errors, halves), merged = structure.y_errors, structure.model.errors
    likeliest_first = np.argsort(-merged.priors[y_errors], kind="stable")
    return merged.effect_keys()[np.c_[y_errors, halves][likeliest_first]]


def _united(labels: np.ndarray, rows: sp.csr_matrix) -> sp.csr_matrix:
    """For each label, the union of its rows."""
    shape = labels.max(initial=-1) + 1, len(labels)
    members = sp.csr_matrix((np.ones(len(labels), bool), (labels, np.arange(len(labels)))), shape)
    return (members @ rows.astype(bool)).sorted_indices()


def _shared_slots(touches: sp.csr_matrix) -> np.ndarray:
    """By detector: the lowest slot that is free when it opens."""
    (first, last), slots = lifetimes(touches), np.zeros(touches.shape[1], np.int64)
    free, busy = list[int](), list[tuple[int, int]]()
    for detector in np.argsort(first, kind="stable").tolist():
        while busy and busy[0][0] < first[detector]:
            heapq.heappush(free, heapq.heappop(busy)[1])
        slots[detector] = slot = heapq.heappop(free) if free else len(busy)
        heapq.heappush(busy, (int(last[detector]), slot))
    return slots


def _masks_of(errors: Errors, slots: np.ndarray) -> np.ndarray:
    size = max(slots.max(initial=0) + 1, errors.observables.shape[1])
    masks, (rows, detectors) = bits.empty_sets(len(errors.priors), size), errors.detectors.nonzero()
    bits.flip_entries(masks, rows, slots[detectors])
    bits.flip_entries(masks, *errors.observables.nonzero())
    return masks


def _step_effects(
    own: np.ndarray, steps: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the mask of each error to the masks and pivots of the steps, and each error's effect."""
    count, everyone = len(starts) - 1, np.arange(len(own))
    first, second = own[starts[:-1]], np.zeros((count, own.shape[1]), np.int64)
    pivots = np.full((count, 2), NONE)
    pivots[:, 0] = _any_member(first)
    has_first = bits.has_entries(own, everyone, pivots[steps, 0])
    rest = own ^ first[steps] * has_first[:, None]
    has_second = rest.any(axis=1)
    second[steps[has_second]] = rest[has_second]
    pivots[:, 1] = _any_member(second)
    overlaps = bits.has_entries(first, np.arange(count), pivots[:, 1]) & (pivots[:, 1] != NONE)
    first ^= second * overlaps[:, None]
    effects = has_first + 2 * (has_second ^ (has_first & overlaps[steps]))
    return np.stack([0 * first, first, second, first ^ second], axis=1), pivots, effects


def _any_member(sets: np.ndarray) -> np.ndarray:
    found, (rows, members) = np.full(len(sets), NONE), bits.entries(sets)
    found[rows] = members
    return found


def _width(errors: Errors, steps: np.ndarray, touches: sp.csr_matrix) -> int:
    """The most dimensions that the errors so far span, once the closed detectors are explained."""
    observables, last = len(np.unique(errors.observables.indices)), lifetimes(touches)[1]
    if (bound := open_counts(touches).max(initial=0) + observables) > WIDEST_COUNTED:
        return int(bound)
    # A vector is named by the detector of it that closes first. Observables never close.
    ranks = np.r_[
        np.argsort(np.argsort(last, kind="stable")),
        len(last) + np.arange(errors.observables.shape[1]),
    ]
    closed = np.searchsorted(np.sort(last), np.arange(touches.shape[0]), "right")
    rows, basis, width = sp.hstack(errors[1:], "lil").rows, dict[int, set[int]](), 0
    for row, step, is_end in zip(rows, steps, np.diff(steps, append=-1) != 0, strict=True):
        vector = set(ranks[row].tolist())
        while vector and min(vector) in basis:
            vector ^= basis[min(vector)]
        if vector:
            basis[min(vector)] = vector
        if is_end:
            basis = {name: own for name, own in basis.items() if name >= closed[step]}
            width = max(width, len(basis))
    return width
