"""The only reader of a `stim.DetectorErrorModel`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import stim

from sinter_pcwd.codes.logical import RANDOM_OUTCOMES
from sinter_pcwd.model.error_model import Errors, parity_matrix

MAX_INSTRUCTIONS = 30_000_000
MAX_TARGETS = 200_000_000
MAX_DETECTORS = 2_000_000
MAX_OBSERVABLES = 100_000
AXES = 5  # No convention that we read has more coordinates.


def read_components(dem: stim.DetectorErrorModel) -> Errors | None:
    """One row for each `^` component of each error. None if no error is decomposed."""
    return read_errors(dem, split=True) if "^" in str(dem) else None


def read_errors(dem: stim.DetectorErrorModel, *, split: bool = False) -> Errors:
    """One row for each `error` of the flattened model, with its `^` components summed."""
    require_model(dem)
    require_within_limit("detectors", dem.num_detectors, MAX_DETECTORS)
    block = read_block(dem, split=split)
    require_within_limit("instructions when flattened", block.instructions, MAX_INSTRUCTIONS)
    require_within_limit("error targets when flattened", block.targets, MAX_TARGETS)
    priors, detectors, observables = _unroll(block)
    return Errors(
        priors,
        parity_matrix(detectors[0], detectors[1], (len(priors), dem.num_detectors)),
        parity_matrix(observables[0], observables[1], (len(priors), dem.num_observables)),
    )


def read_block(dem: stim.DetectorErrorModel, *, split: bool = False) -> "Block":
    require_within_limit("observables", dem.num_observables, MAX_OBSERVABLES)
    try:
        return _parse(dem, split)
    except RecursionError:
        raise ValueError("the model nests its repeat blocks too deeply; flatten some") from None


def as_model(dem: Any) -> stim.DetectorErrorModel:
    """Deltakit-stim is a fork of Stim, and has classes of its own."""
    kind = type(dem)
    if kind.__name__ == "DetectorErrorModel" and kind.__module__.startswith("deltakit_stim"):
        return stim.DetectorErrorModel(str(dem))
    require_model(dem)
    return dem


def require_model(dem: object) -> None:
    if not isinstance(dem, stim.DetectorErrorModel):
        raise ValueError(
            f"expected a stim.DetectorErrorModel, not {type(dem).__name__}; for a circuit, use "
            "from_circuit, or call circuit.detector_error_model(approximate_disjoint_errors=True)"
        )


def require_circuit_or_model(model: object) -> None:
    if not isinstance(model, stim.Circuit | stim.DetectorErrorModel):
        raise ValueError(
            f"model is a {type(model).__name__}; give a stim.Circuit or stim.DetectorErrorModel"
        )


def model_of(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model that sinter derives: decomposed, where that is possible."""
    with suppress(ValueError):
        return circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=True)
    return pauli_model(circuit)


def pauli_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Stim's model, not decomposed. It leaves out any loss."""
    with suppress(ValueError):
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)
    except ValueError as error:
        if "non-deterministic observables" in str(error):
            error.add_note(f"Make each observable deterministic, or {RANDOM_OUTCOMES}.")
        raise


def with_new_priors(dem: stim.DetectorErrorModel, priors: np.ndarray) -> stim.DetectorErrorModel:
    """Flattened, with one prior for each `error`."""
    result, remaining = stim.DetectorErrorModel(), iter(priors.tolist())
    for line in dem.flattened():
        if line.type == "error":
            line = stim.DemInstruction(
                "error", [next(remaining)], line.targets_copy(), tag=line.tag
            )
        result.append(line)
    return result


def error_lines(errors: Errors, shift: int = 0) -> Iterator[str]:
    """As the instructions of a model whose detectors have been shifted by so many."""
    priors, detectors, observables = errors
    targets = (
        [own[start:end] for start, end in pairwise(matrix.indptr.tolist())]
        for matrix, own in (
            (detectors, [f"D{number}" for number in (detectors.indices - shift).tolist()]),
            (observables, [f"L{number}" for number in observables.indices.tolist()]),
        )
    )
    for prior, fired, flipped in zip(priors.tolist(), *targets, strict=True):
        yield " ".join([f"error({prior!r})", *fired, *flipped])


def flat_lines(errors: Errors) -> Iterator[str]:
    """A whole model."""
    yield from error_lines(errors)
    for word, matrix in (
        ("detector D", errors.detectors),
        ("logical_observable L", errors.observables),
    ):
        if matrix.shape[1]:
            yield f"{word}{matrix.shape[1] - 1}"


def read_tags(dem: stim.DetectorErrorModel) -> list[str]:
    """One for each `error` of the flattened model."""
    return [line.tag for line in dem.flattened() if line.type == "error"]


def read_coordinates(dem: stim.DetectorErrorModel) -> list[list[float]]:
    coordinates = dem.get_detector_coordinates()
    return [coordinates[detector] for detector in range(dem.num_detectors)]


def require_within_limit(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(
            f"the model has {count:,} {what}, above the limit of {limit:,}; "
            "use fewer rounds or a smaller code; a Stream, and pcwd-stream in sinter and predict, "
            "take repeat blocks of any length"
        )


class Repeat(NamedTuple):
    first_error: int
    first_detector: int
    first_instruction: int
    origin: np.ndarray  # Of its coordinates.
    times: int
    body: "Block"


class Declaration(NamedTuple):
    instruction: int
    coordinates: np.ndarray


@dataclass
class Block:
    """A block, parsed once however often it repeats. Indices count from its start."""

    errors: int = 0
    shift: int = 0
    instructions: int = 0
    targets: int = 0
    rows: list[int] = field(default_factory=list)
    priors: list[float] = field(default_factory=list)
    detectors: list[int] = field(default_factory=list)  # Error, detector, error, ...
    observables: list[int] = field(default_factory=list)  # Error, observable, error, ...
    shifts: list[int] = field(default_factory=list)  # At each error.
    declared: dict[int, Declaration] = field(default_factory=dict)  # By detector: the first.
    offset: np.ndarray = field(default_factory=lambda: np.zeros(AXES))  # Its shift of coordinates.
    repeats: list[Repeat] = field(default_factory=list)


def _parse(dem: stim.DetectorErrorModel, split: bool) -> Block:
    block = Block()
    for instruction in dem:
        block.instructions += 1
        if isinstance(instruction, stim.DemRepeatBlock):
            count, body = instruction.repeat_count, _parse(instruction.body_copy(), split)
            starts = block.errors, block.shift, block.instructions, block.offset
            block.repeats.append(Repeat(*starts, count, body))
            block.offset = block.offset + count * body.offset
            block.errors += count * body.errors
            block.shift += count * body.shift
            block.targets += count * body.targets
            block.instructions += count * max(body.instructions, 1)
        elif instruction.type == "shift_detectors":
            block.shift += instruction.targets_copy()[0]
            block.offset = block.offset + _padded(instruction.args_copy(), 0)
        elif instruction.type == "detector":
            place = block.offset + _padded(instruction.args_copy(), np.nan)
            for target in instruction.targets_copy():
                first = Declaration(block.instructions, place)
                block.declared.setdefault(block.shift + target.val, first)
        elif instruction.type == "error":
            for targets in instruction.target_groups() if split else [instruction.targets_copy()]:
                _parse_error(instruction.args_copy()[0], targets, block)
    block.targets += (len(block.detectors) + len(block.observables)) // 2
    return block


def _padded(coordinates: list[float], filler: float) -> list[float]:
    return [*coordinates, *[filler] * AXES][:AXES]


def _parse_error(prior: float, targets: list[stim.DemTarget], block: Block) -> None:
    for target in targets:
        if target.is_relative_detector_id():
            block.detectors += (block.errors, block.shift + target.val)
        elif target.is_logical_observable_id():
            block.observables += (block.errors, target.val)
    block.rows.append(block.errors)
    block.priors.append(prior)
    block.shifts.append(block.shift)
    block.errors += 1


def _unroll(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Priors, then (error, detector) and (error, observable) pairs as (2, entries) arrays."""
    priors = np.zeros(block.errors)
    priors[block.rows] = block.priors
    detectors = [np.array(block.detectors, np.int32).reshape(-1, 2).T]
    observables = [np.array(block.observables, np.int32).reshape(-1, 2).T]
    for first_error, first_detector, _, _, count, body in block.repeats:
        if count * body.errors == 0:
            continue
        body_priors, body_detectors, body_observables = _unroll(body)
        priors[first_error : first_error + count * body.errors] = np.tile(body_priors, count)
        repetition = np.arange(count)
        rows = first_error + body.errors * repetition
        detectors.append(_tile(body_detectors, rows, first_detector + body.shift * repetition))
        observables.append(_tile(body_observables, rows, 0 * repetition))
    return priors, np.hstack(detectors), np.hstack(observables)


def _tile(entries: np.ndarray, row_offsets: np.ndarray, column_offsets: np.ndarray) -> np.ndarray:
    offsets = np.array([row_offsets, column_offsets], np.int32)
    return (offsets[:, :, None] + entries[:, None, :]).reshape(2, -1)
