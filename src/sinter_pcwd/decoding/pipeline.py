"""One chunk of shots, in one pass: check, condition on its priors, solve, and go back."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.indices import Parts, Reduced, WayBack
from sinter_pcwd.decoding.solver import Request, Solver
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

    def __init__(self, shot: int, detectors: str) -> None:
        super().__init__(shot, detectors)

    def __str__(self) -> str:
        return (
            f"no set of errors explains shot {self.args[0]}: it fires an odd number of the "
            f"detectors {self.args[1]}, which no error does; check that the shots and the model "
            "come from the same circuit"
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


class Answers(NamedTuple):
    sets: np.ndarray
    gaps: np.ndarray  # (shots, questions)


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
        self._rules = syndrome_constraints(checks)
        self._rules_of = adjacency(self._rules)

    def load_kernels(self) -> None:
        """Runs, on no shots, all that the model's own shots can reach."""
        none = self._shift[:0]
        self.answer(Chunk(none, NO_CHANGES.shots, NO_CHANGES), Wanted(errors=False))
        if len(self._structure.reduction.heralds.detectors):
            merge_changes(self._groups, NO_CHANGES, 0)
            self._back.merged(Parts(bits.empty_sets(0, len(self._structure.part_errors))), None)

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers:
        reduction, back = self._structure.reduction, self._back
        self._require_explainable(chunk.syndromes ^ self._shift, chunk.numbers)

        conditions, presumed_flips = None, self._presumed_flips
        if len(chunk.changes.shots) or len(reduction.heralds.detectors):
            conditions = condition(reduction, self._groups, chunk.syndromes, chunk.changes)
        syndromes = (chunk.syndromes & self._kept) ^ self._presumed
        if conditions and conditions.toggled.any():
            syndromes ^= back.defects_of(Reduced(conditions.toggled))
            presumed_flips = presumed_flips ^ back.flips_of(Reduced(conditions.toggled))

        # Where errors have twins, parts alone do not tell the flips under other priors.
        whole = wanted.errors or bool(conditions and conditions.twins.any())
        whole |= wanted.questions is not None and self._gaps.needs_correction
        request = Request(whole, wanted.questions, conditions.priors if conditions else None)
        solution = self.solver.solve(syndromes, request)

        parts, merged = Parts(solution.corrections), None
        if whole:
            merged = back.merged(parts, conditions)
            reduced = back.reduced(merged, conditions)
        flips = back.flips_of(reduced) if whole else back.flips_of_parts(parts)
        sets = back.given(reduced, conditions) if wanted.errors else flips ^ presumed_flips
        if solution.gaps is None or wanted.questions is None:
            return Answers(sets, np.zeros((len(sets), 0)))
        findings = Findings(syndromes, flips, merged, solution.gaps, conditions)
        return Answers(sets, self._gaps(findings, wanted.questions))

    def _require_explainable(self, syndromes: np.ndarray, numbers: np.ndarray) -> None:
        broken = images(self._rules_of, syndromes, self._rules.shape[1])
        if broken.any():
            shot = np.flatnonzero(broken.any(axis=1))[0]
            rule = bits.unpack(broken[shot, None], self._rules.shape[1]).argmax()
            names = [f"D{detector}" for detector in self._rules[:, rule].nonzero()[0]]
            listing = " ".join(names[:6]) + " ..." * (len(names) > 6)
            raise UnexplainableShot(int(numbers[shot]), listing)

    @cached_property
    def _groups(self) -> Groups:
        return groups_of(self._structure.reduction.errors, self._structure.model)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self._structure, self._groups, knows_rivals=self.solver.knows_rivals)
