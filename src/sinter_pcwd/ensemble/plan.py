"""All that the engine works out once for a model."""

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
from sinter_pcwd.ensemble.glancer import CERTAIN, Glancer
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL
from sinter_pcwd.ensemble.rivals.string_graph import BASES, is_narrow
from sinter_pcwd.ensemble.rivals.strings import FAR
from sinter_pcwd.ensemble.search import effort
from sinter_pcwd.ensemble.search.members import Effort, Wave, new_wave
from sinter_pcwd.ensemble.search.problem import build_problem
from sinter_pcwd.ensemble.search.windows import Windows, cut_windows, plan_sections
from sinter_pcwd.gap.searched import COLOUR_BREADTH, outlook
from sinter_pcwd.kernels.bits import empty_sets, sizes
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, num_detectors, typical_weight, whole_weights
from sinter_pcwd.kernels.offsets import fixed_gaussians
from sinter_pcwd.kernels.pairing import weights_of_sets
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import TiedParts
from sinter_pcwd.settings import EnsembleSettings

SHAKE = 0.2  # The spread of the random factors on the weights, under which operators are sought.


class Plan(NamedTuple):
    glancer: Glancer
    windows: list[Windows]
    rounds: list[Effort]
    budget: Budget

    @property
    def window_shares(self) -> np.ndarray:
        """By section: the share of the model's parts that its window holds."""
        shares = np.zeros(self.budget.sections)
        for windows in self.windows:
            shares[windows.sections] = windows.parts.shape[1]
        return shares / max(1, len(self.glancer.problem.graph.weights))

    @property
    def crossed_sections(self) -> np.ndarray:
        """By section: whether a logical operator may pass it."""
        junctions = np.diff(self.glancer.problem.strings.junction_starts[::BASES])
        return (junctions > 0) | (self.budget.sections == 1)

    def new_wave(self) -> Wave:
        problems = [self.glancer.problem, *(windows.problem for windows in self.windows)]
        return new_wave(problems[0].graph, [problem.strings for problem in problems])


def make_plan(model: TiedParts, errors: Errors, settings: EnsembleSettings) -> Plan:
    """`errors` are the model's parts and ties, from which ordinary shots are drawn."""
    typical = typical_weight(model.parts.priors)
    problem, slot_ties = build_problem(model, typical)
    full = effort.glance_effort(settings, effort.GLANCE_ITERATIONS)
    peek = effort.glance_effort(settings, effort.PEEK_ITERATIONS)
    weights = whole_weights(errors.priors).astype(np.float32)
    glancer = Glancer(problem, model.place_errors(slot_ties), weights, full, peek, typical)
    wave = new_wave(problem.graph, [problem.strings])
    glancer = _with_distance(glancer, wave)

    sections = np.zeros(len(model.bases), np.int64)
    if len(problem.strings.junctions):
        shots = ordinary_syndromes(errors, LANES)
        strings = replace(glancer, eliminates=False).examine(shots, wave).strings
        sections = plan_sections(model, typical, strings[:, 0].copy())
    if sections.any():
        glancer = replace(glancer, problem=build_problem(model, typical, sections)[0])
        windows = cut_windows(model, typical, sections)
        wave = new_wave(problem.graph, [glancer.problem.strings])
    else:
        glancer = replace(glancer, peek_defects=_light_defects(errors, glancer.distance))
        everything = np.arange(len(problem.graph.weights))
        windows = [Windows(problem, np.zeros(1, int), everything[None], glancer.place_errors[None])]

    count, costs, gaps = sections.max(initial=0) + 1, np.zeros(0), np.zeros(0)
    shots = ordinary_syndromes(errors, max(LANES, ORDINARY_SAMPLES // count))
    if glancer.distance:
        _, evidence = glancer.evidence(glancer.examine(shots, wave))
        costs, gaps = evidence.cost, outlook(evidence, by_elimination=glancer.stringless).gaps
    ordinary = Ordinary(sizes(shots), costs, gaps)
    decisive = glancer.distance / typical / 2
    budget = plan_budget(settings.glance_margin, errors, decisive, ordinary, count)
    return Plan(glancer, windows, effort.round_efforts(problem.graph, settings), budget)


def _light_defects(errors: Errors, distance: int) -> int:
    """About how many defects ordinary errors leave that are light together."""
    if distance <= CERTAIN:
        return 0
    defects = errors.priors @ np.diff(errors.detectors.indptr)
    return int(
        (distance - CERTAIN) / 2 * defects / max(errors.priors @ whole_weights(errors.priors), 1)
    )


def _with_distance(glancer: Glancer, wave: Wave) -> Glancer:
    """The weight of the lightest operator found, less what ties could save on it.

    Strings are trusted unless elimination finds a lighter one than theirs, the torus is too narrow
    to cut open, or errors are too broad for one junction, as in three dimensions.
    """
    problem, graph = glancer.problem, glancer.problem.graph
    quiet = empty_sets(LANES, num_detectors(graph))
    found = glancer.examine(quiet[:1], wave)
    string = int(found.rival_costs[0, 0])
    if string == NO_RIVAL and found.margins[0, 0] == FAR and len(problem.strings.junctions):
        string = int(glancer.evidence(found)[1].cost[0] * WEIGHT_UNIT)  # Too long for the lanes.
    shaken, cycle = (_lightest(replace(glancer, eliminates=e), quiet, wave) for e in (False, True))
    string = min(string, shaken)
    owners = np.repeat(graph.weights, np.diff(graph.partners_of.starts))
    cheapest_share = (graph.tie_weights / np.maximum(owners, 1)).min(initial=1)
    lightest = min(string, cycle)
    chances = np.exp(-graph.weights / WEIGHT_UNIT)
    is_broad = chances @ (np.diff(graph.detectors_of.starts) - (COLOUR_BREADTH + 0.5)) > 0
    stringless = bool(
        lightest < NO_RIVAL
        and (is_broad or is_narrow(problem.strings) or len(problem.strings.junctions) == 0)
    )
    return replace(
        glancer,
        eliminates=stringless or cycle < string - glancer.typical // 2,
        stringless=stringless,
        distance=0 if lightest == NO_RIVAL else max(int(lightest * cheapest_share), 1),
    )


def _lightest(glancer: Glancer, quiet: np.ndarray, wave: Wave) -> int:
    graph = glancer.problem.graph
    weights = np.r_[graph.weights, graph.tie_weights] / WEIGHT_UNIT
    factors = np.exp(SHAKE * fixed_gaussians(0, (len(quiet), len(weights))))
    priors = sp.csr_matrix(1 / (1 + np.exp(np.minimum(weights * factors, 700))))
    operators = glancer.examine(quiet, wave, priors).strings[:, 0]
    operators = operators[operators.any(axis=1)]
    return int(weights_of_sets(graph, operators).min(initial=NO_RIVAL))
