"""Erasure and bias beside Tesseract and the optimum."""

import numpy as np
from pages import table
from samplers import SameShots, Tallying
from store import ENDLESS, Count
from workloads import PRESETS, training_mark

from sinter_pcwd import Decoder, triangular_code
from sinter_pcwd.model.constraints import independent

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
        [
            BIASED[w] + training_mark(w),
            f"{own.shots:,}",
            *(f"{own.custom_counts[name]:,}" for name in names),
        ]
        for w, own in zip(BIASED, counts, strict=True)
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
    yield (
        "erasure",
        table(["erasure probability", "d", "optimum", *(f"`{name}`" for name in OURS)], rows),
    )


PARTS = biased_noise, erasure
