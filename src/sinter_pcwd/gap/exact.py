"""Exact gaps for small models, where estimates are at their worst: every error is summed over.

A table holds the probability of each *state*: the values of the detectors and observables. It is
convolved with one error after another. Under the model's priors one table serves all shots. A shot
with priors of its own gets a smaller table: after a detector's last error, only the states that
agree with the shot are kept, and another detector reuses its bit.
"""

from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, grouped, slots
from sinter_pcwd.kernels.jit import inline_kernel, kernel
from sinter_pcwd.model.constraints import column_vectors, independent
from sinter_pcwd.model.heralds import OUTCOMES
from sinter_pcwd.model.reduction import Reduction
from sinter_pcwd.priors.changes import Changes
from sinter_pcwd.priors.merging import LEAST_PRIOR

MAX_BITS = 22  # The table takes 32 MB.
MAX_OBSERVABLES = 8
# Limits on the updates of table entries: about a second per model, and a millisecond per shot.
MODEL_WORK, SHOT_WORK = 2**30, 2**20


class _SumPlan(NamedTuple):
    """The order of a sum. A *step* is one error, or the mutually exclusive errors of one herald."""

    errors: Adjacency  # By step.
    masks: np.ndarray  # By error: the bits of the state that it flips. Observables come first.
    closed: Adjacency  # By step: the detectors whose last error it holds.
    positions: np.ndarray  # By detector: its bit.
    states: int


class ExactGaps:
    def __init__(self, reduction: Reduction) -> None:
        possible = np.flatnonzero(reduction.errors.priors > 0)
        self._errors = possible[reduction.errors.take(possible).linked_to_observables()]
        priors, detectors, observables = reduction.errors.take(self._errors)
        self._priors = np.minimum(priors, 1 - priors)
        self._detectors = _independent_detectors(detectors)
        self._observables = np.unique(observables.indices)
        self._matrices = detectors[:, self._detectors], observables[:, self._observables]
        appended = self._errors - len(reduction.given.priors)
        self._steps = np.unique(
            np.where(appended < 0, appended, appended // (OUTCOMES - 1)), return_inverse=True
        )[1]
        size = len(self._detectors) + len(self._observables)
        self.covers_model = 0 < len(self._observables) <= MAX_OBSERVABLES and size <= MAX_BITS
        self.covers_model &= len(self._errors) << min(size, MAX_BITS) <= MODEL_WORK

    @cached_property
    def covers_priors(self) -> bool:
        """Whether shots with their own priors can be summed within SHOT_WORK."""
        return self.covers_model and len(self._errors) * self._per_shot_plan.states <= SHOT_WORK

    @cached_property
    def covers_syndromes(self) -> bool:
        """Whether the table serves every syndrome. The probability of one can underflow."""
        return self.covers_model and bool(self._table.any(axis=1).all())

    def gaps(
        self,
        syndromes: np.ndarray,
        flips: np.ndarray,
        changes: Changes,
        questions: sp.csr_matrix,
        postselected: np.ndarray | None,
    ) -> np.ndarray:
        """(shots, questions): the gaps of these predicted flips. NaN for a shot that is not
        covered."""
        states = _as_integers(syndromes, self._detectors)
        answers = _as_integers(flips, self._observables)
        classes = self._table[states]
        own = np.unique(changes.shots)
        classes[own] = (
            self._classes_with_priors(states[own], own, changes) if self.covers_priors else np.nan
        )
        values = 1 << np.arange(len(self._observables))
        masks, kinds = np.unique(questions[:, self._observables] @ values, return_inverse=True)
        mistakes, gaps = answers[:, None] ^ np.arange(classes.shape[1]), []
        if postselected is not None:
            classes *= mistakes & (postselected[self._observables] @ values) == 0
        for mask in masks:
            wrong = mistakes & mask != 0
            with np.errstate(divide="ignore", invalid="ignore"):
                sums = [np.log((classes * side).sum(axis=1)) for side in (~wrong, wrong)]
                gaps.append(sums[0] - sums[1])
        return np.reshape(gaps, (len(masks), len(classes))).T[:, kinds]

    def likeliest_flips(self, syndromes: np.ndarray, size: int) -> np.ndarray:
        """Under the model's priors, as sets of so many observables."""
        best = self._table[_as_integers(syndromes, self._detectors)].argmax(axis=1)
        flips = np.zeros((len(best), size), np.uint8)
        flips[:, self._observables] = best[:, None] >> np.arange(len(self._observables)) & 1
        return bits.pack(flips)

    def least_failure_rate(self) -> float:
        """That of a maximum-likelihood decoder."""
        if not self.covers_model:
            raise ValueError("the model is too large for a table of all its syndromes")
        return float(np.sort(self._table, axis=1)[:, :-1].sum())

    def _classes_with_priors(
        self, states: np.ndarray, own: np.ndarray, changes: Changes
    ) -> np.ndarray:
        priors = np.tile(self._priors, (len(own), 1))
        mine = np.isin(changes.errors, self._errors)
        shots, errors, new = (column[mine] for column in changes)
        entries = np.searchsorted(own, shots), np.searchsorted(self._errors, errors)
        priors[entries] = np.minimum(new, 1 - new).clip(LEAST_PRIOR)
        classes = np.empty((len(own), 2 ** len(self._observables)))
        plan = self._per_shot_plan
        _sum_each(plan, priors, states, np.empty((2, plan.states)), classes)
        return classes

    @cached_property
    def _table(self) -> np.ndarray:
        """(syndromes, classes)."""
        positions = len(self._observables) + np.arange(len(self._detectors))
        never = np.zeros(0, int)
        plan = self._plan(self._steps, positions, never, never)
        table = np.empty((1, plan.states))
        scratch = np.empty((2, plan.states))
        _sum_each(plan, self._priors[None], np.zeros(1, np.int64), scratch, table)
        return table.reshape(-1, 2 ** len(self._observables))

    @cached_property
    def _per_shot_plan(self) -> _SumPlan:
        """Orders the steps so that few detectors are open at once; these share their bits in
        turn."""
        matrix, count = self._matrices[0].tocoo(), len(self._detectors)
        links = sp.csr_matrix(self._matrices[0].T.astype(bool) @ self._matrices[0].astype(bool))
        ranks = np.argsort(reverse_cuthill_mckee(links, True)) if count else np.zeros(0, int)
        earliest = np.full(self._steps.max() + 1, count)
        np.minimum.at(earliest, self._steps[matrix.row], ranks[matrix.col])
        steps = np.argsort(np.argsort(earliest, kind="stable"))[self._steps]
        first, last = np.full(count, len(steps)), np.zeros(count, int)
        np.minimum.at(first, matrix.col, steps[matrix.row])
        np.maximum.at(last, matrix.col, steps[matrix.row])
        positions, busy_until = np.zeros(count, int), np.full(count, -1)
        for detector in np.argsort(first, kind="stable"):
            positions[detector] = np.argmax(busy_until < first[detector])
            busy_until[positions[detector]] = last[detector]
        return self._plan(steps, len(self._observables) + positions, last, np.arange(count))

    def _plan(
        self, steps: np.ndarray, positions: np.ndarray, after: np.ndarray, closed: np.ndarray
    ) -> _SumPlan:
        count, (detectors, observables) = steps.max() + 1, self._matrices
        masks = detectors @ (1 << positions) + observables @ (1 << np.arange(observables.shape[1]))
        errors = grouped(steps, np.arange(len(steps)), count)[0]
        states = 2 ** int(positions.max(initial=observables.shape[1] - 1) + 1)
        return _SumPlan(errors, masks, grouped(after, closed, count)[0], positions, states)


def _independent_detectors(detectors: sp.csr_matrix) -> np.ndarray:
    """The detectors that are no sum of earlier ones. It stops once they exceed MAX_BITS."""
    used = np.unique(detectors.indices)
    found = independent(column_vectors(detectors.tocsc()[:, used]))
    return used[list(islice(found, MAX_BITS + 1))].astype(int)


def _as_integers(sets: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each set as a number, with one bit for each of these members."""
    size = members.max(initial=-1) + 1
    packed = bits.pack(bits.unpack(sets, size)[:, members])
    return packed[:, 0].copy() if len(members) else np.zeros(len(sets), np.int64)


@kernel
def _sum_each(
    plan: _SumPlan, priors: np.ndarray, states: np.ndarray, tables: np.ndarray, out: np.ndarray
) -> None:
    for shot in range(len(priors)):
        table, spare = tables[0], tables[1]
        bits.clear(table)
        table[0] = 1
        for step in range(len(plan.errors.starts) - 1):
            _convolve(plan, step, priors[shot], table, spare)
            table, spare = spare, table
            for slot in slots(plan.closed, step):
                detector = plan.closed.targets[slot]
                _condition_on_detector(
                    table, 1 << plan.positions[detector], states[shot] >> detector & 1
                )
        bits.copy(table[: out.shape[1]], out[shot])


@inline_kernel
def _convolve(
    plan: _SumPlan, step: int, priors: np.ndarray, old: np.ndarray, new: np.ndarray
) -> None:
    total = 1.0
    for slot in slots(plan.errors, step):
        total += priors[plan.errors.targets[slot]] / (1 - priors[plan.errors.targets[slot]])
    for state in range(len(old)):
        new[state] = old[state] * (1 / total)
    for slot in slots(plan.errors, step):
        error = plan.errors.targets[slot]
        chance, mask = priors[error] / (1 - priors[error]) / total, plan.masks[error]
        for state in range(len(old)):
            new[state] += chance * old[np.uint64(state ^ mask)]


@inline_kernel
def _condition_on_detector(table: np.ndarray, bit: int, fired: int) -> None:
    """Keeps the states that agree with the shot, and frees the bit."""
    for state in range(len(table)):
        if state & bit == 0:
            table[state], table[state | bit] = table[state | bit * fired], 0
