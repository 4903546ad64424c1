"""A correction that explains the same known detectors, and flips one observable the other way.

The observable is taken as one more detector, which the correction leaves unexplained. OSD then
grows a cluster from it in the order of BP's beliefs.
"""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, Adjacency, ComponentGraph, images, num_detectors
from sinter_pcwd.kernels.osd import MAX_CYCLES, new_cluster, solve_osd
from sinter_pcwd.kernels.pairing import weights_of_sets


class OtherClass(NamedTuple):
    chosen: np.ndarray
    cost: float  # In nats: how much heavier it is.
    reaches_open_end: bool  # Whether the two differ on a detector that is not yet known.


def other_class(
    graph: ComponentGraph, flippers: np.ndarray, ranks: np.ndarray, chosen: np.ndarray, known: int
) -> OtherClass | None:
    """`flippers` are the components that flip the observable, in order. The result is None if the
    known detectors fix it."""
    own, other = _with_observable(graph, flippers, known), chosen.copy()
    wanted = bits.pack(np.arange(known + 1)[None] == known)[0]
    solve_osd(own, ranks, wanted, other, MAX_CYCLES, new_cluster(own, known + 1))
    count = num_detectors(graph) + 2
    changed = bits.unpack(images(own.detectors_of, (chosen ^ other)[None], count), count)[0]
    if changed[:known].any() or not changed[known]:
        return None
    old, new = weights_of_sets(graph, np.array([chosen, other]))
    return OtherClass(other, (new - old) / WEIGHT_UNIT, bool(changed[known + 1 :].any()))


def _with_observable(graph: ComponentGraph, flippers: np.ndarray, known: int) -> ComponentGraph:
    """It is put in after the known detectors."""
    (starts, detectors), (firsts, components) = graph.detectors_of, graph.components_of
    added = flippers.searchsorted(np.arange(len(starts))).astype(starts.dtype)
    detectors = np.insert(detectors + (detectors >= known), starts[flippers].astype(int), known)
    components = np.concatenate([components[: firsts[known]], flippers.astype(components.dtype)])
    firsts = np.append(firsts[: known + 1], len(components)).astype(firsts.dtype)
    return graph._replace(
        detectors_of=Adjacency(starts + added, detectors),
        components_of=Adjacency(firsts, components),
    )
