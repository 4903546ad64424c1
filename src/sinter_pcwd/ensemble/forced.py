"""Rivals for models without strings: decode again with an observable forced the other way.

It costs a decoding for each observable, and so runs only when gaps are asked for.
"""

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble import gap
from sinter_pcwd.ensemble.engine import Engine
from sinter_pcwd.ensemble.windows import syndromes_of
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT
from sinter_pcwd.kernels.pairing import weights_of_sets
from sinter_pcwd.kernels.reweights import own_weights, reweights_of
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.settings import EnsembleSettings


class ForcedRivals:
    def __init__(self, structure: Structure, settings: EnsembleSettings) -> None:
        tied, errors = structure.tied, structure.model.errors
        rules = syndrome_constraints(tied.parts.detectors).shape[1]
        self._members = 4 * settings.members
        self._engines = []
        for observable in np.unique(tied.parts.observables.indices):
            parts = _with_detector(tied.parts, observable)
            # An observable that follows from the detectors has no other class.
            if syndrome_constraints(parts.detectors).shape[1] == rules:
                model = tied._replace(parts=parts, bases=np.append(tied.bases, 0))
                self._engines.append(Engine(model, _with_detector(errors, observable), settings))

    def gaps(self, corrections: np.ndarray, priors: sp.csr_matrix | None) -> np.ndarray:
        gaps = np.full(len(corrections), np.inf)
        for engine in self._engines:
            glancer = engine.plan.glancer
            graph, last = (
                own_weights(glancer.problem.graph),
                len(glancer.problem.graph.parts_of.starts) - 2,
            )
            syndromes = syndromes_of(glancer.problem, corrections)
            bits.flip_entries(syndromes, np.arange(len(gaps)), np.full(len(gaps), last))
            rivals = engine.decode(syndromes, priors).corrections
            places = None if priors is None else priors[:, glancer.place_errors]
            reweights = reweights_of(places, len(gaps))
            own, other = (weights_of_sets(graph, s, reweights) for s in (corrections, rivals))
            odds, differences = (
                (other - own).clip(min=0) / WEIGHT_UNIT,
                bits.sizes(corrections ^ rivals),
            )
            found = gap.discounted(odds, own / glancer.typical, differences, self._members)
            gaps = np.minimum(gaps, found)
        return gaps


def _with_detector(errors: Errors, observable: int) -> Errors:
    detectors = sp.hstack([errors.detectors, errors.observables[:, observable]], "csr")
    return Errors(errors.priors, detectors, errors.observables[:, :0])
