"""The graph on which messages pass.

A *bundle* is a set of detectors that errors flip together (see `logicals/nodes.py`). Two components
on one bundle share several detectors, and such short cycles make BP count evidence several times.
So a bundle is a variable of its own, without a prior: one check says that it is the sum of its
components, and its detectors check it in their place.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.logicals.nodes import Nodes
from sinter_pcwd.kernels.graph import Adjacency, adjacency

OF_BUNDLE = -1


class Checks(NamedTuple):
    variables_of: Adjacency  # The variables are the components, and then the bundles.
    detectors: np.ndarray  # By check: its detector, or OF_BUNDLE.
    num_variables: int


def checks_of(nodes: Nodes) -> Checks:
    """A bundle's check lies just before that of its first detector."""
    count, bundles = nodes.detectors.shape[1], nodes.detectors[nodes.detectors.shape[1] :]
    own = sp.hstack([bundles, sp.identity(bundles.shape[0], np.uint8)])
    matrix = sp.vstack([nodes.rows, own], "csr").T.tocsr()
    firsts = bundles.sorted_indices().indices[bundles.indptr[:-1]]
    order = np.argsort(np.r_[np.arange(count), firsts - 0.5], kind="stable")
    detectors = np.where(order < count, order, OF_BUNDLE).astype(np.int32)
    return Checks(adjacency(matrix[order].sorted_indices()), detectors, matrix.shape[1])
