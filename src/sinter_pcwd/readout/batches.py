"""A circuit's readout for a `Decoder`: whole shots, with their flags and flip probabilities."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import stim

from sinter_pcwd.codes.blocks import require_circuit
from sinter_pcwd.decoding.pipeline import Chunk, Wanted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, adjacency, images, mapping
from sinter_pcwd.model.dem import MAX_DETECTORS, pauli_model, read_coordinates, require_within_limit
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.model.structure import Structure, analyse
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.readout import erasure, tables
from sinter_pcwd.readout.model import ReadoutModel, readout_model
from sinter_pcwd.readout.shot_priors import ShotPriors
from sinter_pcwd.validation import warn


def read_circuit(circuit: stim.Circuit, for_windows: bool) -> tuple["Readout", Structure]:
    """The structure is for shots that come without flags."""
    require_circuit(circuit)
    require_within_limit("detectors", circuit.num_detectors, MAX_DETECTORS)
    dem = pauli_model(circuit)
    model, coordinates = readout_model(circuit, dem), read_coordinates(dem)
    errors = model.errors
    if model.has_loss:
        errors = errors._replace(priors=model.priors(has_flags=False))
    structure = analyse(errors, coordinates=coordinates)
    if for_windows:
        structure = replace(structure, coordinates=Timeline.of_dem(dem).all_coordinates())
    return Readout(model, coordinates), structure


@dataclass(frozen=True, eq=False)
class Readout:
    model: ReadoutModel
    coordinates: list[list[float]]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.coordinates)

    @cached_property
    def flagged_structure(self) -> Structure:
        """Of a shot in which no result is flagged."""
        errors = self.model.errors._replace(priors=self.flagged_priors.priors)
        return analyse(errors, coordinates=self.coordinates)

    def converted(self, measurements: Any, lost: Any) -> tuple[np.ndarray, np.ndarray]:
        """Packed detection events, and the observables' parities. Lost results get stand-ins."""
        tables.require_no_sweep_bits(self.model.has_sweep_bits)
        shape = tables.rows_of(measurements), self.model.num_results
        flags = None if lost is None else tables.bits_of("lost", lost, shape)
        results = bits.pack(tables.results_of(measurements, flags, shape))
        detectors, observables = (matrix.shape[1] for matrix in self.model.parities)
        events = images(self.detectors_of, results, detectors) ^ bits.pack(self.model.signs[None])
        parities = bits.unpack(images(self.observables_of, results, observables), observables)
        return events.view(np.uint8)[:, : -(-detectors // 8)], parities

    def of_shots(self, count: int, lost: Any, flip_probabilities: Any) -> "ShotReadout":
        shape = count, self.model.num_results
        if lost is not None:
            lost = tables.bits_of("lost", lost, shape)
            is_unexpected = lost[:, self.model.flags.rates == 0].any()
            for warning in tables.flag_warnings(is_unexpected, self.model.has_ambiguous_flags):
                warn(warning)
        if flip_probabilities is not None:
            flip_probabilities = tables.probabilities_of(flip_probabilities, shape)
        has_flags = lost is not None or not self.model.has_loss
        priors = self.flagged_priors if has_flags else self._unflagged
        return ShotReadout(self, priors, has_flags, lost, flip_probabilities)

    @cached_property
    def detectors_of(self) -> Adjacency:
        return adjacency(self.model.parities.detectors)

    @cached_property
    def observables_of(self) -> Adjacency:
        return adjacency(self.model.parities.observables)

    @cached_property
    def error_of(self) -> Adjacency:
        results = np.flatnonzero(self.model.record_errors != NONE)
        return mapping(results, self.model.record_errors[results], self.model.num_results)

    @cached_property
    def flagged_priors(self) -> ShotPriors:
        return ShotPriors(self.model, has_flags=True)

    @cached_property
    def _unflagged(self) -> ShotPriors:
        return ShotPriors(self.model, has_flags=False)


class ShotReadout(NamedTuple):
    """The `Evidence` of one batch."""

    readout: Readout
    priors: ShotPriors
    has_flags: bool  # Whether the priors are those of shots whose loss is known.
    lost: np.ndarray | None
    flip_probabilities: np.ndarray | None

    @property
    def chunk_shots(self) -> int:
        return self.priors.chunk_shots(self.lost, self.flip_probabilities is not None)

    def conditioned(self, chunk: Chunk, wanted: Wanted) -> tuple[Chunk, np.ndarray | None]:
        lost, flips = (own if own is None else own[chunk.rows] for own in self[3:])
        chunk = chunk._replace(changes=self.priors.changes(lost, flips))
        if lost is None:
            return chunk, None
        readout, (priors, _, observables) = self.readout, self.readout.model.errors
        labels_of = readout.error_of if wanted.errors else readout.observables_of
        size = len(priors) if wanted.errors else observables.shape[1]
        syndromes, added = erasure.reduced(
            readout.detectors_of, labels_of, lost, chunk.syndromes, size
        )
        return chunk._replace(syndromes=syndromes), added
