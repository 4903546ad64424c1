"""Sinter's two postselection masks, which are bit-packed."""

import numpy as np
import stim


def clear_of(packed: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    return np.ones(len(packed), bool) if mask is None else ~np.any(packed & mask, axis=1)


def selected(mask: np.ndarray | None, count: int) -> list[int]:
    return [i for i in range(count) if mask is not None and mask[i // 8] >> i % 8 & 1]


def unselected(mask: np.ndarray | None, model: stim.DetectorErrorModel | stim.Circuit) -> list[int]:
    """The observables in which a kept shot can fail."""
    count = model.num_observables
    return sorted(set(range(count)) - set(selected(mask, count)))
