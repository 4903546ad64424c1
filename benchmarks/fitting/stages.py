"""Fits the factors of one stage, and finds what each term is worth on codes that were held out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fitting.models import FAMILY_OF
from fitting.regression import Regression, Table, balanced, failure_model, gain_model, gaps_of

PASSES, STEPS = 6, 4  # Each pass balances the bins anew, and then takes so many steps.
# Beyond a gap of TAIL nats, a failure counts more by this share for each further nat. The gaps of a
# new kind of code scatter more there, and to be too sure is worse than to be too modest.
TAIL, CAUTION = 6, 0.09
# So that a gap grows without bound as the complement recedes, whatever the range of the data.
LEAST_SLOPES = {"margin": 0.03, "first_gap": 0.1}
LEAST_SLOPES |= dict.fromkeys(["cost", "cost_per_error", "cost_per_room", "log_odds"], 0)


class Target(NamedTuple):
    """What a regression predicts."""

    model: Callable
    log_odds: Callable  # Against a row's label, under given factors.
    least: np.ndarray  # By term: the least factor.


def failures(names: tuple[str, ...]) -> Target:
    return Target(failure_model, gaps_of, np.array([LEAST_SLOPES.get(n, -np.inf) for n in names]))


def gains(names: tuple[str, ...]) -> Target:
    def log_odds(table: Table, row: np.ndarray) -> np.ndarray:
        return -np.log(expit(-table.ceilings) * expit(table.terms @ row[0]) + 1e-30)

    return Target(gain_model, log_odds, np.full(len(names), -np.inf))


def _regression(target: Target, tables: list[Table], factors: np.ndarray) -> Regression:
    tables = [balanced(table, target.log_odds(table, factors)) for table in tables]
    if target.model is failure_model:
        tables = [cautious(table, gaps_of(table, factors)) for table in tables]
    return Regression(target.model, tables, target.least)


def cautious(table: Table, gaps: np.ndarray) -> Table:
    factors = np.exp(CAUTION * table.labels * (gaps - TAIL).clip(0))
    return table._replace(weights=table.weights * factors)


def fit(target: Target, tables: dict[str, Table], start: np.ndarray) -> np.ndarray:
    """`tables` are by model."""
    factors = np.maximum(start, target.least)
    for _ in range(PASSES):
        factors = _regression(target, list(tables.values()), factors).fitted(factors, STEPS)
    return factors


def worths(target: Target, tables: dict[str, Table], factors: np.ndarray) -> np.ndarray:
    """By family and term: how much the family's loss rises, under a fit to the other families, if
    that lacks the term."""
    rows = []
    for family in dict.fromkeys(FAMILY_OF[name] for name in tables):
        own = [tables[name] for name in tables if FAMILY_OF[name] == family]
        others = [tables[name] for name in tables if FAMILY_OF[name] != family]
        regression = _regression(target, others, factors)
        fits = regression.without_each(regression.fitted(factors, STEPS))
        losses = [np.mean([_loss(t, target.log_odds(t, each)) for t in own]) for each in fits]
        rows.append(np.subtract(losses, losses[0]))
    return np.array(rows)


def _loss(table: Table, log_odds: np.ndarray) -> float:
    """The log of the exponential loss. That weighs the tail without any balancing, which would
    differ from fit to fit."""
    halves = np.exp(log_odds.clip(max=16) / 2)
    return np.log(table.weights @ (table.labels * halves + (1 - table.labels) / halves))
