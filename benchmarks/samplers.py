"""Sinter samplers for the counts that need more than one decoder's failures."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import sinter
import workloads

Tally = Callable[[int], dict[str, float]]  # For so many new shots. Its first count is the errors.
MILLION = 10**6  # Sinter's counts are whole, so expected failures are kept in millionths.


class Tallying(sinter.Sampler):
    def tally_for(self, task: sinter.Task) -> Tally:
        raise NotImplementedError

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _Compiled(self.tally_for(task))


@dataclass
class _Compiled(sinter.CompiledSampler):
    tally: Tally

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        counts = Counter({key: round(n) for key, n in self.tally(suggested_shots).items()})
        errors, seconds = next(iter(counts.values())), time.monotonic() - start
        return sinter.AnonTaskStats(suggested_shots, errors, 0, seconds, counts)


@dataclass
class SameShots(Tallying):
    """The failures of each decoder."""

    names: list[str]

    def compiled(self, name: str, task: sinter.Task) -> sinter.CompiledDecoder:
        return workloads.sinter_decoder(name).compile_decoder_for_dem(dem=task.detector_error_model)

    def tally_for(self, task: sinter.Task) -> Tally:
        decoders = {name: self.compiled(name, task) for name in self.names}
        sampler = task.circuit.compile_detector_sampler()

        def tally(shots: int) -> dict[str, float]:
            events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
            answers = {
                name: decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
                for name, decoder in decoders.items()
            }
            return {name: (found != flips).any(axis=1).sum() for name, found in answers.items()}

        return tally
