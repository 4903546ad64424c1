"""How hard each region is to decode: under the model's noise, and under that of one shot."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.bp_osd.run import Shots
from sinter_pcwd.ensemble.features import RegionFeatures, new_records
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, degree, slots, weight_to_prior
from sinter_pcwd.kernels.jit import inline_kernel
from sinter_pcwd.model.structure import Decomposition

TINY = 1e-300


class Hardness(NamedTuple):
    """By region."""

    features: np.ndarray  # `RegionFeatures`, under the model's noise.
    # What a component's p adds to `faults`, and its sqrt(p(1-p)) to `growth` for each detector.
    fault_scales: np.ndarray
    growth_scales: np.ndarray
    full_rooms: np.ndarray  # The `room` if rare components count in full.


def plan_hardness(
    model: Decomposition,
    inside: sp.csr_matrix,
    distances: np.ndarray,
    typical: int,
    ordinary: np.ndarray,
    lacks_strings: bool,
) -> Hardness:
    """
    Args:
        inside: (components, regions).
        distances: By region, the weight of the lightest logical operator.
        ordinary: (shots, regions), the `FirstPassFeatures` of shots under the model's noise.
    """
    priors, detectors, _ = model.components
    features = new_records(RegionFeatures, len(distances))
    y_shares = np.bincount(model.halves.ravel(), model.y_priors.repeat(2) / 2, len(priors))
    features["faults"] = (priors + y_shares) @ inside
    growth_scales = 1 / (detectors.T @ inside).getnnz(axis=0).clip(1)
    roots = np.sqrt(priors * (1 - priors)) * np.diff(detectors.indptr)
    features["growth"] = roots @ inside * growth_scales
    features["usual_cost"] = ordinary["cost"].mean(axis=0)
    features["typical"] = typical / WEIGHT_UNIT
    features["lacks_strings"], features["has_own"] = lacks_strings, 0
    # A component that is rarer than a typical one makes less room, unless a shot raises its prior.
    counts = np.minimum(priors / (1 - priors) * np.exp(typical / WEIGHT_UNIT), 1)
    sizes = np.array([counts, np.ones(len(priors))]) @ inside
    features["room"], full_rooms = np.log((sizes * typical / distances.clip(typical)).clip(1))
    fault_scales = features["faults"] / (priors @ inside).clip(TINY)
    return Hardness(features, fault_scales.clip(max=2), growth_scales, full_rooms)


@inline_kernel
def set_region_features(
    hardness: Hardness, problem: Problem, shots: Shots, shot: int, strength: float, out: np.ndarray
) -> None:
    """Under the shot's own priors, or else under the model's noise times this strength."""
    changes, graph = shots.reweights, problem.graph
    has_own = changes.starts[shot] < changes.starts[shot + 1]
    for region in range(len(out)):
        out[region] = hardness.features[region]
        if has_own:
            out[region].has_own, out[region].room = 1, hardness.full_rooms[region]
        else:
            out[region].faults *= strength
            out[region].growth *= math.sqrt(strength)
    for entry in range(changes.starts[shot], changes.starts[shot + 1]):
        component = changes.places[entry]
        if component >= len(graph.weights):  # It is a Y error.
            continue
        new = weight_to_prior(changes.weights[entry])
        old = weight_to_prior(changes.model_weights[entry])
        roots = math.sqrt(new * (1 - new)) - math.sqrt(old * (1 - old))
        roots *= degree(graph.detectors_of, component)
        for slot in slots(problem.regions_of, component):
            region = problem.regions_of.targets[slot]
            out[region].faults += (new - old) * hardness.fault_scales[region]
            out[region].growth += roots * hardness.growth_scales[region]
