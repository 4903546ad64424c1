"""The parity rules that every explainable syndrome obeys, such as those of a torus."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import parity_matrix

# A sum of symbols over GF(2), one bit each. Every connected component numbers its own from 0.
Expression = int
OPEN = -1


def syndrome_constraints(errors: sp.csr_matrix) -> sp.csr_matrix:
    """(detectors, rules): a basis of the detector sets that every error flips evenly.

    A syndrome has an explanation exactly if it has even parity on each. Plain elimination is
    cubic; here each detector's membership follows from its neighbours', so a lattice needs
    only a few unknowns.
    """
    components, values, equations = _propagate(errors)
    solved: dict[int, _Solved] = defaultdict(_Solved)
    for component, equation in equations:
        solved[component].add(equation)
    rules: dict[tuple[int, int], int] = {}
    entries = [
        (detector, rules.setdefault((component, symbol), len(rules)))
        for detector, (component, value) in enumerate(zip(components, values, strict=True))
        if value
        for symbol in _symbols(solved[component].reduce(value))
    ]
    rows, columns = np.array(entries, int).reshape(-1, 2).T
    return parity_matrix(rows, columns, (errors.shape[1], len(rules)))


def outside_span(spanning: sp.spmatrix, columns: sp.spmatrix) -> list[int]:
    """The numbers of the columns that are no sum of spanning ones and of those before them."""
    found = independent(column_vectors(sp.hstack([spanning, columns], "csc")))
    return [number - spanning.shape[1] for number in found if number >= spanning.shape[1]]


def independent(vectors: Iterable[int]) -> Iterator[int]:
    """The numbers of the bit vectors that are no sum of earlier ones, over GF(2). It reads the
    vectors only as far as it is asked, so a caller can stop at some rank."""
    solved = _Solved()
    for number, vector in enumerate(vectors):
        if rest := solved.reduce(vector):
            solved.add(rest)
            yield number


def column_vectors(matrix: sp.csc_matrix) -> Iterator[int]:
    """Each column as an integer with one bit for each row."""
    for start, end in pairwise(matrix.indptr):
        marks = np.zeros(matrix.shape[0], bool)
        marks[matrix.indices[start:end]] = True
        yield int.from_bytes(np.packbits(marks).tobytes())


class _Solved:
    """Equations, each of which gives one symbol as a sum of symbols that none gives."""

    def __init__(self) -> None:
        self._rows: dict[int, Expression] = {}  # The sums that are not zero, by their symbol.
        self._loose = 0  # Those symbols.
        self._given = 0

    def reduce(self, expression: Expression) -> Expression:
        rest = expression & ~self._given
        for symbol in _symbols(expression & self._loose):
            rest ^= self._rows[symbol]
        return rest

    def add(self, equation: Expression) -> None:
        if equation := self.reduce(equation):
            symbol = equation.bit_length() - 1
            bit = 1 << symbol
            for other in [other for other, row in self._rows.items() if row & bit]:
                self._store(other, self._rows[other] ^ equation)
            self._given |= bit
            self._store(symbol, equation ^ bit)

    def _store(self, symbol: int, row: Expression) -> None:
        if bool(row) != (symbol in self._rows):
            self._loose ^= 1 << symbol
        if row:
            self._rows[symbol] = row
        else:
            self._rows.pop(symbol, None)


def _symbols(expression: Expression) -> list[int]:
    if expression < 2:
        return [0] * expression
    data = np.frombuffer(expression.to_bytes(expression.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(data, bitorder="little")).tolist()


def _propagate(
    errors: sp.csr_matrix,
) -> tuple[list[int], list[Expression], set[tuple[int, Expression]]]:
    """Each detector's component and value, and the sums that the errors force to zero."""
    by_detector = errors.T.tocsr()
    starts, touching = by_detector.indptr.tolist(), by_detector.indices.tolist()
    open_counts = np.diff(errors.indptr).tolist()
    # While an error has one open detector, this sum of its open detectors names it.
    open_sums = (errors @ np.arange(errors.shape[1])).tolist()
    sums = [0] * errors.shape[0]
    components, values = [OPEN] * errors.shape[1], [0] * errors.shape[1]
    equations = set()
    ready = deque(error for error, count in enumerate(open_counts) if count == 1)
    begun: deque[int] = deque()

    def settle(detector: int, component: int, value: Expression) -> None:
        components[detector], values[detector] = component, value
        for error in touching[starts[detector] : starts[detector + 1]]:
            open_counts[error] -= 1
            open_sums[error] -= detector
            sums[error] ^= value
            if open_counts[error]:
                (ready if open_counts[error] == 1 else begun).append(error)
            elif sums[error]:
                equations.add((component, sums[error]))

    def settle_ready(component: int) -> None:
        while ready:
            if open_counts[error := ready.popleft()] == 1:
                settle(open_sums[error], component, sums[error])

    def unknowns(first: int) -> Iterator[int]:
        yield first
        while begun:
            if open_counts[error := begun.popleft()]:
                row = errors.indices[errors.indptr[error] : errors.indptr[error + 1]]
                yield next(detector for detector in row.tolist() if components[detector] == OPEN)

    settle_ready(0)
    begun.clear()
    for first in range(errors.shape[1]):
        if components[first] == OPEN:
            for symbol, detector in enumerate(unknowns(first)):
                settle(detector, first, 1 << symbol)
                settle_ready(first)
    return components, values, equations
