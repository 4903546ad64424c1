"""The README's table, from the results of other parts."""

from contextlib import suppress

import timing
from pages import duration, rate, rounded, table
from store import NotMeasured
from workloads import PRESETS

from parts import computations, learning, memories, streams


def _colour(results):
    workload = "superdense:9:0.001"
    ours, peer = (
        memories.superdense_rate(results.of("headline"), 9, name)[1]
        for name in (PRESETS[0], "chromobius")
    )
    times = results.of("memory_times").value(timing.seconds_a_shot, workload, memories.TRIO)
    ratio = rounded(times[PRESETS[0]] / times["chromobius"])
    peers = f"{memories.published(workload)}, Tesseract as published; {peer}, Chromobius"
    return "colour: superdense d=9, p=0.001", ours, peers, f"{ratio} of Chromobius's"


def _computation(results):
    workload = computations.AUDITED[1]
    own = computations.audits(results.of("computation_failures"), workload)[0]
    idle, names = next(iter(computations.TIMED.items()))
    ratio = results.of("computation_times").value(computations.to_idle, idle, names)[workload][0]
    label, time = "logical H, S and CX on 8 patches, d=5", f"{rounded(ratio)} of an idle patch's"
    return label, rate(own.errors, own.shots), "Chromobius cannot", f"a detector, {time}"


def _stream(results):
    own = streams.beside_whole_shots(results.of("stream_failures"))["superdense-12d:7:0.002"]
    seconds = results.of("stream_times").value(streams.latency, 7)[PRESETS[0]][1]
    ours, whole = (rate(own.custom_counts[name], own.shots) for name in ("stream", "whole"))
    label = "a stream: d=7, 84 rounds, p=0.002"
    return label, ours, f"{whole}, our whole shots", f"{duration(seconds)} a round, at p=0.001"


def _surface(results):
    workload = "surface_d11_r11_si1000_p0.002"
    own, ours, peer = memories.other_code(results.of("other_codes"), workload)
    cells = f"{rate(own.errors, own.shots)}, `pcwd-fast`", "1.25e-4, Tesseract as published"
    return "surface d=11, p=0.002", *cells, f"{rounded(ours / peer)} of correlated PyMatching's"


def _gross(results):
    own, ours, _ = memories.other_code(results.of("other_codes"), "gross_r12_uniform_p0.004")
    cells = f"{rate(own.errors, own.shots)}, `pcwd-fast`", "3.7e-3, Relay-BP as published"
    return "bicycle: the gross code, p=0.004", *cells, duration(ours)


def _sycamore(results):
    found = results.of("sycamore").value(learning.on_sycamore, "d5_r25_center_5_5")
    theirs, ours = (rate(found["failures"][k], found["shots"], 3) for k in (0, -2))
    cells = f"{ours}, with learnt priors", f"{theirs}, the authors' tensor network"
    return "Sycamore's shots, d=5, 25 rounds", *cells, ""


def readme(results):
    rows = []
    for row in (_colour, _computation, _stream, _surface, _gross, _sycamore):
        with suppress(NotMeasured):
            rows.append(row(results))
    yield "readme", table(["code", "ours", "beside", "our time"], rows)
