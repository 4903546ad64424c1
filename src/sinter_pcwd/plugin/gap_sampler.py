"""Samplers that count each shot by its gap, so that post-selection can be chosen afterwards."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import sinter

from sinter_pcwd.plugin.experiment import Experiment
from sinter_pcwd.settings import GAP_SAMPLERS, LOSS_SAMPLERS

DECIBELS_PER_NAT = 10 / math.log(10)
MAX_DECIBELS = 100  # Larger gaps count as this, which bounds the size of a row.


def sinter_samplers() -> dict[str, sinter.Sampler]:
    """The samplers by name, for `custom_decoders=` and `--custom_decoders_module_function`.

    They sample a circuit's loss and leakage, and decode with its flags. Each shot that the task's
    masks keep adds to the custom count "C<n>" if it is decoded correctly, and else to "E<n>". Here
    n is its gap in whole decibels, at most 100. The gap is that of the observables which the task
    does not postselect, given that the others passed. Each sampler has two names.

    Examples:
        >>> list(sinter_samplers())[:4]
        ['pcwd-correlated-gap', 'pcwd-fast-gap', 'pcwd-ml-gap', 'pcwd-correlated-loss']
    """
    return {name: GapSampler(own) for name, own in (GAP_SAMPLERS | LOSS_SAMPLERS).items()}


@dataclass(frozen=True)
class GapSampler(sinter.Sampler):
    decoder: str

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return Experiment(task, self.decoder, gap_counts)


def gap_counts(gaps: np.ndarray, failed: np.ndarray) -> Counter[str]:
    decibels = np.rint(gaps * DECIBELS_PER_NAT).clip(0, MAX_DECIBELS).astype(int)
    return _counts("C", decibels[~failed]) + _counts("E", decibels[failed])


def _counts(letter: str, decibels: np.ndarray) -> Counter[str]:
    values, counts = np.unique(decibels, return_counts=True)
    return Counter({f"{letter}{n}": int(count) for n, count in zip(values, counts, strict=True)})
