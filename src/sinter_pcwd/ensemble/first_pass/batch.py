"""What the first pass is given, and what it leaves."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp_osd.merge import Sums
from sinter_pcwd.ensemble.bp_osd.run import Shots
from sinter_pcwd.ensemble.effort import Efforts
from sinter_pcwd.ensemble.features import FirstPassFeatures, RegionFeatures, new_records
from sinter_pcwd.ensemble.logicals.candidates import Candidates
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

# A correction is *light* if every other class must be heavier by at least this. It is then the
# lightest of all, and its gap is beyond those on which people postselect. It gets no complement.
CERTAIN = 16 * WEIGHT_UNIT


class FirstPassModel(NamedTuple):
    problem: Problem
    sums: Sums
    efforts: Efforts
    typical: int  # The weight of a typical error.
    # By region: the lightest logical operator that was found, less what Y errors could save on it.
    # It is 0 if none is known.
    distances: np.ndarray
    eliminates: bool = False  # Whether strings fall short, so that every shot needs elimination.
    quick_defects: int = 0  # A shot with no more is probably light, and tries the quick pass.


class Results(NamedTuple):
    """One row for each shot. From `weights` on, one column for each region."""

    corrections: np.ndarray
    candidates: Candidates
    weights: np.ndarray  # Of BP's correction, before any swap with its complement.
    is_heavy: np.ndarray  # Whether it is not light, so that a complement was sought.
    complements: np.ndarray  # The candidate operator that leads there, or NONE.
    features: np.ndarray  # `FirstPassFeatures`.
    # The rest is set by `assessment.py`, and for light corrections only if gaps are wanted.
    region_features: np.ndarray  # `RegionFeatures`.
    gaps: np.ndarray
    is_due: np.ndarray  # Whether a round is worth its price.
    prices: np.ndarray  # By shot alone: that of one BP run on the whole model.


class Batch(NamedTuple):
    shots: Shots
    order: np.ndarray  # In which they are decoded.
    distances: np.ndarray  # By shot and region, under the shot's priors.
    # Whether to note every operator that is found, and not only the cheapest. It changes no answer.
    all_candidates: bool
    results: Results
    lane_shots: np.ndarray  # Scratch space: the shot in each vector lane.


def new_results(problem: Problem, shots: int, candidates: Candidates) -> Results:
    shape = shots, len(problem.zone_starts) - 1
    return Results(
        bits.empty_sets(shots, len(problem.graph.weights)),
        candidates,
        weights=np.empty(shape, np.int64),
        is_heavy=np.empty(shape, bool),
        complements=np.empty(shape, np.int64),
        features=new_records(FirstPassFeatures, shape),
        region_features=new_records(RegionFeatures, shape),
        gaps=np.empty(shape),
        is_due=np.empty(shape, bool),
        prices=np.empty(shots),
    )
