"""All that the engine works out about a model before its first shot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.lanes import LANES, NARROW
from sinter_pcwd.ensemble.bp_osd.merge import sums_of
from sinter_pcwd.ensemble.budget import (
    ORDINARY_SAMPLES,
    Ordinary,
    ordinary_syndromes,
    plan_budget,
)
from sinter_pcwd.ensemble.calibration import Calibration
from sinter_pcwd.ensemble.evidence import Traits
from sinter_pcwd.ensemble.glancer import Glancer, evidence_of
from sinter_pcwd.ensemble.operators import Operators, with_operators
from sinter_pcwd.ensemble.regions.exchange import Regions
from sinter_pcwd.ensemble.regions.survey import Survey, survey
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.ensemble.screen import Tariff
from sinter_pcwd.ensemble.search import effort
from sinter_pcwd.ensemble.search.batch import CERTAIN
from sinter_pcwd.ensemble.search.problem import Problem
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
from sinter_pcwd.model.structure import TiedParts
from sinter_pcwd.settings import EnsembleSettings


class Plan(NamedTuple):
    glancer: Glancer
    regions: list[Regions]
    overlaps: np.ndarray  # Pairs of regions, in both orders.
    operators: Operators
    operator_flips: np.ndarray  # Sets of observables.
    observables_of: Adjacency  # By part.
    flipped: np.ndarray  # By observable: whether any part flips it.
    rounds: effort.Rounds
    tariff: Pinned[Tariff]
    calibration: Calibration

    @property
    def shares(self) -> np.ndarray:
        return self.tariff.value.shares

    def new_scratch(self) -> Scratch:
        return Scratch([self.glancer.problem, *(own.problem for own in self.regions)])


def make_plan(
    model: TiedParts, errors: Errors, settings: EnsembleSettings, failure_rate: float = 0
) -> Plan:
    """`errors` are the model's parts and ties, from which ordinary shots are drawn. Shots with
    priors of their own may be known to have a higher `failure_rate` than those."""
    found, glancer, operators, scratch = _surveyed(model, errors, settings)
    problem, regions, typical = found.problem, found.regions, glancer.typical
    members = _members(problem)
    count, distance = members.shape[1], int(glancer.distances.min())

    shots = ordinary_syndromes(errors, max(LANES, ORDINARY_SAMPLES // count))
    ordinary = _ordinary(shots, glancer, scratch)
    if count == 1:
        glancer = replace(glancer, peek_defects=_light_defects(errors, distance))
    overlaps = np.transpose((members.T @ members).tocsr().nonzero())
    rounds = effort.round_efforts(problem.graph, settings)
    budget = plan_budget(settings.glance_margin, errors, distance / typical / 2, ordinary, count)
    defects = np.arange(errors.detectors.shape[1] + 1)
    least = budget.price_at(failure_rate)
    tariff = Tariff(
        prices=budget.prices(defects).clip(least),
        round_prices=budget.round_prices(defects).clip(least),
        shares=members.getnnz(axis=0) / np.sqrt(max(1, members.shape[0] * members.nnz)),
        members=int(rounds.members[0]),
        typical=typical,
    )
    observables = model.parts.observables
    return Plan(
        glancer,
        regions,
        overlaps=overlaps[overlaps[:, 0] != overlaps[:, 1]],
        operators=operators,
        operator_flips=bits.pack(binary_product(operators.parts, observables).toarray()),
        observables_of=adjacency(observables),
        flipped=observables.getnnz(axis=0) > 0,
        rounds=rounds,
        tariff=Pinned(tariff),
        calibration=Calibration(glancer, model.parts, members, ordinary),
    )


def known_operators(model: TiedParts, errors: Errors) -> Operators:
    """Those that a plan would have, without the rest of it."""
    return _surveyed(model, errors, EnsembleSettings())[2]


def _surveyed(
    model: TiedParts, errors: Errors, settings: EnsembleSettings
) -> tuple[Survey, Glancer, Operators, Scratch]:
    typical = typical_weight(model.parts.priors)
    found = survey(model, errors, typical)
    glancer, scratch = _glancer(model, errors, settings, found, typical), Scratch([found.problem])
    observables = model.parts.observables
    return found, *with_operators(glancer, observables, found.has_strings, scratch), scratch


def _glancer(
    model: TiedParts, errors: Errors, settings: EnsembleSettings, found: Survey, typical: int
) -> Glancer:
    """One that knows no logical operator yet."""
    problem, members = found.problem, _members(found.problem)
    tie_shares = np.bincount(model.halves.ravel(), model.tie_priors.repeat(2) / 2, members.shape[0])
    return Glancer(
        problem,
        sums_of(model.parts, problem.class_keys, problem.graph),
        found.place_errors,
        whole_weights(errors.priors).astype(np.float32),
        effort.glance_effort(settings, effort.GLANCE_ITERATIONS),
        effort.glance_effort(settings, effort.PEEK_ITERATIONS),
        typical,
        Traits(members.T @ (model.parts.priors + tie_shares), *np.zeros((3, members.shape[1]))),
        distances=np.zeros(members.shape[1], np.int64),
    )


def _ordinary(shots: np.ndarray, glancer: Glancer, scratch: Scratch) -> Ordinary:
    costs, gaps = [np.zeros(0)], [np.zeros(0)]
    # In narrow waves, which touch only a quarter of the scratch space.
    for first in range(0, len(shots) if glancer.distances.min() else 0, NARROW):
        glances = glancer.examine(shots[first : first + NARROW], scratch)
        costs.append(evidence_of(glances).cost)
        gaps.append(glances.gaps.ravel())
    return Ordinary(sizes(shots), np.concatenate(costs), np.concatenate(gaps))


def _members(problem: Problem) -> sp.csr_matrix:
    """(parts, regions)."""
    starts, regions = problem.regions_of
    shape = len(starts) - 1, len(problem.place_starts) - 1
    return sp.csr_matrix((np.ones(len(regions)), regions, starts), shape)


def _light_defects(errors: Errors, distance: int) -> int:
    """About how many defects ordinary errors leave that are light together."""
    if distance <= CERTAIN:
        return 0
    defects = errors.priors @ np.diff(errors.detectors.indptr)
    return int(
        (distance - CERTAIN) / 2 * defects / max(errors.priors @ whole_weights(errors.priors), 1)
    )
