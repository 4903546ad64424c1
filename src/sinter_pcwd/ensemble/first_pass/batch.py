"""What a first pass is given, and what it leaves."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp_osd.merge import Sums
from sinter_pcwd.ensemble.bp_osd.run import Effort, Shots
from sinter_pcwd.ensemble.features import FirstPassFeatures, Fit, RegionFeatures
from sinter_pcwd.ensemble.logicals.candidates import Candidates
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

# A correction is *light* if every other class must be heavier by at least this. It is then the
# lightest of all, and its gap is beyond those on which people postselect. It gets no complement.
CERTAIN = 16 * WEIGHT_UNIT


class FirstPassModel(NamedTuple):
    """What a first pass needs of its model."""

    problem: Problem
    sums: Sums
    effort: Effort
    # It does not matter how a light correction was found, so half the work may do.
    quick_effort: Effort
    quick_defects: int  # A shot with no more is probably light.
    fit: Fit
    region_features: RegionFeatures
    distances: np.ndarray  # By region.


class FirstPassResults(NamedTuple):
    """One row a shot. From `weights` on, one column a region."""

    corrections: np.ndarray
    candidates: Candidates
    weights: np.ndarray  # Of the correction.
    osd_flips: np.ndarray  # How many components OSD changed,
    osd_ranks: np.ndarray  # and the sum of their ranks: how far it went against the beliefs.
    sought: np.ndarray  # Whether the rest is set.
    complements: np.ndarray  # The candidate, or NONE.
    evidence: np.ndarray  # As a `FirstPassFeatures`.
    gaps: np.ndarray
    removable: np.ndarray
    due: np.ndarray  # Whether it is to be screened; the first pass leaves this to `select`.


class Batch(NamedTuple):
    shots: Shots
    order: np.ndarray
    distances: np.ndarray  # By shot and region, under the shot's priors.
    # Whether to note the operators beside each complement's. They change no answer.
    all_candidates: bool
    results: FirstPassResults
    lane_shots: np.ndarray  # Scratch space.


def new_results(problem: Problem, shots: int, candidates: Candidates) -> FirstPassResults:
    shape = shots, len(problem.zone_starts) - 1
    weights, osd_flips, osd_ranks, complements = np.empty((4, *shape), np.int64)
    return FirstPassResults(
        bits.empty_sets(shots, len(problem.graph.weights)),
        candidates,
        weights,
        osd_flips,
        osd_ranks,
        sought=np.empty(shape, bool),
        complements=complements,
        evidence=np.empty((*shape, len(FirstPassFeatures._fields))),
        gaps=np.empty(shape),
        removable=np.empty(shape),
        due=np.empty(shape, bool),
    )
