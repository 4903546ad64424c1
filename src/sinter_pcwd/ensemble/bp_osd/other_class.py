"""A correction that explains the same known detectors, and flips one observable the other way.

The observable is taken as one more detector, which the correction leaves unexplained. OSD then
grows a cluster from it in the order of BP's beliefs.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.complete import MAX_CYCLES, complete, new_cluster
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, Adjacency, PartGraph, images, num_detectors
from sinter_pcwd.kernels.pairing import weights_of_sets


class OtherClass(NamedTuple):
    chosen: np.ndarray
    cost: float  # In nats: how much heavier it is.
    reaches_open_end: bool  # Whether the two differ on a detector that is not yet known.


def other_class(
    graph: PartGraph, flippers: np.ndarray, ranks: np.ndarray, chosen: np.ndarray, known: int
) -> OtherClass | None:
    """`flippers` are the parts that flip the observable, in order. The result is None if the known
    detectors fix it."""
    own, other = _with_observable(graph, flippers, known), chosen.copy()
    wanted = bits.pack(np.arange(known + 1)[None] == known)[0]
    complete(own, ranks, wanted, other, MAX_CYCLES, new_cluster(own, known + 1))
    count = num_detectors(graph) + 2
    changed = bits.unpack(images(own.detectors_of, (chosen ^ other)[None], count), count)[0]
    if changed[:known].any() or not changed[known]:
        return None
    old, new = weights_of_sets(graph, np.array([chosen, other]))
    return OtherClass(other, (new - old) / WEIGHT_UNIT, bool(changed[known + 1 :].any()))


def _with_observable(graph: PartGraph, flippers: np.ndarray, known: int) -> PartGraph:
    """It is put in after the known detectors."""
    (starts, detectors), (firsts, parts) = graph.detectors_of, graph.parts_of
    added = flippers.searchsorted(np.arange(len(starts))).astype(starts.dtype)
    detectors = np.insert(detectors + (detectors >= known), starts[flippers].astype(int), known)
    parts = np.concatenate([parts[: firsts[known]], flippers.astype(parts.dtype)])
    firsts = np.append(firsts[: known + 1], len(parts)).astype(firsts.dtype)
    return graph._replace(
        detectors_of=Adjacency(starts + added, detectors), parts_of=Adjacency(firsts, parts)
    )
