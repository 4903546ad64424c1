"""From independent replicas of a rare-failure estimate to a rate with its interval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sinter_pcwd.analysis.intervals import TAIL, binomial_estimate

# What a replica can warn of. These keys stand in its file.
OUT_OF_SHOTS = "out_of_shots"
NOT_MIXED = "not_mixed"
NOTHING_FAILED = "nothing_failed"
DIED_OUT = "died_out"
WEAK_SPOT = "weak_spot"
NONE_KEPT = "none_kept"
DOUBTFUL_HERALD = "doubtful_herald"
WARNINGS = {
    OUT_OF_SHOTS: "max_shots ended before a replica did, so the rate may be far too low; raise it",
    NOT_MIXED: "the fault sets did not mix, so the rate may be far too low; raise population",
    NOTHING_FAILED: "a replica found no failure, even under the heaviest noise; if none did, the "
    "upper bound is that of plain sampling; check that errors can flip an observable unseen",
    DIED_OUT: "a replica lost all its failing sets on the way, so the rate may be too low; raise "
    "population, or lower least_gap",
    WEAK_SPOT: "light logical operators show a weak spot that the annealing missed, and cover too "
    "little of it, so the rate may be too low; raise population",
    NONE_KEPT: "a selected detector fires in all shots, or nearly so; leave it out of the mask",
    DOUBTFUL_HERALD: "many failures hold two errors of a detector that looks like a herald, and "
    "these may exclude each other; give the circuit, or list the true heralds, if any, as heralds",
}
DISAGREEMENT = "the replicas disagree, so the rate may be too low; raise population"
TOO_FEW = "fewer than 3 replicas cannot show whether they agree; raise replicas"
FEW_KEPT = (
    "fewer than 30 shots passed the observables' mask and the least gap; raise max_shots, or if "
    "none can pass, lower least_gap"
)
# Beyond this spread of their logarithms, the mean rests on replicas that a few runs seldom hold.
MAX_SPREAD = 1.0
# A replica's own variance cannot exceed 1, which it has when one family is left. Beyond this it
# tells too little.
MAX_VARIANCE = 0.4


class Replica(NamedTuple):
    rate: float  # Of shots that are kept and fail, among those that pass the detectors' mask.
    start_shots: int  # The plain sample that it started from,
    start_failures: int  # and the failures in it.
    shots: int  # All that were decoded.
    warning: str  # Empty, or a key of WARNINGS.
    plain_shots: int = 0  # At the true noise, and past the detectors' mask,
    plain_kept: int = 0  # and those that were kept.
    seconds: float = 0
    variance: float = 0  # Of the rate, relative, by the ancestry of its sets.
    mask_share: float = 1  # Of all shots: those that pass the detectors' mask.


@dataclass(frozen=True)
class FailureRate:
    """The logical error rate per shot, among the shots that postselection keeps.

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
    sums = _sums(replicas)
    share = sums.plain_kept / sums.plain_shots
    best, low, high = (float(min(value, 1)) for value in _estimate(replicas, sums))
    each = tuple(float(replica.rate / (share or np.nan)) for replica in replicas)
    kept_share = float(share * sums.mask_share / len(replicas))
    warnings = tuple(_warnings(replicas, sums))
    return FailureRate(
        best, low, high, warnings, kept_share, each, sums.shots, distinct(fault_sets)
    )


def distinct(fault_sets: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Each set once, in the order in which they first occur."""
    return tuple({faults.tobytes(): faults for faults in fault_sets}.values())


def _sums(replicas: Sequence[Replica]) -> Replica:
    columns = dict(zip(Replica._fields, zip(*replicas, strict=True), strict=True))
    del columns["warning"]
    return Replica(warning="", **{name: sum(column) for name, column in columns.items()})


def _estimate(replicas: Sequence[Replica], sums: Replica) -> tuple[float, float, float]:
    rates, kept = np.array([replica.rate for replica in replicas]), sums.plain_kept
    if kept == 0:
        return np.nan, 0, 1
    if sums.start_shots == 0:  # There is no noise.
        return rates[0], rates[0], rates[0]
    if not rates.any():
        return binomial_estimate(0, kept)
    count, share = len(rates), kept / sums.plain_shots
    # A few replicas may agree by chance. Their ancestry then shows that they should not.
    variances = np.array([_spread(rates) ** 2, sums.variance / count]) / count + (1 - share) / kept
    quantiles = stdtrit([max(count - 1, 1), np.inf], 1 - TAIL)
    reach = min((quantiles * np.sqrt(variances)).max(), 700) if count > 1 else 700
    # Where every shot fails, neither shows a spread.
    start = binomial_estimate(max(sums.start_failures, 1), sums.start_shots)
    best = rates.mean() / share
    low = best * min(np.exp(-reach), start.low / start.best)
    return best, low, best * max(np.exp(reach), start.high / start.best)


def _warnings(replicas: Sequence[Replica], sums: Replica) -> Iterator[str]:
    keys, rates = {replica.warning for replica in replicas}, np.array([r.rate for r in replicas])
    # Replicas that ran out of shots did not mix either, but more sets would not help them.
    if sums.variance > MAX_VARIANCE * len(replicas) and OUT_OF_SHOTS not in keys:
        keys.add(NOT_MIXED)
    yield from (text for key, text in WARNINGS.items() if key in keys)
    if sums.plain_kept < 30 and sums.start_shots:
        yield FEW_KEPT
    if sums.start_shots and rates.any():
        if len(rates) < 3:
            yield TOO_FEW
        elif _spread(rates) > MAX_SPREAD and keys <= {"", DOUBTFUL_HERALD}:
            yield DISAGREEMENT


def _spread(rates: np.ndarray) -> float:
    """The relative standard deviation. That of the logarithms also shows a replica that is low."""
    if len(rates) < 2:
        return 0
    logs = np.log(rates.clip(min=rates.max() * 1e-6))
    return float(max(rates.std(ddof=1) / rates.mean(), logs.std(ddof=1)))
