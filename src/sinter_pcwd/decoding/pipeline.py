"""One chunk of shots, in one pass: check, condition on its priors, solve, and go back."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.indices import Parts, Reduced, WayBack
from sinter_pcwd.decoding.solver import Abilities, Request, Solver
from sinter_pcwd.decoding.weights import correction_weights
from sinter_pcwd.gap.gaps import Findings, Gaps
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES, Changes
from sinter_pcwd.priors.conditioning import condition
from sinter_pcwd.priors.merging import Groups, groups_of, merge_changes


class UnexplainableShot(ValueError):
    """Carries the shot's number, so that a caller that streams can count from its own start."""

    def __init__(self, shot: int, detectors: list[int]) -> None:
        super().__init__(shot, detectors)

    def __str__(self) -> str:
        names = " ".join(f"D{detector}" for detector in self.args[1][:6])
        return (
            f"no set of errors explains shot {self.args[0]}: it fires an odd number of the "
            f"detectors {names}{' ...' * (len(self.args[1]) > 6)}, which no error does; check that "
            "the shots and the model come from the same circuit"
        )


class Chunk(NamedTuple):
    syndromes: np.ndarray
    numbers: np.ndarray  # Of the shots, in their batch.
    changes: Changes  # Over the given errors.

    def of_shots(self, kept: np.ndarray) -> "Chunk":
        return Chunk(self.syndromes[kept], self.numbers[kept], self.changes.of_shots(kept))


class Wanted(NamedTuple):
    errors: bool  # If not, the flips of the observables.
    # (gaps of a shot, observables): each is the log odds that all of its observables are right.
    questions: sp.csr_matrix | None = None
    weights: bool = False


class Answers(NamedTuple):
    sets: np.ndarray
    gaps: np.ndarray  # (shots, questions)
    weights: np.ndarray  # (shots, 1), or no column.


class Answerer(Protocol):
    @property
    def solver(self) -> Abilities: ...

    def load_kernels(self, wanted: Wanted) -> None: ...

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers: ...


class Pipeline:
    def __init__(self, structure: Structure, solver: Solver) -> None:
        self.solver, self._structure, self._back = solver, structure, WayBack(structure)
        model, reduction = structure.model, structure.reduction
        checks = structure.parts.detectors
        self._presumed = self._shift = bits.pack(model.presumed_detectors[None])
        self._presumed_flips = bits.pack(model.presumed_observables[None])
        self._kept = ~bits.pack(reduction.redundant[None])
        if not reduction.is_plain:
            priors, detectors, _ = reduction.given
            checks = detectors[(priors > 0) & (priors < 1)]
            self._shift = bits.pack((detectors.T @ (priors > 0.5).astype(int))[None] % 2)
        self.rules = syndrome_constraints(checks)
        self._rules_of = adjacency(self.rules)
        self._is_plain = reduction.is_plain and not model.presumed.any()

    def load_kernels(self, wanted: Wanted) -> None:
        """Runs, on no shots, all that the model's own shots can reach."""
        none = self._shift[:0]
        self.answer(Chunk(none, NO_CHANGES.shots, NO_CHANGES), wanted)
        if len(self._structure.reduction.heralds.detectors):
            merge_changes(self._groups, NO_CHANGES, 0)
            self._back.merged(Parts(bits.empty_sets(0, len(self._structure.part_errors))), None)

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers:
        reduction, back = self._structure.reduction, self._back
        if self.rules.shape[1]:
            self._require_explainable(chunk.syndromes, chunk.numbers)

        conditions, presumed_flips = None, self._presumed_flips
        if may_differ := len(chunk.changes.shots) or len(reduction.heralds.detectors):
            conditions = condition(reduction, self._groups, chunk.syndromes, chunk.changes)
        syndromes = chunk.syndromes
        if not self._is_plain:
            syndromes = (syndromes & self._kept) ^ self._presumed
        if conditions and conditions.toggled.any():
            syndromes ^= back.defects_of(Reduced(conditions.toggled))
            presumed_flips = presumed_flips ^ back.flips_of(Reduced(conditions.toggled))

        # Where errors have twins, parts alone do not tell the flips under other priors.
        whole = wanted.errors or wanted.weights or bool(conditions and conditions.twins.any())
        whole |= wanted.questions is not None and self._gaps.needs_correction
        is_tabled = wanted.questions is not None and not may_differ and self._gaps.has_table
        asked = None if is_tabled else wanted.questions
        request = Request(whole, asked, conditions.priors if conditions else None)
        solution = self.solver.solve(syndromes, request)

        parts, merged = Parts(solution.corrections), None
        if whole:
            merged = back.merged(parts, conditions)
            reduced = back.reduced(merged, conditions)
        flips = back.flips_of(reduced) if whole else back.flips_of_parts(parts)
        gaps = weights = np.empty((len(flips), 0))
        if is_tabled:
            gaps = self._gaps.from_table(syndromes, flips, wanted.questions)
        elif solution.gaps is not None and wanted.questions is not None:
            findings = Findings(syndromes, flips, merged, solution.gaps, conditions)
            gaps = self._gaps(findings, wanted.questions)
        if wanted.errors or wanted.weights:
            given = back.given(reduced, conditions)
        if wanted.weights:
            weights = correction_weights(given, reduction.given.priors, chunk.changes)[:, None]
        return Answers(given if wanted.errors else flips ^ presumed_flips, gaps, weights)

    def broken_rules(self, syndromes: np.ndarray) -> np.ndarray:
        """Sets of the columns of `rules`. A shot has an explanation if its set is empty."""
        return images(self._rules_of, syndromes ^ self._shift, self.rules.shape[1])

    def _require_explainable(self, syndromes: np.ndarray, numbers: np.ndarray) -> None:
        if (broken := self.broken_rules(syndromes)).any():
            shot = np.flatnonzero(broken.any(axis=1))[0]
            rule = bits.unpack(broken[shot, None], self.rules.shape[1]).argmax()
            raise UnexplainableShot(int(numbers[shot]), self.rules[:, rule].nonzero()[0].tolist())

    @cached_property
    def _groups(self) -> Groups:
        return groups_of(self._structure.reduction.errors, self._structure.model)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self._structure, self._groups, knows_rivals=self.solver.knows_rivals)
