"""What a model's own logical operators show: its distances, its classes, and how to find
complements."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.bp.lanes import LANES
from sinter_pcwd.ensemble.features import LogicalSearch, RegionFeatures
from sinter_pcwd.ensemble.first_pass.runner import FirstPass, features_of
from sinter_pcwd.ensemble.logicals.candidates import CLASS, REGION, Candidates, operator_of
from sinter_pcwd.ensemble.logicals.complement import NO_COMPLEMENT, price_of
from sinter_pcwd.ensemble.logicals.string_graph import is_narrow
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.kernels.bits import empty_sets
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, ComponentGraph, num_detectors
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.kernels.offsets import fixed_gaussians
from sinter_pcwd.model.error_model import binary_product

SHAKE = 0.2  # The spread of the random factors on the weights, under which operators are sought.
OWN_ROOM = 2  # The least for a shot with priors of its own, whose operators may be far shorter.
SHAKEN_WEIGHTS = 2**21  # Of all shots together. A large model has the same places many times.
# A large one has far more than components, and they say little without defects.
SHAKEN_Y_ERRORS = 2**12


class Operators(NamedTuple):
    """The lightest that is known of each class in each region, lightest first."""

    regions: np.ndarray
    classes: np.ndarray
    weights: np.ndarray
    components: sp.csr_matrix

    def take(self, rows: np.ndarray) -> "Operators":
        return Operators(*(column[rows] for column in self))


def with_operators(
    first_pass: FirstPass, observables: sp.csr_matrix, has_strings: bool, scratch: Scratch
) -> tuple[FirstPass, Operators]:
    """Strings are trusted unless elimination finds a lighter operator than theirs, they miss an
    observable, or the torus is too narrow to cut open."""
    graph, strings = first_pass.problem.graph, first_pass.problem.strings
    plain = _found(first_pass, None, scratch)
    priors = _shaken_priors(graph)
    by_strings = _lightest([plain, _found(first_pass, priors, scratch)])
    known = _lightest(
        [by_strings, _found(replace(first_pass, complements=LogicalSearch.BOTH), priors, scratch)]
    )
    weights = np.full(len(first_pass.distances), NO_COMPLEMENT)
    np.minimum.at(weights, known.regions, known.weights)
    string, lightest = by_strings.weights.min(initial=NO_COMPLEMENT), weights.min()
    if len(strings.closings) and len(plain.weights) == 0:  # They are too long for the lanes.
        seen = features_of(first_pass.examine(empty_sets(1, num_detectors(graph)), scratch))
        string = lightest = min(lightest, int(seen.cost.min() * WEIGHT_UNIT))
        weights[:] = lightest
    if lightest == NO_COMPLEMENT:
        return first_pass, known

    complements = LogicalSearch.STRINGS
    if not has_strings or is_narrow(strings):
        complements = LogicalSearch.CYCLES
    elif lightest < string - first_pass.typical // 2 or _misses(by_strings, known, observables):
        complements = LogicalSearch.BOTH
    owners = np.repeat(graph.weights, np.diff(graph.partners_of.starts))
    y_share = (graph.y_weights / np.maximum(owners, 1)).min(initial=1)
    weights = np.where(weights == NO_COMPLEMENT, lightest, weights)
    (starts, regions), likely = first_pass.problem.regions_of, first_pass.typical - graph.weights
    counts = np.exp(likely.clip(max=0) / WEIGHT_UNIT).repeat(np.diff(starts))
    # A rare component makes little room, unless a shot has priors of its own.
    sizes = np.array([np.bincount(regions, own, len(weights)) for own in (counts, None)])
    room, full_room = np.log(
        (sizes * first_pass.typical / weights.clip(first_pass.typical)).clip(1)
    )
    region_features = RegionFeatures(
        first_pass.region_features.faults, weights / WEIGHT_UNIT, room, full_room.clip(OWN_ROOM)
    )
    distances = (weights * y_share).astype(np.int64).clip(1)
    return replace(
        first_pass, complements=complements, region_features=region_features, distances=distances
    ), known


def _misses(strings: Operators, known: Operators, observables: sp.csr_matrix) -> bool:
    seen, possible = (
        binary_product(own.components, observables).indices for own in (strings, known)
    )
    return not np.isin(possible, seen).all()


def _shaken_priors(graph: ComponentGraph) -> sp.csr_matrix:
    places = len(graph.weights) + len(graph.y_weights)
    count = np.clip(SHAKEN_WEIGHTS // max(1, places), 2, LANES)
    weights = np.r_[graph.weights, graph.y_weights[:SHAKEN_Y_ERRORS]] / WEIGHT_UNIT
    factors = np.exp(SHAKE * fixed_gaussians(0, (count, len(weights))))
    priors = sp.csr_matrix(1 / (1 + np.exp(np.minimum(weights * factors, 700))))
    priors.resize(count, places)
    return priors


def _found(first_pass: FirstPass, priors: sp.csr_matrix | None, scratch: Scratch) -> Operators:
    """In shots without defects."""
    graph = first_pass.problem.graph
    quiet = empty_sets(1 if priors is None else priors.shape[0], num_detectors(graph))
    candidates = first_pass.examine(quiet, scratch, priors, all_candidates=True).candidates
    table, weights = candidates.table, np.zeros(len(candidates.table), np.int64)
    _weigh_candidates(graph, candidates, empty_sets(1, len(graph.weights))[0], weights)
    rows = _first_of_each(table[:, REGION], table[:, CLASS], weights)
    components = candidates.operators(rows, len(graph.weights))
    return Operators(table[rows, REGION], table[rows, CLASS], weights[rows], components)


def _lightest(several: list[Operators]) -> Operators:
    *columns, components = zip(*several, strict=True)
    regions, classes, weights = map(np.concatenate, columns)
    joined = Operators(regions, classes, weights, sp.vstack(components, "csr"))
    return joined.take(_first_of_each(*joined[:3]))


def _first_of_each(regions: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(weights, kind="stable")
    return order[np.sort(np.unique((classes ^ regions)[order], return_index=True)[1])]


@kernel
def _weigh_candidates(
    graph: ComponentGraph, candidates: Candidates, nothing: np.ndarray, weights: np.ndarray
) -> None:
    for number in range(len(weights)):
        weights[number] = price_of(graph, nothing, operator_of(candidates, number))
