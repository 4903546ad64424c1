"""A long model in sections of a few rounds, and round each a window that holds its strings.

A doubt then costs the same in a memory of any length. Stim numbers detectors by time, so a section
is a run of detectors; a model in no such order is one section. Windows that are alike, as in the
rounds of a `REPEAT` block, share one problem, and so their doubts can share vector lanes.
"""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.search.glance import LAYERS, Glances
from sinter_pcwd.ensemble.search.problem import Problem, build_problem, strays
from sinter_pcwd.kernels.bits import empty_sets, flip, has, sizes, unpack
from sinter_pcwd.kernels.graph import images, num_detectors
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import TiedParts

WIDTH = 2  # In sections: a window is one and the nearer half of each neighbour.
MIN_SECTIONS = 4  # With fewer, a window saves too little.
STRINGS_HELD = 0.8  # So many of a model's cheapest strings are no longer than half a section.


class Windows(NamedTuple):
    """Those that share a problem. The arrays have one row a window."""

    problem: Problem
    sections: np.ndarray
    parts: np.ndarray  # The model's number of each part,
    errors: np.ndarray  # and the merged error at each place.

    def cut(
        self, glances: Glances, shots: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's answer and rival within its window, and whether the rival's string fits."""
        count, depth, words = glances.strings.shape
        layers = shots * depth + self.sections[which] % LAYERS
        answers = self._take(glances.corrections, shots, which)
        strings = self._take(glances.strings.reshape(count * depth, words), layers, which)
        fits = sizes(syndromes_of(self.problem, strings)) == 0
        return np.stack([answers, answers ^ (strings * fits[:, None])], axis=1), fits

    def paste(
        self, sets: np.ndarray, shots: np.ndarray, which: np.ndarray, cut: np.ndarray
    ) -> None:
        _exchange(sets, shots, self.parts, which, cut, True)

    def priors(
        self, priors: sp.csr_matrix | None, shots: np.ndarray, which: np.ndarray
    ) -> sp.csr_matrix | None:
        """From (all shots, merged errors) to (these shots, places). `which` must be sorted."""
        if priors is None:
            return None
        return sp.vstack(
            [priors[shots[which == row]][:, self.errors[row]] for row in np.unique(which)], "csr"
        )

    def _take(self, sets: np.ndarray, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
        cut = empty_sets(len(rows), self.parts.shape[1])
        _exchange(sets, rows, self.parts, which, cut, False)
        return cut


def in_turns(
    kinds: list[Windows], due: np.ndarray
) -> Iterator[tuple[Windows, np.ndarray, np.ndarray]]:
    """Splits (shots, sections) marks into shots and rows of windows that do not overlap."""
    for turn in range(WIDTH):
        for windows in kinds:
            marks = due[:, windows.sections] & (windows.sections % WIDTH == turn)
            which, shots = np.nonzero(marks.T)
            if len(shots):
                yield windows, shots.copy(), which.copy()


def plan_sections(model: TiedParts, typical: int, strings: np.ndarray) -> np.ndarray:
    """The section of each detector. `strings` are sets of parts, from ordinary shots."""
    count, (first, last) = len(model.bases), model.parts.extents()
    members = [np.flatnonzero(row) for row in unpack(strings, len(first)) if row.any()]
    if not members:
        return np.zeros(count, np.int64)
    usual = ~strays(model, typical)
    spans = [last[parts].max() - first[parts].min() for parts in members]
    step = (last[model.halves].max(axis=1) - first[model.halves].min(axis=1)).max(initial=1)
    size = 2 * int(max(np.quantile(spans, STRINGS_HELD), step, (last - first)[usual].max()))
    size += -size % _period(model.parts.take(np.flatnonzero(usual)), size)
    if count < MIN_SECTIONS * size:
        return np.zeros(count, np.int64)
    return np.minimum(np.arange(count) // size, count // size - 1)


def _period(parts: Errors, longest: int) -> int:
    """After how many detectors the middle of the model repeats; 1 if it does not."""
    degrees = parts.detectors.getnnz(axis=0)
    middle = degrees[len(degrees) // 2 :][: 2 * longest]
    shifts = range(1, len(middle) // 2 + 1)
    return next((shift for shift in shifts if (middle[shift:] == middle[:-shift]).all()), 1)


def cut_windows(model: TiedParts, typical: int, sections: np.ndarray) -> list[Windows]:
    first, last = model.parts.extents()
    starts = np.searchsorted(sections, np.arange(sections[-1] + 2))
    problems: dict[bytes, tuple[Problem, np.ndarray]] = {}
    rows: dict[bytes, list[tuple[int, np.ndarray, np.ndarray]]] = {}
    for section in range(sections[-1] + 1):
        low, high = max(0, starts[section] - starts[1] // 2), starts[section + 1] + starts[1] // 2
        parts = np.flatnonzero((first >= low) & (last < high))
        window = model.within(parts, slice(low, high))
        key = _digest(window)
        if key not in problems:
            problems[key] = build_problem(window, typical)
        rows.setdefault(key, []).append((section, parts, window.place_errors(problems[key][1])))
    return [
        Windows(problems[key][0], *map(np.array, zip(*rows[key], strict=True))) for key in problems
    ]


def _digest(model: TiedParts) -> bytes:
    priors, detectors, observables = model.parts
    arrays = [detectors.indptr, detectors.indices, observables.indptr, observables.indices]
    arrays += [priors, model.halves, model.tie_priors, model.bases]
    return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)


def syndromes_of(problem: Problem, sets: np.ndarray) -> np.ndarray:
    return images(problem.graph.detectors_of, sets, num_detectors(problem.graph))


@kernel
def _exchange(
    whole: np.ndarray,
    rows: np.ndarray,
    parts: np.ndarray,
    which: np.ndarray,
    cut: np.ndarray,
    back: bool,
) -> None:
    """Makes `cut[i]` equal `whole[rows[i]]` on `parts[which[i]]`, or the other way if `back`."""
    for job in range(len(rows)):
        outer, inner = whole[rows[job]], cut[job]
        for number, part in enumerate(parts[which[job]]):
            if has(outer, part) != has(inner, number):
                flip(outer if back else inner, part if back else number)
