"""Checks the detection events that users pass, and brings them to sets of detectors."""

import numpy as np
from numpy.typing import ArrayLike

from sinter_pcwd.kernels import bits


def single_shot(syndrome: ArrayLike) -> np.ndarray:
    array = np.asarray(syndrome)
    if array.ndim != 1:
        raise ValueError(
            f"the syndrome has shape {array.shape}; give one bit a detector, or use decode_batch"
        )
    return array[None]


def detector_sets(shots: ArrayLike, num_detectors: int, *, bit_packed: bool) -> np.ndarray:
    array = np.asarray(shots)
    if array.ndim != 2:
        raise ValueError(
            f"detection events have shape {array.shape}; give one row a shot, or use decode"
        )
    return (_from_packed if bit_packed else _from_unpacked)(array, num_detectors)


def _from_packed(array: np.ndarray, num_detectors: int) -> np.ndarray:
    width = -(-num_detectors // 8)
    if array.dtype != np.uint8:
        raise ValueError(
            f"bit-packed detection events must be uint8, not {array.dtype}; "
            "sample with bit_packed=True"
        )
    if array.shape[1] != width:
        raise ValueError(
            f"detection events have {array.shape[1]} bytes a shot, but this model has "
            f"{num_detectors} detectors and needs {width}; sample with bit_packed=True"
        )
    if num_detectors % 8 and (stray := array[:, -1] >> num_detectors % 8).any():
        raise ValueError(
            f"shot {np.flatnonzero(stray)[0]} has a bit set beyond this model's {num_detectors} "
            "detectors; pack with bitorder='little', and do not append observables"
        )
    return bits.from_bytes(array)


def _from_unpacked(array: np.ndarray, num_detectors: int) -> np.ndarray:
    if array.size and array.dtype.kind not in "biu":
        raise ValueError(f"detection events have dtype {array.dtype}; give bool or integers")
    if array.shape[1] != num_detectors:
        raise ValueError(
            f"detection events have {array.shape[1]} bits a shot, but this model has "
            f"{num_detectors} detectors; for packed shots pass bit_packed_shots=True"
        )
    if array.size and not 0 <= array.min() <= array.max() <= 1:
        shot, detector = np.argwhere((array < 0) | (array > 1))[0]
        raise ValueError(
            f"shot {shot} holds {array[shot, detector]} at detector {detector}; use only 0 and 1"
        )
    return bits.pack(array.astype(bool, copy=False))
