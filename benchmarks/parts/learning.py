"""Learnt priors, always tried on shots that were not learnt from.

The device's shots are from Google Quantum AI, Suppressing quantum errors by scaling a surface code
logical qubit (arXiv:2207.06431; Zenodo record 6804040).
"""

import numpy as np
import stim
import timing
import workloads
from calibration_plot import binned, calibration_figure, points_of
from pages import rate, table
from samplers import SameShots
from store import Count

from sinter_pcwd import Decoder, EnsembleSettings, SinterDecoder, learn_priors

THEIRS = {
    "tensor_network_contraction": "the authors' tensor network",
    "belief_matching": "the authors' belief matching",
    "correlated_matching": "the authors' correlated matching",
}
OURS = (
    "ours, with the authors' circuit noise",
    "ours, with the model that the authors fitted",
    "ours, learnt from that circuit noise",
    "ours, learnt from the noiseless circuit",
    "the same, with `log_effort=1.1`",
)
EXPERIMENTS = {
    "d3_r05_center_5_3": "d=3, 5 rounds",
    "d5_r05_center_5_5": "d=5, 5 rounds",
    "d5_r11_center_5_5": "d=5, 11 rounds",
    "d5_r25_center_5_5": "d=5, 25 rounds",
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
    return {
        "shots": len(flips),
        "failures": counts,
        "bins": binned(gaps[2], np.ones(len(flips)), failed[2]),
    }


def sycamore(results):
    found = {label: results.value(on_sycamore, name) for name, label in EXPERIMENTS.items()}
    columns = ([f"{n:,}" for n in own["failures"]] for own in found.values())
    rows = zip([*THEIRS.values(), *OURS], *columns, strict=True)
    yield "sycamore", table(["decoder", *found], rows)
    panels = {label: {"pcwd-correlated": points_of(own["bins"])} for label, own in found.items()}
    yield "calibration_sycamore.png", calibration_figure(panels)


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
    rows = ([name, rate(own.custom_counts[name], own.shots)] for name in MODELS)
    yield "simulated_device", table(["model", "logical error rate per shot"], rows)


PARTS = sycamore, simulated_device
