"""Error budgets, against exact derivatives and against finite differences."""

import time

import building
import numpy as np
import small_circuits
import small_models
import stim
import timing
import workloads
from pages import duration, interval, table
from workloads import PRESETS, title

from sinter_pcwd import Decoder, error_budget
from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.diagnosis.locations import TWO_QUBIT_GATE, locations_of

COMMON, RARE, WIDE = "superdense:5:0.001", "superdense:9:0.0005", "clifford-32-8:5:0.001"
FACTORS = 0.8, 1.25
DIFFERENCE_FAILURES = 3000  # At each factor.
RARE_FAILURES = 1500
BATCH = 100_000


def against_exact_derivatives(circuits):
    """For each circuit: the method, and whether each interval covers."""
    found = []
    for seed, case in small_models.cases(circuits, timing.SEED, small_circuits.case):
        budget = error_budget(case.circuit, by="tag", seed=seed, **case.options)
        ends = budget.sensitivities.items()
        covers = [own.low <= case.sensitivities[tag] <= own.high for tag, own in ends]
        found.append([budget.method, covers])
    return found


def budget_coverage(results, circuits=50):
    found, rows = results.value(against_exact_derivatives, circuits), []
    for method in ("sampling", "estimator"):
        own = [covers for name, covers in found if name == method]
        rows.append([method, len(own), sum(map(len, own)), sum(map(sum, own))])
    yield "budget_coverage", table(["method", "circuits", "intervals", "of those, covering"], rows)


def timed_budget(workload, decoder, options):
    """Each kind has its sensitivity and the standard error of that."""
    error_budget(workloads.load("superdense:3:0.01"), decoder=decoder, failures=100)  # Loads.
    circuit, start = workloads.load(workload), time.perf_counter()
    budget = error_budget(circuit, decoder=decoder, seed=timing.SEED, **options)
    seconds, (kinds, means), rate = time.perf_counter() - start, budget._grouped, budget.error_rate
    pairs = np.c_[means.values, np.hypot.reduce(means.deviations)].round(4)
    return {
        "seconds": round(seconds, 1),
        "rate": [rate.best, rate.low, rate.high],
        "reliable": budget.reliable,
        "kinds": dict(zip(kinds, pairs[:-1], strict=True)),
    }


def scaled_where(circuit, is_chosen, factor):
    """Of a circuit whose channels have one probability each."""
    flat, result = circuit.flattened(), stim.Circuit()
    chosen = {own[:2] for own in locations_of(flat) if is_chosen(own)}
    noisy = {number for number, _ in chosen}
    for number, step in enumerate(flat):
        for place, group in enumerate(step.target_groups()) if number in noisy else ():
            scale = factor if (number, place) in chosen else 1
            result.append(step.name, group, step.gate_args_copy()[0] * scale)
        if number not in noisy:
            result.append(step)
    return result


def finite_difference(workload, decoder, kind):
    """With its standard error. The decoder keeps the unscaled model."""
    circuit, logs, variance = workloads.load(workload), [], 0
    own = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=decoder)
    for seed, factor in enumerate(FACTORS, sum(kind.encode())):
        scaled = scaled_where(circuit, lambda location: location.kind == kind, factor)
        sampler, shots, failures = scaled.compile_detector_sampler(seed=seed), 0, 0
        while failures < DIFFERENCE_FAILURES:
            events, flips = sampler.sample(BATCH, separate_observables=True, bit_packed=True)
            answers = own.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
            shots, failures = shots + BATCH, failures + (answers != flips).any(axis=1).sum()
        logs, variance = [*logs, np.log(failures / shots)], variance + 1 / failures
    return np.array([logs[1] - logs[0], variance**0.5]) / np.log(FACTORS[1] / FACTORS[0])


def _cell(value, error):
    return f"{value:.2f} ± {error:.2f}" if error >= 0.005 else f"{value:.3f} ± {error:.3f}"


def _table(budgets, header, *more):
    kinds = list(budgets[0]["kinds"])
    columns = [[*(_cell(*own["kinds"][kind]) for kind in kinds)] for own in budgets]
    for column, own in zip(columns, budgets, strict=True):
        rate = interval(Estimate(*own["rate"])) if own["reliable"] else "not reliable"
        column += [rate, duration(own["seconds"])]
    names = [*kinds, "logical error rate per shot", "time"]
    return table(["kind", *header], zip(names, *columns, *more, strict=True))


def budget_times(results):
    budgets = [results.value(timed_budget, COMMON, name, {}) for name in PRESETS]
    kinds = budgets[0]["kinds"]
    differences = [_cell(*results.value(finite_difference, COMMON, PRESETS[0], k)) for k in kinds]
    header = [*(f"`{name}`" for name in PRESETS), f"finite differences of `{PRESETS[0]}`"]
    yield "budget_times", _table(budgets, header, [*differences, "", ""])


def rare_budgets(results):
    budget = results.value(timed_budget, RARE, PRESETS[0], {"failures": RARE_FAILURES})
    yield "rare_budgets", _table([budget], [f"`{PRESETS[0]}`"])


def ranks_of_bad_couplers(workload, factor, count):
    """Each time, another random coupler has that much more noise."""
    circuit, ranks = workloads.load(workload), []
    gates = [own for own in locations_of(circuit.flattened()) if own.kind == TWO_QUBIT_GATE]
    pairs = sorted({own.pair for own in gates})
    for seed in np.random.default_rng(timing.SEED).permutation(len(pairs))[:count].tolist():
        bad = scaled_where(circuit, lambda own, seed=seed: own.pair == pairs[seed], factor)
        ranks.append(list(error_budget(bad, by="pair", seed=seed).sensitivities).index(pairs[seed]))
    return ranks


def bad_couplers(results, count=12):
    ranks = results.value(ranks_of_bad_couplers, COMMON, 10, count)
    row = title(COMMON), count, ranks.count(0)
    yield "bad_couplers", table(["circuit", "couplers tried", "of those, ranked first"], [row])


def peak_of(function, workload, options):
    return building.peak_of_call(function, workloads.load(workload), options)


def budget_memory(results):
    calls = {
        "error_budget": {"by": "qubit", "seed": 0},
        "estimate_failure_rate": {"seed": 0, "replicas": 2},
    }
    peaks = [results.value(peak_of, name, WIDE, options) for name, options in calls.items()]
    row = title(WIDE), *(f"{peak / 1e6:,.0f} MB" for peak in peaks)
    yield "budget_memory", table(["circuit", *(f"`{name}`" for name in calls)], [row])


PARTS = budget_coverage, budget_times, rare_budgets, bad_couplers, budget_memory
