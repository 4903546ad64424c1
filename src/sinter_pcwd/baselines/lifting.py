"""From matched edges to the faces that they enclose."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


class Lifting:
    """Solves `face + face = edge` for the two faces on every edge, for many shots at once.

    With the edges of all three colours the faces form one region: Delfosse's global lifting.
    With two, they form a disc round each vertex of the third: Kubica and Delfosse's local one.
    A region has two solutions, each the other's complement, or none.
    """

    def __init__(self, edge_faces: np.ndarray, weights: np.ndarray) -> None:
        self._edge_faces = edge_faces
        count = len(weights)
        graph = sp.coo_matrix((np.ones(len(edge_faces)), edge_faces.T), shape=(count, count))
        _, self._regions = connected_components(graph, directed=False)
        self._region_weights = sp.csr_matrix((weights, (self._regions, np.arange(count))))
        self._layers = self._spanning_layers(np.unique(self._regions, return_index=True)[1])

    def lift(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (shots, edges) to the lighter (shots, faces), and whether each shot has one."""
        edges = np.ascontiguousarray(edges.T)
        faces = np.zeros((len(self._regions), edges.shape[1]), np.uint8)
        for children, parents, crossed in self._layers:
            faces[children] = faces[parents] ^ edges[crossed]
        first, second = self._edge_faces.T
        lifted = (faces[first] ^ faces[second] == edges).all(axis=0)
        too_heavy = self._region_weights @ faces > self._region_weights @ (1 - faces)
        return (faces ^ too_heavy[self._regions]).T, lifted

    def _spanning_layers(self, roots: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Breadth first from the roots: each layer's faces, their parents and the edges between."""
        sources, targets = self._edge_faces.ravel(), self._edge_faces[:, ::-1].ravel()
        reached = np.zeros(len(self._regions), bool)
        reached[roots] = True
        layers: list[tuple[np.ndarray, ...]] = []
        while len(steps := np.flatnonzero(reached[sources] & ~reached[targets])):
            children, first = np.unique(targets[steps], return_index=True)
            layers.append((children, sources[steps[first]], steps[first] // 2))
            reached[children] = True
        return layers
