"""Connected components by union and find. Each is named by its least member."""

import numpy as np

from sinter_pcwd.kernels.jit import inline_kernel


@inline_kernel
def join(parents: np.ndarray, one: int, other: int) -> None:
    one, other = _root(parents, one), _root(parents, other)
    parents[max(one, other)] = min(one, other)


@inline_kernel
def flatten(parents: np.ndarray) -> None:
    """Replaces each parent by the component's name."""
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


@inline_kernel
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node
