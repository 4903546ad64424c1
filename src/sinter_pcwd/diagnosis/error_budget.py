"""The front of the error budget: checks its arguments, finds failures, and reads them."""

import sys
import time

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.codes.blocks import require_circuit
from sinter_pcwd.diagnosis.budget import ErrorBudget, Measurements, require_grouping
from sinter_pcwd.diagnosis.derivatives import Derivatives
from sinter_pcwd.diagnosis.failures import ESTIMATOR, Progress, find_failures
from sinter_pcwd.diagnosis.locations import locations_of
from sinter_pcwd.model.channels import require_flattenable
from sinter_pcwd.rare.estimator import Estimator, postselection_of, require_supported
from sinter_pcwd.rare.evaluation import AnyDecoder
from sinter_pcwd.rare.study import REPORT_SECONDS
from sinter_pcwd.settings import BUDGET_FAILURES, MAX_SHOTS, POPULATION
from sinter_pcwd.validation import require_integer


def error_budget(
    circuit: stim.Circuit,
    *,
    by: str = "kind",
    decoder: AnyDecoder = "pcwd-correlated",
    seed: int | None = None,
    failures: int = BUDGET_FAILURES,
    observables: ArrayLike | None = None,
    postselection_mask: ArrayLike | None = None,
    postselected_observables_mask: ArrayLike | None = None,
    least_gap: float = 0,
    population: int = POPULATION,
    max_shots: int = MAX_SHOTS,
    print_progress: bool = False,
) -> ErrorBudget:
    """Finds how much each group of a circuit's noise adds to its logical error rate.

    The decoder keeps the circuit's own model while the noise is varied.

    Args:
        circuit: A circuit with its noise, and perhaps with loss.
        by: How to group the noise: "kind", "tag", "qubit", "pair" or "tick".
        decoder: One of our names or settings, a name that Sinter knows, or a `sinter.Decoder`.
        seed: The same seed gives the same result.
        failures: About how many failing shots to read, from 100 to 1,000,000. Four times as many
            halve the intervals.
        observables: The numbers of the observables whose failure counts; by default, all of them.
            `least_gap` then applies to the gap of these observables.
        postselection_mask: As for `estimate_failure_rate`.
        postselected_observables_mask: As for `estimate_failure_rate`.
        least_gap: As for `estimate_failure_rate`.
        population: As for `estimate_failure_rate`, if failures are too rare to sample.
        max_shots: As for `estimate_failure_rate`, if failures are too rare to sample.
        print_progress: Whether to report on standard error during a long run.

    Returns:
        A budget, which prints as a table. See docs/guides/error-budgets.md for its members.

    Examples:
        >>> circuit = stim.Circuit.generated(
        ...     "repetition_code:memory", distance=3, rounds=3,
        ...     after_clifford_depolarization=0.03, before_measure_flip_probability=0.005,
        ... )
        >>> budget = error_budget(circuit, decoder="pymatching", seed=1)
        >>> list(budget.sensitivities), round(budget.total.best)
        (['two-qubit gate', 'measurement'], 2)
    """
    require_circuit(circuit)
    require_grouping(by)
    require_integer("failures", failures, 100, 10**6)
    if seed is not None:
        require_integer("seed", seed, 0)
    require_supported(circuit)
    require_flattenable(circuit)
    masks = postselection_mask, postselected_observables_mask
    postselection = postselection_of(circuit, *masks, least_gap)
    estimator = Estimator(
        circuit, decoder, postselection, population, max_shots, observables=observables
    )
    flat = circuit.flattened()
    if not (locations := locations_of(flat)):
        raise ValueError("the circuit has no noise, so it has no error budget; add some")
    channels = estimator.fault_model(np.random.default_rng(0)).channels
    derivatives = Derivatives(flat, locations, channels, estimator.loss)

    progress = _printer() if print_progress else lambda *_: None
    method, batches, rate = find_failures(
        estimator, failures, np.random.SeedSequence(seed), progress
    )
    if len(batches) < 2:
        reasons = "; ".join(rate.warnings) or "check that its noise can flip an observable"
        raise ValueError(f"too few failures were found for an error budget: {reasons}")
    warnings = []
    if count := int(derivatives.is_saturated.sum()):
        first = locations[int(derivatives.is_saturated.argmax())]
        warnings.append(
            f"{count} places of noise, such as {first.name}({first.probability:g}) at tick "
            f"{first.tick}, are certain or fully mixing, and are counted as 0; lower them a little"
        )
    weights = np.array([batch.weight for batch in batches], float)
    measured = Measurements(
        locations,
        np.array([derivatives.sensitivities(batch.excess) for batch in batches]),
        weights / weights.sum(),
        sum(batch.size for batch in batches),
        tuple(warnings),
        lacks_ticks=flat.num_ticks == 0
        and any(own.operation not in ("", own.name) for own in locations),
    )
    return ErrorBudget(by, rate, method, measured)


def _printer() -> Progress:
    start = last = time.monotonic()

    def progress(method: str, done: int, total: int) -> None:
        nonlocal last
        now, unit = time.monotonic(), "replicas" if method == ESTIMATOR else "batches of shots"
        # A replica can take minutes, so the first is announced.
        if now - last >= REPORT_SECONDS or (method == ESTIMATOR and done == 0):
            print(f"{done} of {total} {unit}, {now - start:.0f} s", file=sys.stderr)
            last = now

    return progress
