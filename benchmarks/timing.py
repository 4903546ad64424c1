"""Times in turns."""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import stim
import workloads

from sinter_pcwd import Decoder

SECONDS = 10
TURN_SECONDS = 0.1
BATCH = 1024
SEED = 2026

Work = Iterator[tuple[float, float]]  # Without end: the seconds of a step, and how much it did.


def in_turns(*works: Work) -> list[float]:
    """The seconds for one unit of each. Short turns let a slow spell of the machine hit all."""
    for work in works:
        next(work)  # Builds, and loads kernels.
    totals = np.zeros((len(works), 2))
    while (least := totals[:, 0].min()) < SECONDS:
        turn = totals[:, 0].argmin()
        while totals[turn, 0] < least + TURN_SECONDS:
            totals[turn] += next(works[turn])
    return [float(f"{seconds / units:.4g}") for seconds, units in totals]


def seconds_of(function: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def batches(name: str, circuit: stim.Circuit, model: stim.Circuit | None = None) -> Work:
    """A decoder on the circuit's shots. One that gains nothing from batches gets small ones."""
    dem = workloads.model_for(name, circuit if model is None else model)
    decode = workloads.sinter_decoder(name).compile_decoder_for_dem(dem=dem).decode_shots_bit_packed
    sampler, size = circuit.compile_detector_sampler(seed=SEED), 1
    while True:
        events = sampler.sample(size, bit_packed=True)
        yield (seconds := seconds_of(decode, bit_packed_detection_event_data=events)), size
        if name in workloads.SLOW:
            size = int(np.clip(size * TURN_SECONDS / seconds, 1, min(2 * size, BATCH)))
        else:
            size = BATCH


def seconds_a_shot(workload: str, names: list[str]) -> dict[str, float]:
    circuit = workloads.load(workload)
    return dict(zip(names, in_turns(*(batches(name, circuit) for name in names)), strict=True))


def with_to_without(circuit: stim.Circuit, **options: Any) -> np.ndarray:
    """By preset: the time of `decode_batch` with these options, to that with none."""
    dem, sampler = workloads.model_of(circuit), circuit.compile_detector_sampler(seed=SEED)
    shots = [sampler.sample(BATCH, bit_packed=True) for _ in range(16)]

    def decoding(decoder: Decoder, own: dict[str, Any]) -> Work:
        for events in itertools.cycle(shots):
            yield seconds_of(decoder.decode_batch, events, bit_packed_shots=True, **own), BATCH

    decoders = [Decoder.from_detector_error_model(dem, decoder=n) for n in workloads.PRESETS]
    times = in_turns(*(decoding(decoder, own) for decoder in decoders for own in (options, {})))
    return np.divide(times[::2], times[1::2]).round(3)
