"""The two bases of a model without annotation, by the weight of the evidence.

Detectors start in groups of their own, and each group joins the one that it is most drawn to. An
error draws groups together by its probability, unless it is one error of each, as a Y is: then it
pushes them apart. So a few stray errors, or priors that are somewhat off, are outvoted.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.model.bases import NO_BASIS, ErrorIndex
from sinter_pcwd.model.error_model import (
    Errors,
    column_keys,
    keep_columns,
    merge_errors,
    row_keys,
    rows_of_size,
)

MAX_Y_DETECTORS = 12
# A Y is about as likely as its X and its Z, or less. One that is so many times likelier, as in a
# deformed code, says nothing; beyond that it joins them.
NEUTRAL_RATIO = 3
# At a boundary nearly any split makes Y errors, so an error that it leaves unsplit counts far more.
UNSPLIT_PENALTY = 10
# Of a detector's rate. A fainter draw could join two groups before the real evidence is heard.
FAINT = 0.01


def infer_bases(
    errors: Errors, components: Callable[[], Errors | None] = lambda: None
) -> np.ndarray:
    """`components` gives those of a decomposition. They are asked where the errors leave a doubt,
    for Stim's own do not always keep to one basis."""
    ballot = _Ballot(errors)
    bases = ballot.elect()
    unsplit, as_y = ballot.score(bases)
    if (unsplit or not as_y) and (hints := components()) is not None:
        matrices = (sp.vstack(pair, "csr") for pair in zip(errors[1:], hints[1:], strict=True))
        both = Errors(np.r_[errors.priors, hints.priors.clip(max=0.5)], *matrices)
        hinted = _Ballot(merge_errors(both).errors).elect()
        bases = max(bases, hinted, key=ballot.merit)
    return np.where(errors.detectors.getnnz(axis=0) > 0, bases, NO_BASIS)


class _Ballot:
    def __init__(self, errors: Errors) -> None:
        self._errors, self._index = errors, ErrorIndex(errors)
        self._rates = errors.detectors.T @ errors.priors
        self._keys = column_keys(errors.detectors.shape[1])
        # The errors that are known not to be two others together. They vote among many groups.
        self._whole = np.zeros(len(errors.priors), bool)
        self._straddling = np.flatnonzero(np.diff(errors.detectors.indptr) > 1)

    def elect(self) -> np.ndarray:
        groups = np.arange(len(self._keys))
        for size in np.unique(np.diff(self._errors.detectors.indptr)):
            self._admit(size, groups)
            while (votes := self._votes(groups)).nnz:
                groups = _joined(votes)[groups]
        bases = self._labels(groups)
        while len(misplaced := self._misplaced(bases)):
            bases[misplaced] ^= 1
        return bases

    def score(self, bases: np.ndarray, rows: np.ndarray | None = None) -> tuple[float, float]:
        """The probability of the errors that flip both bases: unsplit ones, and Y errors."""
        rows = np.arange(len(self._errors.priors)) if rows is None else rows
        matrix = self._errors.detectors[rows]
        counts = matrix @ bases
        unsplit = self._unsplit(rows, row_keys(keep_columns(matrix, bases == 1)), counts)
        mixed = self._errors.priors[rows] * (counts > 0) * (counts < np.diff(matrix.indptr))
        return float(unsplit.sum()), float(mixed[unsplit == 0].sum())

    def merit(self, bases: np.ndarray, rows: np.ndarray | None = None) -> float:
        unsplit, as_y = self.score(bases, rows)
        return as_y - UNSPLIT_PENALTY * unsplit

    def _labels(self, groups: np.ndarray) -> np.ndarray:
        """Largest first, each group takes the basis that suits its errors with those before it."""
        ranks = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))[groups]
        bases, rows = np.zeros(len(groups), int), self._straddling
        if len(rows) == 0:
            return bases
        matrix = self._errors.detectors[rows]
        last = np.maximum.reduceat(ranks[matrix.indices], matrix.indptr[:-1])
        for rank in np.unique(last):
            merit = partial(self.merit, rows=rows[last == rank])
            bases = max(bases, bases ^ (ranks == rank), key=merit)
        return bases

    def _admit(self, size: int, groups: np.ndarray) -> None:
        """Tries every cut of the errors of this size that still touch three groups or more."""
        rows, detectors = rows_of_size(self._errors.detectors, size)
        scattered = np.count_nonzero(np.diff(np.sort(groups[detectors])), axis=1) > 1
        rows, keys = rows[scattered], self._keys[detectors[scattered]]
        for subset in range(1, 2 ** (size - 1) if size <= MAX_Y_DETECTORS else 1):
            if len(rows):
                inside = (subset >> np.arange(size)) & 1 == 1
                kept = self._vote(rows, np.bitwise_xor.reduce(keys[:, inside], axis=1)) > 0
                rows, keys = rows[kept], keys[kept]
        self._whole[rows] = True

    def _votes(self, groups: np.ndarray) -> sp.csr_matrix:
        """Between each two groups: how far they are drawn together, if they are."""
        shape, rows = (groups.max(initial=-1) + 1,) * 2, self._straddling
        if len(rows) == 0:
            return sp.csr_matrix(shape)
        matrix = self._errors.detectors[rows]
        own, starts, sizes = groups[matrix.indices], matrix.indptr[:-1], np.diff(matrix.indptr)
        low, high = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
        self._straddling = rows[low != high]
        in_low = own == np.repeat(low, sizes)
        two = np.logical_and.reduceat(in_low | (own == np.repeat(high, sizes)), starts)
        keys = np.bitwise_xor.reduceat(np.where(in_low, self._keys[matrix.indices], 0), starts)
        pair = two & (low != high)
        votes = sp.csr_matrix((self._vote(rows[pair], keys[pair]), (low[pair], high[pair])), shape)
        many = np.repeat(~two & self._whole[rows], sizes) & ~in_low
        weights, anchors = np.repeat(self._errors.priors[rows], sizes), np.repeat(low, sizes)
        votes += sp.csr_matrix((weights[many], (anchors[many], own[many])), shape)
        votes = (votes + votes.T).tocoo()
        rates = np.bincount(groups, self._rates) / np.bincount(groups)
        heard = votes.data > FAINT * np.minimum(rates[votes.row], rates[votes.col])
        return sp.csr_matrix((votes.data[heard], (votes.row[heard], votes.col[heard])), shape)

    def _misplaced(self, bases: np.ndarray) -> np.ndarray:
        """Detectors, of which no two share an error, that would leave less unsplit if they moved.

        At a boundary, an error of one basis is often two others together, and so misleads.
        """
        matrix, priors = self._errors.detectors, self._errors.priors
        keys, counts = row_keys(keep_columns(matrix, bases == 1)), matrix @ bases
        unsplit = self._unsplit(np.arange(len(priors)), keys, counts)
        entries = matrix.tocoo()
        suspect = (matrix.T @ unsplit > 0)[entries.col]
        rows, detectors = entries.row[suspect], entries.col[suspect]
        moved = keys[rows] ^ self._keys[detectors], counts[rows] + 1 - 2 * bases[detectors]
        gains = np.bincount(detectors, unsplit[rows] - self._unsplit(rows, *moved), len(bases))
        ranks = np.argsort(np.argsort(gains))
        best = (
            np.maximum.reduceat(ranks[matrix.indices], matrix.indptr[:-1]) if len(rows) else ranks
        )
        beaten = detectors[ranks[detectors] < best[rows]]
        return np.setdiff1d(np.flatnonzero(gains > 1e-9 * priors.sum()), beaten)

    def _unsplit(self, rows: np.ndarray, keys: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The probability of each error that flips both bases, and is no Y error."""
        unsplit = (counts > 0) & (counts < np.diff(self._errors.detectors.indptr)[rows])
        unsplit[unsplit] = ~self._index.cut(rows[unsplit], keys[unsplit])[0]
        return self._errors.priors[rows] * unsplit

    def _vote(self, rows: np.ndarray, subset_keys: np.ndarray) -> np.ndarray:
        priors = self._errors.priors
        works, halves = self._index.cut(rows, subset_keys)
        explained = np.zeros(len(rows))
        explained[works] = np.sqrt(priors[halves]).prod(axis=1)
        return priors[rows] - NEUTRAL_RATIO * np.minimum(priors[rows], explained)


def _joined(votes: sp.csr_matrix) -> np.ndarray:
    """The new number of each group, once each has joined its favourite."""
    entries = votes.tocoo()
    order = np.lexsort((-entries.data, entries.row))
    best = order[np.unique(entries.row[order], return_index=True)[1]]
    links = sp.csr_matrix((np.ones(len(best)), (entries.row[best], entries.col[best])), votes.shape)
    return connected_components(links, directed=False)[1]
