"""`pcwd-ml`: how near it comes to maximum likelihood, its gaps, and its thresholds."""

from dataclasses import dataclass

import numpy as np
import timing
import workloads
from pages import OVER_PREDICTED, duration, table
from samplers import MILLION, Tallying
from scipy.special import expit
from store import ENDLESS, Count
from workloads import title

from parts.paper import fitted_threshold
from sinter_pcwd import Decoder, MaximumLikelihoodSettings
from sinter_pcwd.kernels import bits
from sinter_pcwd.likelihood.sweeper import Sweeper
from sinter_pcwd.likelihood.trellis import trellis_of
from sinter_pcwd.model.structure import analyse_dem
from sinter_pcwd.priors.changes import NO_CHANGES

NAMES = "pcwd-ml", "pcwd-correlated"
REFERENCE_STATES, FEWER_STATES = 65_536, 1024
NEAR_THRESHOLD = {"triangular:9:0.17": 5000, "triangular:13:0.17": 1500}  # With their shots.
# By noise: the distances, the probabilities, and the published optimum.
GRIDS = {
    "depolarizing": ((5, 7, 9, 11, 13), (0.165, 0.175, 0.185, 0.195, 0.205), 0.189),
    "bit-flip": ((9, 13, 17, 21), (0.09, 0.097, 0.104, 0.111, 0.118), 0.109),
}
FAMILIES = {
    ("depolarizing", "6.6.6"): "triangular",
    ("bit-flip", "6.6.6"): "bit-flip",
    ("depolarizing", "4.8.8"): "488",
    ("bit-flip", "4.8.8"): "bit-flip-488",
}
THRESHOLD_SHOTS = 10_000
PAIRED = {
    "toric:2:0.1": 4000,
    "toric:2:0.15": 2000,
    "toric:3:0.1": 25_000,
    "toric:3:0.15": 6000,
    "superdense:3:0.003": 15_000,
    "superdense:5:0.005": 1500,
}


@dataclass
class BesideEngine(Tallying):
    """Both decoders on the same shots, and the failures that the gaps of `pcwd-ml` predict."""

    def tally_for(self, task):
        dem, sampler = task.detector_error_model, task.circuit.compile_detector_sampler()
        ours, engine = (Decoder.from_detector_error_model(dem, decoder=name) for name in NAMES)

        def tally(shots):
            events, flips = sampler.sample(shots, separate_observables=True)
            pruned, (answers, gaps) = (
                ours.diagnostics["pruned"],
                ours.decode_batch(events, return_gaps=True),
            )
            failed = [(own != flips).any(axis=1) for own in (answers, engine.decode_batch(events))]
            return dict(zip(NAMES, map(np.sum, failed), strict=True)) | {
                "differ": (failed[0] != failed[1]).sum(),
                "predicted": MILLION * expit(-gaps).sum(),
                "pruned": ours.diagnostics["pruned"] - pruned,
            }

        return tally


def _count(workload, shots):
    return Count(workload, "beside-engine", ENDLESS, shots, BesideEngine())


def ratios_to_reference(workload, shots):
    """Each with its standard error. A failure counts by the reference's probability that the
    answer is wrong, which scatters far less than the outcome does."""
    circuit = workloads.load(workload)
    dem, events = (
        workloads.model_of(circuit),
        circuit.compile_detector_sampler(seed=timing.SEED).sample(shots),
    )
    structure = analyse_dem(dem)
    arguments = structure.reduction.errors, REFERENCE_STATES, bits.pack(events), NO_CHANGES, None
    sweeper = Sweeper(trellis_of(structure)[0], *arguments)
    reference, ratios = [sweeper.classes(shot) for shot in range(shots)], []
    least = np.array([1 - classes.shares.max() for classes in reference])
    for choice in (NAMES[0], MaximumLikelihoodSettings(states=FEWER_STATES), NAMES[1]):
        answers = bits.pack(
            Decoder.from_detector_error_model(dem, decoder=choice).decode_batch(events)
        )
        right = [c.shares[c.find(own)].sum() for c, own in zip(reference, answers, strict=True)]
        excess = (1 - np.array(right) - least) / least.mean()
        ratios.append([1 + excess.mean(), excess.std() / shots**0.5])
    return np.round(ratios, 4)


def optimum_ratios(results):
    rows = []
    for workload, shots in NEAR_THRESHOLD.items():
        ratios = results.value(ratios_to_reference, workload, shots)
        rows.append([title(workload), f"{shots:,}", *(f"{r:.3f} ± {e:.3f}" for r, e in ratios)])
    header = "code", "shots", "`pcwd-ml`", f"with {FEWER_STATES:,} states", "`pcwd-correlated`"
    yield "optimum_ratios", table(header, rows)


def optimum_times(results):
    rows = []
    for workload in (*NEAR_THRESHOLD, "toric:3:0.1", "superdense:5:0.005"):
        times = results.value(timing.seconds_a_shot, workload, NAMES)
        width = trellis_of(analyse_dem(workloads.model_of(workloads.load(workload))))[1]
        rows.append([title(workload), width, *map(duration, times.values())])
    yield "optimum_times", table(["model", "width", *(f"`{name}`" for name in NAMES)], rows)


def _threshold_counts(results, noise, family):
    distances, probabilities, _ = GRIDS[noise]
    grid = [(d, p) for d in distances for p in probabilities]
    counts = results.counts(*(_count(f"{family}:{d}:{p}", THRESHOLD_SHOTS) for d, p in grid))
    return dict(zip(grid, counts, strict=True))


def optimum_thresholds(results):
    rows = []
    for (noise, tiling), family in FAMILIES.items():
        counts, (distances, _, optimum) = _threshold_counts(results, noise, family), GRIDS[noise]
        rows.append([noise, tiling, f"{distances[0]} to {distances[-1]}"])
        for name in NAMES:
            points = [(*at, own.shots, own.custom_counts[name]) for at, own in counts.items()]
            best, low, high = results.value(fitted_threshold, points)
            rows[-1].append(f"{best:.4f} ({low:.4f} to {high:.4f})")
        rows[-1].append(optimum)
    header = "noise", "tiling", "d", *(f"`{name}`" for name in NAMES), "published optimum"
    yield "optimum_thresholds", table(header, rows)


def optimum_pairs(results):
    found = results.counts(*(_count(workload, shots) for workload, shots in PAIRED.items()))
    counts = dict(zip(PAIRED, found, strict=True))
    for noise, d, p in (("depolarizing", 13, 0.175), ("bit-flip", 21, 0.104)):
        family = FAMILIES[noise, "6.6.6"]
        counts[f"{family}:{d}:{p}"] = _threshold_counts(
            results.of("optimum_thresholds"), noise, family
        )[d, p]
    rows = []
    for workload, own in counts.items():
        ours, theirs, differ, predicted, pruned = (
            own.custom_counts[key] for key in (*NAMES, "differ", "predicted", "pruned")
        )
        cells = f"{pruned / own.shots:.0%}", f"{ours:,}", f"{theirs:,}", f"{differ:,}"
        rows.append(
            [title(workload), f"{own.shots:,}", *cells, f"{ours * MILLION / predicted:.2f}"]
        )
    names = (f"`{name}` fails" for name in NAMES)
    header = "model", "shots", "shots pruned", *names, "only one of them fails", OVER_PREDICTED
    yield "optimum_pairs", table(header, rows)


PARTS = optimum_ratios, optimum_times, optimum_thresholds, optimum_pairs
