"""From shots to the syndromes that a solver sees: without heralds and presumed errors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sinter_pcwd.decoding.indices import Reduced, WayBack
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES, Changes
from sinter_pcwd.priors.conditioning import Conditions, condition
from sinter_pcwd.priors.merging import Groups, groups_of, merge_changes


class Chunk(NamedTuple):
    syndromes: np.ndarray
    numbers: np.ndarray  # Of the shots, in their batch.
    changes: Changes  # Over the given errors.

    @property
    def rows(self) -> slice:
        """Of their batch, if they follow each other there."""
        first = int(self.numbers[0]) if len(self.numbers) else 0
        return slice(first, first + len(self.numbers))

    def of_shots(self, kept: np.ndarray) -> "Chunk":
        return Chunk(self.syndromes[kept], self.numbers[kept], self.changes.of_shots(kept))


class WayIn:
    def __init__(self, structure: Structure) -> None:
        self._model, self._reduction = model, reduction = structure.model, structure.reduction
        self._presumed = bits.pack(model.presumed_detectors[None])
        self._presumed_flips = bits.pack(model.presumed_observables[None])
        self._kept = ~bits.pack(reduction.redundant[None])
        self._is_plain = reduction.is_plain and not model.presumed.any()

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self._reduction.errors, self._model)

    def load_kernels(self) -> None:
        """Those that a shot needs whose heralds fire."""
        merge_changes(self.groups, NO_CHANGES, 0)

    def prepared(
        self, chunk: Chunk, back: WayBack
    ) -> tuple[np.ndarray, Conditions | None, np.ndarray]:
        """The syndromes, the priors that differ, and the observables that presumed errors flip."""
        syndromes, conditions, flips = chunk.syndromes, None, self._presumed_flips
        if len(chunk.changes.shots) or len(self._reduction.heralds.detectors):
            conditions = condition(self._reduction, self.groups, syndromes, chunk.changes)
        if not self._is_plain:
            syndromes = (syndromes & self._kept) ^ self._presumed
        if conditions and conditions.toggled.any():
            syndromes = syndromes ^ back.defects_of(Reduced(conditions.toggled))
            flips = flips ^ back.flips_of(Reduced(conditions.toggled))
        return syndromes, conditions, flips
