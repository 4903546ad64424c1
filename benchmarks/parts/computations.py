"""Logical circuits: failures, gaps, time beside one idle patch, and the cost of building."""

from dataclasses import dataclass

import building
import numpy as np
import scipy.sparse as sp
import timing
import workloads
from pages import OVER_PREDICTED, rate, rounded, table
from samplers import MILLION, SameShots, Tallying
from scipy.special import expit
from store import Count
from workloads import PRESETS, title

from sinter_pcwd import Decoder
from sinter_pcwd.model.dem import read_errors
from sinter_pcwd.model.error_model import merge_errors, row_keys, weights_of

AVOIDABLE_NATS = 3
AUDITED = ["cx-8-8:5:0.001", "clifford-8-8:5:0.001"]
SIZES = [*AUDITED, "cx-4-8:5:0.001", "cx-4-64:5:0.001", "clifford-32-8:5:0.001"]
LARGE = ["clifford-4-40:5:0.001", "clifford-20-8:5:0.001"]
TIMED = {"idle-1-8:5:0.001": SIZES + LARGE, "idle-1-8:7:0.001": ["clifford-8-8:7:0.001"]}
SMALL = ["cx-2-8:3:0.001", "clifford-2-8:3:0.001"]


@dataclass
class Audit(Tallying):
    """Failures, those that were avoidable, and those that the gaps promise."""

    name: str

    def tally_for(self, task):
        dem = task.detector_error_model
        decoder = Decoder.from_detector_error_model(dem, decoder=self.name)
        sampler, weights = dem.compile_sampler(), _merged_weights(read_errors(dem))

        def tally(shots):
            events, flips, faults = sampler.sample(shots, return_errors=True)
            found, each = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
            together, wrong = decoder.decode_batch(events, return_gaps=True)[1], found != flips
            failed = wrong.any(axis=1)
            answers = sp.csr_matrix(decoder.decode_batch_to_errors(events[failed]))
            excess = answers @ weights - sp.csr_matrix(faults[failed]) @ weights
            return {
                "failed": failed.sum(),
                "avoidable": (excess > AVOIDABLE_NATS).sum(),
                "promised": MILLION * expit(-together).sum(),
                **{f"failed {k}": n for k, n in enumerate(wrong.sum(axis=0))},
                **{f"promised {k}": MILLION * n for k, n in enumerate(expit(-each).sum(axis=0))},
            }

        return tally


def _merged_weights(errors):
    """By given error: the weight of the merged one with its detectors."""
    merged = merge_errors(errors).errors
    keys = row_keys(merged.detectors)
    order = np.argsort(keys)
    return weights_of(merged.priors)[order[keys[order].searchsorted(row_keys(errors.detectors))]]


def audits(results, workload):
    return results.counts(*(Count(workload, name, 400, sampler=Audit(name)) for name in PRESETS))


def computation_failures(results, circuits=AUDITED):
    rows = []
    for workload in circuits:
        for name, own in zip(PRESETS, audits(results, workload), strict=True):
            counts = own.custom_counts
            together, *each = (
                MILLION * counts[key.replace("promised", "failed")] / counts[key]
                for key in sorted(counts)
                if key.startswith("promised")
            )
            cells = rate(own.errors, own.shots), f"{counts['avoidable'] / own.errors:.0%}"
            ratios = rounded(together), f"{rounded(min(each))} to {rounded(max(each))}"
            rows.append([title(workload), f"`{name}`", *cells, *ratios])
    header = (
        "circuit",
        "decoder",
        "logical error rate",
        "avoidable",
        OVER_PREDICTED,
        "its range over single observables",
    )
    yield "computation_failures", table(header, rows)


def to_idle(idle, names):
    """By circuit and preset: its time per detector, to that of the idle patch."""
    circuits = [workloads.load(name) for name in (idle, *names)]
    times = timing.in_turns(*(timing.batches(name, own) for own in circuits for name in PRESETS))
    each = np.reshape(times, (-1, len(PRESETS))) / [[own.num_detectors] for own in circuits]
    return dict(zip(names, (each[1:] / each[0]).round(3), strict=True))


def computation_times(results, groups=TIMED):
    rows = (
        [title(workload), *(f"{rounded(ratio)}x" for ratio in ratios)]
        for idle, names in groups.items()
        for workload, ratios in results.value(to_idle, idle, names).items()
    )
    yield "computation_times", table(["circuit", *(f"`{name}`" for name in PRESETS)], rows)


def computation_peer(results):
    names = ["tesseract", "margin=1.1", *PRESETS]
    counts = results.counts(*(Count(w, "same shots", 200, sampler=SameShots(names)) for w in SMALL))
    rows = (
        [title(workload), f"{own.shots:,}", *(own.custom_counts[name] for name in names)]
        for workload, own in zip(SMALL, counts, strict=True)
    )
    header = "circuit", "shots", "Tesseract", "`log_effort=1.1`", *(f"`{n}`" for n in PRESETS)
    yield "computation_peer", table(header, rows)


def build(workload):
    small = workloads.load("clifford-2-2:3:0.001")
    return building.cost(small, workloads.load(workload), shots=128)


def computation_builds(results):
    rows = []
    for workload in (*SIZES[1:], "clifford-128-8:5:0.001"):
        cost = results.value(build, workload)
        errors, size = cost["errors"], cost["built"] - cost["loaded"]
        each = f"{1e6 * cost['seconds'] / errors:.0f}", f"{size // errors:,}"
        rows.append([title(workload), f"{errors:,}", *each, f"{cost['decoded'] >> 20:,}"])
    header = "circuit", "errors", "µs per error", "bytes per error", "peak MB, after 128 shots"
    yield "computation_builds", table(header, rows)


PARTS = computation_failures, computation_times, computation_peer, computation_builds
