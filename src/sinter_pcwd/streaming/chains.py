"""Chains of errors that cross a commit boundary, and how far they lead.

In a *chain*, each error shares a detector with the next. Its weight is the sum of their
ln((1 - p) / p). A window cannot see a chain that leads from its boundary to its open end.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from sinter_pcwd.model.error_model import Errors, odd_probability, row_keys, weights_of
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.model.timeline import Timeline

LEAST_WEIGHT = 0.5  # The least weight of an error. Chains of weightless errors would have no end.
FIRST_REACHES = 8  # A search first looks so many times an error's reach to each side.


def crosses(stretch: Stretch, place: int) -> np.ndarray:
    """By error: whether it has detectors on both sides of this place in the stretch."""
    return (stretch.firsts < place) & (stretch.lasts >= place)


def chain_weights(errors: Errors, starts: np.ndarray, limit: float = np.inf) -> np.ndarray:
    """By detector: the lightest chain to it that begins with a marked error. It is infinite if that
    weighs more than the limit, except for the detectors of those errors themselves."""
    priors = np.minimum(errors.priors, 1 - errors.priors)
    # A model with loops can list one error in several pieces, which are merged here.
    _, rows, groups = np.unique(row_keys(errors.detectors), return_index=True, return_inverse=True)
    with np.errstate(divide="ignore"):
        weights = weights_of(odd_probability(priors, groups, len(rows))).clip(LEAST_WEIGHT)
    starts, flips = np.flatnonzero(starts[rows]), errors.detectors[rows]
    # A chain explains two detectors of each error. Every further one takes half an error more.
    # Weights are rounded to single precision: a flat model's last bits differ by the round.
    halves = weights.astype(np.float32).astype(float) * np.diff(flips.indptr).clip(2) / 4
    by_detector, (count, width) = flips.T.tocsr(), flips.shape
    # The nodes are the detectors, the errors, and a source. An edge has half its error's weight.
    targets = np.r_[width + by_detector.indices, flips.indices, width + starts]
    lengths = np.r_[
        halves[by_detector.indices], halves.repeat(np.diff(flips.indptr)), halves[starts]
    ]
    offsets = np.r_[by_detector.indptr, flips.nnz + flips.indptr[1:], len(targets)]
    graph = sp.csr_matrix((lengths, targets, offsets), (width + count + 1,) * 2)
    found: np.ndarray = dijkstra(graph, indices=width + count, limit=limit)[:width]
    own = flips[starts].tocoo()
    np.minimum.at(found, own.col, 2 * halves[starts][own.row])
    return found


def chain_range(
    timeline: Timeline, place: int, limit: float, among: np.ndarray | None = None
) -> tuple[int, int]:
    """The range of detectors that chains up to this weight reach from a boundary at this place. If
    `among` is given, the chains begin with the errors of those numbers."""
    reach, total, radius = timeline.reach, timeline.num_detectors, FIRST_REACHES * timeline.reach
    while True:
        first, end = max(place - radius, 0), min(place + radius, total)
        stretch = timeline.stretch(first, end)
        starts = crosses(stretch, place - first)
        starts &= among is None or np.isin(stretch.numbers, among)
        near = first + np.flatnonzero(np.isfinite(chain_weights(stretch.errors, starts, limit)))
        low, high = int(near.min(initial=place)), int(near.max(initial=place - 1)) + 1
        if (first == 0 or low >= first + reach) and (end == total or high <= end):
            return low, high
        radius *= 2
