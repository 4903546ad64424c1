"""All that the engine works out about a model before its first shot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble import effort
from sinter_pcwd.ensemble.bp.lanes import LANES, NARROW
from sinter_pcwd.ensemble.bp_osd.merge import sums_of
from sinter_pcwd.ensemble.budget import (
    ORDINARY_SAMPLES,
    Ordinary,
    ordinary_syndromes,
    plan_budget,
)
from sinter_pcwd.ensemble.calibration import Calibration
from sinter_pcwd.ensemble.features import RegionFeatures
from sinter_pcwd.ensemble.first_pass.batch import CERTAIN
from sinter_pcwd.ensemble.first_pass.runner import FirstPass, features_of
from sinter_pcwd.ensemble.first_pass.selection import Prices
from sinter_pcwd.ensemble.known_logicals import Operators, with_operators
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.regions.partition import Partition, partition
from sinter_pcwd.ensemble.regions.transfer import Regions
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import (
    Adjacency,
    adjacency,
    typical_weight,
    whole_weights,
)
from sinter_pcwd.kernels.pinned import Pinned
from sinter_pcwd.model.error_model import Errors, binary_product
from sinter_pcwd.model.structure import Decomposition
from sinter_pcwd.settings import EnsembleSettings


class Plan(NamedTuple):
    first_pass: FirstPass
    regions: list[Regions]
    overlaps: np.ndarray  # Pairs of regions, in both orders.
    operators: Operators
    operator_flips: np.ndarray  # Sets of observables.
    observables_of: Adjacency  # By component.
    flipped: np.ndarray  # By observable: whether any component flips it.
    rounds: effort.Rounds
    budget_table: Pinned[Prices]
    calibration: Calibration

    @property
    def shares(self) -> np.ndarray:
        return self.budget_table.value.shares

    def new_scratch(self) -> Scratch:
        return Scratch([self.first_pass.problem, *(own.problem for own in self.regions)])


def make_plan(
    model: Decomposition, errors: Errors, settings: EnsembleSettings, failure_rate: float = 0
) -> Plan:
    """`errors` are the model's components and Y errors, from which ordinary shots are drawn. Shots
    with priors of their own may be known to have a higher `failure_rate` than those."""
    found, first_pass, operators, scratch = _partitioned(model, errors, settings)
    problem, regions, typical = found.problem, found.regions, first_pass.typical
    members = _members(problem)
    count, distance = members.shape[1], int(first_pass.distances.min())

    shots = ordinary_syndromes(errors, max(LANES, ORDINARY_SAMPLES // count))
    ordinary = _ordinary(shots, first_pass, scratch)
    if count == 1:
        first_pass = replace(first_pass, quick_defects=_light_defects(errors, distance))
    overlaps = np.transpose((members.T @ members).tocsr().nonzero())
    rounds = effort.round_efforts(problem.graph, settings)
    budget = plan_budget(settings.log_effort, errors, distance / typical / 2, ordinary, count)
    defects = np.arange(errors.detectors.shape[1] + 1)
    least = budget.price_at(failure_rate)
    budget_table = Prices(
        prices=budget.prices(defects).clip(least),
        round_prices=budget.round_prices(defects).clip(least),
        shares=members.getnnz(axis=0) / np.sqrt(max(1, members.shape[0] * members.nnz)),
        members=int(rounds.members[0]),
        typical=typical,
    )
    observables = model.components.observables
    return Plan(
        first_pass,
        regions,
        overlaps=overlaps[overlaps[:, 0] != overlaps[:, 1]],
        operators=operators,
        operator_flips=bits.pack(binary_product(operators.components, observables).toarray()),
        observables_of=adjacency(observables),
        flipped=observables.getnnz(axis=0) > 0,
        rounds=rounds,
        budget_table=Pinned(budget_table),
        calibration=Calibration(first_pass, model.components, members, ordinary),
    )


def known_operators(model: Decomposition, errors: Errors) -> Operators:
    """Those that a plan would have, without the rest of it."""
    return _partitioned(model, errors, EnsembleSettings())[2]


def _partitioned(
    model: Decomposition, errors: Errors, settings: EnsembleSettings
) -> tuple[Partition, FirstPass, Operators, Scratch]:
    typical = typical_weight(model.components.priors)
    found = partition(model, errors, typical)
    first_pass, scratch = (
        _first_pass(model, errors, settings, found, typical),
        Scratch([found.problem]),
    )
    observables = model.components.observables
    return found, *with_operators(first_pass, observables, found.has_strings, scratch), scratch


def _first_pass(
    model: Decomposition, errors: Errors, settings: EnsembleSettings, found: Partition, typical: int
) -> FirstPass:
    """One that knows no logical operator yet."""
    problem, members = found.problem, _members(found.problem)
    y_shares = np.bincount(model.halves.ravel(), model.y_priors.repeat(2) / 2, members.shape[0])
    return FirstPass(
        problem,
        sums_of(model.components, problem.class_keys, problem.graph),
        found.place_errors,
        whole_weights(errors.priors).astype(np.float32),
        effort.first_pass_effort(settings, effort.FIRST_PASS_ITERATIONS),
        effort.first_pass_effort(settings, effort.QUICK_ITERATIONS),
        typical,
        RegionFeatures(
            members.T @ (model.components.priors + y_shares), *np.zeros((3, members.shape[1]))
        ),
        distances=np.zeros(members.shape[1], np.int64),
    )


def _ordinary(shots: np.ndarray, first_pass: FirstPass, scratch: Scratch) -> Ordinary:
    costs, gaps = [np.zeros(0)], [np.zeros(0)]
    # In narrow waves, which touch only a quarter of the scratch space.
    for first in range(0, len(shots) if first_pass.distances.min() else 0, NARROW):
        results = first_pass.examine(shots[first : first + NARROW], scratch)
        costs.append(features_of(results).cost)
        gaps.append(results.gaps.ravel())
    return Ordinary(sizes(shots), np.concatenate(costs), np.concatenate(gaps))


def _members(problem: Problem) -> sp.csr_matrix:
    """(components, regions)."""
    starts, regions = problem.regions_of
    shape = len(starts) - 1, len(problem.zone_starts) - 1
    return sp.csr_matrix((np.ones(len(regions)), regions, starts), shape)


def _light_defects(errors: Errors, distance: int) -> int:
    """About how many defects ordinary errors leave that are light together."""
    if distance <= CERTAIN:
        return 0
    defects = errors.priors @ np.diff(errors.detectors.indptr)
    return int(
        (distance - CERTAIN) / 2 * defects / max(errors.priors @ whole_weights(errors.priors), 1)
    )
