"""Weights that differ from the model's in single shots.

A *place* is a part, or the number of parts plus a slot of the graph's `partners_of`.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import PartGraph, whole_weights
from sinter_pcwd.kernels.jit import inline_kernel


class Reweights(NamedTuple):
    starts: np.ndarray  # By shot.
    places: np.ndarray
    weights: np.ndarray


def reweights_of(priors: sp.csr_matrix | None, shots: int) -> Reweights:
    """From (shots, places) probabilities, of which only those that differ are stored."""
    if priors is None:
        return Reweights(np.zeros(shots + 1, np.int64), *np.zeros((2, 0), np.int64))
    starts, places = priors.indptr.astype(np.int64), priors.indices.astype(np.int64)
    return Reweights(starts, places, whole_weights(priors.data))


def own_weights(graph: PartGraph) -> PartGraph:
    """A graph whose weights may be swapped while other threads read the original."""
    return graph._replace(weights=graph.weights.copy(), tie_weights=graph.tie_weights.copy())


@inline_kernel
def swap_weights(graph: PartGraph, reweights: Reweights, shot: int) -> None:
    """Puts the shot's weights into the graph. A second call takes them out again."""
    for entry in range(reweights.starts[shot], reweights.starts[shot + 1]):
        weights, place = graph.weights, reweights.places[entry]
        if place >= len(graph.weights):
            weights, place = graph.tie_weights, place - len(graph.weights)
        weights[place], reweights.weights[entry] = reweights.weights[entry], weights[place]
