"""Gaussian numbers that are the same in every run, and with every version of NumPy."""

import numpy as np
from scipy.special import ndtri


def fixed_gaussians(seed: int, shape: int | tuple[int, ...]) -> np.ndarray:
    return ndtri(((np.random.PCG64(seed).random_raw(shape) >> np.uint64(40)) + 0.5) / 2**24)
