"""Checking a 3-colouring of the detectors against the errors, and inferring one."""

import heapq

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.model.error_model import keep_columns, rows_of_size

NO_COLOUR = -1
# Hook errors break the rule of one detector a colour, so ask only that most errors keep it.
MIN_FACE_SHARE = 0.5
# Two detectors of one error may be one check at two times, or a face on a boundary; so
# they hint at equal colours less firmly than a face demands different ones.
PAIR_VOTE = 0.1


def colours_fit(
    detectors: sp.csr_matrix, priors: np.ndarray, bases: np.ndarray, colours: np.ndarray
) -> bool:
    """Whether errors with three or more detectors in a basis are mostly red-green-blue faces."""
    for basis in (0, 1):
        counts = keep_columns(detectors, bases == basis) @ np.eye(3, dtype=np.int32)[colours]
        large = priors[counts.sum(axis=1) >= 3].sum()
        if priors[(counts == 1).all(axis=1)].sum() < MIN_FACE_SHARE * large:
            return False
    return True


def infer_colours(detectors: sp.csr_matrix, priors: np.ndarray) -> np.ndarray:
    # With perfect measurements faces alone connect the lattice, and every pair is a face on a
    # boundary. Otherwise pairs are what joins the rounds.
    faces = detectors[rows_of_size(detectors, 3)[0]]
    if _count_components(faces) == _count_components(detectors):
        colours = _spread_colours(detectors, priors, pair_vote=-PAIR_VOTE)
        if (detectors @ np.eye(3, dtype=np.int32)[colours]).max() <= 1:
            return colours
    return _spread_colours(detectors, priors, PAIR_VOTE)


def _count_components(detectors: sp.csr_matrix) -> int:
    """Of those with more than one detector."""
    links = detectors.astype(bool)
    labels = connected_components(links.T @ links, directed=False)[1]
    return int(np.count_nonzero(np.bincount(labels) > 1))


def _spread_colours(detectors: sp.csr_matrix, priors: np.ndarray, pair_vote: float) -> np.ndarray:
    """Spreads colours from the likeliest face, always to the detector with the clearest vote."""
    rows, faces = rows_of_size(detectors, 3)
    voting = _Voting(_affinities(detectors, priors, pair_vote))
    for face in faces[np.argsort(-priors[rows], kind="stable")].tolist():
        if all(voting.colours[detector] == NO_COLOUR for detector in face):
            for colour, detector in enumerate(face):
                voting.assign(detector, colour)
            voting.spread()
    return np.array(voting.colours, int).clip(min=0)


def _affinities(detectors: sp.csr_matrix, priors: np.ndarray, pair_vote: float) -> sp.csr_matrix:
    """For each two detectors, the evidence that they share a colour; negative if they differ."""
    sizes = np.diff(detectors.indptr)
    votes = priors * np.select([sizes == 2, sizes == 3], [pair_vote, -1])
    affinities = (detectors.T @ sp.diags(votes) @ detectors).tocsr()
    affinities.eliminate_zeros()
    return affinities


class _Voting:
    def __init__(self, affinities: sp.csr_matrix) -> None:
        self.colours = [NO_COLOUR] * affinities.shape[0]
        self._affinities = affinities
        self._votes = [[0.0] * 3 for _ in self.colours]
        self._queue: list[tuple[float, int]] = []

    def assign(self, detector: int, colour: int) -> None:
        self.colours[detector] = colour
        row = slice(*self._affinities.indptr[detector : detector + 2])
        others, votes = self._affinities.indices[row].tolist(), self._affinities.data[row].tolist()
        for other, vote in zip(others, votes, strict=True):
            if self.colours[other] == NO_COLOUR:
                self._votes[other][colour] += vote
                heapq.heappush(self._queue, (self._priority(other), other))

    def spread(self) -> None:
        while self._queue:
            priority, detector = heapq.heappop(self._queue)
            if self.colours[detector] == NO_COLOUR and priority == self._priority(detector):
                votes = self._votes[detector]
                self.assign(detector, votes.index(max(votes)))

    def _priority(self, detector: int) -> float:
        _, second, first = sorted(self._votes[detector])
        return second - first
