"""From the classes that a sweep found to an answer and its gap.

A sweep that drops states tends to lose the less likely classes whole, so it is too sure of itself.
The share that it dropped is therefore given to the ensemble engine, whose gap is calibrated.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit


class Classes(NamedTuple):
    """Of one shot."""

    flips: np.ndarray  # A set of observables for each.
    shares: np.ndarray  # Of the probability that was kept.
    dropped: float  # The share that was not, by the sweep's own guesses.

    def find(self, flips: np.ndarray) -> np.ndarray:
        """The number of that class, in an array that is empty if it was dropped."""
        return np.flatnonzero((self.flips == flips).all(axis=1))

    def likeliest(self, engine_flips: np.ndarray, engine_gap: float) -> np.ndarray:
        """Given the engine's answer, which is among the classes."""
        (own,), others = self.find(engine_flips), self.shares.copy()
        others[own] = 0
        engine = expit(-engine_gap) * others / (others.sum() or 1)
        engine[own] = expit(engine_gap)
        return self.flips[np.argmax(self.shares + self.dropped * (engine - self.shares))]

    def gaps(
        self, answer: np.ndarray, questions: np.ndarray, postselected: np.ndarray
    ) -> np.ndarray:
        """Among the kept classes: for each question, the log odds that the answer is right.

        The answer, each question and the postselected observables are sets.
        """
        mistakes = self.flips ^ answer
        shares = self.shares * ~(mistakes & postselected).any(axis=1)
        is_wrong = (mistakes & questions[:, None]).any(axis=2)
        with np.errstate(divide="ignore"):
            return np.log((shares * ~is_wrong).sum(axis=1)) - np.log(
                (shares * is_wrong).sum(axis=1)
            )


def with_dropped_share(
    gaps: np.ndarray, dropped: np.ndarray, engine_gaps: np.ndarray
) -> np.ndarray:
    """An answer is wrong if the kept classes say so, or if the dropped share does. That share may
    also hold all that the engine doubts, so the answer is no surer than both of those allow.

    `engine_gaps` are the engine's log odds for the same answers.
    """
    swept, engine = expit(-gaps), expit(-engine_gaps)
    wrong = np.maximum(swept + (1 - swept) * dropped * engine, np.minimum(dropped, engine))
    with np.errstate(divide="ignore"):
        return np.where(dropped > 0, np.log1p(-wrong.clip(max=1 - 1e-12)) - np.log(wrong), gaps)
