"""A model, or a region cut from one, in the form that the engine decodes."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp.checks import Checks, checks_of
from sinter_pcwd.ensemble.bp.priors import Priors, model_priors
from sinter_pcwd.ensemble.bp.tiles import Tiling, plan_tiling
from sinter_pcwd.ensemble.logicals.cover import Cover
from sinter_pcwd.ensemble.logicals.elimination import LOGICALS, CycleSpace, cycle_spans
from sinter_pcwd.ensemble.logicals.nodes import Nodes
from sinter_pcwd.ensemble.logicals.string_graph import StringGraph, string_graph
from sinter_pcwd.kernels.graph import (
    Adjacency,
    ComponentGraph,
    correlated_graph,
    grouped,
    whole_weights,
)
from sinter_pcwd.model.bases import basis_counts
from sinter_pcwd.model.error_model import Errors, row_keys
from sinter_pcwd.model.structure import Decomposition


class Problem(NamedTuple):
    graph: ComponentGraph
    checks: Checks
    priors: Priors
    class_keys: np.ndarray
    strings: StringGraph
    cycles: CycleSpace
    tiling: Tiling
    zone_starts: np.ndarray  # By region.
    regions_of: Adjacency  # By component.
    on_logicals: np.ndarray  # By component: 1 if a logical operator can pass it, else 0.


class Zoning(NamedTuple):
    """How a problem is divided."""

    node_zones: np.ndarray
    homes: np.ndarray  # By component: its nearest zone.
    zone_regions: np.ndarray
    region_components: list[np.ndarray]


def build_problem(
    model: Decomposition, typical: int, nodes: Nodes, cover: Cover, zoning: Zoning
) -> tuple[Problem, np.ndarray]:
    """Also returns the merged error of each component, and then of each slot of `partners_of`."""
    components, keys, count = (
        model.components,
        class_keys(model.components),
        len(zoning.region_components),
    )
    graph, slot_y_errors = correlated_graph(components, model.halves, model.y_priors)
    strings = string_graph(cover, np.r_[0, zoning.node_zones], zoning.zone_regions, len(keys))
    spans = cycle_spans(
        components, ~rare_mixed_errors(model, typical) | (keys != 0), zoning.region_components
    )
    quota = LOGICALS * max(1, count // max(1, len(spans.starts) - 1))
    on_logicals = np.zeros(len(keys), np.int64)
    on_logicals[strings.components if len(strings.components) else spans.targets] = 1
    owners = np.repeat(np.arange(count), [len(own) for own in zoning.region_components])
    checks, unlisted = checks_of(nodes), grouped(keys[:0], keys[:0], 0)[0]
    problem = Problem(
        graph,
        checks,
        model_priors(graph, typical),
        keys,
        strings,
        CycleSpace(
            spans, quota, zoning.homes, zoning.zone_regions, keys, unlisted, unlisted, keys[:0]
        ),
        plan_tiling(graph, checks),
        zone_starts=np.searchsorted(zoning.zone_regions, np.arange(count + 1)),
        regions_of=grouped(np.concatenate(zoning.region_components), owners, len(keys))[0],
        on_logicals=on_logicals,
    )
    return problem, model.place_errors(slot_y_errors)


def class_keys(components: Errors) -> np.ndarray:
    return row_keys(components.observables, seed=1).view(np.int64)


def rare_mixed_errors(model: Decomposition, typical: int) -> np.ndarray:
    """Components that join the bases, and are rarer than two typical errors together.

    They are decoded, but one of them would double the graph in which complements are sought.
    """
    joins = (basis_counts(model.components.detectors, model.bases)[:, :2] > 0).all(axis=1)
    return joins & (whole_weights(model.components.priors) > 2 * typical)
