"""What the rounds are given, and what they keep from one to the next."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp_osd.run import Shots
from sinter_pcwd.ensemble.effort import Efforts
from sinter_pcwd.ensemble.fit import Fit
from sinter_pcwd.ensemble.logicals.candidates import Candidates
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.rounds.classes import BestByClass
from sinter_pcwd.ensemble.rounds.fusion import Fusion


class RoundModel(NamedTuple):
    """What the rounds in one kind of region need, whatever the shots."""

    problem: Problem
    efforts: Efforts
    fit: Fit
    typical: int  # The weight of a typical error.
    eliminates: bool  # Whether strings fall short, so that every job needs elimination.
    fusion: Fusion  # Scratch space.
    no_candidates: Candidates  # Rounds list none.


class Jobs(NamedTuple):
    """One row for each job."""

    shots: Shots  # Cut down to the region.
    initial: np.ndarray  # Two corrections from the first pass: its answer and the complement.
    prices: np.ndarray  # Of a BP run.
    distances: np.ndarray  # The region's, under the model's priors.
    region_features: np.ndarray
    first_costs: np.ndarray  # Of the first pass's complement,
    first_gaps: np.ndarray  # and the gap that they gave.

    # The rounds update the rest.
    best: BestByClass
    before: np.ndarray  # The weights of the best two classes before the last round.
    winners: np.ndarray  # The row of the likeliest class.
    features: np.ndarray  # `RoundFeatures`.
    gaps: np.ndarray
    gains: np.ndarray  # Of another round.
    queue: np.ndarray  # Scratch space: the jobs of the round at hand.
