"""What a model's own logical operators show: its distances, its classes, and how to find rivals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.beliefs.lanes import LANES
from sinter_pcwd.ensemble.evidence import Rivals, Traits
from sinter_pcwd.ensemble.glancer import Glancer, evidence_of
from sinter_pcwd.ensemble.rivals.leads import CLASS, REGION, Leads, operator_of
from sinter_pcwd.ensemble.rivals.pricing import NO_RIVAL, price_of
from sinter_pcwd.ensemble.rivals.string_graph import is_narrow
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.kernels.bits import empty_sets
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, PartGraph, num_detectors
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.kernels.offsets import fixed_gaussians
from sinter_pcwd.model.error_model import binary_product

SHAKE = 0.2  # The spread of the random factors on the weights, under which operators are sought.
OWN_ROOM = 2  # The least for a shot with priors of its own, whose operators may be far shorter.
SHAKEN_WEIGHTS = 2**21  # Of all shots together. A large model has the same places many times.
SHAKEN_TIES = 2**12  # A large one has far more than parts, and they say little without defects.


class Operators(NamedTuple):
    """The lightest that is known of each class in each region, lightest first."""

    regions: np.ndarray
    classes: np.ndarray
    weights: np.ndarray
    parts: sp.csr_matrix

    def take(self, rows: np.ndarray) -> "Operators":
        return Operators(*(column[rows] for column in self))


def with_operators(
    glancer: Glancer, observables: sp.csr_matrix, has_strings: bool, scratch: Scratch
) -> tuple[Glancer, Operators]:
    """Strings are trusted unless elimination finds a lighter operator than theirs, they miss an
    observable, or the torus is too narrow to cut open."""
    graph, strings = glancer.problem.graph, glancer.problem.strings
    plain = _found(glancer, None, scratch)
    priors = _shaken_priors(graph)
    by_strings = _lightest([plain, _found(glancer, priors, scratch)])
    known = _lightest([by_strings, _found(replace(glancer, rivals=Rivals.BOTH), priors, scratch)])
    weights = np.full(len(glancer.distances), NO_RIVAL)
    np.minimum.at(weights, known.regions, known.weights)
    string, lightest = by_strings.weights.min(initial=NO_RIVAL), weights.min()
    if len(strings.closings) and len(plain.weights) == 0:  # They are too long for the lanes.
        seen = evidence_of(glancer.examine(empty_sets(1, num_detectors(graph)), scratch))
        string = lightest = min(lightest, int(seen.cost.min() * WEIGHT_UNIT))
        weights[:] = lightest
    if lightest == NO_RIVAL:
        return glancer, known

    rivals = Rivals.STRINGS
    if not has_strings or is_narrow(strings):
        rivals = Rivals.CYCLES
    elif lightest < string - glancer.typical // 2 or _misses(by_strings, known, observables):
        rivals = Rivals.BOTH
    owners = np.repeat(graph.weights, np.diff(graph.partners_of.starts))
    tie_share = (graph.tie_weights / np.maximum(owners, 1)).min(initial=1)
    weights = np.where(weights == NO_RIVAL, lightest, weights)
    (starts, regions), likely = glancer.problem.regions_of, glancer.typical - graph.weights
    counts = np.exp(likely.clip(max=0) / WEIGHT_UNIT).repeat(np.diff(starts))
    # A rare part makes little room, unless a shot has priors of its own.
    sizes = np.array([np.bincount(regions, own, len(weights)) for own in (counts, None)])
    room, full_room = np.log((sizes * glancer.typical / weights.clip(glancer.typical)).clip(1))
    traits = Traits(glancer.traits.faults, weights / WEIGHT_UNIT, room, full_room.clip(OWN_ROOM))
    distances = (weights * tie_share).astype(np.int64).clip(1)
    return replace(glancer, rivals=rivals, traits=traits, distances=distances), known


def _misses(strings: Operators, known: Operators, observables: sp.csr_matrix) -> bool:
    seen, possible = (binary_product(own.parts, observables).indices for own in (strings, known))
    return not np.isin(possible, seen).all()


def _shaken_priors(graph: PartGraph) -> sp.csr_matrix:
    places = len(graph.weights) + len(graph.tie_weights)
    count = np.clip(SHAKEN_WEIGHTS // max(1, places), 2, LANES)
    weights = np.r_[graph.weights, graph.tie_weights[:SHAKEN_TIES]] / WEIGHT_UNIT
    factors = np.exp(SHAKE * fixed_gaussians(0, (count, len(weights))))
    priors = sp.csr_matrix(1 / (1 + np.exp(np.minimum(weights * factors, 700))))
    priors.resize(count, places)
    return priors


def _found(glancer: Glancer, priors: sp.csr_matrix | None, scratch: Scratch) -> Operators:
    """In shots without defects."""
    graph = glancer.problem.graph
    quiet = empty_sets(1 if priors is None else priors.shape[0], num_detectors(graph))
    leads = glancer.examine(quiet, scratch, priors, all_leads=True).leads
    table, weights = leads.table, np.zeros(len(leads.table), np.int64)
    _weigh_leads(graph, leads, empty_sets(1, len(graph.weights))[0], weights)
    rows = _first_of_each(table[:, REGION], table[:, CLASS], weights)
    parts = leads.operators(rows, len(graph.weights))
    return Operators(table[rows, REGION], table[rows, CLASS], weights[rows], parts)


def _lightest(several: list[Operators]) -> Operators:
    *columns, parts = zip(*several, strict=True)
    regions, classes, weights = map(np.concatenate, columns)
    joined = Operators(regions, classes, weights, sp.vstack(parts, "csr"))
    return joined.take(_first_of_each(*joined[:3]))


def _first_of_each(regions: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(weights, kind="stable")
    return order[np.sort(np.unique((classes ^ regions)[order], return_index=True)[1])]


@kernel
def _weigh_leads(graph: PartGraph, leads: Leads, nothing: np.ndarray, weights: np.ndarray) -> None:
    for number in range(len(weights)):
        weights[number] = price_of(graph, nothing, operator_of(leads, number))
