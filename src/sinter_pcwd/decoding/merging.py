"""Merges errors again, as `merge_errors` does, where a shot has priors of its own."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.priors import Changes
from sinter_pcwd.kernels.graph import Adjacency, grouped, slots
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.model.error_model import ErrorModel, Errors, odd_probability, row_keys

NOT_MERGED = -1
LEAST_PRIOR = 1e-12  # For an error that a shot rules out: no shot then lacks an explanation.


class Groups(NamedTuple):
    """The errors behind each merged one: those with its detectors. *Twins* differ in class."""

    merged: np.ndarray  # By error.
    members: Adjacency  # By merged error, sorted by class.
    classes: np.ndarray  # By error.
    priors: np.ndarray  # By error, at most a half.


def groups_of(errors: Errors, model: ErrorModel) -> Groups:
    priors, keys = np.minimum(errors.priors, 1 - errors.priors), row_keys(errors.detectors)
    classes = row_keys(errors.observables, seed=1).view(np.int64)
    visible = np.flatnonzero((priors > 0) & (np.diff(errors.detectors.indptr) > 0))
    visible = visible[np.argsort(classes[visible], kind="stable")]
    order = np.argsort(keys[model.sources])
    merged = np.full(len(priors), NOT_MERGED)
    merged[visible] = order[np.searchsorted(keys[model.sources][order], keys[visible])]
    return Groups(merged, grouped(merged[visible], visible, len(order))[0], classes, priors)


def twin_priors(groups: Groups, model: ErrorModel) -> np.ndarray:
    """By merged error: the probability of its twins, which the merged model leaves out."""
    errors = groups.members.targets
    twins = errors[groups.classes[errors] != groups.classes[model.sources[groups.merged[errors]]]]
    return odd_probability(groups.priors[twins], groups.merged[twins], len(model.sources))


def merge_changes(groups: Groups, changes: Changes, shots: int) -> tuple[sp.csr_matrix, np.ndarray]:
    """The (shots, merged errors) priors that differ, and the likeliest error behind each."""
    size, count = len(changes.errors), len(groups.members.starts) - 1
    out = Changes(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    starts, sources = np.searchsorted(changes.shots, np.arange(shots + 1)), np.empty(size, np.int64)
    end = _merge(groups, changes, starts, groups.priors.copy(), np.full(count, -1), out, sources)
    starts = np.searchsorted(out.shots[:end], np.arange(shots + 1))
    return sp.csr_matrix((out.priors[:end], out.errors[:end], starts), (shots, count)), sources[
        :end
    ]


@kernel
def _merge(
    groups: Groups,
    changes: Changes,
    starts: np.ndarray,
    priors: np.ndarray,
    last_shot: np.ndarray,
    out: Changes,
    sources: np.ndarray,
) -> int:
    end = 0
    for shot in range(len(starts) - 1):
        entries = range(starts[shot], starts[shot + 1])
        for entry in entries:
            priors[changes.errors[entry]] = min(changes.priors[entry], 1 - changes.priors[entry])
        for entry in entries:
            merged = groups.merged[changes.errors[entry]]
            if merged != NOT_MERGED and last_shot[merged] != shot:
                last_shot[merged], out.shots[end], out.errors[end] = shot, shot, merged
                out.priors[end], sources[end] = _likeliest_class(groups, merged, priors)
                end += 1
        for entry in entries:
            priors[changes.errors[entry]] = groups.priors[changes.errors[entry]]
    return end


@inline_kernel
def _likeliest_class(groups: Groups, merged: int, priors: np.ndarray) -> tuple[float, int]:
    """Its probability, and its likeliest error."""
    best, best_source, odd, source = -1.0, -1, 0.0, -1
    for slot in slots(groups.members, merged):
        error = int(groups.members.targets[slot])
        if source < 0 or groups.classes[error] != groups.classes[source]:
            odd, source = 0.0, error
        odd += priors[error] * (1 - 2 * odd)
        source = error if priors[error] > priors[source] else source
        if odd > best:
            best, best_source = odd, source
    return max(best, LEAST_PRIOR), best_source
