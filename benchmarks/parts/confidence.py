"""Failures against those that the gaps predict, and what postselection on them leaves."""

import textwrap
from dataclasses import dataclass

import numpy as np
import timing
import workloads
from calibration_plot import BIN_NATS, Point, binned, calibration_figure, points_of
from fitting.shots import failing_sets
from pages import WIDEST_FACTOR, holds, interval, rate, table
from samplers import Tallying
from scipy.special import expit
from scipy.stats import t as student
from store import ENDLESS, Count, Study
from workloads import PRESETS, title

from sinter_pcwd import Decoder
from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.postselection import curve_of
from sinter_pcwd.model.channels import independent_channels
from sinter_pcwd.model.dem import read_errors
from sinter_pcwd.plugin.gap_sampler import DECIBELS_PER_NAT, gap_counts
from sinter_pcwd.rare.evaluation import ShotOutcomes
from sinter_pcwd.rare.faults import FaultModel, concatenate

CULTIVATION = "cultivation_d3_to_d15_p0.001+mask"
# The shots of each. The fit has not seen them.
UNSEEN = {
    "toric:3:0.08": 200_000,
    "488:13:0.1": 400_000,
    "superdense-z:5:0.002": 300_000,
    "superdense-z:9:0.003": 30_000,
    "surface:9:0.007": 50_000,
    "erasure:9:0.25": 50_000,
    "3d:6:0.01": 10_000,
    "bicycle:144:0.05": 50_000,
    "bicycle:216:0.08": 50_000,
    "cz-6-10:5:0.0015": 5000,
    "midout_d7_r7_si1000_p0.002": 100_000,
    "bicycle72_r6_si1000_p0.002@1.3": 20_000,
    "dense488_d7_r7_p0.001": 1_000_000,
    "single_ancilla_d7_r7_cx_only_p0.005": 200_000,
}
SHARED_PLACE = ["toric:3:0.08", "488:7:0.12"]  # All of their observables lie in one place.
POSTSELECTED = ["488:13:0.1", "superdense-z:5:0.002"]
# For each replica, the shots that are sampled plainly. The estimator may decode thrice as many.
TAILS = {
    "superdense-z:5:0.001": 100_000,
    "toric:3:0.06": 50_000,
    "bicycle:72:0.02": 50_000,
    "bicycle:72:0.04": 50_000,
    "bicycle72_r6_si1000_p0.002": 10_000,
    "dense488_d7_r7_p0.001": 50_000,
    CULTIVATION: 10_000,
}
TAIL_REPLICAS = 4
TIMED = [
    *("superdense:7:0.001", "superdense:5:0.0001", "clifford-8-8:5:0.001"),
    *("triangular:5:0.05", "bicycle:144:0.01"),  # One with exact gaps, and one without strings.
]


@dataclass
class OneObservable(Tallying):
    """A gap sampler's counts for one observable of each shot, which keeps them independent."""

    decoder: str

    def tally_for(self, task):
        decoder = Decoder.from_detector_error_model(task.detector_error_model, decoder=self.decoder)
        sampler = task.circuit.compile_detector_sampler()

        def tally(shots):
            events, flips = sampler.sample(shots, separate_observables=True)
            found, gaps = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
            judged = np.arange(shots), np.arange(shots) % flips.shape[1]
            failed = (found != flips)[judged]
            return {"failures": failed.sum(), **gap_counts(gaps[judged], failed)}

        return tally


def _panel_title(workload, note=""):
    return textwrap.fill(title(workload) + note, 28)


def _points(curve):
    shots, failures = (-np.diff(column, append=0) for column in (curve.kept, curve.failures))
    return points_of(binned(curve.cut_offs / DECIBELS_PER_NAT, shots, failures))


def _one_observable(results, workload):
    cases = (Count(workload, f"{n} each", ENDLESS, 2 * 10**6, OneObservable(n)) for n in PRESETS)
    counts = zip(PRESETS, results.counts(*cases), strict=True)
    return {name: _points(curve_of(own)) for name, own in counts}


def calibration(results):
    cases = [Count(w, f"{name}-gap", ENDLESS, n) for w, n in UNSEEN.items() for name in PRESETS]
    panels, kept_rows = {_panel_title(workload): {} for workload in UNSEEN}, []
    for (workload, sampler, *_), own in zip(cases, results.counts(*cases), strict=True):
        curve, name = curve_of(own), sampler.removesuffix("-gap")
        panels[_panel_title(workload)][name] = _points(curve)
        if workload in POSTSELECTED:
            cuts = map(curve.nearest, (0, 0.05, 0.2))
            cells = (rate(curve.failures[cut], curve.kept[cut]) for cut in cuts)
            kept_rows.append([title(workload), f"`{name}`", *cells])
    for workload in SHARED_PLACE:
        panels[_panel_title(workload, ", single observables")] = _one_observable(results, workload)
    yield "calibration.png", calibration_figure(panels)
    header = "circuit", "decoder", "all shots", "most confident 95%", "most confident 80%"
    yield "postselection", table(header, kept_rows)


def tail_ratios(workload, name, shots, replica):
    """By bin of the gap: the observed failures over the predicted ones, and the predicted error
    rate. Ordinary shots give the prediction, and the estimator's annealing gives the failures."""
    circuit, seed = workloads.load(workload), timing.SEED + replica
    dem, selected = workloads.model_of(circuit), workloads.selected_detectors(workload, circuit)
    decoder = Decoder.from_detector_error_model(dem, decoder=name)
    events = circuit.compile_detector_sampler(seed=seed).sample(shots)
    gaps = decoder.decode_batch(events[~events[:, selected].any(axis=1)], return_gaps=True)[1]

    def evaluate(events, flips):
        packed = {"bit_packed_shots": True, "bit_packed_predictions": True}
        found, gaps = decoder.decode_batch(events, return_gaps=True, **packed)
        return ShotOutcomes(np.ones(len(gaps), bool), (found != flips).any(axis=1), gaps)

    model = FaultModel(independent_channels(read_errors(dem)), selected)
    sets, weights = failing_sets(model, evaluate, 3 * shots, np.random.default_rng(seed))
    failing, edges = evaluate(*model.measure(concatenate(sets))).gaps, np.arange(0, 32, BIN_NATS)
    observed = np.histogram(failing, edges, weights=np.concatenate(weights))[0]
    predicted = np.histogram(gaps, edges, weights=expit(-gaps) / len(gaps))[0]
    shots, failures = (np.histogram(own, edges)[0] for own in (gaps, failing))
    ratios = np.where(np.minimum(shots, failures) >= 5, observed / predicted.clip(1e-300), np.nan)
    return ratios.round(3), predicted * len(gaps) / shots.clip(1)


def _pooled(replicas):
    """Their mean in each bin that all reach, unless its 95% interval is too wide."""
    ratios, predicted = np.swapaxes(replicas, 0, 1)
    error = np.log(ratios).std(axis=0, ddof=1) / np.sqrt(len(ratios))
    factors = np.exp(student.ppf(0.975, len(ratios) - 1) * error)
    return [
        Point(rate, Estimate(*(ratio * rate * np.array([1, 1 / factor, factor]))))
        for ratio, rate, factor in zip(ratios.mean(0), predicted.mean(0), factors, strict=True)
        if factor <= WIDEST_FACTOR
    ]


def gap_tails(results):
    def points(*case):
        return _pooled([results.value(tail_ratios, *case, k) for k in range(TAIL_REPLICAS)])

    panels = {
        _panel_title(workload): {name: points(workload, name, shots) for name in PRESETS}
        for workload, shots in TAILS.items()
    }
    yield "calibration_tails.png", calibration_figure(panels)


def least_gap(workload, name, share):
    """The one that keeps this share of all shots."""
    circuit = workloads.load(workload)
    events = circuit.compile_detector_sampler(seed=timing.SEED).sample(30_000)
    passed = events[~events[:, workloads.selected_detectors(workload, circuit)].any(axis=1)]
    decoder = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=name)
    gaps = np.sort(decoder.decode_batch(passed, return_gaps=True)[1])
    return round(float(gaps[-round(share * len(events))]), 2)


def cultivation(results):
    bar = results.value(least_gap, CULTIVATION, "pcwd-fast", 0.45)
    found = results.estimate(Study(CULTIVATION, "pcwd-fast", 4, bar)).rate
    ours = interval(found) * holds(found)
    rows = [
        ["the authors', published", "53.9%", "3.07e-3"],
        ["the authors', published", "47.1%", "3.2e-5"],
        [f"`pcwd-fast`, with a least gap of {bar:.1f} nats", f"{found.kept_share:.1%}", ours],
        ["the authors', published", "37.7%", "3.8e-6"],
    ]
    yield (
        "cultivation",
        table(["decoder", "share of all shots kept", "logical error rate per kept shot"], rows),
    )


def with_gaps_to_without(workload):
    return timing.with_to_without(workloads.load(workload), return_gaps=True)


def gap_times(results):
    rows = (
        [title(workload), *(f"{x:.2f}x" for x in results.value(with_gaps_to_without, workload))]
        for workload in TIMED
    )
    yield "gap_times", table(["model", *(f"`{name}`" for name in PRESETS)], rows)


PARTS = calibration, gap_tails, cultivation, gap_times
