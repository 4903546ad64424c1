"""Bundles of detectors are kept where a gate makes them, and dropped where they hide strings."""

import numpy as np
import pytest
import stim
import workloads
from helpers import model_of

from sinter_pcwd.ensemble.decomposition import with_best_decomposition
from sinter_pcwd.ensemble.logicals.nodes import find_nodes
from sinter_pcwd.ensemble.regions.partition import _nodes_and_cover
from sinter_pcwd.kernels.graph import typical_weight, whole_weights
from sinter_pcwd.model.structure import analyse_dem

# D0 and D1 occur together in the broad errors, and so become a bundle. The lightest operator is the
# first three errors, which flip those two first together and then one by one.
HOOKS = """
    error(0.1) D0 D1 L0
    error(0.1) D0
    error(0.1) D1
    error(0.01) D0 D1 D2 D3
    error(0.01) D0 D1 D3 D4
    error(0.01) D0 D1 D2 D4
    error(0.01) D2
    error(0.01) D3
    error(0.01) D4
"""


def found_and_kept(dem):
    model = with_best_decomposition(analyse_dem(dem)).decomposition
    priors, detectors, _ = model.components
    kept, cover = _nodes_and_cover(model, typical_weight(priors))
    counts = (
        own.rows.shape[1] - detectors.shape[1] for own in (find_nodes(detectors, priors), kept)
    )
    return *counts, cover.lightest_string(whole_weights(priors))


def test_bundles_that_hide_the_lightest_operator_are_dropped():
    found, kept, lightest = found_and_kept(stim.DetectorErrorModel(HOOKS))
    assert found > kept == 0
    assert lightest == 3 * whole_weights(np.array([0.1]))[0]


@pytest.mark.parametrize("workload", ["cx-2-4:5:0.001", "clifford-2-4:5:0.001"])
def test_the_bundles_of_transversal_gates_are_kept(workload):
    found, kept, _ = found_and_kept(model_of(workloads.load(workload)))
    assert found == kept > 0
