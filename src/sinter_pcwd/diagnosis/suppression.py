"""Each group's share of 1/Λ, from the error budgets of several distances.

The logical error rate goes as Λ^(-d/2). So the sensitivity of 1/Λ to a group is how much the
group's sensitivity grows when the distance grows by 2.
"""

import numpy as np

from sinter_pcwd.analysis.distance_curves import Point
from sinter_pcwd.analysis.footprint import fitted_points, line_solver
from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.diagnosis.budget import ErrorBudget, Group, Means


def shares_of_suppression(points: list[Point], by: str) -> dict[Group, Estimate]:
    """The largest first. The `source` of each point is its `ErrorBudget`. The shares are NaN
    unless the total sensitivity clearly grows with the distance."""
    points = fitted_points(points, least_sizes=2)
    tables = [point.source.regrouped(by)._grouped for point in points]
    groups = list(dict.fromkeys(group for names, _ in tables for group in names))
    values, deviations, step = np.zeros(len(groups) + 1), [], 0.0
    for point, (names, means), slope in zip(points, tables, line_solver(points)[0], strict=True):
        # A group that this circuit lacks has a sensitivity of 0.
        spread = np.eye(len(groups) + 1)[[*map(groups.index, names), -1]]
        factor = 2 * slope * _per_round_factor(point.rate, point.source)
        values += factor * means.values @ spread
        deviations.append(factor * means.deviations @ spread)
        step = np.hypot(step, factor * means.step)
    freedom = min(means.degrees_of_freedom for _, means in tables)
    shares = Means(values, np.vstack(deviations), step, freedom).shares().estimates()[:-1]
    return dict(sorted(zip(groups, shares, strict=True), key=lambda item: -item[1].best))


def _per_round_factor(per_round: Estimate, budget: ErrorBudget) -> float:
    """d ln(rate per round) / d ln(rate per shot), which is 1 unless shots often fail."""
    per_shot = budget.error_rate
    return float(np.log(per_round.best / per_round.low) / np.log(per_shot.best / per_shot.low))
