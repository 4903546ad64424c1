"""A correction that explains the same known detectors, and flips one observable the other way.

The observable is taken as one more detector, which the correction leaves unexplained. OSD then
grows a cluster from it in the order of BP's beliefs.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.complete import MAX_CYCLES, complete, new_cluster
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, PartGraph, adjacency, images
from sinter_pcwd.kernels.pairing import weights_of_sets
from sinter_pcwd.model.error_model import Errors


class OtherClass(NamedTuple):
    chosen: np.ndarray
    cost: float  # In nats: how much heavier it is.
    reaches_open_end: bool  # Whether the two differ on a detector that is not yet known.


def other_class(
    graph: PartGraph,
    parts: Errors,
    ranks: np.ndarray,
    chosen: np.ndarray,
    known: int,
    observable: int,
) -> OtherClass | None:
    """None if the known detectors fix the observable."""
    matrix = sp.hstack([parts.detectors[:, :known], parts.observables[:, [observable]]], "csr")
    own = graph._replace(detectors_of=adjacency(matrix), parts_of=adjacency(matrix.T))
    wanted, other = bits.pack(np.arange(known + 1)[None] == known), chosen.copy()
    complete(own, ranks, wanted[0].copy(), other, MAX_CYCLES, new_cluster(own, known + 1))
    difference = (chosen ^ other)[None]
    if (images(own.detectors_of, difference, known + 1) != wanted).any():
        return None
    old, new = weights_of_sets(graph, np.array([chosen, other]))
    later = images(graph.detectors_of, difference, parts.detectors.shape[1])
    return OtherClass(other, (new - old) / WEIGHT_UNIT, bool(later.any()))
