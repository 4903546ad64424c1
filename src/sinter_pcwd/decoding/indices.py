"""The four ways in which errors are numbered, and the way back from the last to the first.

Each name below stands for sets in one numbering, with one row a shot.
"""

from functools import cached_property
from typing import NewType

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import (
    Adjacency,
    ComponentGraph,
    adjacency,
    correlated_graph,
    images,
    mapping,
)
from sinter_pcwd.kernels.pairing import new_pairing, write_errors
from sinter_pcwd.kernels.reweights import reweighted
from sinter_pcwd.model.heralds import as_outcomes
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.conditioning import Conditions

Given = NewType("Given", np.ndarray)  # As the user numbered them.
Reduced = NewType("Reduced", np.ndarray)  # The same, followed by those that heralds append.
Merged = NewType("Merged", np.ndarray)  # One for each distinct set of detectors.
# The merged errors that are no Y errors. Solvers choose these.
Components = NewType("Components", np.ndarray)


class WayBack:
    """Until the last step, corrections leave out the errors that are presumed."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._model = structure, structure.model
        self._observables_of_components = adjacency(structure.components.observables)
        self._presumed = bits.pack(self._model.presumed[None])

    def merged(self, components: Components, conditions: Conditions | None) -> Merged:
        """Two components become their Y error where that is lighter."""
        graph, place_errors = self.correlated_graph
        priors = conditions.priors[:, place_errors] if conditions else None
        graph, reweights = reweighted(graph, priors, len(components))
        merged = bits.empty_sets(len(components), len(self._model.sources))
        write_errors(graph, components, reweights, new_pairing(graph), place_errors, merged)
        return Merged(merged)

    def reduced(self, merged: Merged, conditions: Conditions | None) -> Reduced:
        """Each becomes the likeliest of the errors behind it, in its shot."""
        errors = images(self._source_of, merged, len(self._model.presumed))
        if conditions:
            entries = conditions.priors.tocoo()
            chosen = bits.has_entries(merged, entries.row, entries.col)
            for stand_ins in (self._model.sources[entries.col], conditions.sources):
                bits.flip_entries(errors, entries.row[chosen], stand_ins[chosen])
        return Reduced(errors)

    def given(self, reduced: Reduced, conditions: Conditions | None) -> Given:
        errors, heralds = reduced ^ self._presumed, self._structure.reduction.heralds
        if conditions:
            errors ^= conditions.toggled
        if len(heralds.detectors):
            errors = bits.pack(as_outcomes(heralds, bits.unpack(errors, len(self._model.presumed))))
        return Given(errors)

    def flips_of_components(self, components: Components) -> np.ndarray:
        return images(self._observables_of_components, components, self._model.num_observables)

    def flips_of(self, reduced: Reduced) -> np.ndarray:
        return images(self._effects[1], reduced, self._model.num_observables)

    def defects_of(self, reduced: Reduced) -> np.ndarray:
        return images(self._effects[0], reduced, self._model.num_detectors)

    @cached_property
    def _source_of(self) -> Adjacency:
        count = len(self._model.sources)
        return mapping(np.arange(count), self._model.sources, count)

    @cached_property
    def _effects(self) -> list[Adjacency]:
        return [adjacency(matrix) for matrix in self._structure.reduction.errors[1:]]

    @cached_property
    def correlated_graph(self) -> tuple[ComponentGraph, np.ndarray]:
        """Also the merged error behind each of its weights."""
        decomposition = self._structure.decomposition
        graph, slot_y_errors = correlated_graph(
            decomposition.components, decomposition.halves, decomposition.y_priors
        )
        return graph, decomposition.place_errors(slot_y_errors)
