"""Importance sampling of shots with a random half of a low-weight logical operator added.

These shots are independent and their density is known exactly, so they need no Markov chain. They
show failure modes that annealing can miss: under raised noise, heavier failures that have more ways
to happen can far outnumber them.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from sinter_pcwd.kernels.light_operators import light_operators
from sinter_pcwd.model.error_model import keep_columns
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.faults import FaultModel, counts_of, sets_of, union

SUBSETS = 64  # So many random subsets of an operator predict how often it causes a failure.
EVEN_SHARE = 0.1  # This share of the draws ignores that prediction, in case it is wrong.
LARGEST_LOG = 650  # Its exponential does not overflow.


class OperatorHalves:
    """An operator is cut into *blocks*, each of which fires no postselected detector. A half takes
    each block with probability 1/2. An error that fails alone counts as an operator too."""

    def __init__(
        self,
        model: FaultModel,
        counted: np.ndarray,
        failing_alone: np.ndarray,
        gap: float,
        count: int,
        losses: int = 0,
    ) -> None:
        """`counted` marks the observables that can fail, `gap` is the least gap that is kept, and
        `count` is the number of operators to search for. The last `losses` errors of the model are
        in no operator, for each raises a flag of its own."""
        self._model, errors, live = model, model.channels.errors, model.rates > 0
        self._costs = -np.log(np.where(live, model.rates, 1))
        # A failure takes half of an operator's free errors, but may take all constrained ones.
        weights = np.where(live, self._costs.clip(min=0.1) * (1 + model.constrained), np.inf)
        weights[len(weights) - losses :] = np.inf
        errors = errors._replace(observables=keep_columns(errors.observables, counted))
        singles = sp.identity(len(live), format="csr")[failing_alone]
        operators = sp.vstack([light_operators(errors, weights, count), singles], "csr")
        self._blocks, self._members = _blocks(operators, errors.detectors[:, model.selected])
        self._block_costs = self._members @ self._costs
        masses = _failing_masses(self._blocks, self._block_costs, gap)
        masses[len(masses) - len(failing_alone) :] = model.rates[failing_alone]
        self.mass = float(masses.sum())  # About the failure rate that these operators cause.
        self._chances = _chances(masses)

    def draw(self, shots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Adds a half to each shot, and drops the shots in which it shares a channel with another
        fault."""
        taken = self._blocks[rng.choice(len(self._chances), len(shots), p=self._chances)]
        taken.data = rng.integers(2, size=taken.nnz)
        taken.eliminate_zeros()
        errors = taken @ self._members
        halves = sets_of(np.diff(errors.indptr), errors.indices)
        sets = union(halves, shots)
        is_added = np.arange(sets.shape[1]) < counts_of(halves)[:, None]
        return sets[(self._alone(sets) | ~is_added).all(axis=1)]

    def density_ratios(self, sets: np.ndarray) -> np.ndarray:
        """The density of each set among these draws, over that among plain shots."""
        alone = self._alone(sets)
        starts = np.r_[0, np.cumsum(alone.sum(axis=1))]
        held = sp.csr_matrix(
            (np.ones(starts[-1]), sets[alone], starts), (len(sets), len(self._costs))
        )
        held = held @ self._members.T
        is_whole = held.data == np.diff(self._members.indptr)[held.indices]
        held.data = np.logaddexp(0, self._block_costs[held.indices]) * is_whole
        logs = held @ self._blocks.T
        empty = np.log(self._chances) - np.log(2) * np.diff(self._blocks.indptr)
        own = empty[logs.indices]
        logs.data = np.exp(np.minimum(own + logs.data, LARGEST_LOG)) - np.exp(own)
        return np.exp(empty).sum() + np.asarray(logs.sum(axis=1)).ravel()

    def _alone(self, sets: np.ndarray) -> np.ndarray:
        """Which faults share their channel with no other of their set."""
        first, last = (
            self._model.first_faults(sets),
            self._model.first_faults(sets[:, ::-1])[:, ::-1],
        )
        return (first != NONE) & (last != NONE)


def _chances(masses: np.ndarray) -> np.ndarray:
    chances = masses / (masses.sum() or 1) + EVEN_SHARE / max(len(masses), 1)
    return chances / (chances.sum() or 1)


def _blocks(
    operators: sp.csr_matrix, selected: sp.csr_matrix
) -> tuple[sp.csr_matrix, sp.csr_matrix]:
    """(operators, blocks) and (blocks, errors). `selected` is (errors, selected detectors)."""
    entries = operators.tocoo()
    touched = selected[entries.col].tocoo()
    places = entries.row[touched.row].astype(np.int64) * selected.shape[1] + touched.col
    joints = np.unique(places, return_inverse=True)[1]
    links = sp.csr_matrix((np.ones(len(joints)), (touched.row, joints)), (entries.nnz, len(joints)))
    count, blocks = connected_components(links @ links.T, directed=False)
    owners = entries.row[np.unique(blocks, return_index=True)[1]]
    return (
        sp.csr_matrix((np.ones(count), (owners, np.arange(count))), (operators.shape[0], count)),
        sp.csr_matrix((np.ones(entries.nnz), (blocks, entries.col)), (count, operators.shape[1])),
    )


def _failing_masses(blocks: sp.csr_matrix, costs: np.ndarray, gap: float) -> np.ndarray:
    """By operator: the probability of its halves that are heavier than the rest by the gap."""
    subsets = np.random.default_rng(0).integers(2, size=(len(costs), SUBSETS), dtype=np.uint8)
    taken, whole = blocks @ (costs[:, None] * subsets), (blocks @ costs)[:, None]
    logs = logsumexp(np.where(2 * taken - whole >= gap - 1e-9, -taken, -1e9), axis=1)
    return np.exp(np.minimum(logs + np.log(2) * np.diff(blocks.indptr) - np.log(SUBSETS), 0))
