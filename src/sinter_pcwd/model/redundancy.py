"""Detectors that repeat another one, or the sum of two. They tell nothing new.

Message passing would count their evidence twice, and they hide the split into two bases: pure Y
noise flips every X check with its Z check, and a Y check is the sum of the other two.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.model.error_model import Errors, row_keys

MAX_PAIRS_PER_ERROR = 400


def redundant_detectors(errors: Errors, spare: np.ndarray) -> np.ndarray:
    """A mask of those to drop. Where there is a choice, `spare` detectors go first."""
    errors = errors.take(np.flatnonzero(errors.priors > 0))
    columns = errors.detectors.T.tocsr()
    keys = row_keys(columns)
    order = np.argsort(spare, kind="stable")
    dropped = keys != 0
    dropped[order[np.unique(keys[order], return_index=True)[1]]] = False
    triples = _triples(columns, keys, ~dropped)
    if len(triples):
        dropped[_one_of_each(triples, columns, errors.priors, spare)] = True
    return dropped


def _triples(columns: sp.csr_matrix, keys: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Sets of three detectors that sum to zero, share errors, and share no detector."""
    if (np.bincount(columns.indices) ** 2).sum() > MAX_PAIRS_PER_ERROR * columns.shape[1]:
        return np.zeros((0, 3), int)
    ids = np.flatnonzero(kept & (keys != 0))
    ids = ids[np.argsort(keys[ids])]
    pattern = columns[ids].astype(bool)
    one, other = (ids[side] for side in sp.triu(pattern @ pattern.T, 1).nonzero())
    sums = keys[one] ^ keys[other]
    third = ids[np.searchsorted(keys[ids], sums).clip(max=len(ids) - 1)]
    triples = np.unique(np.sort(np.c_[one, other, third][keys[third] == sums]), axis=0)
    return triples[(np.bincount(triples.ravel())[triples] == 1).all(axis=1)]


def _one_of_each(
    triples: np.ndarray, columns: sp.csr_matrix, priors: np.ndarray, spare: np.ndarray
) -> np.ndarray:
    """All of one kind, such as the Y checks, so that the rest still form two bases.

    An error flips two of a triple. The one that it misses is of its kind, in every triple.
    """
    members = triples.ravel()
    mates = (columns[np.roll(triples, shift, axis=1).ravel()] for shift in (1, 2))
    missed = next(mates).multiply(next(mates)).astype(float)
    _, kinds = connected_components(missed @ missed.T, directed=False)
    # The errors of the dropped kind become Y errors, which should be the least likely.
    likelihoods = np.bincount(kinds, missed @ priors).round(12)
    spared = np.bincount(kinds, spare[members]) > 0
    ranks = np.argsort(np.lexsort((-np.arange(len(spared)), likelihoods, ~spared)))
    return triples[np.arange(len(triples)), ranks[kinds].reshape(-1, 3).argmin(axis=1)]
