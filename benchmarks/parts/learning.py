"""Learnt priors, always tried on shots that were not learnt from.

The device's shots are from Google Quantum AI, Suppressing quantum errors by scaling a surface code
logical qubit (arXiv:2207.06431; Zenodo record 6804040).
"""

import numpy as np
import stim
import timing
import workloads
from pages import table
from samplers import SameShots
from store import Count

from parts.confidence import binned
from sinter_pcwd import Decoder, EnsembleSettings, SinterDecoder, learn_priors

THEIRS = {
    "tensor_network_contraction": "their tensor network",
    "belief_matching": "belief matching",
    "correlated_matching": "correlated matching",
}
OURS = (
    "with their circuit noise",
    "with their fit",
    "learnt from that noise",
    "learnt from no noise",
    "the same, with `log_effort=1.1`",
)
EXPERIMENTS = {
    "d3_r05_center_5_3": "3, 5",
    "d5_r05_center_5_5": "5, 5",
    "d5_r11_center_5_5": "5, 11",
    "d5_r25_center_5_5": "5, 25",
}
MODELS = ["true model", "nominal model", "learnt from the nominal", "learnt from the true"]


def on_sycamore(experiment):
    """As the authors did, each half of the shots is decoded with a model from the other half."""
    folder = workloads.outside("SYCAMORE", experiment)
    noisy, ideal = (
        stim.Circuit.from_file(folder / f"circuit_{k}.stim") for k in ("noisy", "ideal")
    )
    path, flips = folder / "detection_events.b8", np.loadtxt(folder / "obs_flips_actual.01")
    events = stim.read_shot_data_file(path=path, format="b8", num_detectors=noisy.num_detectors)
    failed, gaps = np.zeros((2, len(OURS), len(flips)))
    for half, name in enumerate(("odd_for_even", "even_for_odd")):
        fitted = stim.DetectorErrorModel.from_file(folder / f"pij_from_{name}.dem")
        learnt = (learn_priors(circuit, events[1 - half :: 2]) for circuit in (noisy, ideal))
        cases = [(dem, "pcwd-correlated") for dem in (workloads.model_of(noisy), fitted, *learnt)]
        cases.append((cases[-1][0], EnsembleSettings(log_effort=1.1)))
        for row, (dem, choice) in enumerate(cases):
            decoder = Decoder.from_detector_error_model(dem, decoder=choice)
            found, gaps[row, half::2] = decoder.decode_batch(events[half::2], return_gaps=True)
            failed[row, half::2] = found[:, 0] != flips[half::2]
    theirs = (np.loadtxt(folder / f"obs_flips_predicted_by_{name}.01") for name in THEIRS)
    counts = [*((found != flips).sum() for found in theirs), *failed.sum(axis=1).astype(int)]
    return {"shots": len(flips), "failures": counts, "bins": binned(gaps[2], 1, failed[2])}


def sycamore(results):
    found = {label: results.value(on_sycamore, name) for name, label in EXPERIMENTS.items()}
    rows = ([label, *(f"{n:,}" for n in own["failures"])] for label, own in found.items())
    yield "sycamore", table(["d, rounds", *THEIRS.values(), *OURS], rows)
    rows = ([label, own["bins"]] for label, own in found.items())
    yield "sycamore_gaps", table(["d, rounds", "failures seen to promised"], rows)


class LearntModels(SameShots):
    def compiled(self, name, task):
        nominal = workloads.load(task.json_metadata["workload"].replace("-uneven", ""))
        dem = workloads.model_of(nominal) if "nominal" in name else task.detector_error_model
        if name.startswith("learnt"):
            lessons = task.circuit.compile_detector_sampler(seed=timing.SEED).sample(10_000)
            dem = learn_priors(dem, lessons)
        return SinterDecoder("pcwd-correlated").compile_decoder_for_dem(dem=dem)


def simulated_device(results):
    count = Count("superdense-uneven:5:0.001", "same shots", 1500, sampler=LearntModels(MODELS))
    (own,) = results.counts(count)
    row = own.shots, *(own.custom_counts[name] for name in MODELS)
    yield "simulated_device", table(["shots", *MODELS], [(f"{n:,}" for n in row)])


PARTS = sycamore, simulated_device
