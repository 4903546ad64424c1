"""The regression behind `ensemble/fit.py`, by Fisher scoring, and the worth of each of its terms.

Factors are (rows, terms), as there. A *model of the chance* takes a table and factors. It returns
each row's loss, and that loss's slope and curvature along the gradient that it also returns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear
from scipy.special import expit, log_expit

BIN = 2  # In nats.
ENOUGH = 20  # A bin with so many failures has half of the full say.
RIDGE = 1.5e-3  # On the squares of the factors, for terms of unit spread.


class Table(NamedTuple):
    """Regions of one model's shots after one stage."""

    terms: np.ndarray
    ceilings: np.ndarray  # No gap is larger.
    weights: np.ndarray
    labels: np.ndarray

    def take(self, rows) -> "Table":
        return Table(*(column[rows] for column in self))


def joined(tables: list[Table]) -> Table:
    return Table(*map(np.concatenate, zip(*tables, strict=True)))


def _estimates(table: Table, causes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gaps without their bounds, and the share of each cause in the odds of failing."""
    each = causes @ table.terms.T
    least = each.min(axis=0)
    odds = np.exp(least - each)
    return least - np.log(total := odds.sum(axis=0)), (odds / total).T


def gaps_of(table: Table, causes: np.ndarray) -> np.ndarray:
    return np.minimum(_estimates(table, causes)[0], table.ceilings).clip(0)


def thinned(table: Table, each: int, rng: np.random.Generator) -> Table:
    """About so many failures, and as many other rows, mostly those with a low ceiling."""
    failed = table.labels > 0
    appeal = np.where(
        failed, table.weights > 0, table.weights * np.exp(-table.ceilings.clip(0, 40) / 6)
    )
    kept, factors = pick(appeal, failed, each, rng)
    return table.take(kept)._replace(weights=table.weights[kept] * factors)


def pick(appeal: np.ndarray, failed: np.ndarray, each: float, rng: np.random.Generator) -> tuple:
    """Marks about so many failures and as many others, with chances that go by their appeal. Also
    returns the factors on their weights that make up for the rest."""
    totals = np.where(failed, appeal[failed].sum(), appeal[~failed].sum())
    chances = np.minimum(each * appeal / totals.clip(1e-300), 1)
    picked = rng.random(chances.shape) < chances
    return picked, 1 / chances[picked]


def failure_model(table: Table, causes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The labels are failures."""
    estimates, shares = _estimates(table, causes)
    gaps, is_free = np.minimum(estimates, table.ceilings), estimates < table.ceilings
    chances = expit(-gaps)
    loss = table.labels * gaps - log_expit(gaps)
    return loss, (table.labels - chances) * is_free, chances * (1 - chances) * is_free, shares


def gain_model(table: Table, row: np.ndarray) -> tuple[np.ndarray, ...]:
    """The labels are gains, and the ceilings are the gaps. It is a Poisson regression."""
    logits, risks = table.terms @ row[0], expit(-table.ceilings)
    gains, rest = risks * expit(logits), expit(-logits)
    loss = gains - table.labels * log_expit(logits)
    return loss, (gains - table.labels) * rest, gains * rest**2, np.ones((len(loss), 1))


def by_bin(table: Table, gaps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's bin, and by bin the failures that are observed and those that are predicted."""
    bins = (gaps // BIN).clip(max=30).astype(int)
    return bins, *(np.bincount(bins, table.weights * y) for y in (table.labels, expit(-gaps)))


def balanced(table: Table, gaps: np.ndarray) -> Table:
    """Gives each bin of the gap the same say, so that the tail counts as much as the bulk. That
    leaves the odds within a bin as they are. A bin has less say if its sample is too thin."""
    bins, observed, predicted = by_bin(table, gaps)
    # With equal powers, too sure would be as bad as too modest by the same factor. It is worse.
    mass = np.maximum(observed, predicted / 10) ** 0.25 * predicted**0.75
    # What one sampled failure stands for, and how far the prediction rests on single rows.
    failures = (table.weights * table.labels)[table.labels > 0]
    noise = np.quantile(failures, 0.1) if len(failures) else mass.sum()
    noise += np.bincount(bins, (table.weights * expit(-gaps)) ** 2) / predicted.clip(1e-300)
    scales = 1 / (mass + ENOUGH * noise)
    return table._replace(weights=table.weights * scales[bins] / max(scales @ mass, 3))


class Regression:
    def __init__(self, model: Callable, tables: list[Table], least: np.ndarray) -> None:
        """`least` bounds the factors of each term."""
        self._model, self._tables, self._least = model, tables, least
        spreads = joined(tables).terms.std(axis=0)
        self._ridge = RIDGE * sum(own.weights @ own.labels for own in tables) * spreads**2

    def fitted(self, factors: np.ndarray, steps: int) -> np.ndarray:
        """From this start."""
        for _ in range(steps):
            goal, before = (
                self._step(factors, *self._derivatives(factors)),
                self._objective(factors),
            )
            trials = (factors + (goal - factors) / 2**halvings for halvings in range(8))
            factors = next((own for own in trials if self._objective(own) < before), factors)
        return factors

    def without_each(self, factors: np.ndarray) -> list[np.ndarray]:
        """By term: the fit that lacks it, as one step from the fit that has all. The first term is
        the constant, and its entry lacks none."""
        slope, curvature = self._derivatives(factors)
        return [self._step(factors, slope, curvature, term) for term in range(factors.shape[1])]

    def _objective(self, factors: np.ndarray) -> float:
        loss = sum(own.weights @ self._model(own, factors)[0] for own in self._tables)
        return loss + (self._ridge * factors**2).sum() / 2

    def _derivatives(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the curvature of the loss."""
        slope, curvature = np.zeros(factors.size), np.zeros((factors.size, factors.size))
        for table in self._tables:
            _, slopes, curvatures, shares = self._model(table, factors)
            gradients = (shares[:, :, None] * table.terms[:, None]).reshape(len(shares), -1)
            scaled = gradients * np.sqrt(table.weights * curvatures)[:, None]
            slope += (table.weights * slopes) @ gradients
            curvature += scaled.T @ scaled
        return slope, curvature

    def _step(
        self, factors: np.ndarray, slope: np.ndarray, curvature: np.ndarray, without: int = 0
    ) -> np.ndarray:
        """The least of the loss's quadratic form, within the bounds."""
        ridge, least = (np.tile(own, len(factors)) for own in (self._ridge, self._least))
        kept = np.resize((np.arange(factors.shape[1]) != without) | (without == 0), factors.size)
        curvature = curvature + 1e-3 * np.identity(factors.size)  # A cause may have no say.
        pull = (curvature @ factors.ravel() - slope)[kept]
        root = cholesky((curvature + np.diag(ridge))[kept][:, kept])
        found, target = np.zeros(factors.size), solve_triangular(root, pull, trans="T")
        found[kept] = lsq_linear(root, target, (least[kept], np.inf), method="bvls").x
        return found.reshape(factors.shape)
