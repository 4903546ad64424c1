"""The engine as a solver."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Pipeline
from sinter_pcwd.decoding.solver import Request, Solution, Solver
from sinter_pcwd.ensemble.decomposition import with_best_decomposition
from sinter_pcwd.ensemble.engine import Engine, Outcome
from sinter_pcwd.ensemble.order import local_order, reordered
from sinter_pcwd.ensemble.plan import known_operators, make_plan
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, images, mapping
from sinter_pcwd.locks import Lock
from sinter_pcwd.model.error_model import binary_product
from sinter_pcwd.model.structure import Decomposition, Structure
from sinter_pcwd.settings import EnsembleSettings


def ensemble_pipeline(structure: Structure, settings: EnsembleSettings) -> Pipeline:
    structure = with_best_decomposition(structure)
    return Pipeline(structure, EnsembleSolver(structure, settings))


def lightest_operators(structure: Structure) -> tuple[np.ndarray, sp.csr_matrix]:
    """The logical operators that the engine finds in a model, lightest first: their weights in
    nats, and the observables that each flips."""
    structure = with_best_decomposition(structure)
    if (observables := structure.components.observables).nnz == 0:
        return np.zeros(0), observables[:0]
    known = known_operators(structure.decomposition, structure.model.errors)
    return known.weights / WEIGHT_UNIT, binary_product(known.components, observables)


class EnsembleSolver(Solver):
    """Errors that nothing links to an observable get an engine of their own.

    They then cost no time unless the correction is wanted, and have no say in a gap or a budget.
    """

    gives_gaps = True
    releases_gil = True

    def __init__(self, structure: Structure, settings: EnsembleSettings) -> None:
        super().__init__()
        self._structure, self._settings = structure, settings
        self._observed = structure.model.errors.linked_to_observables()
        if not self._observed.any():
            self._observed[:] = True
        self._main = _Piece(structure, self._observed, settings)
        self.engine, self._lock = self._main.engine, Lock()
        self.knows_logicals = self.engine.plan.first_pass.model.distances.min().item() > 0

    def solve(self, syndromes: np.ndarray, request: Request) -> Solution:
        corrections, gaps, modes, counts = self._main.decode(syndromes, request)
        if request.whole_correction and not self._main.has_all:
            corrections ^= self._rest.decode(
                syndromes, request._replace(questions=None)
            ).corrections
        if counts:
            with self._lock:
                self.diagnostics.update(counts)
        return Solution(corrections, gaps, modes)

    @cached_property
    def _rest(self) -> "_Piece":
        return _Piece(self._structure, ~self._observed, self._settings)


class _Piece:
    """An engine for some merged errors, which share no detector with the others. It has them in
    an order of its own."""

    def __init__(self, structure: Structure, kept: np.ndarray, settings: EnsembleSettings) -> None:
        decomposition, errors = structure.decomposition, structure.model.errors
        self.has_all = self._is_whole = bool(kept.all())
        self._errors, self._num_components = (
            np.flatnonzero(kept),
            len(decomposition.component_errors),
        )
        components, detectors = (
            np.flatnonzero(kept[decomposition.component_errors]),
            np.arange(len(decomposition.bases)),
        )
        if not self._is_whole:
            errors, numbers = errors.take(self._errors), np.cumsum(kept) - 1
            detectors = np.unique(errors.detectors.indices)
            errors = reordered(errors, detectors)
            decomposition = decomposition.within(
                components, detectors, np.arange(len(decomposition.halves))
            )
            decomposition = decomposition._replace(
                component_errors=numbers[decomposition.component_errors],
                y_errors=numbers[decomposition.y_errors],
            )
        if order := local_order(decomposition.components, errors):
            components, detectors, self._is_whole = components[order[0]], detectors[order[1]], False
            errors, decomposition = reordered(errors, order[1]), _in_order(decomposition, *order)
        own = np.arange(len(detectors))
        self._inward = mapping(detectors, own, len(structure.bases)), len(detectors)
        self._outward = mapping(np.arange(len(components)), components, len(components))
        rate = structure.failure_rate * len(detectors)
        self.engine = Engine(make_plan(decomposition, errors, settings, rate))

    def decode(self, syndromes: np.ndarray, request: Request) -> Outcome:
        if self._is_whole:
            return self.engine.decode(syndromes, request)
        own = images(self._inward[0], syndromes, self._inward[1])
        priors = None if request.priors is None else request.priors[:, self._errors]
        outcome = self.engine.decode(own, request._replace(priors=priors))
        corrections = images(self._outward, outcome.corrections, self._num_components)
        return outcome._replace(corrections=corrections)


def _in_order(
    decomposition: Decomposition, components: np.ndarray, detectors: np.ndarray
) -> Decomposition:
    return decomposition._replace(
        components=reordered(decomposition.components.take(components), detectors),
        halves=np.argsort(components)[decomposition.halves],
        bases=decomposition.bases[detectors],
        component_errors=decomposition.component_errors[components],
    )
