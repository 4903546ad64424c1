"""Samplers that count each shot by its gap, so that post-selection can be chosen afterwards."""

import math
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import sinter

from sinter_pcwd.plugin.adapter import loaded_decoder, with_gaps_of_kept_shots
from sinter_pcwd.plugin.masks import clear_of
from sinter_pcwd.settings import GAP_SAMPLERS

DECIBELS_PER_NAT = 10 / math.log(10)
MAX_DECIBELS = 100  # Larger gaps count as this, which bounds the size of a row.


def sinter_samplers() -> dict[str, sinter.Sampler]:
    """The gap samplers by name, for `custom_decoders=` and `--custom_decoders_module_function`.

    Each shot that the task's masks keep adds to the custom count "C<n>" if it is decoded
    correctly, and else to "E<n>". Here n is its gap in whole decibels, at most 100. The gap is
    that of the observables which the task does not postselect, given that the others passed.

    >>> list(sinter_samplers())
    ['pcwd-correlated-gap', 'pcwd-fast-gap']
    """
    return {name: GapSampler(decoder) for name, decoder in GAP_SAMPLERS.items()}


@dataclass(frozen=True)
class GapSampler(sinter.Sampler):
    decoder: str

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _CompiledSampler(task, self.decoder)


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, decoder: str) -> None:
        dem = task.detector_error_model
        if dem is None:
            dem = task.circuit.detector_error_model(approximate_disjoint_errors=True)
        self._task, mask = task, task.postselected_observables_mask
        self._decode = with_gaps_of_kept_shots(loaded_decoder(dem, decoder), mask)
        self._sampler = task.circuit.compile_detector_sampler()

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        events, flips = self._sampler.sample(
            suggested_shots, separate_observables=True, bit_packed=True
        )
        passed = clear_of(events, self._task.postselection_mask)
        predictions, gaps = self._decode(events[passed])
        mistakes = predictions ^ flips[passed]
        kept = clear_of(mistakes, self._task.postselected_observables_mask)
        failed = mistakes[kept].any(axis=1)
        return sinter.AnonTaskStats(
            shots=len(events),
            errors=int(failed.sum()),
            discards=len(events) - len(failed),
            seconds=time.monotonic() - start,
            custom_counts=gap_counts(gaps[kept], failed),
        )


def gap_counts(gaps: np.ndarray, failed: np.ndarray) -> Counter[str]:
    decibels = np.rint(gaps * DECIBELS_PER_NAT).clip(0, MAX_DECIBELS).astype(int)
    return _counts("C", decibels[~failed]) + _counts("E", decibels[failed])


def _counts(letter: str, decibels: np.ndarray) -> Counter[str]:
    values, counts = np.unique(decibels, return_counts=True)
    return Counter({f"{letter}{n}": int(count) for n, count in zip(values, counts, strict=True)})
