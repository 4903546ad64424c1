"""Leakage as deltakit-stim writes it into a detector error model.

There an error that names a *leakage herald* has its probability given that the herald fires, and
cannot happen otherwise. An error that is sure to be random then has probability 0.5.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import lsqr

from sinter_pcwd.decoding.pipeline import Chunk, Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, adjacency, listed
from sinter_pcwd.model.error_model import Errors, keep_columns, row_keys
from sinter_pcwd.priors.changes import MAX_ENTRIES, Changes
from sinter_pcwd.priors.merging import LEAST_PRIOR
from sinter_pcwd.validation import mask_of, warn

ROUNDING = 1e-6  # Deltakit-stim works in single precision, and leaves errors of about 1e-8.
LIKELIER = 3  # So many times the usual error is that of a herald, at least.
LEAST_HERALDS = 8  # Fewer could be chance in a small model that was written by hand.
DOUBTFUL = (
    "this model has errors of probability 0.5 that look like deltakit-stim's leakage, whose "
    "probabilities hold only once their herald has fired. They are read as ordinary errors. If "
    "they are leakage, list the herald detectors in leakage_heralds= of "
    "Decoder.from_detector_error_model; if not, give it leakage_heralds=[]"
)


class LeakageHeralds(NamedTuple):
    """The `Evidence` that shots hold in their own detectors."""

    is_herald: np.ndarray  # By detector.
    errors_of: Adjacency  # By detector; only heralds have any.
    chances: np.ndarray  # By error, given its herald.

    @property
    def chunk_shots(self) -> int:
        return MAX_ENTRIES // max(1, len(self.errors_of.targets))

    def conditioned(self, chunk: Chunk, wanted: Wanted) -> tuple[Chunk, None]:
        heralds = bits.pack(self.is_herald[None])
        shots, fired = bits.entries(chunk.syndromes & heralds)
        positions, errors = listed(self.errors_of, fired)
        changes = Changes(shots[positions], errors.astype(np.int64), self.chances[errors])
        return Chunk(chunk.syndromes & ~heralds, chunk.numbers, changes), None


def split_leakage(errors: Errors, named: Any = None) -> tuple[Errors, LeakageHeralds | None]:
    """The errors of a shot in which no herald fires, row for row, and what heralds change."""
    if named is None:
        is_herald = recognised_heralds(errors)
    else:
        is_herald = mask_of("leakage_heralds", named, errors.detectors.shape[1], "detectors")
    if not is_herald.any():
        return errors, None
    heralds = keep_columns(errors.detectors, is_herald)
    if len(shared := np.flatnonzero(np.diff(heralds.indptr) > 1)):
        first, second = heralds[shared[0]].indices[:2]
        raise ValueError(
            f"leakage_heralds names D{first} and D{second}, which share an error; list only the "
            "detectors of HERALD_LEAKAGE_EVENT results"
        )
    rest = errors._replace(detectors=keep_columns(errors.detectors, ~is_herald))
    is_conditional = np.diff(heralds.indptr) > 0
    matters = (errors.priors > 0) & (
        rest.detectors.getnnz(axis=1) + rest.observables.getnnz(axis=1) > 0
    )
    priors = np.where(is_conditional, LEAST_PRIOR * matters, errors.priors)
    errors_of = adjacency(keep_columns(heralds.T.tocsr(), matters))
    return rest._replace(priors=priors), LeakageHeralds(is_herald, errors_of, errors.priors)


def require_no_leakage(errors: Errors, reader: str, cure: str) -> None:
    """For a `reader` that would take conditional probabilities for plain ones."""
    if recognised_heralds(errors).any():
        raise ValueError(
            f"the model has leakage heralds, as deltakit-stim writes them, which {reader} cannot "
            f"read; {cure}"
        )


def recognised_heralds(errors: Errors) -> np.ndarray:
    """A mask by detector. Warns if the model may have some, but that is not sure."""
    priors, detectors, _ = errors
    is_even = (abs(priors - 0.5) < ROUNDING) & (np.diff(detectors.indptr) > 1)
    if not is_even.any():
        return np.zeros(detectors.shape[1], bool)
    is_herald = _candidates(errors, is_even)
    counts = detectors @ is_herald.astype(int)
    conditional, ordinary = (priors[(priors > ROUNDING) & (counts == n)] for n in (1, 0))
    # In a model with gauge detectors, most errors of a candidate are as rare as any other.
    is_likelier = len(ordinary) == 0 or np.median(conditional) > LIKELIER * np.median(ordinary)
    is_like = is_likelier and _share_known(errors, is_herald, counts == 1) > 0.5
    is_sure = is_like and counts[is_even].min() == 1 and is_herald.sum() >= LEAST_HERALDS
    if is_like and not is_sure:
        warn(DOUBTFUL)
    return is_herald & is_sure


def _candidates(errors: Errors, is_even: np.ndarray) -> np.ndarray:
    """Detectors that have an error of even odds, and share no error with each other. A herald has
    no ordinary errors, so those whose rarest error is the likeliest are taken first."""
    priors, detectors, _ = errors
    seen = errors.take(np.flatnonzero(priors > ROUNDING))
    entries, rarest = seen.detectors.tocoo(), np.ones(detectors.shape[1])
    np.minimum.at(rarest, entries.col, seen.priors[entries.row])
    # With no other noise than leakage, each error has exactly one herald, and that fixes them.
    solution = lsqr(seen.detectors.astype(float), np.ones(len(seen.priors)), iter_lim=200)[0]
    if (seen.detectors @ (solution > 0.5).astype(int) == 1).all():
        return np.asarray(solution > 0.5)
    pattern = detectors.astype(bool)
    starts, neighbours = adjacency(pattern.T @ pattern)
    is_herald, is_free = np.zeros(len(rarest), bool), pattern.T @ is_even
    for detector in np.lexsort((seen.detectors.getnnz(axis=0), -rarest)):
        if is_free[detector]:
            is_herald[detector] = True
            is_free[neighbours[starts[detector] : starts[detector + 1]]] = False
    return is_herald


def _share_known(errors: Errors, is_herald: np.ndarray, is_conditional: np.ndarray) -> float:
    """Of the conditional errors: those that do, apart from their herald, what another one does."""
    keys = row_keys(keep_columns(errors.detectors, ~is_herald)) ^ row_keys(errors.observables, 1)
    _, effects, counts = np.unique(keys, return_inverse=True, return_counts=True)
    judged = is_conditional & (errors.priors > ROUNDING) & (keys != 0)
    return float(np.mean(counts[effects[judged]] > 1)) if judged.any() else 0
