"""One chunk of shots, from syndromes through a solver to answers in the user's terms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.conditioning import Conditions, condition
from sinter_pcwd.decoding.merging import Groups, groups_of, merge_changes, twin_priors
from sinter_pcwd.decoding.priors import NO_CHANGES, Changes
from sinter_pcwd.decoding.solver import Request, Solver
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, adjacency, images, tied_graph
from sinter_pcwd.kernels.pairing import new_pairing, write_errors
from sinter_pcwd.kernels.reweights import own_weights, reweights_of
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.heralds import as_outcomes
from sinter_pcwd.model.structure import Structure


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


class Wanted(NamedTuple):
    errors: bool  # If not, the flips of the observables.
    gaps: bool


class Answers(NamedTuple):
    sets: np.ndarray
    gaps: np.ndarray | None


class Pipeline:
    def __init__(self, structure: Structure, solver: Solver) -> None:
        self.solver = solver
        self._structure, self._model = structure, structure.model
        self._reduction = reduction = structure.reduction
        checks = structure.parts.detectors
        self._presumed = self._shift = bits.pack(self._model.presumed_detectors[None])
        self._kept = ~bits.pack(reduction.redundant[None])
        if not reduction.is_plain:
            priors, detectors, _ = reduction.given
            checks = detectors[(priors > 0) & (priors < 1)]
            self._shift = bits.pack((detectors.T @ (priors > 0.5).astype(int))[None] % 2)
        self._uncertain = reduction.given.priors % 1 != 0
        self._rules = syndrome_constraints(checks)
        self._rules_of = adjacency(self._rules)
        self._observables_of = adjacency(structure.parts.observables)
        self._presumed_observables = bits.pack(self._model.presumed_observables[None])

    def load_kernels(self, *, gaps: bool) -> None:
        """Runs, on no shots, all that the model's own shots can reach."""
        self.answer(self._shift[:0], NO_CHANGES.shots, NO_CHANGES, Wanted(errors=False, gaps=gaps))
        if len(self._reduction.heralds.detectors):
            priors, _ = merge_changes(self._groups, NO_CHANGES, 0)
            self._merged_errors(bits.empty_sets(0, len(self._structure.part_errors)), priors)

    def covers(self, changes: Changes) -> np.ndarray:
        """By entry: false for an error that is impossible, or certain, in the model."""
        return self._uncertain[changes.errors]

    def answer(
        self, syndromes: np.ndarray, numbers: np.ndarray, changes: Changes, wanted: Wanted
    ) -> Answers:
        """`numbers` are those of the shots in their batch."""
        self._require_explainable(syndromes ^ self._shift, numbers)
        conditions = None
        if len(changes.shots) or len(self._reduction.heralds.detectors):
            conditions = condition(self._reduction, self._groups, syndromes, changes)
        syndromes = (syndromes & self._kept) ^ self._presumed
        if conditions and conditions.toggled.any():
            syndromes ^= images(self._effects[0], conditions.toggled, self._model.num_detectors)
        priors = conditions.priors if conditions else None
        twins = (wanted.gaps or priors is not None) and bool(self._twin_priors.any())
        request = Request(wanted.errors or twins, wanted.gaps, priors)
        corrections, gaps = self.solver.solve(syndromes, request)

        if request.whole_correction:
            merged = self._merged_errors(corrections, priors)
            errors = self._reduced_errors(merged, conditions)
            sets = self._given_errors(errors) if wanted.errors else self._flips_of_errors(errors)
        else:
            sets = images(self._observables_of, corrections, self._model.num_observables)
            sets ^= self._presumed_observables
            if conditions and conditions.toggled.any():
                sets ^= self._flips_of_errors(conditions.toggled) ^ self._presumed_observables
        if gaps is not None:
            odds = self._unseen_odds(len(gaps), conditions)
            if twins:
                odds += self._twin_odds(merged, priors)
            with np.errstate(divide="ignore"):
                gaps = np.maximum(-np.logaddexp(-gaps, np.log(odds)), 0)
        return Answers(sets, gaps)

    def _require_explainable(self, syndromes: np.ndarray, numbers: np.ndarray) -> None:
        broken = images(self._rules_of, syndromes, self._rules.shape[1])
        if broken.any():
            shot = np.flatnonzero(broken.any(axis=1))[0]
            rule = bits.unpack(broken[shot, None], self._rules.shape[1]).argmax()
            names = [f"D{detector}" for detector in self._rules[:, rule].nonzero()[0]]
            listing = " ".join(names[:6]) + " ..." * (len(names) > 6)
            raise UnexplainableShot(int(numbers[shot]), listing)

    def _merged_errors(self, corrections: np.ndarray, priors: sp.csr_matrix | None) -> np.ndarray:
        graph, place_errors = self._tied_graph
        if priors is not None:
            graph, priors = own_weights(graph), priors[:, place_errors]
        merged = bits.empty_sets(len(corrections), len(self._model.sources))
        reweights = reweights_of(priors, len(corrections))
        write_errors(graph, corrections, reweights, new_pairing(graph), place_errors, merged)
        return merged

    def _reduced_errors(self, merged: np.ndarray, conditions: Conditions | None) -> np.ndarray:
        """Apart from those that the model presumes."""
        sources = self._model.sources
        source_of = Adjacency(
            np.arange(len(sources) + 1, dtype=np.uint32), sources.astype(np.uint32)
        )
        errors = images(source_of, merged, len(self._model.presumed))
        if conditions:
            entries = conditions.priors.tocoo()
            chosen = bits.has_entries(merged, entries.row, entries.col)
            for stand_ins in (sources[entries.col], conditions.sources):
                bits.flip_entries(errors, entries.row[chosen], stand_ins[chosen])
            errors ^= conditions.toggled
        return errors

    def _given_errors(self, errors: np.ndarray) -> np.ndarray:
        errors, heralds = errors ^ bits.pack(self._model.presumed[None]), self._reduction.heralds
        if len(heralds.detectors) == 0:
            return errors
        return bits.pack(as_outcomes(heralds, bits.unpack(errors, len(self._model.presumed))))

    def _flips_of_errors(self, errors: np.ndarray) -> np.ndarray:
        flips = images(self._effects[1], errors, self._model.num_observables)
        return flips ^ self._presumed_observables

    def _unseen_odds(self, shots: int, conditions: Conditions | None) -> np.ndarray:
        """That an observable flips with no detector: by one error, or by an error and its twin."""
        priors, silent = self._groups.priors, self._silent
        odds = np.full(shots, (priors / (1 - priors))[silent].sum())
        odds += self._twin_priors @ self._model.errors.priors
        if conditions and silent.any():
            rows, errors, new = (
                column[silent[conditions.changes.errors]] for column in conditions.changes
            )
            new, old = np.minimum(new, 1 - new), priors[errors]
            odds += np.bincount(rows, new / (1 - new) - old / (1 - old), shots)
        return odds.clip(min=0)

    def _twin_odds(self, merged: np.ndarray, priors: sp.csr_matrix | None) -> np.ndarray:
        """That a twin happened in place of one of the chosen errors."""
        twinned = np.flatnonzero(self._twin_priors)
        own = np.tile(self._model.errors.priors[twinned], (len(merged), 1))
        if priors is not None:
            changed = priors[:, twinned].toarray()
            own = np.where(changed > 0, changed, own)
        twins = self._twin_priors[twinned]
        chosen = bits.unpack(merged, len(self._twin_priors))[:, twinned]
        return (chosen * (twins / (1 - twins)) * (1 - own) / own).sum(axis=1)

    @cached_property
    def _groups(self) -> Groups:
        return groups_of(self._reduction.errors, self._model)

    @cached_property
    def _twin_priors(self) -> np.ndarray:
        return twin_priors(self._groups, self._model)

    @cached_property
    def _silent(self) -> np.ndarray:
        _, detectors, observables = self._reduction.errors
        return (np.diff(detectors.indptr) == 0) & (np.diff(observables.indptr) > 0)

    @cached_property
    def _effects(self) -> list[Adjacency]:
        """By reduced error: its detectors, and its observables."""
        return [adjacency(matrix) for matrix in self._reduction.errors[1:]]

    @cached_property
    def _tied_graph(self) -> tuple[PartGraph, np.ndarray]:
        tied = self._structure.tied
        graph, slot_ties = tied_graph(tied.parts, tied.halves, tied.tie_priors)
        return graph, tied.place_errors(slot_ties)
