"""The rare-failure estimator, against exact rates and against plain sampling."""

import numpy as np
import small_models
import timing
from pages import rate, scientific, table
from store import Count, Results, Study
from workloads import PRESETS, title

from parts.memories import memory_count
from sinter_pcwd import estimate_failure_rate

# The workload, the decoder and the replicas. `memory_failures` samples the same.
AGREEMENT = [
    ("superdense:7:0.002", PRESETS[0], 100),
    ("superdense:7:0.002", PRESETS[1], 24),
    ("superdense:9:0.002", PRESETS[0], 100),
    ("superdense:9:0.002", PRESETS[1], 100),
]


def against_exact_rates(models):
    """For each reliable estimate: its ratio to the truth, and whether its interval covers that."""
    found = []
    for seed, case in small_models.cases(models, timing.SEED):
        own = estimate_failure_rate(case.model, seed=seed, **case.options)
        if own.reliable:
            found.append([round(own.best / case.rate, 3), own.low <= case.rate <= own.high])
    return found


def coverage(results, models=100):
    ratios, covered = np.transpose(results.value(against_exact_rates, models))
    row = models, len(ratios), int(covered.sum()), f"{np.exp(abs(np.log(ratios)).max()):.1f}"
    yield (
        "coverage",
        table(
            [
                "models",
                "reliable estimates",
                "intervals that hold the exact rate",
                "largest error, as a factor",
            ],
            [row],
        ),
    )


def _beside_sampling(results, sampled, count, replicas):
    workload, name = count[:2]
    found = results.estimate(Study(workload, name, replicas)).rate
    (own,) = sampled.counts(count)
    error = np.std(found.replicas, ddof=1) / np.sqrt(len(found.replicas)) / found.best
    mean = f"{scientific(found.best, 3)} ± {error:.1%}" + ", not reliable" * (not found.reliable)
    return title(workload), f"`{name}`", len(found.replicas), mean, rate(own.errors, own.shots, 3)


def agreement(results):
    torus = (Count("toric:2:0.035", name, 3000) for name in PRESETS)
    rows = [_beside_sampling(results, results, count, 40) for count in torus]
    sampled = Results("memory_failures", measures=results.measures)
    rows += [_beside_sampling(results, sampled, memory_count(w, n), k) for w, n, k in AGREEMENT]
    yield "agreement", table(["circuit", "decoder", "replicas", "estimate", "sampled"], rows)


def large_agreement(results):
    sampled = Results("headline", measures=results.measures)  # It needs the same count.
    rows = [_beside_sampling(results, sampled, Count("superdense:15:0.001", "chromobius"), 4)]
    yield "large_agreement", table(["circuit", "decoder", "replicas", "estimate", "sampled"], rows)


PARTS = coverage, agreement, large_agreement
