"""Erasure and bias beside Tesseract and the optimum, and the cost of priors for each shot."""

import numpy as np
import scipy.sparse as sp
import timing
import workloads
from pages import rounded, table
from samplers import SameShots, Tallying
from store import ENDLESS, Count
from workloads import PRESETS, title

from sinter_pcwd import Decoder, triangular_code
from sinter_pcwd.model.constraints import independent
from sinter_pcwd.model.dem import read_errors

OURS = ["pcwd", *PRESETS]
BIASED = {
    "erasure:5:0.15": "d=5, erasure 0.15 and depolarizing 0.025",
    "bit-flip:7:0.04": "d=7, X errors 0.04",
    "deformed:7:0.15": "d=7, deformed, 0.15 and 0.003",
}
ERASED = [(7, 0.45), (15, 0.45), (7, 0.5), (15, 0.5)]
ERASED_SHOTS = 2000


def biased_noise(results):
    names = ["tesseract", *OURS]
    counts = results.counts(
        *(Count(w, "same shots", 200, sampler=SameShots(names)) for w in BIASED)
    )
    rows = (
        [label, f"{own.shots:,}", *(f"{own.custom_counts[name]:,}" for name in names)]
        for label, own in zip(BIASED.values(), counts, strict=True)
    )
    yield "biased_noise", table(["noise", "shots", "Tesseract", *(f"`{n}`" for n in OURS)], rows)


def _rank(rows):
    return len(list(independent(rows)))


class BesideOptimum(Tallying):
    """Counts the erasures that hold a logical operator, and so leave four classes as likely."""

    def tally_for(self, task):
        code = triangular_code(int(task.json_metadata["workload"].split(":")[1]))
        both = np.vstack([code.check_matrix.toarray(), code.logicals])
        columns = np.array([int("".join(map(str, column)), 2) for column in both.T], object)
        dem, sampler = task.detector_error_model, task.circuit.compile_detector_sampler()
        decoders = {name: Decoder.from_detector_error_model(dem, decoder=name) for name in OURS}

        def tally(shots):
            events, flips = sampler.sample(shots, separate_observables=True)
            erased = (columns[shot[: code.num_qubits]] for shot in events)
            return {"ambiguous": sum(_rank(own) > _rank(own >> 1) for own in erased)} | {
                name: (decoder.decode_batch(events) != flips).any(axis=1).sum()
                for name, decoder in decoders.items()
            }

        return tally


def erasure(results):
    limits = "same shots", ENDLESS, ERASED_SHOTS, BesideOptimum()
    counts = results.counts(*(Count(f"pure-erasure:{d}:{p}", *limits) for d, p in ERASED))
    rows = (
        [p, d, round(0.75 * own.errors), *(own.custom_counts[name] for name in OURS)]
        for (d, p), own in zip(ERASED, counts, strict=True)
    )
    yield "erasure", table(["erasure", "d", "optimum", *(f"`{name}`" for name in OURS)], rows)


def with_priors_to_without(workload):
    """One entry in a hundred is replaced, by up to three times more or less."""
    circuit, rng = workloads.load(workload), np.random.default_rng(timing.SEED)
    usual = read_errors(workloads.model_of(circuit)).priors
    priors = sp.random(timing.BATCH, len(usual), 0.01, "csr", rng=rng)
    priors.data = usual[priors.indices] * 3 ** (2 * priors.data - 1)
    return timing.with_to_without(circuit, priors=priors)


def prior_times(results):
    rows = (
        [title(workload), *map(rounded, results.value(with_priors_to_without, workload))]
        for workload in ("triangular:9:0.1", "superdense:7:0.001")
    )
    yield "prior_times", table(["workload", *(f"`{name}`" for name in PRESETS)], rows)


PARTS = biased_noise, erasure, prior_times
