"""Failures and time beside the peers, on the memory of one code."""

import timing
import workloads
from matplotlib.figure import Figure
from pages import duration, holds, interval, rate, rounded, scientific, table
from samplers import SameShots
from store import Count, Study
from workloads import PRESETS, title, training_mark

from sinter_pcwd.analysis.distance_curves import Measured, families_of
from sinter_pcwd.analysis.footprint import footprint, range_of_distances
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.drawing.footprint import footprint_figure
from sinter_pcwd.drawing.style import draw_rates, series_style

# Its long beam, from benchmarking/sparsify_errors in quantumlib/tesseract-decoder.
PUBLISHED_TESSERACT = {
    f"superdense:{d}:{p}": value
    for p, values in {
        0.001: (1.52e-3, 2.71e-4, 4.18e-5, 6.15e-6),
        0.002: (1.26e-2, 5.67e-3, 2.23e-3, 1.26e-3),
    }.items()
    for d, value in zip((5, 7, 9, 11), values, strict=True)
}
TRIO = [*PRESETS, "chromobius"]
SAMPLED = [
    *("toric:2:0.0398", "toric:4:0.1"),
    *("superdense:7:0.002", "superdense:9:0.002", "superdense:9:0.004"),
]
TIMED = [*SAMPLED, *(f"superdense:{d}:0.001" for d in (7, 9, 15)), "midout_color_code_d9_r36_p1000"]
DISTANCES = (5, 7, 9, 11, 13, 15)
FAILURES = {5: 3000, 7: 1000}  # Where more than 100 are cheap.
REPLICAS = {13: 8, 15: 4}  # Where sampling does not reach.
TARGET = 1e-12
# The best peer that is made for each, the failures to count, and what is published.
OTHER_CODES = {
    "surface_d11_r11_si1000_p0.002": ("pymatching-correlated", 300, "Tesseract 1.25e-4"),
    "bicycle72_r6_si1000_p0.002": ("relay-bp", 1000, "Tesseract 5.88e-3"),
    "gross_r12_uniform_p0.004": ("relay-bp", 100, "Relay-BP 3.7e-3, X and Z pooled"),
}
# Tesseract's published rate and time. The first two are from arXiv:2603.28852.
OTHER_CIRCUITS = {
    "single_ancilla_d7_r7_si1000_p0.001": ("4.84e-4", "560 ms"),
    "single_ancilla_d7_r7_cx_only_p0.005": ("2.27e-3", "1.9 s"),
    "dense488_d7_r7_p0.001": ("4.45e-4", ""),
}
MARGINS = ["pcwd-fast", "margin=0.5", "pcwd-correlated", "margin=1.1", "margin=1.5"]
PEERS = {
    "chromobius": "Chromobius",
    "tesseract": "Tesseract, short beam",
    "bposd": "BP-OSD",
    "mwpf": "MWPF",
}
TRADED = {"triangular:9:0.1": 500, "superdense:5:0.002": 100}  # The failures of a slow peer.
TRADE_FAILURES = 5000


def published(workload):
    return scientific(PUBLISHED_TESSERACT[workload], 3) if workload in PUBLISHED_TESSERACT else ""


def memory_count(workload, name):
    """More failures where they are compared with a published rate."""
    return Count(workload, name, 5000 if workload in PUBLISHED_TESSERACT else 1000)


def memory_failures(results):
    counts = iter(results.counts(*(memory_count(w, name) for w in SAMPLED for name in TRIO)))
    rows = []
    for workload in SAMPLED:
        cells = (rate(own.errors, own.shots, 3) for own in [next(counts) for _ in TRIO])
        rows.append([title(workload), *cells, published(workload)])
    header = "workload", "`pcwd-correlated`", "`pcwd-fast`", "Chromobius", "Tesseract, published"
    yield "memory_failures", table(header, rows)


def memory_times(results):
    rows = []
    for workload in TIMED:
        *ours, peer = results.value(timing.seconds_a_shot, workload, TRIO).values()
        rows.append([title(workload), *(f"{rounded(t / peer)}x" for t in ours), duration(peer)])
    yield "memory_times", table(["workload", *(f"`{n}`" for n in PRESETS), "Chromobius"], rows)


def superdense_rate(results, d, name):
    """The logical error rate per shot at p=0.001, and its cell."""
    workload = f"superdense:{d}:0.001"
    if name == "pcwd-correlated" and d in REPLICAS:
        found, seconds = results.estimate(Study(workload, name, REPLICAS[d]))
        return found, f"{interval(found)}, in {duration(seconds)}" * holds(found)
    (own,) = results.counts(Count(workload, name, FAILURES.get(d, 100)))
    found = FailureRate(*binomial_estimate(own.errors, own.shots), (), 1, (), own.shots)
    return found, rate(own.errors, own.shots)


def footprint_point(name, d, found):
    qubits = workloads.load(f"superdense:{d}:0.001").num_qubits
    return Measured(name, {"d": d, "r": d}, {}, "", qubits, 1, found)


def headline(results):
    names = {"pcwd-correlated": "pcwd-correlated", "chromobius": "Chromobius"}
    points, rows = [], {d: [] for d in DISTANCES}
    for name, label in names.items():
        for d in DISTANCES:
            found, cell = superdense_rate(results, d, name)
            points += [footprint_point(label, d, found)] * bool(cell)
            rows[d].append(cell)
    for d in DISTANCES:
        rows[d].append(published(workload := f"superdense:{d}:0.001"))
        if workload in PUBLISHED_TESSERACT:
            found = FailureRate(*[PUBLISHED_TESSERACT[workload]] * 3, (), 1, (), 0)
            points.append(footprint_point("Tesseract, published", d, found))
    header = "d", "`pcwd-correlated`", "Chromobius", "Tesseract, published"
    labels = (f"{d}{training_mark(f'superdense:{d}:0.001')}" for d in rows)
    cells = ([label, *own] for label, own in zip(labels, rows.values(), strict=True))
    yield "superdense", table(header, cells)

    families, unit = families_of(points)
    needs, rows = {label: footprint(families[label], TARGET) for label in names.values()}, []
    for label, need in needs.items():
        span = range_of_distances(families[label], TARGET)
        rows.append([label, need.distance, f"{need.qubits:,}", span])
    yield "qubits", table(["decoder", "distance", "qubits", "95% interval"], rows)
    yield "footprint.png", footprint_figure(families, unit, TARGET, needs)


def other_code(results, workload):
    """The counts of `pcwd-fast`, and its seconds a shot and its peer's."""
    peer, failures, _ = OTHER_CODES[workload]
    (own,) = results.counts(Count(workload, "pcwd-fast", failures))
    return own, *results.value(timing.seconds_a_shot, workload, ["pcwd-fast", peer]).values()


def other_codes(results):
    rows = []
    for workload, (peer, _, theirs) in OTHER_CODES.items():
        own, ours, peers = other_code(results, workload)
        times = duration(ours), f"`{peer}` {duration(peers)}"
        rows.append([title(workload), rate(own.errors, own.shots), theirs, *times])
    header = "circuit", "`pcwd-fast`", "published rate", "our time per shot", "a peer's time"
    yield "other_codes", table(header, rows)


def other_circuits(results):
    rows = []
    for workload, (theirs, their_time) in OTHER_CIRCUITS.items():
        (own,) = results.counts(Count(workload, PRESETS[0], 500))
        (seconds,) = results.value(timing.seconds_a_shot, workload, PRESETS[:1]).values()
        cells = rate(own.errors, own.shots), theirs, duration(seconds), their_time
        rows.append([title(workload), *cells])
    header = "circuit", "`pcwd-correlated`", "Tesseract, published", "our time", "its time"
    yield "other_circuits", table(header, rows)


def _trade_counts(results, workload):
    """Failures and shots. Ours share their shots, for the last margins differ by little."""
    limits = {n: TRADED[workload] if n in workloads.SLOW else TRADE_FAILURES for n in PEERS}
    ours, *peers = results.counts(
        Count(workload, "same shots", TRADE_FAILURES, sampler=SameShots(MARGINS)),
        *(Count(workload, name, failures) for name, failures in limits.items()),
    )
    by_margin = [(ours.custom_counts[name], ours.shots) for name in MARGINS]
    return by_margin + [(own.errors, own.shots) for own in peers]


def trade(results):
    """Failures against time."""
    figure, names = Figure(figsize=(10, 4.2), layout="constrained"), [*MARGINS, *PEERS]
    rows = [[PEERS.get(name, f"`{name}`".replace("`margin", "`log_effort"))] for name in names]
    for axes, workload in zip(figure.subplots(1, 2), TRADED, strict=True):
        counts = _trade_counts(results, workload)
        times = list(results.value(timing.seconds_a_shot, workload, names).values())
        for row, own, seconds in zip(rows, counts, times, strict=True):
            row += rate(*own, 3), duration(seconds)
        _draw_trade(axes, times, [binomial_estimate(*own) for own in counts])
        axes.set(title=title(workload))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    rows.append(["Tesseract, published", *(x for w in TRADED for x in (published(w), ""))])
    header = "decoder", *(x for w in TRADED for x in (title(w), "time per shot"))
    yield "trade", table(header, rows)
    yield "trade.png", figure


def _draw_trade(axes, times, rates):
    ours = len(MARGINS)
    draw_rates(axes, times[:ours], rates[:ours], label="ours, by log_effort", **series_style(0))
    for name, seconds, own in zip(MARGINS, times, rates, strict=False):
        text = name.removeprefix("margin=").removeprefix("pcwd-")
        axes.annotate(text, (seconds, own.high), (0, 4), textcoords="offset points", rotation=50)
    for index, label in enumerate(PEERS.values()):
        style = series_style(index + 1) | {"label": label, "linestyle": ""}
        draw_rates(axes, [times[ours + index]], [rates[ours + index]], **style)
    axes.set(xscale="log", xlabel="Seconds per shot", ylim=(0, None))
    axes.set(ylabel="Logical error rate per shot")
    axes.grid(alpha=0.3)


WRONG_MODELS = {
    "phenomenological:7:0.02": 0.0002,
    "superdense:7:0.002": 0.0001,
    "superdense:9:0.003": 0.001,
}


def wrong_to_right(workload, p):
    circuit, model = workloads.load(workload), workloads.load(f"{workload.rpartition(':')[0]}:{p}")
    works = (timing.batches(name, circuit, own) for name in PRESETS for own in (model, circuit))
    times = timing.in_turns(*works)
    return [wrong / right for wrong, right in zip(times[::2], times[1::2], strict=True)]


def wrong_model(results):
    rows = (
        [
            title(workload),
            p,
            *(f"{rounded(x)}x" for x in results.value(wrong_to_right, workload, p)),
        ]
        for workload, p in WRONG_MODELS.items()
    )
    yield "wrong_model", table(["true noise", "the model's p", *(f"`{n}`" for n in PRESETS)], rows)


PARTS = headline, memory_failures, memory_times, other_circuits, other_codes, trade, wrong_model
