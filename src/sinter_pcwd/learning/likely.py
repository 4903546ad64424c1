"""Errors that happen more often than not, as of an ancilla that mostly reads wrong.

They show as detectors that mostly fire. With those inverted, each looks like its own absence, which
is learnt as any error is. The errors that explain the inversion are then *turned*, from p to 1 - p.
"""

import numpy as np

from sinter_pcwd.decoder import Decoder
from sinter_pcwd.decoding.pipeline import UnexplainableShot
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.model.variants import with_priors

SIGNIFICANCE = 4  # Standard deviations of a detector's rate, beyond one half.
LIKELIEST = 0.45


def inverted_detectors(structure: Structure, seen: np.ndarray, shots: int) -> np.ndarray:
    """A mask of those that fire on the other side of one half than the model says."""
    priors, detectors, _ = structure.reduction.given
    signs = 1 - 2 * (detectors.T @ (priors > 0.5).astype(int) % 2)
    inverted = signs * (2 * seen - 1) * np.sqrt(shots) > SIGNIFICANCE
    inverted[structure.reduction.heralds.detectors] = False  # Their outcomes add up beyond it.
    return inverted


def errors_to_turn(
    structure: Structure, priors: np.ndarray, inverted: np.ndarray
) -> np.ndarray | None:
    """The numbers of errors that flip just these detectors, or None if there are none such.

    All such sets fit the shots equally well. So it takes the errors that are likely already, and
    the more so the further learning has raised them: one broken part is likelier than two.
    """
    if not inverted.any():
        return np.zeros(0, int)
    first, learnt = (np.minimum(p, 1 - p) for p in (structure.reduction.given.priors, priors))
    suspicions = np.minimum(learnt * np.maximum(learnt / first.clip(min=1e-300), 1), LIKELIEST)
    decoder = Decoder(with_priors(structure, suspicions), "pcwd-correlated")
    try:
        return np.flatnonzero(decoder.decode_to_errors(inverted))
    except UnexplainableShot:
        return None


def notice_of(inverted: np.ndarray, turned: np.ndarray | None, priors: np.ndarray) -> str:
    """Empty if no detector was inverted."""
    if not inverted.any():
        return ""
    names = _listing([f"D{detector}" for detector in np.flatnonzero(inverted)])
    start = f"{names} fire in most shots where the model says few, or the reverse"
    if turned is None:
        return (
            f"{start}, and no errors flip just these, so the learnt priors stop at 0.5; give more "
            "shots, or add the error that is missing to the model"
        )
    errors = _listing([f"{error} at {priors[error]:.3g}" for error in turned])
    return (
        f"{start}, so errors were learnt beyond 0.5: {errors}; other errors may explain that "
        "equally well, so check the device, and the signs of the circuit's measurements"
    )


def _listing(words: list[str]) -> str:
    return ", ".join(words[:6]) + f" and {len(words) - 6} more" * (len(words) > 6)
