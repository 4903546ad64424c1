"""Checks the detection events that users pass, and brings them to sets of detectors."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels import bits

APPENDED = "they seem to hold observables too, so sample without append_observables=True"


def _as_array(shots: Any) -> Any:
    is_pair = isinstance(shots, tuple) and len(shots) == 2
    if is_pair and all(np.ndim(item) == 2 for item in shots):
        raise ValueError(
            "this is the (events, flips) pair that separate_observables=True gives; "
            "pass only the events"
        )
    try:
        return shots if sp.issparse(shots) else np.asarray(shots)
    except ValueError as error:
        raise ValueError("the shots differ in length; give each one bit a detector") from error


def single_shot(syndrome: Any, num_detectors: int, num_observables: int) -> np.ndarray:
    """As a batch of one set of detectors."""
    if is_plain_row(syndrome) and len(syndrome) == num_detectors:
        return bits.pack(syndrome[None])
    array = _as_array(syndrome)
    if sp.issparse(array) and (array.ndim == 1 or 1 in array.shape):
        array = array.toarray().ravel()
    if array.ndim != 1:
        raise ValueError(
            f"the syndrome has shape {array.shape}; give one bit a detector, or use decode_batch"
        )
    table = ShotTable(array[None], num_detectors, num_observables, bit_packed=False)
    return table.detector_sets(slice(0, 1))


def is_plain_row(events: Any) -> bool:
    """Whether these are bits in a flat array. The full checks take longer than a small shot."""
    if type(events) is not np.ndarray or events.ndim != 1 or events.dtype.kind not in "biu":
        return False
    if events.itemsize == 1:
        return not events.tobytes().translate(None, b"\0\1")
    return not np.count_nonzero(events >> 1)


class ShotTable:
    """A batch whose shape has been checked. Its rows are converted a few at a time."""

    def __init__(
        self, shots: Any, num_detectors: int, num_observables: int, *, bit_packed: bool
    ) -> None:
        array = _as_array(shots)
        if array.ndim != 2:
            raise ValueError(
                f"detection events have shape {array.shape}; give one row a shot, or use decode"
            )
        self._array = array.tocsr() if sp.issparse(array) else array
        self._num_detectors, self._bit_packed = num_detectors, bit_packed
        check = _require_packed if bit_packed else _require_unpacked
        check(array, num_detectors, num_detectors + num_observables)

    def __len__(self) -> int:
        return int(self._array.shape[0])

    def detector_sets(self, rows: slice) -> np.ndarray:
        array, count = self._array[rows], self._num_detectors
        array = array.toarray() if sp.issparse(array) else array
        if self._bit_packed:
            if count % 8 and (stray := array[:, -1] >> count % 8).any():
                raise ValueError(
                    f"shot {rows.start + np.flatnonzero(stray)[0]} has a bit set beyond this "
                    f"model's {count} detectors; pack with bitorder='little', and sample without "
                    "append_observables=True"
                )
            return bits.from_bytes(array)
        fired = array.astype(bool, copy=False)
        if array.dtype != bool and (wrong := array != fired).any():
            shot, detector = np.argwhere(wrong)[0]
            raise ValueError(
                f"shot {rows.start + shot} holds {array[shot, detector]} at detector {detector}; "
                "use only 0 and 1"
            )
        return bits.pack(fired)


def _require_packed(array: Any, num_detectors: int, with_observables: int) -> None:
    width = -(-num_detectors // 8)
    if array.dtype != np.uint8:
        raise ValueError(
            f"bit-packed detection events must be uint8, not {array.dtype}; "
            "sample with bit_packed=True"
        )
    if array.shape[1] != width:
        appended = array.shape[1] == -(-with_observables // 8)
        raise ValueError(
            f"detection events have {array.shape[1]} bytes a shot, but this model has "
            f"{num_detectors} detectors and needs {width}; "
            + (APPENDED if appended else "sample with bit_packed=True")
        )


def _require_unpacked(array: Any, num_detectors: int, with_observables: int) -> None:
    if 0 not in array.shape and array.dtype.kind not in "biuf":
        raise ValueError(f"detection events have dtype {array.dtype}; give bool or numbers")
    if array.shape[1] != num_detectors:
        cures = {
            -(-num_detectors // 8): "for packed shots pass bit_packed_shots=True",
            with_observables: APPENDED,
        }
        cure = cures.get(array.shape[1], "check that both come from the same circuit")
        raise ValueError(
            f"detection events have {array.shape[1]} bits a shot, but this model has "
            f"{num_detectors} detectors; {cure}"
        )
