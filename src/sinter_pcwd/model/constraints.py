"""The parity rules that every explainable syndrome obeys, such as those of a torus."""

from collections import deque

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import parity_matrix

Expression = frozenset[int]  # A sum of symbols over GF(2).
ZERO: Expression = frozenset()


def syndrome_constraints(errors: sp.csr_matrix) -> sp.csr_matrix:
    """(detectors, rules): a basis of the detector sets that every error flips evenly.

    A syndrome has an explanation exactly if it has even parity on each. Plain elimination is
    cubic; here each detector's membership follows from its neighbours', so a lattice needs
    only a few unknowns.
    """
    values, equations = _propagate(errors)
    solved: dict[int, Expression] = {}
    for equation in equations:
        if remainder := _substitute(equation, solved):
            solved[max(remainder)] = remainder
    free_terms = {value: _substitute(value, solved) for value in set(values)}
    entries = [(row, symbol) for row, value in enumerate(values) for symbol in free_terms[value]]
    rows, symbols = np.array(entries, int).reshape(-1, 2).T
    rules, columns = np.unique(symbols, return_inverse=True)
    return parity_matrix(rows, columns, (errors.shape[1], len(rules)))


def _propagate(errors: sp.csr_matrix) -> tuple[list[Expression], set[Expression]]:
    """Each detector as a sum of symbols, and the sums that the errors force to zero."""
    by_detector = errors.T.tocsr()
    starts, touching = by_detector.indptr.tolist(), by_detector.indices.tolist()
    open_counts = np.diff(errors.indptr).tolist()
    # While an error has one open detector, this sum of its open detectors names it.
    open_sums = (errors @ np.arange(errors.shape[1])).tolist()
    sums = [ZERO] * errors.shape[0]
    values: dict[int, Expression] = {}
    ready = deque(error for error, count in enumerate(open_counts) if count == 1)
    begun: deque[int] = deque()

    def settle(detector: int, value: Expression) -> None:
        values[detector] = value
        for error in touching[starts[detector] : starts[detector + 1]]:
            open_counts[error] -= 1
            open_sums[error] -= detector
            if value:
                sums[error] ^= value
            (ready if open_counts[error] == 1 else begun).append(error)

    def next_unknown(fallback: int) -> int:
        while begun:
            if open_counts[error := begun.popleft()]:
                row = errors.indices[errors.indptr[error] : errors.indptr[error + 1]]
                return next(detector for detector in row.tolist() if detector not in values)
        return fallback

    for detector in range(errors.shape[1]):
        while detector not in values:
            if not ready:
                unknown = next_unknown(detector)
                settle(unknown, frozenset([unknown]))
            elif open_counts[error := ready.popleft()] == 1:
                settle(open_sums[error], sums[error])
    return [values[detector] for detector in range(errors.shape[1])], set(sums)


def _substitute(expression: Expression, solved: dict[int, Expression]) -> Expression:
    while known := [symbol for symbol in expression if symbol in solved]:
        expression ^= solved[max(known)]
    return expression
