"""The light logical operators of a model, as the first pass finds them in shots without defects.

They give each region its distance, and tell whether strings will do or elimination is needed.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.first_pass.batch import Batch, FirstPassModel
from sinter_pcwd.ensemble.first_pass.runner import FirstPass
from sinter_pcwd.ensemble.logicals.candidates import CLASS, REGION, extent_of
from sinter_pcwd.ensemble.logicals.complement import NO_COMPLEMENT, cost_of
from sinter_pcwd.ensemble.logicals.elimination import with_listed
from sinter_pcwd.ensemble.logicals.perturbation import affordable_draws, weight_factors
from sinter_pcwd.ensemble.logicals.string_graph import is_narrow
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, ComponentGraph, num_detectors
from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.model.error_model import Errors, binary_product

PERTURBED_Y_ERRORS = 2**12  # A limit on the work: so many of them get random weights.


class Operators(NamedTuple):
    """The lightest that is known of each class in each region, lightest first."""

    regions: np.ndarray
    classes: np.ndarray
    weights: np.ndarray
    components: sp.csr_matrix


class KnownLogicals(NamedTuple):
    first_pass: FirstPass  # With the distances, and with elimination if that is needed.
    operators: Operators
    weights: np.ndarray  # By region: of its lightest operator, or 0 if none is known.
    lacks_strings: bool  # Whether elimination gives nearly all complements.


def find_logicals(
    first_pass: FirstPass, components: Errors, has_strings: bool, scratch: Scratch
) -> KnownLogicals:
    """Strings are trusted unless elimination finds a lighter operator than theirs, they miss an
    observable, or the torus is too narrow to cut open."""
    problem, typical = first_pass.model.problem, first_pass.model.typical
    graph, lacks_strings = problem.graph, not has_strings or is_narrow(problem.strings)
    if lacks_strings and len(problem.cycles.spans.targets):
        cycles = with_listed(problem.cycles, components, graph.weights)
        first_pass = first_pass.changed(problem=problem._replace(cycles=cycles))
    plain, priors = _found(first_pass, None, scratch), _perturbed_priors(graph)
    by_strings = _lightest([plain, _found(first_pass, priors, scratch)])
    known = _lightest([by_strings, _found(first_pass.changed(eliminates=True), priors, scratch)])
    weights = np.full(len(first_pass.model.distances), NO_COMPLEMENT)
    np.minimum.at(weights, known.regions, known.weights)
    string, lightest = by_strings.weights.min(initial=NO_COMPLEMENT), weights.min()
    if len(problem.strings.closings) and len(plain.weights) == 0:  # They overflow 16 bits.
        seen = first_pass.examine(bits.empty_sets(1, num_detectors(graph)), scratch).results
        string = lightest = min(lightest, int(seen.features["cost"].min() * WEIGHT_UNIT))
        weights[:] = lightest
    if lightest == NO_COMPLEMENT:
        return KnownLogicals(first_pass, known, 0 * weights, lacks_strings=False)

    found, possible = (
        binary_product(own[3], components.observables) for own in (by_strings, known)
    )
    misses = not np.isin(possible.indices, found.indices).all()
    eliminates = bool(lacks_strings or lightest < string - typical // 2 or misses)
    weights = np.where(weights == NO_COMPLEMENT, lightest, weights)
    # An operator of Y errors can be lighter than its components by at most this factor.
    owners = np.repeat(graph.weights, np.diff(graph.partners_of.starts))
    y_factor = (graph.y_weights / np.maximum(owners, 1)).min(initial=1)
    distances = (weights * y_factor).astype(np.int64).clip(1)
    first_pass = first_pass.changed(distances=distances, eliminates=eliminates)
    return KnownLogicals(first_pass, known, weights, lacks_strings)


def _perturbed_priors(graph: ComponentGraph) -> sp.csr_matrix:
    places = len(graph.weights) + len(graph.y_weights)
    count = affordable_draws(places, 2)
    weights = np.r_[graph.weights, graph.y_weights[:PERTURBED_Y_ERRORS]] / WEIGHT_UNIT
    factors = weight_factors(count, len(weights))
    priors = sp.csr_matrix(1 / (1 + np.exp(np.minimum(weights * factors, 700))))
    priors.resize(count, places)
    return priors


def _found(first_pass: FirstPass, priors: sp.csr_matrix | None, scratch: Scratch) -> Operators:
    """In one shot without defects for each row of priors. They are weighed under the model's."""
    graph = first_pass.model.problem.graph
    quiet = bits.empty_sets(1 if priors is None else priors.shape[0], num_detectors(graph))
    batch = first_pass.examine(quiet, scratch, priors, all_candidates=True)
    table, weights = (
        batch.results.candidates.table,
        np.zeros(batch.results.candidates.counts[0], int),
    )
    _weigh_candidates(first_pass.model, batch, bits.empty_sets(1, len(graph.weights))[0], weights)
    components = batch.results.candidates.operators(np.arange(len(table)), len(graph.weights))
    return Operators(table[:, REGION], table[:, CLASS], weights, components)


@kernel
def _weigh_candidates(
    model: FirstPassModel, batch: Batch, nothing: np.ndarray, weights: np.ndarray
) -> None:
    found = batch.results.candidates
    for number in range(len(weights)):
        operator = found.components[extent_of(found, number)]
        weights[number] = cost_of(model.problem.graph, nothing, operator)


def _lightest(several: list[Operators]) -> Operators:
    *columns, components = zip(*several, strict=True)
    regions, classes, weights = map(np.concatenate, columns)
    order = np.argsort(weights, kind="stable")
    rows = order[np.sort(np.unique((classes ^ regions)[order], return_index=True)[1])]
    return Operators(
        regions[rows], classes[rows], weights[rows], sp.vstack(components, "csr")[rows]
    )
