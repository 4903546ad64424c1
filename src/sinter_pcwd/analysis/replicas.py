"""From independent replicas of a rare-failure estimate to a rate with its interval."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sinter_pcwd.analysis.intervals import TAIL, binomial_estimate

OUT_OF_SHOTS = "out_of_shots"
NOT_MIXED = "not_mixed"
NOTHING_FAILED = "nothing_failed"
WARNINGS = {
    OUT_OF_SHOTS: "max_shots ended before the fault sets had mixed, so the rate may be far too "
    "low; raise it",
    NOT_MIXED: "the fault sets did not mix, so the rate may be far too low; raise population",
    NOTHING_FAILED: "a replica found no failure, even under heavier noise; if none did, the upper "
    "bound is that of plain sampling",
}
DISAGREEMENT = "the replicas disagree, so the rate may be too low; raise population"
TOO_FEW = "fewer than 3 replicas cannot show whether they agree; run more"
FEW_KEPT = "fewer than 30 shots passed the postselection; raise max_shots"
# Beyond this spread of their logarithms, the mean rests on replicas that a few runs seldom hold.
MAX_SPREAD = 1.0


class Replica(NamedTuple):
    rate: float  # Of shots that are kept and fail, among all shots.
    start_shots: int  # The plain sample that it started from,
    start_failures: int  # and the failures in it.
    shots: int  # All that were decoded.
    warning: str  # Empty, or a key of WARNINGS.
    plain_shots: int = 0  # At the model's own noise,
    plain_kept: int = 0  # and those that postselection kept.
    seconds: float = 0


@dataclass(frozen=True)
class FailureRate:
    """Failures a shot, among the shots that postselection keeps.

    Attributes:
        best: The mean of the replicas.
        low: With `high`, its 95% interval.
        high: See `low`.
        warnings: Why the rate should not be trusted; empty if it is `reliable`.
        kept_share: Of all shots; 1 without postselection.
        replicas: The rate that each gave.
        shots: How many were decoded.
        fault_sets: Distinct failing shots, each as the sorted numbers of the errors that
            happened, which count the `error` instructions of the flattened model.
    """

    best: float
    low: float
    high: float
    warnings: tuple[str, ...]
    kept_share: float
    replicas: tuple[float, ...] = field(repr=False)
    shots: int = field(repr=False)
    fault_sets: tuple[np.ndarray, ...] = field(default=(), repr=False, compare=False)

    @property
    def reliable(self) -> bool:
        return not self.warnings


def combine(replicas: Sequence[Replica], fault_sets: Sequence[np.ndarray] = ()) -> FailureRate:
    def total(name: str) -> int:
        return sum(getattr(replica, name) for replica in replicas)

    rates, kept = np.array([replica.rate for replica in replicas]), total("plain_kept")
    warnings = [text for key, text in WARNINGS.items() if any(r.warning == key for r in replicas)]
    share, noiseless = kept / total("plain_shots"), total("start_shots") == 0
    if kept < 30 and not (noiseless and kept):
        warnings.append(FEW_KEPT)
    if share == 0:
        best, low, high = np.nan, 0.0, 1.0
    elif noiseless:
        best = low = high = rates[0]
    elif not rates.any():
        best, low, high = binomial_estimate(0, kept)
    else:
        best, spread = rates.mean() / share, _spread(rates)
        if len(rates) < 3 or spread > MAX_SPREAD:
            warnings.append(TOO_FEW if len(rates) < 3 else DISAGREEMENT)
        variance = spread**2 / len(rates) + (1 - share) / max(kept, 1)
        reach = stdtrit(len(rates) - 1, 1 - TAIL) * np.sqrt(variance) if len(rates) > 1 else np.inf
        # Replicas may agree by chance, or because every shot fails. Their starts are binomial.
        start = binomial_estimate(max(total("start_failures"), 1), total("start_shots"))
        low = best * min(np.exp(-reach), start.low / start.best)
        high = best * max(np.exp(min(reach, 700)), start.high / start.best)
    each = tuple(float(rate / (share or np.nan)) for rate in rates)
    best, low, high = (float(min(value, 1)) for value in (best, low, high))
    shots = total("shots")
    return FailureRate(best, low, high, tuple(warnings), share, each, shots, tuple(fault_sets))


def _spread(rates: np.ndarray) -> float:
    """The relative standard deviation. That of the logarithms also shows a replica that is low."""
    if len(rates) < 2:
        return 0
    logs = np.log(rates.clip(min=rates.max() * 1e-6))
    return float(max(rates.std(ddof=1) / rates.mean(), logs.std(ddof=1)))
