"""Checks the tables of results, loss flags and flip probabilities that users pass."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp


def bits_of(name: str, table: Any, shape: tuple[int, ...]) -> np.ndarray:
    """As bool."""
    array = _shaped(name, table, shape, "zeros and ones")
    if array.dtype != bool:
        _require(name, array, (array == 0) | (array == 1), "use only 0 and 1")
    return np.ascontiguousarray(array, bool)


def stand_ins(numbers: np.ndarray) -> np.ndarray:
    """The values that these results get if they are lost. They are fixed, but look random: zeros
    would settle ties in favour of the zeros that most experiments prepare, and so hide failures."""
    words = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(np.bitwise_count(words) % 2 == 1)


def results_of(
    table: Any, lost: np.ndarray | None, shape: tuple[int, ...], first: int = 0
) -> np.ndarray:
    """As bool, from the result of that number on. Any number may stand for a lost one."""
    array = _shaped("measurements", table, shape, "zeros and ones")
    if lost is not None:
        array = np.where(lost, stand_ins(first + np.arange(shape[-1])), array)
    if array.dtype != bool:
        cure = "use only 0 and 1, and flag a lost result in lost="
        _require("measurements", array, (array == 0) | (array == 1), cure)
    return array.astype(bool, copy=False)


def probabilities_of(table: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _shaped("flip_probabilities", table, shape, "probabilities")
    if array.dtype == bool:
        raise ValueError("flip_probabilities has dtype bool; give numbers, and flags as lost=")
    cure = "give probabilities from 0 to 1, and 0.5 for a result that tells nothing"
    if array.size and not (array.min() >= 0 and array.max() <= 1):
        _require("flip_probabilities", array, (array >= 0) & (array <= 1), cure)
    return array


def _shaped(name: str, table: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    try:
        array = table.toarray() if sp.issparse(table) else np.asarray(table)
    except ValueError as error:
        raise ValueError(f"the rows of {name} differ in length; give shape {shape}") from error
    if array.shape != shape or (array.size and array.dtype.kind not in "biuf"):
        axes = "a row for each shot and a column" if len(shape) == 2 else "an entry"
        raise ValueError(
            f"{name} has shape {array.shape} and dtype {array.dtype}; give {what} of shape "
            f"{shape}, not bit-packed, with {axes} for each measurement result, loss checks "
            "included"
        )
    return np.asarray(array)


def _require(name: str, array: np.ndarray, is_valid: np.ndarray, cure: str) -> None:
    if not is_valid.all():
        index = np.argwhere(~is_valid)[0].tolist()
        raise ValueError(f"{name}{index} is {array[tuple(index)]}; {cure}")


def rows_of(table: Any) -> int:
    """How many shots a table of measurements holds."""
    if sp.issparse(table):
        return int(table.shape[0])
    if not hasattr(table, "__len__") or (len(table) and np.ndim(table[:1]) == 1):
        raise ValueError("measurements must have a row for each shot; put a single shot in a list")
    return len(table)


def require_no_sweep_bits(has_sweep_bits: bool) -> None:
    if has_sweep_bits:
        raise ValueError(
            "the circuit has sweep bits, without which its results say nothing; turn them into "
            "detection events with Stim's m2d, and decode those"
        )


def flag_warnings(is_unexpected: bool, has_ambiguous_flags: bool) -> Iterator[str]:
    """A flag is *unexpected* on a result that the circuit's loss cannot reach."""
    if is_unexpected:
        yield (
            "a result is flagged as lost, but the circuit has no loss before it. Only its value "
            "is taken as unknown, and not the gates that its qubit missed; put the machine's loss "
            "into the circuit, as add_loss does"
        )
    if has_ambiguous_flags:
        yield (
            "some loss shows only in results of several qubits, as of MPP. Those values are taken "
            "as unknown, but the loss itself as ordinary noise, so gaps can be too sure; add "
            "HERALDED_ERASE[loss_check](0) for those qubits"
        )
