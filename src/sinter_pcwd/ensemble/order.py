"""An order of detectors and components in which neighbours are near, for tiles and the cache.

Stim's order is one, and is kept.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sinter_pcwd.ensemble.bp.tiles import CACHED_EDGES
from sinter_pcwd.model.error_model import Errors

GAIN = 2  # Another order must bring the ends of an error so many times closer.


def local_order(components: Errors, errors: Errors) -> tuple[np.ndarray, np.ndarray] | None:
    """The components and the detectors, each in their new order; None if the given one will do.

    `errors` are the components and the Y errors.
    """
    if components.detectors.nnz <= CACHED_EDGES // 4:
        return None
    pattern = errors.detectors.astype(bool)
    detectors = reverse_cuthill_mckee((pattern.T @ pattern).tocsr(), symmetric_mode=True)
    if GAIN * _mean_extent(reordered(errors, detectors)) >= _mean_extent(errors):
        if np.abs(np.diff(components.extents()[0])).mean() <= _mean_extent(errors):
            return None
        detectors = np.arange(len(detectors))
    return np.argsort(reordered(components, detectors).extents()[0], kind="stable"), detectors


def _mean_extent(errors: Errors) -> float:
    first, last = errors.extents()
    return float((last - first).mean())


def reordered(errors: Errors, detectors: np.ndarray) -> Errors:
    matrix: sp.csr_matrix = errors.detectors[:, detectors]
    return errors._replace(detectors=matrix.sorted_indices())
