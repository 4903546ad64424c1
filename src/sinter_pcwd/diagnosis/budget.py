"""An error budget: the sensitivities of a circuit's locations, summed by group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri, stdtrit

from sinter_pcwd.analysis.intervals import TAIL, Estimate
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.diagnosis.failures import SAMPLING
from sinter_pcwd.diagnosis.locations import Location
from sinter_pcwd.settings import GROUPINGS

Group: TypeAlias = str | int | tuple[int, int]
UNTAGGED = "untagged"
NO_TICKS = (
    "the circuit has no TICK, so idle noise cannot be told from that of the operation before it; "
    "add TICKs, or tag the noise and group by tag"
)
NO_SHARES = (
    "the total sensitivity is not clearly above 0, so there are no shares; lower the noise, or ask "
    "for more failures"
)


class Means(NamedTuple):
    """Several quantities, each measured in the same independent batches."""

    values: np.ndarray
    deviations: np.ndarray  # (batches, quantities). Their products sum to the covariances.
    # What a quantity would gain by one more fault in one failure. A group whose faults were seldom
    # seen is less sure than its batches show, as in Wilson's interval.
    step: float
    degrees_of_freedom: int

    def estimates(self) -> list[Estimate]:
        spread = stdtrit(self.degrees_of_freedom, 1 - TAIL) * np.hypot.reduce(self.deviations)
        unseen = ndtri(1 - TAIL) ** 2 / 2 * self.step
        reach = unseen + np.hypot(spread, unseen)
        ends = np.c_[self.values, self.values - reach, self.values + reach]
        return [Estimate(*row) for row in ends.tolist()]

    def shares(self) -> "Means":
        """Of the last quantity. They are NaN unless that is clearly positive."""
        total = self.values[-1] if self.estimates()[-1].low > 0 else np.nan
        shares = self.values / total
        deviations = (self.deviations - self.deviations[:, -1:] * shares) / total
        return Means(shares, deviations, self.step / total, self.degrees_of_freedom)


class Measurements(NamedTuple):
    locations: Sequence[Location]
    sensitivities: np.ndarray  # (batches, locations)
    weights: np.ndarray  # By batch. They sum to 1.
    failures: float  # Independent ones.
    warnings: tuple[str, ...]
    lacks_ticks: bool


@dataclass(frozen=True, repr=False, eq=False)
class ErrorBudget:
    """How much each group of a circuit's noise adds to its logical error rate P.

    Each number has `best`, `low` and `high` (95%). Printing the budget gives a table.

    Attributes:
        by: How the noise is grouped. `regrouped` gives other groupings of the same run.
        error_rate: P, per kept shot, as from `estimate_failure_rate`.
        method: "sampling" or "estimator".
    """

    by: str
    error_rate: FailureRate
    method: str
    _measured: Measurements = field()

    def regrouped(self, by: str) -> "ErrorBudget":
        """The same failures by "kind", "tag", "qubit", "pair" or "tick"."""
        require_grouping(by)
        return replace(self, by=by)

    @property
    def sensitivities(self) -> Mapping[Group, Estimate]:
        """d ln P / d ln p for each group, the largest first."""
        groups, means = self._grouped
        return dict(zip(groups, means.estimates()[:-1], strict=True))

    @property
    def total(self) -> Estimate:
        """The sensitivity to all noise together, which at low noise is about d / 2, rounded up."""
        return self._grouped[1].estimates()[-1]

    @property
    def shares(self) -> Mapping[Group, Estimate]:
        """Each group's sensitivity as a fraction of `total`."""
        groups, means = self._grouped
        return dict(zip(groups, means.shares().estimates()[:-1], strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the budget should not be trusted; empty if it is `reliable`."""
        found = [*self.error_rate.warnings, *self._measured.warnings]
        found += [NO_TICKS] * (self._measured.lacks_ticks and self.by == "kind")
        return (*found, *[NO_SHARES] * (self.total.low <= 0))

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def __repr__(self) -> str:
        return "\n".join(table_lines(self))

    @cached_property
    def _grouped(self) -> tuple[list[Group], Means]:
        """The last of the means is the total."""
        locations, by_location, weights, failures, *_ = self._measured
        groups, members = _members(locations, self.by)
        batches = np.c_[by_location @ members, by_location.sum(axis=1)]
        values = weights @ batches
        order = np.r_[np.argsort(-values[:-1], kind="stable"), len(groups)]
        # The variance of a weighted mean, with each batch left out in turn.
        leverage = weights / np.sqrt(1 - weights).clip(1e-9)
        deviations = (leverage[:, None] * (batches - values))[:, order]
        freedom = max(round(1 / (weights @ weights)) - 1, 1)
        means = Means(values[order], deviations, 1 / failures, freedom)
        return [groups[number] for number in order[:-1]], means


def require_grouping(by: str) -> None:
    if by not in GROUPINGS:
        raise ValueError(f"by is {by!r}; choose from {', '.join(GROUPINGS)}")


def _members(locations: Sequence[Location], by: str) -> tuple[list[Group], sp.csr_matrix]:
    """(locations, groups). A location on several qubits is shared evenly among them."""
    numbers: dict[Group, int] = {}
    rows, columns, shares = [], [], []
    for row, location in enumerate(locations):
        groups = _groups_of(location, by)
        rows += [row] * len(groups)
        columns += [numbers.setdefault(group, len(numbers)) for group in groups]
        shares += [1 / len(groups) for _ in groups]
    return list(numbers), sp.csr_matrix((shares, (rows, columns)), (len(locations), len(numbers)))


def _groups_of(location: Location, by: str) -> Sequence[Group]:
    if by == "qubit":
        return location.qubits
    if by == "pair":
        return [location.pair] if location.pair else []
    if by == "tick":
        return [location.tick]
    return [location.kind if by == "kind" else location.tag or UNTAGGED]


def group_name(group: Group) -> str:
    return "-".join(map(str, group)) if isinstance(group, tuple) else str(group)


def table_lines(budget: ErrorBudget, most: int = 20) -> Iterator[str]:
    """Of the largest so many groups."""
    rate, shares = budget.error_rate, budget.shares
    kept = f", with {rate.kept_share:.3g} of all shots kept" * (rate.kept_share < 1)
    how = "sampling" if budget.method == SAMPLING else "the estimator"
    yield (
        f"logical error rate {rate.best:.2e} per shot ({rate.low:.2e} to {rate.high:.2e}), "
        f"by {how}{kept}"
    )
    shown = list(budget.sensitivities.items())[:most]
    width = max(len("all noise"), *(len(group_name(group)) for group, _ in shown), 0)
    yield f"  {budget.by:{width}}  d ln P / d ln p (95%)  share (95%)"
    for group, own in shown:
        share = f"{shares[group].best:6.1%} ± {shares[group].high - shares[group].best:.1%}"
        yield f"  {group_name(group):{width}}  {_with_reach(own):21}  {share}"
    if len(shares) > most:
        yield f"  (smaller groups that are not shown: {len(shares) - most:,})"
    if not shares:
        yield f"  no noise belongs to a {budget.by}"
    yield f"  {'all noise':{width}}  {_with_reach(budget.total)}"
    yield from (f"  warning: {warning}" for warning in budget.warnings)


def _with_reach(value: Estimate) -> str:
    return f"{value.best:6.3f} ± {value.high - value.best:.3f}"
