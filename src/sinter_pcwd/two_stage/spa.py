"""The sum-product algorithm (SPA), from `ldpc`, guarded against its traps."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from ldpc import BpDecoder

from sinter_pcwd.model.error_model import weights_of

# ldpc does not clip its messages, and inf - inf would spread NaN over the whole graph. One
# more variable on each check, with this prior, bounds them and moves nothing else measurably.
SLACK_PRIOR = 1e-13
MAX_LLR = 500.0


class Beliefs(NamedTuple):
    llrs: np.ndarray  # Finite log-likelihood ratios; negative where an error is likely.
    iterations: int


class SumProduct:
    def __init__(
        self, checks: sp.spmatrix, priors: np.ndarray, max_iterations: int, *, stop_early: bool
    ) -> None:
        self._rows = np.flatnonzero(checks.getnnz(axis=1))
        self._prior_llrs = weights_of(priors)
        count = len(self._rows)
        matrix = sp.hstack([checks.tocsr()[self._rows], sp.identity(count)], dtype=np.uint8)
        # ldpc stops once its hard decision matches. An empty check that fires never matches.
        self._extra_check = np.ones(0 if stop_early else 1, np.uint8)
        matrix = sp.csr_matrix(matrix)
        matrix.resize(count + len(self._extra_check), matrix.shape[1])
        self._decoder = BpDecoder(
            matrix,
            error_channel=[*priors.clip(min=SLACK_PRIOR), *[SLACK_PRIOR] * count],
            max_iter=max_iterations,
            bp_method="product_sum",
            schedule="parallel",
            input_vector_type="syndrome",
        )

    def run(self, syndrome: np.ndarray) -> Beliefs:
        syndrome = syndrome[self._rows]
        if not syndrome.any():  # ldpc would skip the run, and keep the last shot's beliefs.
            return Beliefs(self._prior_llrs, 0)
        self._decoder.decode(np.concatenate([syndrome, self._extra_check]))
        llrs = self._decoder.log_prob_ratios[: len(self._prior_llrs)]
        llrs = np.where(np.isnan(llrs), self._prior_llrs, llrs).clip(-MAX_LLR, MAX_LLR)
        return Beliefs(llrs, self._decoder.iter)
