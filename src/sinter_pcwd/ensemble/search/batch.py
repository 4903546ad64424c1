"""What a glance is given, and what it leaves."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp_osd.merge import Sums
from sinter_pcwd.ensemble.bp_osd.run import Effort, Shots
from sinter_pcwd.ensemble.evidence import Gauge, GlanceEvidence, Traits
from sinter_pcwd.ensemble.rivals.leads import Leads
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import WEIGHT_UNIT

# A correction is *light* if every other class must be heavier by at least this. It is then the
# lightest of all, and its gap is beyond those on which people postselect. It gets no rival.
CERTAIN = 16 * WEIGHT_UNIT


class Outfit(NamedTuple):
    """What a glance needs of its model."""

    problem: Problem
    sums: Sums
    effort: Effort
    peek: Effort  # It does not matter how a light correction was found, so half the work may do.
    peek_defects: int  # A shot with no more is probably light.
    gauge: Gauge
    traits: Traits
    distances: np.ndarray  # By region.


class Glances(NamedTuple):
    """One row a shot. From `weights` on, one column a region."""

    corrections: np.ndarray
    leads: Leads
    weights: np.ndarray  # Of the correction.
    repairs: np.ndarray  # How many parts completion changed,
    strains: np.ndarray  # and the sum of their ranks: how far it went against the beliefs.
    sought: np.ndarray  # Whether the rest is set.
    rivals: np.ndarray  # The lead, or NONE.
    evidence: np.ndarray  # As a `GlanceEvidence`.
    gaps: np.ndarray
    removable: np.ndarray
    due: np.ndarray  # Whether it is to be screened; the glance leaves this to `screen`.


class Batch(NamedTuple):
    shots: Shots
    order: np.ndarray
    distances: np.ndarray  # By shot and region, under the shot's priors.
    all_leads: bool  # Whether to note the operators beside each rival's. They change no answer.
    glances: Glances
    riders: np.ndarray  # Scratch space.


def new_glances(problem: Problem, shots: int, leads: Leads) -> Glances:
    shape = shots, len(problem.place_starts) - 1
    weights, repairs, strains, rivals = np.empty((4, *shape), np.int64)
    return Glances(
        bits.empty_sets(shots, len(problem.graph.weights)),
        leads,
        weights,
        repairs,
        strains,
        sought=np.empty(shape, bool),
        rivals=rivals,
        evidence=np.empty((*shape, len(GlanceEvidence._fields))),
        gaps=np.empty(shape),
        removable=np.empty(shape),
        due=np.empty(shape, bool),
    )
