"""One chunk of shots, in one pass: check, condition on its priors, solve, and go back."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.indices import Components, Reduced, WayBack
from sinter_pcwd.decoding.rules import ParityRules, UnexplainableShot
from sinter_pcwd.decoding.solver import Abilities, Request, Solver
from sinter_pcwd.decoding.way_in import Chunk, WayIn
from sinter_pcwd.decoding.weights import correction_weights
from sinter_pcwd.gap.gaps import DecodedShots, Gaps
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.priors.conditioning import Conditions

# Pickles name the exception as a member of this module.
__all__ = ["Answerer", "Answers", "Chunk", "Pipeline", "UnexplainableShot", "Wanted"]


class Wanted(NamedTuple):
    errors: bool  # If not, the flips of the observables.
    # (gaps of a shot, observables): each is the log odds that all of its observables are right.
    questions: sp.csr_matrix | None = None
    weights: bool = False
    # A mask of observables, if the gaps are to hold given that those are right.
    postselected: np.ndarray | None = None


class Answers(NamedTuple):
    sets: np.ndarray
    gaps: np.ndarray  # (shots, questions)
    weights: np.ndarray  # (shots, 1), or no column.


class Answerer(Protocol):
    @property
    def solver(self) -> Abilities: ...

    def load_kernels(self, wanted: Wanted, takes_priors: bool = False) -> None: ...

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers: ...


class Decoded(NamedTuple):
    """Apart from the errors that are presumed."""

    corrections: Reduced | None  # If errors or weights are wanted.
    flips: np.ndarray
    gaps: np.ndarray


class BasePipeline(ABC):
    """The way from the user's shots to `decode`, and back."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.rules = structure, ParityRules(structure)
        self._way_in, self._back = WayIn(structure), WayBack(structure)

    def load_kernels(self, wanted: Wanted, takes_priors: bool = False) -> None:
        """Runs, on no shots, all that the model's own shots can reach, or those with priors."""
        none = bits.empty_sets(0, self.structure.model.num_detectors)
        self.answer(Chunk(none, NO_CHANGES.shots, NO_CHANGES), wanted)
        if takes_priors or len(self.structure.reduction.heralds.detectors):
            self._way_in.load_kernels()
            self._back.merged(
                Components(bits.empty_sets(0, len(self.structure.component_errors))), None
            )

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers:
        reduction = self.structure.reduction
        self.rules.require_explainable(chunk.syndromes, chunk.numbers)
        syndromes, conditions, presumed_flips = self._way_in.prepared(chunk, self._back)
        reduced, flips, gaps = self.decode(syndromes, conditions, wanted)
        weights = np.empty((len(flips), 0))
        if reduced is not None:
            given = self._back.given(reduced, conditions)
        if wanted.weights:
            weights = correction_weights(given, reduction.given.priors, chunk.changes)[:, None]
        return Answers(given if wanted.errors else flips ^ presumed_flips, gaps, weights)

    @abstractmethod
    def decode(
        self, syndromes: np.ndarray, conditions: Conditions | None, wanted: Wanted
    ) -> Decoded: ...

    def _may_differ(self, conditions: Conditions | None) -> bool:
        """Whether shots of this model or of this chunk can have priors of their own."""
        return conditions is not None or len(self.structure.reduction.heralds.detectors) > 0


class Pipeline(BasePipeline):
    """For a solver that chooses components."""

    def __init__(self, structure: Structure, solver: Solver) -> None:
        super().__init__(structure)
        self.solver = solver

    def decode(
        self, syndromes: np.ndarray, conditions: Conditions | None, wanted: Wanted
    ) -> Decoded:
        back, needs_errors = self._back, wanted.errors or wanted.weights
        # Where errors have twins, components alone do not tell the flips under other priors.
        whole = needs_errors or bool(conditions and conditions.twins.any())
        whole |= wanted.questions is not None and self._gaps.needs_correction
        is_tabled = wanted.questions is not None and not self._may_differ(conditions)
        is_tabled = is_tabled and self._gaps.has_table
        asked = None if is_tabled else wanted.questions
        priors = conditions.priors if conditions else None
        request = Request(whole, asked, priors, lists_modes=wanted.postselected is not None)
        solution = self.solver.solve(syndromes, request)

        components, merged = Components(solution.corrections), None
        if whole:
            merged = back.merged(components, conditions)
            reduced = back.reduced(merged, conditions)
        flips = back.flips_of(reduced) if whole else back.flips_of_components(components)
        gaps = np.empty((len(flips), 0))
        if is_tabled:
            gaps = self._gaps.from_table(syndromes, flips, wanted.questions, wanted.postselected)
        elif solution.gaps is not None and wanted.questions is not None:
            decoded = DecodedShots(
                syndromes, flips, merged, solution.gaps, solution.modes, conditions
            )
            gaps = self._gaps(decoded, wanted.questions, wanted.postselected)
        return Decoded(reduced if needs_errors else None, flips, gaps)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self.structure, self._way_in.groups, knows_logicals=self.solver.knows_logicals)
