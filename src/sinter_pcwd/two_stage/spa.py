"""The sum-product algorithm (SPA), from `ldpc`, guarded against its traps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from ldpc import BpDecoder

from sinter_pcwd.model.error_model import weights_of

# ldpc does not clip its messages, and inf - inf would spread NaN over the whole graph. One
# more variable on each check, with this prior, bounds them and moves nothing else measurably.
SLACK_PRIOR = 1e-13
MAX_LLR = 500.0
SETUP_VARIABLES = 200  # Setting ldpc up for a region costs about as much as running so many.


class Beliefs(NamedTuple):
    llrs: np.ndarray  # Finite log-likelihood ratios; negative where an error is likely.
    iterations: int


class SumProduct:
    """`variables` is the transposed check matrix."""

    def __init__(self, variables: sp.csr_matrix, priors: np.ndarray, *, stop_early: bool) -> None:
        self._variables, self._priors, self._stop_early = variables, priors, stop_early

    def run(
        self,
        syndrome: np.ndarray,
        iterations: int,
        priors: np.ndarray | None = None,
        region: np.ndarray | None = None,
    ) -> Beliefs:
        """Where that is quicker, variables outside the mask `region` are taken to be 0."""
        priors = self._priors if priors is None else priors
        if region is None or 2 * (np.count_nonzero(region) + SETUP_VARIABLES) > len(region):
            return self._whole.run(syndrome, iterations, priors)
        inside, llrs = np.flatnonzero(region), np.full(len(region), MAX_LLR)
        if len(inside) == 0:
            return Beliefs(llrs, 0)
        local = _FactorGraph(self._variables[inside], self._stop_early)
        llrs[inside], iterations = local.run(syndrome, iterations, priors[inside])
        return Beliefs(llrs, iterations)

    @cached_property
    def _whole(self) -> "_FactorGraph":
        return _FactorGraph(self._variables, self._stop_early)


class _FactorGraph:
    def __init__(self, variables: sp.csr_matrix, stop_early: bool) -> None:
        self._checks, rows = np.unique(variables.indices, return_inverse=True)
        slack = np.arange(len(self._checks))
        rows = np.concatenate([rows, slack])
        starts = np.concatenate([variables.indptr, variables.nnz + 1 + slack])
        # ldpc stops once its hard decision matches. An empty check that fires never matches.
        self._syndrome = np.ones(len(slack) + (not stop_early), np.uint8)
        shape = len(self._syndrome), len(starts) - 1
        self._decoder = BpDecoder(
            sp.csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape),
            error_rate=SLACK_PRIOR,
            bp_method="product_sum",
            schedule="parallel",
            input_vector_type="syndrome",
        )
        self._priors: np.ndarray | None = None

    def run(self, syndrome: np.ndarray, iterations: int, priors: np.ndarray) -> Beliefs:
        fired = self._syndrome[: len(self._checks)] = syndrome[self._checks]
        if not fired.any():  # ldpc would skip the run, and keep the last shot's beliefs.
            return Beliefs(weights_of(priors), 0)
        if priors is not self._priors:
            self._priors, slack = priors, [SLACK_PRIOR] * len(self._checks)
            self._decoder.update_channel_probs(priors.clip(min=SLACK_PRIOR).tolist() + slack)
        self._decoder.max_iter = int(iterations)
        self._decoder.decode(self._syndrome)
        llrs = self._decoder.log_prob_ratios[: len(priors)]
        if np.isnan(llrs).any():
            llrs = np.where(np.isnan(llrs), weights_of(priors), llrs)
        return Beliefs(np.minimum(np.maximum(llrs, -MAX_LLR), MAX_LLR), self._decoder.iter)
