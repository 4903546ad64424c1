"""A model, or a region cut from one, in the form that the engine decodes."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.checks import Checks, checks_of
from sinter_pcwd.ensemble.beliefs.priors import Priors, model_priors
from sinter_pcwd.ensemble.beliefs.tiles import Tiling, plan_tiling
from sinter_pcwd.ensemble.rivals.cycles import LOGICALS, CycleSpace, cycle_spans
from sinter_pcwd.ensemble.rivals.nodes import Nodes
from sinter_pcwd.ensemble.rivals.string_graph import StringGraph, string_graph
from sinter_pcwd.ensemble.rivals.web import Web
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, grouped, tied_graph, whole_weights
from sinter_pcwd.model.bases import basis_counts
from sinter_pcwd.model.error_model import Errors, row_keys
from sinter_pcwd.model.structure import TiedParts


class Problem(NamedTuple):
    graph: PartGraph
    checks: Checks
    priors: Priors
    class_keys: np.ndarray
    strings: StringGraph
    cycles: CycleSpace
    tiling: Tiling
    place_starts: np.ndarray  # By region.
    regions_of: Adjacency  # By part.
    on_strings: np.ndarray  # By part: 1 if a logical operator can pass it, else 0.


class Sites(NamedTuple):
    """How a problem is divided."""

    node_places: np.ndarray
    homes: np.ndarray  # By part: its nearest place.
    place_regions: np.ndarray
    region_parts: list[np.ndarray]


def build_problem(
    model: TiedParts, typical: int, nodes: Nodes, web: Web, sites: Sites
) -> tuple[Problem, np.ndarray]:
    """Also returns the merged error of each part, and then of each slot of `partners_of`."""
    parts, keys, count = model.parts, class_keys(model.parts), len(sites.region_parts)
    graph, slot_ties = tied_graph(parts, model.halves, model.tie_priors)
    strings = string_graph(web, np.r_[0, sites.node_places], sites.place_regions, len(keys))
    spans = cycle_spans(parts, ~strays(model, typical) | (keys != 0), sites.region_parts)
    quota = LOGICALS * max(1, count // max(1, len(spans.starts) - 1))
    on_strings = np.zeros(len(keys), np.int64)
    on_strings[strings.parts if len(strings.parts) else spans.targets] = 1
    owners = np.repeat(np.arange(count), [len(own) for own in sites.region_parts])
    checks = checks_of(nodes)
    problem = Problem(
        graph,
        checks,
        model_priors(graph, typical),
        keys,
        strings,
        CycleSpace(spans, quota, sites.homes, sites.place_regions, keys),
        plan_tiling(graph, checks),
        place_starts=np.searchsorted(sites.place_regions, np.arange(count + 1)),
        regions_of=grouped(np.concatenate(sites.region_parts), owners, len(keys))[0],
        on_strings=on_strings,
    )
    return problem, model.place_errors(slot_ties)


def class_keys(parts: Errors) -> np.ndarray:
    return row_keys(parts.observables, seed=1).view(np.int64)


def strays(model: TiedParts, typical: int) -> np.ndarray:
    """Parts that join the bases, and are rarer than two typical errors together.

    They are decoded, but one of them would double the graph in which rivals are sought.
    """
    joins = (basis_counts(model.parts.detectors, model.bases)[:, :2] > 0).all(axis=1)
    return joins & (whole_weights(model.parts.priors) > 2 * typical)
