"""Fits how a region's chance of failing is shared out among single observables."""

import numpy as np
import workloads
from scipy.optimize import minimize_scalar
from scipy.special import log_expit

from fitting.models import SEVERAL_OBSERVABLES
from fitting.regression import Table, balanced
from fitting.stages import cautious
from sinter_pcwd import Decoder
from sinter_pcwd.gap import fitted

RANGE = 0.5, 2
DETECTORS = 1_000_000  # In all shots of a model together.


def fit_sharing(seed: int) -> float:
    """It goes through `decode_batch`, so the rest of `fitted` must be final."""
    fitted.SHARING = 1.0
    losses = [_loss_of(name, seed) for name in SEVERAL_OBSERVABLES]

    def total(factor: float) -> float:
        fitted.SHARING = factor
        return sum(loss() for loss in losses)

    return round(float(minimize_scalar(total, bounds=RANGE, options={"xatol": 0.05}).x), 2)


def _loss_of(name: str, seed: int):
    """A function for the log loss of this model's gaps, with its bins balanced as at the start."""
    circuit = workloads.load(name)
    decoder, shots = (
        Decoder.from_circuit(circuit, decoder="pcwd-fast"),
        DETECTORS // circuit.num_detectors,
    )
    events, flips = circuit.compile_detector_sampler(seed=seed).sample(
        shots, separate_observables=True
    )

    def decoded() -> tuple[np.ndarray, np.ndarray]:
        found, gaps = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
        return (found != flips).ravel() * 1.0, gaps.ravel().clip(max=50)

    failed, gaps = decoded()
    table = balanced(Table(gaps, gaps, np.ones(len(gaps)), failed), gaps)
    weights = cautious(table, gaps).weights

    def loss() -> float:
        gaps = decoded()[1]
        return weights @ (failed * gaps - log_expit(gaps))

    return loss
