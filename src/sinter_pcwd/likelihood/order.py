"""An order of the sweep that keeps few detectors open, from the model's graph alone.

Distances from a few remote detectors serve as coordinates. Each of those, and each difference of
two, gives a direction to sweep in, and the narrowest of those sweeps is taken.
"""

from collections.abc import Iterator
from itertools import islice, permutations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path

LANDMARKS = 5
# Fewer orders are tried in a tiny part, or in a huge one. Work counts the entries that are read.
TRIES_PER_DETECTOR, MOST_WORK = 8, 20_000_000
SMOOTHINGS = 0, 3, 12  # Times that a direction is averaged over neighbours, to straighten it.


def sweep_order(bundles: sp.csr_matrix) -> np.ndarray:
    """From (bundles, detectors) to the bundles in order. Unconnected parts follow each other."""
    graph = sp.bmat([[None, bundles], [bundles.T, None]], "csr")
    labels = connected_components(graph, directed=False)[1][: bundles.shape[0]]
    by_part = np.argsort(labels, kind="stable")
    found = []
    for rows in np.split(by_part, np.flatnonzero(np.diff(labels[by_part])) + 1):
        part = bundles[rows]
        part = part[:, np.unique(part.indices)].astype(float)
        count = max(min(MOST_WORK // max(part.nnz, 1), TRIES_PER_DETECTOR * part.shape[1]), 4)
        orders = islice(_candidates(part), count) if part.nnz else [np.arange(len(rows))]
        found.append(rows[min(orders, key=lambda order, part=part: _cost(part[order]))])
    return np.concatenate(found)


def lifetimes(steps: sp.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last row of each column. None may be empty."""
    columns = steps.tocsc()
    starts = columns.indptr[:-1]
    return np.minimum.reduceat(columns.indices, starts), np.maximum.reduceat(
        columns.indices, starts
    )


def open_counts(steps: sp.csr_matrix) -> np.ndarray:
    """The detectors that are open after each row."""
    first, last = (np.bincount(own, minlength=steps.shape[0]) for own in lifetimes(steps))
    return np.cumsum(first - last)


def _cost(steps: sp.csr_matrix) -> float:
    """Noise reaches only some of the states, so they grow more slowly than 2 to the width."""
    return float(np.logaddexp2.reduce(open_counts(steps) / 2))


def _candidates(bundles: sp.csr_matrix) -> Iterator[np.ndarray]:
    links = (bundles.T @ bundles).astype(bool).astype(float).tocsr()
    distances = _landmark_distances(links)
    directions = [*distances, *-distances, *(one - two for one, two in permutations(distances, 2))]
    places, done, sizes = np.transpose(directions), 0, np.diff(bundles.indptr)
    for times in SMOOTHINGS:
        for _ in range(times - done):
            places = links @ places / np.diff(links.indptr)[:, None]
        done = times
        for place in places.T:
            middles = bundles @ place / sizes
            yield np.argsort(middles, kind="stable")
            # Or one detector after another, each with all the bundles that it still lacks.
            ranks = np.argsort(np.argsort(place, kind="stable"))
            yield np.lexsort(
                (middles, np.minimum.reduceat(ranks[bundles.indices], bundles.indptr[:-1]))
            )


def _landmark_distances(links: sp.csr_matrix) -> np.ndarray:
    """Each landmark is as far from the earlier ones as can be."""
    rows = [shortest_path(links, unweighted=True, indices=0)]
    for _ in range(LANDMARKS):
        known = rows[1:] or rows
        remotest = np.lexsort(
            (-np.diff(links.indptr), np.sum(known, axis=0), np.min(known, axis=0))
        )[-1]
        rows.append(shortest_path(links, unweighted=True, indices=remotest))
    return np.array(rows[1:])
