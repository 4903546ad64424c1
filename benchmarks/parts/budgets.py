"""Error budgets, against exact derivatives and against finite differences."""

import time

import numpy as np
import small_circuits
import small_models
import stim
import timing
import workloads
from pages import duration, table
from workloads import PRESETS

from sinter_pcwd import Decoder, error_budget
from sinter_pcwd.diagnosis.locations import locations_of

COMMON, RARE = "superdense:5:0.001", "superdense:9:0.0005"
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
    yield (
        "budget_coverage",
        table(["method", "circuits", "intervals", "intervals that hold the exact value"], rows),
    )


def timed_budget(workload, decoder, options):
    """Each kind has its sensitivity and the standard error of that."""
    error_budget(workloads.load("superdense:3:0.01"), decoder=decoder, failures=100)  # Loads.
    circuit, start = workloads.load(workload), time.perf_counter()
    budget = error_budget(circuit, decoder=decoder, seed=timing.SEED, **options)
    seconds, (kinds, means) = time.perf_counter() - start, budget._grouped
    pairs = np.c_[means.values, np.hypot.reduce(means.deviations)].round(4)
    return {
        "seconds": round(seconds, 1),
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
        column.append(duration(own["seconds"]) + ", not reliable" * (not own["reliable"]))
    names = [*kinds, "time taken"]
    return table(["kind", *header], zip(names, *columns, *more, strict=True))


def budget_times(results):
    budgets = [results.value(timed_budget, COMMON, name, {}) for name in PRESETS]
    kinds = budgets[0]["kinds"]
    differences = [_cell(*results.value(finite_difference, COMMON, PRESETS[0], k)) for k in kinds]
    header = [*(f"`{name}`" for name in PRESETS), f"finite differences of `{PRESETS[0]}`"]
    yield "budget_times", _table(budgets, header, [*differences, ""])


def rare_budgets(results):
    budget = results.value(timed_budget, RARE, PRESETS[0], {"failures": RARE_FAILURES})
    yield "rare_budgets", _table([budget], [f"`{PRESETS[0]}`"])


PARTS = budget_coverage, budget_times, rare_budgets
