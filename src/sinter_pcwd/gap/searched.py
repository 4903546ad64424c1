"""From what a search saw to two estimates: its gap, and the failures that more search removes.

A rival's extra weight would be the gap if both it and the answer were the best of their classes.
They seldom are. So the odds of failing are a sum over a few causes, each log-linear in the
evidence, and the share of them that the next round removes is logistic in it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sinter_pcwd.gap import fitted

COLOUR_BREADTH = 3


class GlanceEvidence(NamedTuple):
    margin: np.ndarray  # In nats: what the cheapest logical operator costs under the beliefs,
    cost: np.ndarray  # and how much heavier it makes the answer.
    turned: np.ndarray  # Whether the answer is the rival of the one that the beliefs gave.
    errors: np.ndarray  # The answer's weight, in typical errors.
    length: np.ndarray  # Of the operator, in parts.
    breadth: np.ndarray  # Their mean number of detectors: 2 if it cannot branch, as in matching.
    defects: np.ndarray  # Along it.
    repairs: np.ndarray  # Parts that completion changed,
    crossings: np.ndarray  # those of them on the operator,
    strain: np.ndarray  # and what the beliefs had against them, in typical errors.

    @property
    def ceiling(self) -> np.ndarray:
        return self.cost

    def terms(self) -> list[np.ndarray]:
        cost, root = self.cost.clip(0), np.sqrt(1 + self.errors)
        counts = self.errors, self.length, self.repairs, self.crossings, self.strain, self.defects
        held = np.where(self.turned, 0, cost)
        return [
            self.margin,
            held,
            held / root,
            cost - held,
            self.turned,
            *map(np.log1p, counts),
            *_by_breadth(self.breadth, held),
        ]


class RoundEvidence(NamedTuple):
    odds: np.ndarray  # In nats, of the likeliest class among the corrections found.
    first_gap: np.ndarray  # After the glance,
    breadth: np.ndarray  # and that of its operator.
    errors: np.ndarray
    length: np.ndarray  # The parts in which the best two classes differ.
    spent: np.ndarray  # Members so far,
    idle: np.ndarray  # and since either of those classes got lighter.
    progress: np.ndarray  # By how many typical errors they did in the last round.
    scatter: np.ndarray  # How many its members lay above the best of their classes, on average.
    support: np.ndarray  # The share of them that ended in the likeliest class.

    @property
    def ceiling(self) -> np.ndarray:
        return self.odds

    def terms(self) -> list[np.ndarray]:
        odds = self.odds.clip(0)
        polished = odds / np.sqrt(1 + self.errors * self.length / self.spent)
        counts = self.errors, self.length, self.spent, self.idle, self.progress, self.scatter
        return [
            self.first_gap,
            odds,
            polished,
            *map(np.log1p, counts),
            self.support,
            *_by_breadth(self.breadth, odds),
        ]


def _by_breadth(breadth: np.ndarray, odds: np.ndarray) -> list[np.ndarray]:
    """Where operators branch, more of them are missed, and the more the further they are."""
    excess = breadth.clip(2, 4) - COLOUR_BREADTH
    return [excess, excess * np.sqrt(odds)]


class Outlook(NamedTuple):
    gaps: np.ndarray
    removable: np.ndarray  # The failures that the next round is expected to remove.


def outlook(evidence: GlanceEvidence | RoundEvidence, *, by_elimination: bool) -> Outlook:
    stage = "glance" if isinstance(evidence, GlanceEvidence) else "round"
    terms = evidence.terms()
    *causes, share = (_linear(row, terms) for row in fitted.ROWS[stage, by_elimination])
    estimate = -np.logaddexp.reduce(np.negative(causes), axis=0)
    # Never surer than the rival allows.
    gaps = np.minimum(estimate, evidence.ceiling).clip(0)
    return Outlook(gaps, expit(-gaps) * expit(share))


def _linear(row: tuple[float, ...], terms: list[np.ndarray]) -> np.ndarray:
    """Term by term: a matrix product may round a shot differently in another batch."""
    total = np.full(len(terms[0]), row[0])
    for factor, term in zip(row[1:], terms, strict=True):
        total += factor * term
    return total


def light_gaps(
    weights: np.ndarray, distances: np.ndarray, typical: float, *, by_elimination: bool
) -> np.ndarray:
    """For corrections that got no rival: as if each lay wholly on a lightest logical operator."""
    outside, none = (distances - weights).clip(0), np.zeros(len(weights))
    evidence = GlanceEvidence(*[none] * len(GlanceEvidence._fields))._replace(
        margin=2 * outside,
        cost=outside - weights,
        errors=weights / typical,
        defects=weights / typical,
        length=distances.clip(0) / typical,
        breadth=none + COLOUR_BREADTH,
    )
    return outlook(evidence, by_elimination=by_elimination).gaps


def over_sections(gaps: np.ndarray) -> np.ndarray:
    """The odds of failing anywhere add up. Neighbouring sections see one doubt, so peaks count."""
    if gaps.shape[1] == 1:
        return gaps[:, 0]
    padded = np.pad(gaps, ((0, 0), (1, 1)), constant_values=np.inf)
    peaks = np.where((gaps < padded[:, :-2]) & (gaps <= padded[:, 2:]), gaps, np.inf)
    return -np.logaddexp.reduce(-peaks, axis=1)
