"""Heralded noise, turned into priors for each shot.

Stim writes `HERALDED_ERASE` and `HERALDED_PAULI_CHANNEL_1` as up to four errors on one detector,
its *outcomes*. They exclude each other, so a herald that fires says that exactly one happened. The
likeliest is then presumed, and its differences from the others become errors of that shot. Three
such errors for each herald are appended to the model, and the outcomes leave it.

A flag with independent errors can look the same. So the appended errors keep the probability that
two outcomes happen together, unless the herald is named, or has all four outcomes and either an
annotation or many of its like. A wrong guess then rules nothing out.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import Errors, column_keys, parity_matrix

OUTCOMES = 4
NONE = -1
UNHERALDED = 1e-9  # Not 0: a shot sampled from the model may hold two outcomes of one herald.


class Heralds(NamedTuple):
    """Outcomes i and j differ by the herald's appended error number (i ^ j) - 1."""

    detectors: np.ndarray
    outcomes: np.ndarray  # (heralds, OUTCOMES) errors, likeliest first, filled up with NONE.
    exclusive: np.ndarray | None = None  # The pickles of version 0.2 lack it.

    @property
    def excluding(self) -> np.ndarray:
        """By herald: whether its outcomes are known to exclude each other."""
        return self.outcomes[:, -1] != NONE if self.exclusive is None else self.exclusive


class _Candidates(NamedTuple):
    """Detectors whose errors have the form of a herald's outcomes."""

    detectors: np.ndarray
    outcomes: np.ndarray
    silent: np.ndarray  # Whether one outcome flips nothing else.
    known: np.ndarray  # Whether what each flips is also an error of its own.


def find_heralds(errors: Errors, annotated: np.ndarray, named: np.ndarray | None = None) -> Heralds:
    """Both masks are by detector.

    Args:
        annotated: Those whose annotation says that they check no basis.
        named: If given, no others are heralds.
    """
    detectors, outcomes, silent, known = _candidates(errors, named)
    if named is not None:
        return Heralds(detectors, outcomes, np.ones(len(detectors), bool))

    # The corner of a colour code has the same form, so it takes one more sign.
    counts = (outcomes != NONE).sum(axis=1)
    typical = silent | (counts != 2)
    crowd = typical & _is_crowd(errors.detectors, detectors[typical], outcomes[typical])
    sure = annotated[detectors] | (known & (counts > 2)) | crowd
    exclusive = (counts == OUTCOMES) & (annotated[detectors] | crowd)
    return Heralds(detectors[sure], outcomes[sure], exclusive[sure])


def erasure_like(errors: Errors, heralds: Heralds) -> np.ndarray:
    """The outcomes of the detectors that look just as Stim writes `HERALDED_ERASE`: two or four,
    equally likely, and one of them silent. So does the end of a repetition code, hence one more
    sign: it was found as a herald, or its outcomes also happen unheralded."""
    detectors, outcomes, silent, known = _candidates(errors, None)
    priors, present = errors.priors[outcomes], outcomes != NONE
    even = (np.isclose(priors, priors[:, :1], rtol=1e-9, atol=0) | ~present).all(axis=1)
    even &= present.sum(axis=1) % 2 == 0
    return outcomes[silent & even & (known | np.isin(detectors, heralds.detectors))]


def _candidates(errors: Errors, named: np.ndarray | None) -> _Candidates:
    live = np.flatnonzero(errors.priors > 0)
    columns = errors.detectors[live].T.tocsr()
    counts = np.diff(columns.indptr)
    detectors = np.flatnonzero(
        (counts >= 1) & (counts <= OUTCOMES) & (True if named is None else named)
    )
    present = np.arange(OUTCOMES) < counts[detectors, None]
    slots = np.where(present, columns.indptr[detectors, None] + np.arange(OUTCOMES), 0)
    outcomes = np.where(present, live[columns.indices[slots]], NONE)
    by_prior = np.argsort(np.where(present, -errors.priors[outcomes], 1), kind="stable")
    outcomes = np.take_along_axis(outcomes, by_prior, axis=1)

    keys = errors.effect_keys()
    own_keys = column_keys(len(counts))[detectors, None]
    effects = np.where(present, keys[outcomes] ^ own_keys, 0)
    silent = (present & (effects == 0)).any(axis=1)
    fits = _like_paulis(effects, present) & (errors.priors[outcomes[:, 0]] <= 0.5)
    # Heralds share no errors. One that may fire and flip nothing has the better claim.
    fits &= silent | ~_shares_errors(outcomes, fits)
    fits &= ~_shares_errors(outcomes, fits)
    known = (np.isin(effects, keys[live]) | (effects == 0)).all(axis=1)
    return _Candidates(detectors[fits], outcomes[fits], silent[fits], known[fits])


def _like_paulis(effects: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Whether they are distinct, and lie among nothing, two effects and their sum."""
    same = (effects[:, :, None] == effects[:, None]) & present[:, :, None] & present[:, None]
    loud = np.count_nonzero(effects, axis=1)
    closed = (loud <= 2) | ((loud == 3) & (np.bitwise_xor.reduce(effects, axis=1) == 0))
    return closed & (same.sum(axis=(1, 2)) == present.sum(axis=1))


def _shares_errors(outcomes: np.ndarray, among: np.ndarray) -> np.ndarray:
    errors, uses = np.unique(outcomes[among], return_counts=True)
    return np.asarray(np.isin(outcomes, errors[(uses > 1) & (errors != NONE)]).any(axis=1))


def _is_crowd(matrix: sp.csr_matrix, detectors: np.ndarray, outcomes: np.ndarray) -> bool:
    """Whether a check sees two of these or more, as a rule. It sees at most one corner."""
    rows, places = np.nonzero(outcomes != NONE)
    seen = matrix[outcomes[rows, places]].tocoo()
    pairs = np.unique(np.c_[rows[seen.row], seen.col][~np.isin(seen.col, detectors)], axis=0)
    return len(pairs) >= 2 * max(1, len(np.unique(pairs[:, 1])))


def _pairs(heralds: Heralds) -> tuple[np.ndarray, np.ndarray]:
    """(heralds, 3) twice: the places of the two outcomes behind each appended error."""
    first, second = (
        np.tile(places, (len(heralds.detectors), 1)) for places in ([0, 0, 0], [1, 2, 3])
    )
    three = heralds.outcomes[:, 3] == NONE
    first[three, 2], second[three, 2] = 1, 2
    return first, second


def _differences(heralds: Heralds, num_errors: int) -> sp.csr_matrix:
    """(appended errors, errors): two outcomes each, or none if the herald has too few."""
    first, second = (np.take_along_axis(heralds.outcomes, side, 1) for side in _pairs(heralds))
    rows = np.flatnonzero(second != NONE)
    pairs = np.c_[first.ravel(), second.ravel()][rows]
    return parity_matrix(np.repeat(rows, 2), pairs.ravel(), (second.size, num_errors))


def without_heralds(errors: Errors, heralds: Heralds) -> Errors:
    """The outcomes keep their rows, with prior 0."""
    if len(heralds.detectors) == 0:
        return errors
    differences, outcomes = _differences(heralds, len(errors.priors)), heralds.outcomes
    everyone, chances = np.arange(len(outcomes)), errors.priors[outcomes] * (outcomes != NONE)
    appended = unheralded_priors(heralds, everyone, chances, 0)[1]
    appended[heralds.excluding[:, None] & (appended > 0)] = UNHERALDED
    priors = np.r_[errors.priors, appended.ravel()]
    priors[outcomes[outcomes != NONE]] = 0
    matrices = []
    for matrix in errors[1:]:
        sums = (differences @ matrix).tocoo()
        odd = sums.data % 2 == 1
        matrices.append(
            sp.vstack([matrix, parity_matrix(sums.row[odd], sums.col[odd], sums.shape)])
        )
    return Errors(priors, *(matrix.tocsr() for matrix in matrices))


def unheralded_priors(
    heralds: Heralds, silent: np.ndarray, chances: np.ndarray, num_errors: int
) -> tuple[np.ndarray, np.ndarray]:
    """For heralds that did not fire, the three appended errors, and the priors that independent
    outcomes of these probabilities give them; NONE and 0 where there are fewer."""
    odds = _odds(chances, heralds.outcomes[silent])
    first, second = (np.take_along_axis(odds, side[silent], 1) for side in _pairs(heralds))
    errors = num_errors + (OUTCOMES - 1) * silent[:, None] + np.arange(OUTCOMES - 1)
    return np.where(second > 0, errors, NONE), first * second / (1 + first * second)


def _odds(chances: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    chances = chances.clip(UNHERALDED**2, 1 - UNHERALDED)
    return np.where(outcomes == NONE, 0, chances / (1 - chances))


def heralded_priors(
    heralds: Heralds, fired: np.ndarray, chances: np.ndarray, num_errors: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each herald that fired, four errors and their priors; NONE where there are fewer.

    `chances` are the probabilities of its outcomes. The first error is the likeliest outcome,
    with prior 1.
    """
    outcomes, rows = heralds.outcomes[fired], np.arange(len(fired))[:, None]
    odds = _odds(chances, outcomes)
    chances = np.where(heralds.excluding[fired, None], odds / (1 + odds), odds)
    likeliest = chances.argmax(axis=1)[:, None]
    chances = chances[rows, likeliest ^ np.arange(OUTCOMES)]
    errors = num_errors + (OUTCOMES - 1) * fired[:, None] + np.arange(-1, OUTCOMES - 1)
    priors = chances / (chances + chances[:, :1])
    errors[:, :1], priors[:, 0] = outcomes[rows, likeliest], 1
    return np.where(chances > 0, errors, NONE), priors


def as_outcomes(heralds: Heralds, errors: np.ndarray) -> np.ndarray:
    """From (shots, errors and appended errors) bits to the given errors alone."""
    count = errors.shape[1] - (OUTCOMES - 1) * len(heralds.detectors)
    given = errors[:, :count] ^ (errors[:, count:] @ _differences(heralds, count) & 1)
    # All four outcomes together flip nothing, so three of them are the fourth.
    full = heralds.outcomes[heralds.outcomes[:, -1] != NONE]
    given[:, full] ^= given[:, full].sum(axis=2, keepdims=True) > 2
    return given
