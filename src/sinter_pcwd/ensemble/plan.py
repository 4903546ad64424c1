"""All that the engine works out once for a model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble import gap
from sinter_pcwd.ensemble.budget import (
    GLANCE_ITERATIONS,
    ORDINARY_SAMPLES,
    PEEK_ITERATIONS,
    Budget,
    glance_effort,
    ordinary_syndromes,
    plan_budget,
    round_efforts,
)
from sinter_pcwd.ensemble.glance import Glances, glance, new_glances
from sinter_pcwd.ensemble.lanes import LANES
from sinter_pcwd.ensemble.members import Effort, Shots, Wave, new_wave
from sinter_pcwd.ensemble.problem import Problem, build_problem, reweightable
from sinter_pcwd.ensemble.rivals import NO_RIVAL
from sinter_pcwd.ensemble.string_graph import BASES, is_narrow
from sinter_pcwd.ensemble.strings import FAR
from sinter_pcwd.ensemble.windows import Windows, cut_windows, plan_sections
from sinter_pcwd.kernels.bits import empty_sets, sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, num_detectors, typical_weight, whole_weights
from sinter_pcwd.kernels.reweights import reweights_of
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import TiedParts
from sinter_pcwd.settings import EnsembleSettings

# A correction is *light* if every other class must be heavier by at least this.
CERTAIN = 16 * WEIGHT_UNIT


@dataclass(frozen=True)
class Glancer:
    """Glances at batches of shots of the whole model."""

    problem: Problem
    place_errors: np.ndarray
    error_weights: np.ndarray  # By merged error.
    effort: Effort
    peek: Effort
    typical: int
    distance: int = 0  # No logical string weighs less.
    peek_defects: int = 0  # A shot with no more is probably light.
    near_classes: int = 1  # How many rivals the nearest one stands for.

    @property
    def has_strings(self) -> bool:
        return len(self.problem.strings.junctions) > 0

    def unproven(self, weights: np.ndarray) -> np.ndarray:
        """Below half the distance, no other class can be lighter."""
        return 2 * weights >= self.distance

    def savings(self, priors: sp.csr_matrix | None, count: int) -> np.ndarray:
        """By shot: the most that its own priors can take off the weight of any string."""
        savings = np.zeros(count, np.int64)
        if priors is not None and priors.nnz:
            shots, new = np.flatnonzero(np.diff(priors.indptr)), priors.data.astype(np.float32)
            old, starts = self.error_weights[priors.indices], priors.indptr[shots]
            saved = np.maximum(old - WEIGHT_UNIT * np.log(1 / new - 1), 0)
            # No more than all errors save together, nor a larger share than any one saves.
            shares = np.maximum.reduceat(saved / np.maximum(old, 1), starts)
            bound = np.minimum(np.add.reduceat(saved, starts), shares * max(self.distance, 1))
            savings[shots] = np.ceil(bound)
        return savings

    def run(
        self, syndromes: np.ndarray, priors: sp.csr_matrix | None, savings: np.ndarray, wave: Wave
    ) -> Glances:
        """Skips the shots without defects, unless their own priors bring a string near."""
        count, defects, problem = len(syndromes), sizes(syndromes), self.problem
        if priors is not None:
            problem, priors = reweightable(problem), priors[:, self.place_errors]
        light = (self.distance - savings - CERTAIN) // 2
        # By their defects, so that whole waves are light.
        order = np.argsort(np.minimum(defects, 255).astype(np.uint8), kind="stable")
        order = order[((defects > 0) | ((savings > 0) & (light <= 0)))[order]]
        shots, glances = Shots(syndromes, reweights_of(priors, count)), new_glances(problem, count)
        if self.peek_defects:
            # It does not matter how a light correction was found, so half the iterations may do.
            peeked = (defects <= self.peek_defects) & (light > 0)
            never = np.full(count, NO_RIVAL)
            glance(problem, self.peek, shots, order[peeked[order]], never, wave, glances)
            order = order[(~peeked | (glances.weights[:, 0] >= light))[order]]
        glance(problem, self.effort, shots, order, light, wave, glances)
        return glances

    def examine(self, syndromes: np.ndarray, wave: Wave) -> Glances:
        """Gives every shot its strings."""
        count = len(syndromes)
        shots, glances = (
            Shots(syndromes, reweights_of(None, count)),
            new_glances(self.problem, count),
        )
        glance(
            self.problem, self.effort, shots, np.arange(count), np.zeros(count, int), wave, glances
        )
        return glances

    def gaps(self, glances: Glances, savings: np.ndarray) -> np.ndarray:
        """By section; inf for shots that are skipped or light."""
        if not self.has_strings:
            doubts = gap.nats_of_margins(glances.margins, self.typical)
            return np.where(glances.margins == FAR, np.inf, doubts)
        gaps = gap.glance_gaps(glances, self.typical)
        if is_narrow(self.problem.strings):
            gaps = self._at_most_light(gaps, np.isfinite(gaps), glances, savings)
        return gaps

    def final_gaps(self, gaps: np.ndarray, glances: Glances, savings: np.ndarray) -> np.ndarray:
        """By shot, from those of its sections after all stages."""
        if self.has_strings:
            gaps = self._at_most_light(gaps, np.isinf(gaps), glances, savings)
        return gap.over_sections(gaps, self.near_classes)

    def _at_most_light(
        self, gaps: np.ndarray, where: np.ndarray, glances: Glances, savings: np.ndarray
    ) -> np.ndarray:
        jobs = np.nonzero(where)
        light = gap.light_gaps(
            glances.weights[jobs], self.distance - savings[jobs[0]], self.typical
        )
        gaps[jobs] = np.minimum(gaps[jobs], light.clip(0))
        return gaps


class Plan(NamedTuple):
    glancer: Glancer
    windows: list[Windows]
    rounds: list[Effort]
    budget: Budget
    typical: int

    def new_wave(self) -> Wave:
        problems = [self.glancer.problem, *(windows.problem for windows in self.windows)]
        return new_wave(problems[0].graph, [problem.strings for problem in problems])


def make_plan(model: TiedParts, errors: Errors, settings: EnsembleSettings) -> Plan:
    """`errors` are the model's parts and ties, from which ordinary shots are drawn."""
    typical = typical_weight(model.parts.priors)
    problem, slot_ties = build_problem(model, typical)
    efforts = glance_effort(settings, GLANCE_ITERATIONS), glance_effort(settings, PEEK_ITERATIONS)
    weights = whole_weights(errors.priors).astype(np.float32)
    glancer = Glancer(problem, model.place_errors(slot_ties), weights, *efforts, typical)
    wave = new_wave(problem.graph, [problem.strings])
    glancer = replace(glancer, distance=_distance(glancer, wave))
    if is_narrow(problem.strings):
        observables = len(np.unique(model.parts.observables.indices))
        glancer = replace(glancer, near_classes=-(-observables // BASES))

    strings = glancer.examine(ordinary_syndromes(errors, LANES), wave).strings
    sections = plan_sections(model, strings[:, 0].copy())
    if sections.any():
        glancer = replace(glancer, problem=build_problem(model, typical, sections)[0])
        windows = cut_windows(model, typical, sections)
        wave = new_wave(problem.graph, [glancer.problem.strings])
    else:
        glancer = replace(glancer, peek_defects=_light_defects(errors, glancer.distance))
        everything = np.arange(len(problem.graph.weights))
        windows = [Windows(problem, np.zeros(1, int), everything[None], glancer.place_errors[None])]

    count = max(LANES, ORDINARY_SAMPLES // (sections.max(initial=0) + 1))
    glances = glancer.examine(ordinary_syndromes(errors, count), wave)
    gaps = glancer.gaps(glances, np.zeros(count, np.int64))
    ordinary = gaps, gap.rival_costs(glances, typical)
    budget = plan_budget(settings, *ordinary, has_strings=glancer.has_strings)
    return Plan(glancer, windows, round_efforts(problem.graph, settings), budget, typical)


def _light_defects(errors: Errors, distance: int) -> int:
    """About how many defects ordinary errors leave that are light together."""
    if distance <= CERTAIN:
        return 0
    defects = errors.priors @ np.diff(errors.detectors.indptr)
    return int(
        (distance - CERTAIN) / 2 * defects / max(errors.priors @ whole_weights(errors.priors), 1)
    )


def _distance(glancer: Glancer, wave: Wave) -> int:
    """The weight of a quiet shot's string, less what ties could save on it."""
    graph = glancer.problem.graph
    quiet = glancer.examine(empty_sets(1, num_detectors(graph)), wave)
    owners = np.repeat(graph.weights, np.diff(graph.partners_of.starts))
    cheapest_share = (graph.tie_weights / np.maximum(owners, 1)).min(initial=1)
    cost = quiet.rival_costs[0, 0]
    return 0 if cost == NO_RIVAL else int(cost * cheapest_share)
