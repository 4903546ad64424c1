"""A sinter sampler that knows the Pauli weight of each error that causes a failure."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import sinter

from sinter_pcwd.plugin.adapter import loaded_decoder
from sinter_pcwd.sampling.pauli_errors import PauliChannel
from sinter_pcwd.settings import DecoderChoice, resolve

COUNT_PREFIX = "failures_of_weight_"
MAX_BATCH = 1024


@dataclass(frozen=True)
class PauliWeightSampler(sinter.Sampler):
    """Samples code-capacity depolarizing noise, for `custom_decoders=`.

    Each failure adds to the custom count "failures_of_weight_W". If a task's `json_metadata`
    has the key "weight", only errors of that Pauli weight are drawn; the circuit's probability
    then serves only as the decoder's prior.

    Examples:
        >>> custom_decoders = {"pcwd-by-weight": PauliWeightSampler("pcwd")}
    """

    decoder: DecoderChoice = "pcwd"

    def __post_init__(self) -> None:
        resolve(self.decoder)

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        """Builds the sampler of one task. Sinter calls this.

        Examples:
            >>> circuit = memory_circuit(triangular_code(3), p=0.01)
            >>> dem, weight = circuit.detector_error_model(), {"weight": 1}
            >>> task = sinter.Task(circuit=circuit, detector_error_model=dem, json_metadata=weight)
            >>> PauliWeightSampler().compiled_sampler_for_task(task).sample(100).errors
            0
        """
        if task.postselection_mask is not None or task.postselected_observables_mask is not None:
            raise ValueError("PauliWeightSampler does not postselect; remove the task's masks")
        return _CompiledSampler(task, self.decoder)


def failure_weights(stats: sinter.TaskStats) -> np.ndarray:
    """The Pauli weight of each failure that the statistics record."""
    counts = {key: n for key, n in stats.custom_counts.items() if key.startswith(COUNT_PREFIX)}
    weights = np.array([key.removeprefix(COUNT_PREFIX) for key in counts], int)
    return np.repeat(weights, list(counts.values()))


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, decoder: DecoderChoice) -> None:
        metadata = task.json_metadata
        self._weight = metadata.get("weight") if isinstance(metadata, dict) else None
        self._channel = PauliChannel(task.circuit)
        dem = task.detector_error_model or task.circuit.detector_error_model()
        self._decoder = loaded_decoder(dem, decoder)
        self._rng = np.random.default_rng()

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        errors = self._channel.sample(min(suggested_shots, MAX_BATCH), self._rng, self._weight)
        events, flips = self._channel.measure(errors)
        failed = (self._decoder.decode_batch(events) != flips).any(axis=1)
        weights = np.count_nonzero(errors[failed], axis=1)
        return sinter.AnonTaskStats(
            shots=len(errors),
            errors=len(weights),
            seconds=time.monotonic() - start,
            custom_counts=Counter(f"{COUNT_PREFIX}{weight}" for weight in weights),
        )
