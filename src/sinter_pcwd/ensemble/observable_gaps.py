"""From the gap of each region to those that were asked for.

The odds of failing add up over the regions, except where neighbours see one doubt. A *question* is
a set of observables. For one that is not about all, each region's odds are shared out among its
candidates, and those count that flip any of the question's observables. From the nearest
candidate on, the gap is taken to grow with a power of the cost. That power is 1 for an answer of
about one error. It falls with their number, for the search then finds costs less well.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from sinter_pcwd.ensemble.first_pass.batch import Results
from sinter_pcwd.ensemble.logicals.candidates import CLASS, COST, REGION, SHOT
from sinter_pcwd.ensemble.logicals.complement import NONE
from sinter_pcwd.ensemble.plan import Plan
from sinter_pcwd.ensemble.rounds.classes import VACANT
from sinter_pcwd.ensemble.rounds.runner import RoundRunner
from sinter_pcwd.gap import fitted
from sinter_pcwd.gap.postselected import FailureModes
from sinter_pcwd.kernels.bits import entries, unpack
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, sums_by_owner

# In nats: a class that a later search passed over costs at least so much more than its complement.
PASSED_OVER = 3
FLOOR = 1e-300
LARGEST_GAP = 200  # Of a failure mode, in nats. The product of three such odds is still above 0.


class _OtherClasses(NamedTuple):
    """Several for each shot and region."""

    cells: np.ndarray  # The shot times the number of regions, plus the region.
    classes: np.ndarray
    costs: np.ndarray  # In nats.


class _Shares(NamedTuple):
    """How the odds of each shot and region are shared out among the classes."""

    cells: np.ndarray
    kinds: np.ndarray  # Numbers of classes,
    shares: np.ndarray
    flips: np.ndarray  # and by such a number, the set of observables that the class flips.


class ObservableGaps:
    def __init__(self, plan: Plan, questions: sp.csr_matrix, lists_modes: bool = False) -> None:
        self._plan, self._questions, self._lists_modes = plan, questions, lists_modes
        self._count = len(plan.first_pass.model.distances)  # Of regions.
        at_stake = questions @ plan.can_flip.astype(np.int64)  # Observables that can flip.
        self._is_about_all = at_stake == np.count_nonzero(plan.can_flip)
        self._is_about_some = (at_stake > 0) & ~self._is_about_all
        self.needs_all_candidates = lists_modes or bool(self._is_about_some.any())
        self._refined: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._round_classes: list[_OtherClasses] = []
        self._round_flips: list[np.ndarray] = []

    def note(self, runner: RoundRunner) -> None:
        state, (shots, regions) = runner.jobs, runner.cells
        cells = shots * self._count + regions
        self._refined.append((cells, state.gaps, runner.complement_fits))
        best, jobs = state.best, np.arange(len(cells))
        is_complement = best.weights != VACANT
        is_complement[jobs, state.winners] = False
        if not self.needs_all_candidates:
            is_complement &= is_complement.cumsum(axis=1) == 1
        own, ranks = np.nonzero(is_complement)
        complements, winners = (own, ranks), (own, state.winners[own])
        costs = (best.weights[complements] - best.weights[winners]).clip(0) / WEIGHT_UNIT
        classes = best.classes[complements] ^ best.classes[winners]
        self._round_classes.append(_OtherClasses(cells[own], classes, costs))
        if self.needs_all_candidates:
            rows, columns = entries(best.chosen[complements] ^ best.chosen[winners])
            components = runner.regions.components[runner.rows[own[rows]], columns]
            self._round_flips.append(self._flips(rows, components, len(own)))

    def gaps(self, results: Results) -> tuple[np.ndarray, FailureModes | None]:
        """(shots, questions), and the failure modes if they are to be listed."""
        gaps = self._by_region(results)
        if self._count == 1 and not self.needs_all_candidates:
            return np.where(self._is_about_all, gaps, np.inf), None
        duplicates, classes = self.duplicates(results, gaps)
        least = gaps.min(axis=1, keepdims=True).clip(max=1e9)
        odds = np.exp(least - gaps)
        total = least - np.log(np.cumsum(odds * ~duplicates, axis=1)[:, -1:].clip(FLOOR))
        found, modes = np.where(self._is_about_all, total, np.inf), None
        if not self.needs_all_candidates:
            return found, modes
        shared = self._shares(results, gaps, np.where(duplicates, classes, 0))
        if self._lists_modes:
            own = shared.shares * np.exp(-gaps.flat[shared.cells].clip(max=LARGEST_GAP))
            modes = FailureModes(shared.cells // self._count, own, shared.flips[shared.kinds])
        # As chances, for a complement that flips only other observables leaves a question right.
        surprise = least - np.log(self._by_question(shared, odds * expit(gaps)).clip(FLOOR))
        each = surprise + np.log1p(-np.exp(-surprise.clip(np.log(2))))
        is_known = self._hits(self._plan.operator_flips).any(axis=0)
        each = np.where(is_known, np.maximum(each, total), total)
        return np.where(self._is_about_some, each, found), modes

    def duplicates(self, results: Results, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By shot and region: whether a neighbour has seen its doubt better, and the class."""
        classes = self._main_classes(results)
        return _duplicates(gaps, classes, self._plan.overlaps), classes

    def _by_region(self, results: Results) -> np.ndarray:
        gaps = results.gaps.copy()
        for cells, found, complement_fits in self._refined:
            gaps.flat[cells] = np.where(complement_fits, found, np.minimum(found, gaps.flat[cells]))
        return gaps

    def _main_classes(self, results: Results) -> np.ndarray:
        """By shot and region: that of the nearest complement, or else of the lightest operator."""
        known, lightest = self._plan.operators, np.zeros(self._count, np.int64)
        regions, first = np.unique(known.regions, return_index=True)
        lightest[regions] = known.classes[first]
        found = np.r_[results.candidates.table[:, CLASS], 0][results.complements]
        classes = np.where(results.complements == NONE, lightest, found)
        for complements in self._round_classes:
            cells, first = np.unique(complements.cells, return_index=True)
            classes.flat[cells] = complements.classes[first]
        return classes

    def _shares(self, results: Results, gaps: np.ndarray, duplicated: np.ndarray) -> _Shares:
        plan, candidates, known = self._plan, results.candidates, self._plan.operators
        (cells, classes, costs), nearest = (
            self._all_complements(results),
            np.full(duplicated.size, np.inf),
        )
        # Each class counts once in a region, at its least cost.
        order = np.lexsort((costs, classes, cells))
        cells, classes, costs = cells[order], classes[order], costs[order]
        is_first = np.r_[True, (np.diff(cells) != 0) | (np.diff(classes) != 0)][: len(cells)]
        cells, classes, costs = cells[is_first], classes[is_first], costs[is_first]
        np.minimum.at(nearest, cells, costs)
        errors = results.weights.flat[cells] / plan.first_pass.model.typical
        powers = fitted.SHARING / np.sqrt(errors.clip(fitted.SHARING**2))
        growth = ((1 + costs) / (1 + nearest[cells])) ** powers
        shares = np.exp((1 + gaps.flat[cells].clip(max=LARGEST_GAP)) * (1 - growth))
        shares *= (classes != duplicated.flat[cells]) / np.bincount(cells, shares)[cells]

        candidate_classes, first = np.unique(candidates.table[:, CLASS], return_index=True)
        listed = [known.classes, candidate_classes, *(own.classes for own in self._round_classes)]
        flips = [plan.operator_flips, self._flips(*candidates.entries(first), len(first))]
        kinds, first = np.unique(np.concatenate(listed), return_index=True)
        by_kind = np.concatenate([*flips, *self._round_flips])[first]
        return _Shares(cells, np.searchsorted(kinds, classes), shares, by_kind)

    def _by_question(self, shared: _Shares, chances: np.ndarray) -> np.ndarray:
        """Sums the chances in a fixed order, so that a shot's sums are the same in any batch."""
        values, shots = shared.shares * chances.flat[shared.cells], len(chances)
        starts = shared.cells.searchsorted(self._count * np.arange(shots + 1))
        by_kind = sp.csr_matrix((values, shared.kinds, starts), (shots, len(shared.flips)))
        return by_kind @ self._hits(shared.flips).astype(float)

    def _hits(self, flips: np.ndarray) -> np.ndarray:
        """By set of observables and question: whether they share one."""
        return (self._questions @ unpack(flips, len(self._plan.can_flip)).T.astype(bool)).T

    def _flips(self, owners: np.ndarray, components: np.ndarray, count: int) -> np.ndarray:
        return sums_by_owner(
            self._plan.observables_of, owners, components, count, len(self._plan.can_flip)
        )

    def _all_complements(self, results: Results) -> _OtherClasses:
        """Rounds know best, then the first pass, and last the model."""
        table, known = results.candidates.table, self._plan.operators
        cells = table[:, SHOT] * self._count + table[:, REGION]
        seen = _OtherClasses(cells, table[:, CLASS], table[:, COST] / WEIGHT_UNIT)
        shots = len(results.gaps)
        cells = (np.arange(shots)[:, None] * self._count + known.regions).ravel()
        weights = known.weights / WEIGHT_UNIT
        unseen = _OtherClasses(cells, np.tile(known.classes, shots), np.tile(weights, shots))
        nearest, found = np.full(results.gaps.size, np.inf), []
        for level in (self._round_classes, [seen], [unseen]):
            floors = np.where(np.isfinite(nearest), nearest + PASSED_OVER, 0)
            for complements in level:
                found.append(
                    complements._replace(
                        costs=np.maximum(complements.costs, floors[complements.cells])
                    )
                )
                np.minimum.at(nearest, complements.cells, found[-1].costs)
        return _OtherClasses(*map(np.concatenate, zip(*found, strict=True)))


def _duplicates(gaps: np.ndarray, classes: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """Marks the regions beside which another has the same complement class, and a smaller gap."""
    ranks, classes = (
        np.argsort(np.argsort(gaps, axis=1, kind="stable"), axis=1).T.copy(),
        classes.T.copy(),
    )
    (own, other), duplicates = overlaps.T, np.zeros(ranks.shape, bool)
    if len(own):
        beaten = (classes[own] == classes[other]) & (ranks[other] < ranks[own])
        regions, starts = np.unique(own, return_index=True)
        duplicates[regions] = np.logical_or.reduceat(beaten, starts)
    return duplicates.T
