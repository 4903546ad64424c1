"""A model, or a window cut from one, in the form that the engine decodes."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.propagate import MAX_MESSAGE, TYPICAL_LLR, Priors
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, PartGraph, tied_graph, whole_weights
from sinter_pcwd.model.error_model import row_keys, weights_of
from sinter_pcwd.model.structure import Structure


class Problem(NamedTuple):
    graph: PartGraph
    priors: Priors
    class_keys: np.ndarray  # By part. A correction's logical class is the XOR over its parts.


def typical_weight(structure: Structure) -> int:
    """The mean weight of the parts that happen, at least one nat. It is the engine's unit."""
    priors = structure.parts.priors
    mean = np.average(weights_of(priors), weights=priors) if len(priors) else 0
    return int(WEIGHT_UNIT * max(mean, 1))


def whole_problem(structure: Structure) -> Problem:
    graph, tie_errors = tied_graph(structure)
    scale = TYPICAL_LLR / typical_weight(structure)
    weights = graph.weights, whole_weights(structure.model.errors.priors[tie_errors])
    priors = Priors(*(np.rint(scale * w).clip(1, MAX_MESSAGE).astype(np.int16) for w in weights))
    return Problem(graph, priors, row_keys(structure.parts.observables, seed=1).view(np.int64))
