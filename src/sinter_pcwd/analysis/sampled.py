"""Sinter's statistics in the form of the estimator's results, so that both can share a curve."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import sinter
import stim

from sinter_pcwd.analysis.distance_curves import Measured, as_count
from sinter_pcwd.analysis.families import without_size_keys
from sinter_pcwd.analysis.intervals import Estimate, binomial_estimate
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.codes.blocks import qubits_in_use
from sinter_pcwd.codes.circuits import circuit_metadata, memory_circuit
from sinter_pcwd.codes.lattices import toric_code, triangular_code
from sinter_pcwd.codes.superdense import superdense_circuit
from sinter_pcwd.files.text import read_circuit
from sinter_pcwd.validation import warn

LEAST_FAILURES = 10  # The logarithm of a smaller count is too unsure for a fit.
FEW_FAILURES = f"it has fewer than {LEAST_FAILURES} failures, so no fit uses it; collect more"
COMBINATION = "obs_mistake_mask="  # From sinter's --count_observable_error_combos.


def sampled_rate(row: sinter.TaskStats) -> FailureRate:
    kept, doubts = row.shots - row.discards, (FEW_FAILURES,) * (row.errors < LEAST_FAILURES)
    rate = binomial_estimate(row.errors, kept)
    return FailureRate(*rate, doubts, kept / max(row.shots, 1), (), row.shots)


def observable_rates(row: sinter.TaskStats) -> list[Estimate] | None:
    """Empty if they were not counted, and None if that was so in only some of the shots."""
    masks = _combinations(row)
    if masks and sum(masks.values()) != row.errors:
        return None
    counts = Counter[int]()
    for mask, count in masks.items():
        counts.update({number: count * (letter == "E") for number, letter in enumerate(mask)})
    return [binomial_estimate(counts[n], row.shots - row.discards) for n in sorted(counts)]


def sampled_results(
    stats: Sequence[sinter.TaskStats], estimated: Sequence[Measured]
) -> Iterator[Measured]:
    """They take their settings from the `estimated` results of their decoder, where those agree.
    Their metadata must be as from `usual_metadata`."""
    tasks = Counter((row.decoder, json.dumps(row.json_metadata, sort_keys=True)) for row in stats)
    repeated = {decoder for (decoder, _), count in tasks.items() if count > 1}
    if repeated:
        warn(
            f"some tasks of {min(repeated)} have the same metadata, though their circuits or "
            "masks differ; if they are not of one family, collect them with metadata that differ"
        )
    for row in stats:
        # Postselection may discard nothing at a large distance, so its siblings tell.
        siblings = (
            [row] if row.decoder in repeated else (s for s in stats if s.decoder == row.decoder)
        )
        settings = {"least_gap": 0.0, "postselected": any(own.discards for own in siblings)}
        alike = [
            own
            for own in estimated
            if own.decoder == row.decoder and settings.items() <= own.settings.items()
        ]
        if len({json.dumps(own.settings) for own in alike}) == 1:
            settings = alike[0].settings
        twin = next((own for own in alike if own.metadata == row.json_metadata), None)
        qubits, observables = twin[4:6] if twin else _sizes(row)
        noise = twin.noise if twin else ""
        rate = sampled_rate(row)
        yield Measured(row.decoder, row.json_metadata, settings, noise, qubits, observables, rate)


def with_sizes_masked(results: Sequence[Measured]) -> list[Measured]:
    """So that metadata which only restate the distance part no family."""
    results = list(results)
    for decoder in {own.decoder for own in results}:
        rows = [n for n, own in enumerate(results) if own.decoder == decoder and _has_distance(own)]
        masked = without_size_keys([results[n].metadata for n in rows])
        for n, metadata in zip(rows, masked, strict=True):
            results[n] = results[n]._replace(metadata=metadata)
    return results


def _has_distance(result: Measured) -> bool:
    return isinstance(result.metadata, dict) and isinstance(result.metadata.get("d"), int)


def usual_metadata(metadata: Any) -> dict[str, Any]:
    """With the keys d, r and q. Sinter's default is the path alone, which may spell those out."""
    found = dict(metadata) if isinstance(metadata, dict) else {}
    if list(found) == ["path"] and isinstance(found["path"], str):
        with suppress(ValueError):
            found |= sinter.comma_separated_key_values(found["path"])
    for short, long in ("d", "distance"), ("r", "rounds"), ("q", "qubits"):
        if long in found:
            found.setdefault(short, found.pop(long))
    return found


def _combinations(row: sinter.TaskStats) -> dict[str, int]:
    counts = row.custom_counts.items()
    return {k.removeprefix(COMBINATION): n for k, n in counts if k.startswith(COMBINATION)}


def _sizes(row: sinter.TaskStats) -> tuple[int, int]:
    """The qubits, or 0 if they are not known, and the observables."""
    metadata = row.json_metadata
    qubits, observables = 0, max(map(len, _combinations(row)), default=1)
    with suppress(ValueError, OSError, KeyError, TypeError):
        circuit = _circuit_of(metadata)
        qubits, observables = len(qubits_in_use(circuit)), circuit.num_observables
    qubits = as_count(metadata.get("q")) or qubits
    return qubits, as_count(metadata.get("observables")) or observables


def _circuit_of(metadata: dict[str, Any]) -> stim.Circuit:
    """The file that the metadata name, or one of the same size if `gen` wrote them."""
    if Path(metadata.get("path", "")).is_file():
        return read_circuit(Path(metadata["path"]))
    name, distance = str(metadata["code"]), metadata["d"]
    if name == "superdense" and metadata.keys() >= {"noise", "basis", "r", "p"}:
        check = "teleport" if metadata.get("check") == "teleport" else None
        return superdense_circuit(distance, p=0, rounds=2, loss_check=check)
    if name == "toric":
        code = toric_code(metadata["L"])
    else:
        code = triangular_code(distance, tiling=".".join(name.removeprefix("triangular-")))
    if circuit_metadata(code, p=metadata["p"], noise=metadata["noise"]).items() <= metadata.items():
        return memory_circuit(code, p=0)
    raise ValueError("gen does not write such metadata")
