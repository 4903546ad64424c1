"""All that the engine works out about a model before its first shot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.lanes import LANES
from sinter_pcwd.ensemble.budget import (
    ORDINARY_SAMPLES,
    Budget,
    Ordinary,
    ordinary_syndromes,
    plan_budget,
)
from sinter_pcwd.ensemble.evidence import Traits
from sinter_pcwd.ensemble.glancer import CERTAIN, Glancer, evidence_of
from sinter_pcwd.ensemble.operators import Operators, with_operators
from sinter_pcwd.ensemble.regions.exchange import Regions
from sinter_pcwd.ensemble.regions.survey import survey
from sinter_pcwd.ensemble.search import effort
from sinter_pcwd.ensemble.search.members import Wave, new_wave
from sinter_pcwd.ensemble.search.merge import sums_of
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels.bits import sizes
from sinter_pcwd.kernels.graph import typical_weight, whole_weights
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import TiedParts
from sinter_pcwd.settings import EnsembleSettings


class Plan(NamedTuple):
    glancer: Glancer
    regions: list[Regions]
    # By region: between its share of the model, which is what a member costs, and that of all
    # regions together, which is how much of the risk is its own.
    shares: np.ndarray
    overlaps: np.ndarray  # Pairs of regions, in both orders.
    operators: Operators
    observables: sp.csr_matrix  # By part.
    rounds: effort.Rounds
    budget: Budget

    def new_wave(self) -> Wave:
        return new_wave([self.glancer.problem, *(own.problem for own in self.regions)])


def make_plan(model: TiedParts, errors: Errors, settings: EnsembleSettings) -> Plan:
    """`errors` are the model's parts and ties, from which ordinary shots are drawn."""
    typical = typical_weight(model.parts.priors)
    problem, place_errors, regions, has_strings = survey(model, errors, typical)
    members, wave = _members(problem), new_wave([problem])
    tie_shares = np.bincount(model.halves.ravel(), model.tie_priors.repeat(2) / 2, members.shape[0])
    glancer = Glancer(
        problem,
        sums_of(model.parts, problem.class_keys, problem.graph),
        place_errors,
        whole_weights(errors.priors).astype(np.float32),
        effort.glance_effort(settings, effort.GLANCE_ITERATIONS),
        effort.glance_effort(settings, effort.PEEK_ITERATIONS),
        typical,
        Traits(members.T @ (model.parts.priors + tie_shares), *np.zeros((3, members.shape[1]))),
        distances=np.zeros(members.shape[1], np.int64),
    )
    glancer, operators = with_operators(glancer, model.parts.observables, has_strings, wave)
    count, distance = members.shape[1], int(glancer.distances.min())

    shots = ordinary_syndromes(errors, max(LANES, ORDINARY_SAMPLES // count))
    ordinary = Ordinary(sizes(shots), np.zeros(0), np.zeros(0))
    if distance:
        glances = glancer.examine(shots, wave)
        ordinary = Ordinary(sizes(shots), evidence_of(glances).cost, glances.gaps.ravel())
    if count == 1:
        glancer = replace(glancer, peek_defects=_light_defects(errors, distance))
    overlaps = np.transpose((members.T @ members).tocsr().nonzero())
    return Plan(
        glancer,
        regions,
        shares=members.getnnz(axis=0) / np.sqrt(max(1, members.shape[0] * members.nnz)),
        overlaps=overlaps[overlaps[:, 0] != overlaps[:, 1]],
        operators=operators,
        observables=model.parts.observables,
        rounds=effort.round_efforts(problem.graph, settings),
        budget=plan_budget(settings.glance_margin, errors, distance / typical / 2, ordinary, count),
    )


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
