"""Weights that differ from the model's in single shots.

A *place* is a component, or the number of components plus a slot of the graph's `partners_of`.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import WEIGHT_UNIT, ComponentGraph
from sinter_pcwd.kernels.jit import inline_kernel


class Reweights(NamedTuple):
    starts: np.ndarray  # By shot.
    places: np.ndarray
    weights: np.ndarray
    model_weights: np.ndarray  # What each entry replaces.
    in_use: np.ndarray  # The first entry that is in the graph, and the one after the last.


def reweighted(
    graph: ComponentGraph, priors: sp.csr_matrix | None, shots: int
) -> tuple[ComponentGraph, Reweights]:
    """From (shots, places) probabilities, of which only those that differ are stored.

    The graph that comes with them is a copy, so the model's is never written to.
    """
    in_use = np.zeros(2, np.int64)
    if priors is None:
        places, weights, old = np.zeros((3, 0), np.int64)
        return graph, Reweights(np.zeros(shots + 1, np.int64), places, weights, old, in_use)
    starts, places = priors.indptr.astype(np.int64), priors.indices.astype(np.int64)
    weights, components = np.r_[graph.weights, graph.y_weights], len(graph.weights)
    own = graph._replace(weights=weights[:components], y_weights=weights[components:])
    # One logarithm where `whole_weights` takes two, for a shot can change hundreds of priors.
    changed = np.rint(WEIGHT_UNIT * np.log(1 / priors.data - 1)).astype(np.int64)
    return own, Reweights(starts, places, changed, weights[places], in_use)


@inline_kernel
def use_weights(graph: ComponentGraph, reweights: Reweights, shot: int) -> None:
    """Gives the graph this shot's weights, in place of whichever shot's it had."""
    in_use = reweights.in_use
    for entry in range(in_use[0], in_use[1]):
        _set_weight(graph, reweights.places[entry], reweights.model_weights[entry])
    in_use[0], in_use[1] = reweights.starts[shot], reweights.starts[shot + 1]
    for entry in range(in_use[0], in_use[1]):
        _set_weight(graph, reweights.places[entry], reweights.weights[entry])


@inline_kernel
def _set_weight(graph: ComponentGraph, place: int, weight: int) -> None:
    if place < len(graph.weights):
        graph.weights[place] = weight
    else:
        graph.y_weights[place - len(graph.weights)] = weight
