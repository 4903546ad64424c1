"""The README's table, from the results of other parts."""

import timing
from pages import rate, rounded, table
from workloads import training_mark

from parts.memories import TRIO, memory_count, published, superdense_rate

NAMES = "pcwd-correlated", "chromobius"


def _rates(results, p):
    if p == 0.001:
        return [superdense_rate(results.of("headline"), 9, name)[1] for name in NAMES]
    counts = (memory_count(f"superdense:9:{p}", name) for name in NAMES)
    return [rate(own.errors, own.shots) for own in results.of("memory_failures").counts(*counts)]


def readme(results):
    rows = []
    for p in (0.001, 0.002, 0.004):
        workload, (ours, peer) = f"superdense:9:{p}", _rates(results, p)
        times = results.of("memory_times").value(timing.seconds_a_shot, workload, TRIO)
        ratio = f"{rounded(times[NAMES[0]] / times[NAMES[1]])}x"
        rows.append([f"{p}{training_mark(workload)}", ours, published(workload), peer, ratio])
    header = "p", "`pcwd-correlated`", "Tesseract, published", "Chromobius"
    yield "readme", table([*header, "our time, as a multiple of Chromobius's"], rows)
