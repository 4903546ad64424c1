"""A sinter task, sampled and decoded by us, so that its loss is honoured and its gaps are seen."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import sinter
import stim

from sinter_pcwd.codes.checks import warn_of_counted_checks
from sinter_pcwd.codes.loss import has_loss, is_marked
from sinter_pcwd.model.dem import pauli_model, read_errors
from sinter_pcwd.plugin.adapter import loaded_decoder, with_gaps_of_kept_shots
from sinter_pcwd.plugin.masks import clear_of, unselected
from sinter_pcwd.validation import warn

# From the gaps of the kept shots, and whether each failed, to custom counts.
GapCounter = Callable[[np.ndarray, np.ndarray], Counter[str]]
APPROXIMATE_LOSS = (
    "this circuit is not CSS up to Hadamard and Pauli gates, so its loss is sampled approximately, "
    "as random Pauli errors; see the limits in docs/guides/loss.md before you publish its rate"
)


class Experiment(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, name: str, count_gaps: GapCounter) -> None:
        self._task, self._count_gaps, dem = task, count_gaps, task.detector_error_model
        self._sample: Callable[[int], tuple[np.ndarray, ...]]
        counted = unselected(task.postselected_observables_mask, task.circuit)
        warn_of_counted_checks(task.circuit, counted)
        # The mark can outlast the loss, as it does in `without_noise`.
        is_lossy = has_loss(task.circuit) or (dem is not None and is_marked(dem))
        if is_lossy:
            from sinter_pcwd.readout.sampler import LossSampler  # Only workers need Numba.

            _require_own_model(task.circuit, dem)
            decoder = loaded_decoder(task.circuit, name)
            loss_sampler = LossSampler(task.circuit)
            if not loss_sampler.is_exact:
                warn(APPROXIMATE_LOSS)
            self._sample = partial(_with_flags, loss_sampler.sample_detectors)
            self._sample(1)
        else:
            if dem is None:
                dem = task.circuit.detector_error_model(approximate_disjoint_errors=True)
            decoder, sampler = loaded_decoder(dem, name), task.circuit.compile_detector_sampler()
            self._sample = partial(sampler.sample, separate_observables=True, bit_packed=True)
        self._decode = with_gaps_of_kept_shots(decoder, task.postselected_observables_mask)
        # Loads the kernels, so that sinter does not count that as decoding time.
        lost = np.zeros((0, task.circuit.num_measurements), bool) if is_lossy else None
        self._decode(np.zeros((0, -(-decoder.num_detectors // 8)), np.uint8), lost=lost)

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        events, flips, *lost = self._sample(suggested_shots)
        passed = clear_of(events, self._task.postselection_mask)
        predictions, gaps = self._decode(events[passed], lost=lost[0][passed] if lost else None)
        mistakes = predictions ^ flips[passed]
        kept = clear_of(mistakes, self._task.postselected_observables_mask)
        failed = mistakes[kept].any(axis=1)
        return sinter.AnonTaskStats(
            shots=len(events),
            errors=int(failed.sum()),
            discards=len(events) - len(failed),
            seconds=time.monotonic() - start,
            custom_counts=self._count_gaps(gaps[kept], failed),
        )


def _with_flags(
    sample: Callable[[int], tuple[np.ndarray, ...]], shots: int
) -> tuple[np.ndarray, ...]:
    *both, lost = sample(shots)
    return *(np.packbits(own, axis=1, bitorder="little") for own in both), lost


def _require_own_model(circuit: stim.Circuit, dem: stim.DetectorErrorModel | None) -> None:
    """Sinter fills in the circuit's model, decomposed or not. Another would be ignored."""

    def log_biases(model: stim.DetectorErrorModel) -> np.ndarray:
        priors, detectors, _ = read_errors(model)
        return detectors.T @ np.log(abs(1 - 2 * priors).clip(1e-9))

    if dem is not None:
        own, given = log_biases(pauli_model(circuit)), log_biases(dem)
        # Decomposing changes how Stim approximates a channel, and pickles round to six digits.
        if own.shape != given.shape or not np.allclose(own, given, rtol=0.01):
            raise ValueError(
                "a circuit with loss is decoded by its own noise, so the task's "
                "detector_error_model would be ignored; leave that out"
            )
