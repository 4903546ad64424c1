"""Y errors for a model without two global bases, as after a transversal H or S gate.

Each round of such a circuit still has two bases, so a Y error is still two others together. But an
X error can be a Y and a Z as well, and which errors are the components is settled by a vote: those
that many others are made of.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels.graph import Adjacency, adjacency, degree, slots
from sinter_pcwd.kernels.jit import allocating_kernel, inline_kernel
from sinter_pcwd.kernels.table import ABSENT, look_up, table_of
from sinter_pcwd.model.bases import YErrors, basis_counts
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import LIKELY_Y, Structure

PASSES = 12
SHARING_VOTE = 0.1  # Halves that share a detector are seldom an X and a Z.
# Bases are kept unless so much of the probability is left in components that join them,
JOINING_SHARE = 0.02
FEWER_COMPONENTS = 0.8  # and the vote leaves no more than this share of their components.


class Splits(NamedTuple):
    """One row for each way in which an error is the sum of two others."""

    errors: np.ndarray
    halves: np.ndarray
    sharing: np.ndarray  # Whether the halves have a detector in common.


def with_best_decomposition(structure: Structure) -> Structure:
    """For decoding all errors at once: by its bases where those hold, and else by the vote."""
    by_bases = structure.with_likely_y_errors_as_components()
    components, errors = structure.components, structure.model.errors
    joining = (basis_counts(components.detectors, structure.bases)[:, :2] > 0).all(axis=1)
    has_two = len(structure.y_errors.errors) > len(components.priors) // 2
    if has_two and components.priors[joining].sum() <= JOINING_SHARE * errors.priors.sum():
        return by_bases
    y_errors, sizes = voted_y_errors(errors), np.diff(errors.detectors.indptr)
    # Within one basis, too, many errors are two others together. But those halves overlap.
    apart = np.count_nonzero(sizes[y_errors.halves].sum(axis=1) == sizes[y_errors.errors])
    if len(errors.priors) - apart >= FEWER_COMPONENTS * len(by_bases.component_errors):
        return by_bases
    return replace(structure, y_errors=y_errors, bases=structure.bases.clip(max=0))


def voted_y_errors(errors: Errors) -> YErrors:
    """Each error shares one vote among its splits, by the scores of their halves."""
    splits, count = find_splits(errors), len(errors.priors)
    unsplit, scores = np.bincount(splits.errors, minlength=count) == 0, np.ones(count)
    appeal = np.where(splits.sharing, SHARING_VOTE, 1)
    for _ in range(PASSES):
        votes = appeal * scores[splits.halves[:, 0]] * scores[splits.halves[:, 1]]
        votes /= np.bincount(splits.errors, votes, count)[splits.errors].clip(1e-300)
        scores = unsplit + sum(np.bincount(half, votes, count) for half in splits.halves.T)
    is_component = scores >= 1
    usable = np.flatnonzero(~is_component[splits.errors] & is_component[splits.halves].all(axis=1))
    usable = usable[np.argsort(-votes[usable], kind="stable")]
    split, best = np.unique(splits.errors[usable], return_index=True)
    return YErrors(split, splits.halves[usable[best]])


def find_splits(errors: Errors) -> Splits:
    """Those whose halves share at most one detector, and are not far rarer than their sum."""
    keys = errors.effect_keys().view(np.int64)
    lists = adjacency(errors.detectors), adjacency(errors.detectors.T)
    found = _list_splits(*lists, keys, table_of(keys))
    splits = Splits(found[:, 0], found[:, 1:3], found[:, 3] > 0)
    kept = errors.priors[splits.errors] <= LIKELY_Y * errors.priors[splits.halves].sum(axis=1)
    return Splits(*(column[kept] for column in splits))


@allocating_kernel
def _list_splits(
    detectors_of: Adjacency, errors_of: Adjacency, keys: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """Rows of the error, its halves, and the detectors that they share."""
    found, count = np.empty((len(keys), 4), np.int32), 0
    owner = np.full(len(errors_of.starts), -1)
    for error in range(len(keys)):
        rarest = detectors_of.targets[detectors_of.starts[error]]
        for slot in slots(detectors_of, error):
            detector = detectors_of.targets[slot]
            owner[detector] = error
            rarest = detector if degree(errors_of, detector) < degree(errors_of, rarest) else rarest
        # Just one half holds that detector.
        for slot in slots(errors_of, rarest):
            half = errors_of.targets[slot]
            shared = _outside(detectors_of, half, owner, error)
            other = look_up(table, keys, keys[error] ^ keys[half]) if shared <= 1 else ABSENT
            if other != ABSENT:
                if count == len(found):
                    found = np.concatenate((found, found))
                found[count, 0], found[count, 1] = error, half
                found[count, 2], found[count, 3] = other, shared
                count += 1
    return found[:count]


@inline_kernel
def _outside(detectors_of: Adjacency, half: int, owner: np.ndarray, error: int) -> int:
    """How many detectors of the half the error lacks, up to 2."""
    count = 0
    for slot in slots(detectors_of, half):
        count += owner[detectors_of.targets[slot]] != error
        if count > 1:
            break
    return count
