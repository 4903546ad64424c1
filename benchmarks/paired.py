"""Compares two versions of the engine on the same shots, which shows a change of 1% in failures.

    PYTHONPATH=OTHER_CHECKOUT/src python benchmarks/paired.py out/before
    python benchmarks/paired.py out/after --against out/before

A run resumes. It needs CIRCUITS for the workloads that are files.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
import workloads
from lossy_circuits import analog_readout, with_result_noise
from timing import SEED
from workloads import ANALOG_ERROR, PRESETS

from sinter_pcwd import Decoder, LossSampler

CHUNK = 2000
# In thousands of shots.
WORKLOADS = {
    "toric:2:0.0398": 2000,
    "toric:4:0.1": 160,
    "toric:4:0.17": 4,
    "triangular:9:0.1": 150,
    "superdense:5:0.002": 400,
    "superdense:7:0.002": 400,
    "superdense:9:0.002": 300,
    "superdense:5:0.001": 2000,
    "superdense:7:0.001": 2000,
    "cx-8-8:5:0.001": 80,
    "clifford-8-8:5:0.001": 40,
    "cx-2-8:3:0.001": 80,
    "clifford-2-8:3:0.001": 80,
    "erasure:5:0.15": 100,
    "bit-flip:7:0.04": 200,
    "deformed:7:0.15": 50,
    "loss:5:0.003": 100,
    "loss:7:0.003": 100,
    "loss-clifford:5:0.003": 10,
    "only-loss:7:0.009": 6,
    "analog:5:0": 100,
    "midout_d7_r7_si1000_p0.002": 100,
    "surface_d11_r11_si1000_p0.002": 600,
    "bicycle72_r6_si1000_p0.002": 60,
    "gross_r12_uniform_p0.004": 30,
}


def chunks(name: str, circuit: stim.Circuit, shots: int) -> Iterator[tuple]:
    """Detection events, flips, and the other arguments of `decode_batch`."""
    if name.startswith("analog"):
        sampler = LossSampler(with_result_noise(circuit, 0), seed=SEED)
        converter, rng = circuit.compile_m2d_converter(), np.random.default_rng(SEED)
        for _ in range(shots // CHUNK):
            results, chances = analog_readout(circuit, sampler.sample(CHUNK)[0], ANALOG_ERROR, rng)
            events, flips = converter.convert(measurements=results, separate_observables=True)
            yield events, flips, {"flip_probabilities": chances}
    elif "loss" in name or "leakage" in name:
        sampler = LossSampler(circuit, seed=SEED)
        for _ in range(shots // CHUNK):
            events, flips, lost = sampler.sample_detectors(CHUNK)
            yield events, flips, {"lost": lost}
    else:
        stims = circuit.compile_detector_sampler(seed=SEED)
        for _ in range(shots // CHUNK):
            yield *stims.sample(CHUNK, separate_observables=True), {}


def decoded(name: str, shots: int) -> dict[str, np.ndarray]:
    """By preset and shot, whether it fails and its gap; and by preset, the seconds in all."""
    circuit, found, seconds = workloads.load(name), [], np.zeros(len(PRESETS))
    decoders = [Decoder.from_circuit(circuit, decoder=preset) for preset in PRESETS]
    for events, flips, options in chunks(name, circuit, shots):
        for number, decoder in enumerate(decoders):
            start = time.process_time()
            answers, gaps = decoder.decode_batch(events, return_gaps=True, **options)
            seconds[number] += (time.process_time() - start) * (len(found) >= len(PRESETS))
            found.append([(answers != flips).any(axis=1), gaps])
    failed, gaps = np.concatenate(np.reshape(found, (-1, len(PRESETS), 2, CHUNK)), 2).swapaxes(0, 1)
    return {"failed": failed > 0, "gaps": gaps.astype(np.float16), "seconds": seconds}


def comparison(own: np.ndarray, other: np.ndarray) -> str:
    """Of two masks of failures. Only the shots on which they differ add to the standard error."""
    ratio, error = np.array([own.sum(), np.sqrt((own != other).sum())]) / max(other.sum(), 1)
    return f"{own.sum()} to {other.sum()}, {ratio:.3f} ± {error:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--against", type=Path, help="the folder of the other version")
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, choices=WORKLOADS)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.workloads:
        if not (path := arguments.folder / f"{name}.npz").exists():
            np.savez_compressed(path, **decoded(name, 1000 * WORKLOADS[name]))
        if arguments.against:
            own, other = np.load(path), np.load(arguments.against / path.name)
            for number, preset in enumerate(PRESETS):
                failures = comparison(own["failed"][number], other["failed"][number])
                seconds = own["seconds"][number] / other["seconds"][number]
                print(f"{name}, {preset}: {failures}, in {seconds:.2f} of the time", flush=True)


if __name__ == "__main__":
    main()
