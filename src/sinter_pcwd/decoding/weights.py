"""The weight of a correction: the sum of ln((1 - p) / p) over its errors."""

import numpy as np

from sinter_pcwd.decoding.indices import Given
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.error_model import weights_of
from sinter_pcwd.priors.changes import Changes


def correction_weights(errors: Given, priors: np.ndarray, changes: Changes) -> np.ndarray:
    """Under each shot's own priors, where it has some. A certain error weighs minus infinity."""
    shots, chosen = bits.entries(errors)
    own, changed = priors[chosen], bits.has_entries(errors, changes.shots, changes.errors)
    keys = (changes.shots.astype(np.int64) * len(priors) + changes.errors)[changed]
    own[np.searchsorted(shots * len(priors) + chosen, keys)] = changes.priors[changed]
    with np.errstate(divide="ignore"):
        return np.bincount(shots, weights_of(own), len(errors)).astype(float)
