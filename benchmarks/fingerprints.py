"""Hashes of the decoders' answers on fixed shots, by which a run knows what is out of date.

Each *probe* decodes a few noisy shots with one piece of the package. A result stores the
fingerprints of the probes that it depends on. The shots come from NumPy's raw bits, so they are the
same on every machine, which Stim's samples are not.
"""

import hashlib
from collections.abc import Iterator
from functools import cache

import numpy as np
import stim
import workloads
from workloads import PRESETS

import sinter_pcwd as pcwd

SHOTS = 256
# Between them they have boundaries, a torus, bundles, several regions, and no strings.
ENSEMBLE_MODELS = (
    *("superdense:5:0.004", "superdense:9:0.002", "triangular:9:0.14", "toric:3:0.14"),
    *("clifford-4-4:5:0.002", "surface:7:0.012", "bicycle:72:0.05", "erasure:7:0.25"),
)
TORI = "toric:2:0.14", "toric:3:0.12"
BY_DECODER = {
    "pcwd": ("two-stage",),
    "restriction": ("baselines",),
    "projection": ("baselines",),
    **dict.fromkeys(("chromobius", "tesseract", "bposd", "mwpf", "relay-bp"), ()),
}
STREAM_PARTS = "stream_failures stream_buffers stream_times peek_failures peek_times"
READOUT_PARTS = (
    "loss_failures analog_failures readout_times envelope loss_estimates loss_thresholds"
)
LIKELIHOOD_PARTS = "optimum_ratios optimum_times optimum_thresholds optimum_pairs"
# A part that is not listed depends on the ensemble alone.
BY_PART = {
    **dict.fromkeys(STREAM_PARTS.split(), ("ensemble", "streams")),
    **dict.fromkeys(READOUT_PARTS.split(), ("ensemble", "readout")),
    **dict.fromkeys(LIKELIHOOD_PARTS.split(), ("ensemble", "likelihood")),
    **dict.fromkeys(("paper", "light_errors", "ablation"), ("two-stage",)),
    **dict.fromkeys(("paper_peers", "paper_thresholds"), ("two-stage", "baselines")),
}


def current(part: str, decoder: str = "") -> dict[str, str]:
    """By probe, for a result of this part and, if it is of one alone, of this decoder."""
    probes = BY_DECODER.get(decoder, BY_PART.get(part, ("ensemble",)))
    return {probe: fingerprint(probe) for probe in probes}


def are_current(stored: dict[str, str] | None) -> bool:
    return stored is not None and all(fingerprint(name) == own for name, own in stored.items())


@cache
def fingerprint(probe: str) -> str:
    digest = hashlib.sha256()
    for answers in PROBES[probe]():
        # Gaps count in whole nats, as their last digits can differ between machines.
        digest.update(np.floor(np.clip(answers, -100, 100) + 0.5).astype(np.int8).tobytes())
    return digest.hexdigest()[:8]


def _uniform(shape: tuple[int, int]) -> np.ndarray:
    return (np.random.PCG64(0).random_raw(shape) >> np.uint64(11)) / 2**53


def _fixed_shots(dem: stim.DetectorErrorModel) -> np.ndarray:
    priors = np.array([own.args_copy()[0] for own in dem.flattened() if own.type == "error"])
    errors = _uniform((SHOTS, len(priors))) < priors
    return dem.compile_sampler().sample(SHOTS, recorded_errors_to_replay=errors)[0]


def _answers(models: tuple[str, ...], names: list[str], gaps: bool) -> Iterator[np.ndarray]:
    for model in models:
        events = _fixed_shots(dem := workloads.model_of(workloads.load(model)))
        for name in names:
            decoder = pcwd.Decoder.from_detector_error_model(dem, decoder=name)
            yield decoder.decode_batch(events)
            if gaps:
                yield decoder.decode_batch(events, return_gaps=True)[1]


def _streams() -> Iterator[np.ndarray]:
    dem = workloads.model_of(workloads.load("superdense-12d:5:0.003"))
    stream = pcwd.Stream.from_detector_error_model(dem)
    for events in _fixed_shots(dem):
        stream.feed(events)
        yield stream.finish()


def _readout() -> Iterator[np.ndarray]:
    """The flags are unrelated to the events, which a hash does not mind."""
    circuit = workloads.load("loss:5:0.003")
    events = _fixed_shots(workloads.model_of(workloads.load("superdense-uniform:5:0.003")))
    lost = _uniform((SHOTS, circuit.num_measurements)) < 0.01
    yield from pcwd.Decoder.from_circuit(circuit).decode_batch(events, lost=lost, return_gaps=True)


PROBES = {
    "ensemble": lambda: _answers(ENSEMBLE_MODELS, PRESETS, gaps=True),
    "streams": _streams,
    "readout": _readout,
    "likelihood": lambda: _answers(("triangular:9:0.17", "toric:2:0.15"), ["pcwd-ml"], gaps=True),
    "two-stage": lambda: _answers(TORI, ["pcwd"], gaps=False),
    "baselines": lambda: _answers(TORI, ["restriction", "projection"], gaps=False),
}

if __name__ == "__main__":
    for name in PROBES:
        print(name, fingerprint(name))
