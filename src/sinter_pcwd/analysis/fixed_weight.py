"""The failure rate at any p, from failure rates at fixed Pauli weights."""

from collections.abc import Iterable

import numpy as np
import sinter
from scipy.stats import binom

from sinter_pcwd.analysis.intervals import Estimate, binomial_estimate
from sinter_pcwd.validation import require_integer, require_number


def estimate_from_weights(
    stats: Iterable[sinter.TaskStats], *, num_qubits: int, p: float
) -> Estimate:
    """Gives the logical error rate at any p, from the failures at fixed Pauli weights.

    Args:
        stats: Statistics from `PauliWeightSampler`, of one code and decoder, with each weight once.
        num_qubits: The number of qubits of that code.
        p: The depolarizing probability.

    Returns:
        `(best, low, high)`, with a 95% interval. A weight with no failure seen adds its upper
            bound to `high`, and one that was not sampled counts there as always failing.

    Examples:
        >>> stats = [
        ...     sinter.TaskStats(f"id{w}", "pcwd", {"weight": w}, shots=1000, errors=1000 * (w > 1))
        ...     for w in (1, 2, 3)
        ... ]
        >>> round(estimate_from_weights(stats, num_qubits=3, p=0.1).best, 3)
        0.028
    """
    require_integer("num_qubits", num_qubits, 1)
    require_number("p", p, 0, 1)
    rates = np.tile([0.0, 0.0, 1.0], (num_qubits + 1, 1))
    rates[0] = 0
    given = set()
    for row in stats:
        weight = row.json_metadata.get("weight") if isinstance(row.json_metadata, dict) else None
        require_integer("the 'weight' in json_metadata", weight, 0, num_qubits)
        if weight in given:
            raise ValueError(f"weight {weight} occurs twice; give one code and decoder at a time")
        given.add(weight)
        rates[weight] = binomial_estimate(row.errors, row.shots)
    best, low, high = rates.T * binom.pmf(np.arange(num_qubits + 1), num_qubits, p)
    seen = best > 0
    # Errors of independent estimates add in quadrature. Bare bounds add in full.
    below = np.linalg.norm(best - low)
    above = np.linalg.norm((high - best)[seen]) + high[~seen].sum()
    total = best.sum()
    return Estimate(float(total), float(total - below), float(min(1, total + above)))
