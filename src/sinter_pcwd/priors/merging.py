"""Merges errors again, as `merge_errors` does, where a shot has priors of its own."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import Adjacency, degree, grouped, slots
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.model.error_model import ErrorModel, Errors, row_keys
from sinter_pcwd.priors.changes import Changes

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


def twin_odds(groups: Groups, model: ErrorModel) -> np.ndarray:
    """By merged error: the odds of its twins, which the merged model leaves out."""
    errors = groups.members.targets
    twins = errors[groups.classes[errors] != groups.classes[model.sources[groups.merged[errors]]]]
    priors = groups.priors[twins]
    return np.bincount(groups.merged[twins], priors / (1 - priors), len(model.sources))


class MergedChanges(NamedTuple):
    priors: sp.csr_matrix  # (shots, merged errors), where they differ.
    sources: np.ndarray  # By entry: the error that stands for it in that shot,
    twins: np.ndarray  # and the odds of that one's twins.


def merge_changes(groups: Groups, changes: Changes, shots: int) -> MergedChanges:
    size, count = len(changes.errors), len(groups.members.starts) - 1
    out = Changes(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    starts = np.searchsorted(changes.shots, np.arange(shots + 1))
    sources, twins, last_shot = np.empty(size, np.int64), np.empty(size), np.full(count, -1)
    end = _merge(groups, changes, starts, groups.priors.copy(), last_shot, out, sources, twins)
    starts = np.searchsorted(out.shots[:end], np.arange(shots + 1))
    priors = sp.csr_matrix((out.priors[:end], out.errors[:end], starts), (shots, count))
    return MergedChanges(priors, sources[:end], twins[:end])


@kernel
def _merge(
    groups: Groups,
    changes: Changes,
    starts: np.ndarray,
    priors: np.ndarray,
    last_shot: np.ndarray,
    out: Changes,
    sources: np.ndarray,
    twins: np.ndarray,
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
                if degree(groups.members, merged) == 1:  # As most are, so this saves time.
                    sources[end], twins[end] = changes.errors[entry], 0
                    out.priors[end] = max(priors[sources[end]], LEAST_PRIOR)
                else:
                    out.priors[end], sources[end] = _likeliest_class(groups, merged, priors)
                    twins[end] = _odds_of_twins(groups, merged, sources[end], priors)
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


@inline_kernel
def _odds_of_twins(groups: Groups, merged: int, source: int, priors: np.ndarray) -> float:
    odds = 0.0
    for slot in slots(groups.members, merged):
        error = groups.members.targets[slot]
        if groups.classes[error] != groups.classes[source]:
            odds += max(priors[error], LEAST_PRIOR) / (1 - priors[error])
    return odds
