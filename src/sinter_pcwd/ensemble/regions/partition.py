"""From a model to its problems: one for the whole, and one for each kind of region."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.logicals.cover import Cover, cover_of
from sinter_pcwd.ensemble.logicals.lattice import lattice_of
from sinter_pcwd.ensemble.logicals.nodes import Nodes, find_nodes, is_broad, plain_nodes
from sinter_pcwd.ensemble.logicals.perturbation import finds_lighter_strings
from sinter_pcwd.ensemble.problem import (
    Problem,
    Zoning,
    build_problem,
    class_keys,
    rare_mixed_errors,
)
from sinter_pcwd.ensemble.regions.layout import NOWHERE, Layout, nearest, plan_layout
from sinter_pcwd.ensemble.regions.transfer import Regions
from sinter_pcwd.kernels.graph import grouped, whole_weights
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import Decomposition

# Strings stand for all logical operators only if nearly every error lies on an edge.
MIN_COVERAGE = 0.98


class Partition(NamedTuple):
    problem: Problem
    place_errors: np.ndarray
    regions: list[Regions]
    has_strings: bool  # Whether those stand for its logical operators.


class _Region(NamedTuple):
    """A region in its own numbers."""

    model: Decomposition
    nodes: Nodes
    node_zones: np.ndarray  # NOWHERE outside its cores.


def partition(model: Decomposition, errors: Errors, typical: int) -> Partition:
    """`errors` are the model's components and Y errors."""
    components, (nodes, cover) = model.components, _nodes_and_cover(model, typical)
    if len(cover.arc_links) == 0 or is_broad(nodes.rows, components.priors):
        return _undivided(model, typical, nodes, cover)
    layout = plan_layout(errors, nodes._replace(rows=_usual(model, nodes, typical)), cover, typical)
    zoning = _zoning(components, nodes, layout)
    problem, place_errors = build_problem(model, typical, nodes, cover, zoning)
    if len(zoning.region_components) == 1:
        return Partition(problem, place_errors, _whole(problem, place_errors), has_strings=True)
    kinds = _kinds(
        _regions(model, nodes, layout, zoning.region_components), zoning.region_components, typical
    )
    return Partition(problem, place_errors, kinds, has_strings=True)


def _undivided(model: Decomposition, typical: int, nodes: Nodes, cover: Cover) -> Partition:
    """One region, with a zone for each basis."""
    bases = (nodes.detectors @ (model.bases == 1) > 0).astype(np.int64)
    homes = bases[model.components.extents()[0]]
    zoning = Zoning(bases, homes, np.zeros(2, np.int64), [np.arange(len(homes))])
    problem, place_errors = build_problem(model, typical, nodes, cover, zoning)
    return Partition(problem, place_errors, _whole(problem, place_errors), has_strings=False)


def _whole(problem: Problem, place_errors: np.ndarray) -> list[Regions]:
    components = np.arange(len(problem.class_keys))
    return [Regions(problem, np.zeros(1, int), components[None], place_errors[None])]


def _nodes_and_cover(model: Decomposition, typical: int) -> tuple[Nodes, Cover]:
    """The cover is empty if strings do not describe the model, with bundles or without.

    A string cannot pass from a bundle to its detectors. That costs little where a gate made the
    bundles. But broad hook errors make some too, and those would hide light operators.
    """
    components = model.components
    choices = [plain_nodes(components.detectors)]
    bundled = find_nodes(components.detectors, components.priors)
    choices += [bundled] * (bundled.rows.shape != choices[0].rows.shape)
    covers = [_cover_of(_usual(model, nodes, typical), components) for nodes in choices]
    if covers[1:] and finds_lighter_strings(covers[0], covers[1], whole_weights(components.priors)):
        del choices[1], covers[1]
    for nodes, cover in zip(choices[::-1], covers[::-1], strict=True):
        if cover.coverage(_usual(model, nodes, typical), components.priors) >= MIN_COVERAGE:
            return nodes, cover
    return choices[0], _cover_of(choices[0].rows[:, :0], components)


def _usual(model: Decomposition, nodes: Nodes, typical: int) -> sp.csr_matrix:
    return _only(nodes.rows, ~rare_mixed_errors(model, typical))


def _only(matrix: sp.csr_matrix, kept: np.ndarray) -> sp.csr_matrix:
    """With the other rows emptied."""
    sizes = np.diff(matrix.indptr)
    entries, starts = np.repeat(kept, sizes), np.r_[0, np.cumsum(sizes * kept)]
    return sp.csr_matrix((matrix.data[entries], matrix.indices[entries], starts), matrix.shape)


def _cover_of(rows: sp.csr_matrix, components: Errors) -> Cover:
    return cover_of(lattice_of(rows, class_keys(components), whole_weights(components.priors)))


def _zoning(components: Errors, nodes: Nodes, layout: Layout) -> Zoning:
    count, touched = components.detectors.shape[1], components.detectors.astype(bool)
    by_detector = nearest(touched.T @ touched, layout.node_zones[:count])
    homes = _first_zones(nodes.rows, layout.node_zones)
    homes = np.where(homes == NOWHERE, by_detector[components.extents()[0]], homes).clip(0)
    starts = np.r_[0, np.cumsum([len(own) for own in layout.detectors])]
    entries = np.ones(starts[-1], np.int32), np.concatenate(layout.detectors), starts
    inside = sp.csr_matrix(entries, (len(starts) - 1, count)) @ components.detectors.T.tocsr()
    inside.data = inside.data == np.diff(components.detectors.indptr)[inside.indices]
    inside.eliminate_zeros()
    region_components = np.split(
        inside.sorted_indices().indices.astype(np.int64), inside.indptr[1:-1]
    )
    return Zoning(layout.node_zones, homes, layout.zone_regions, region_components)


def _first_zones(rows: sp.csr_matrix, node_zones: np.ndarray) -> np.ndarray:
    zones, has_nodes = np.full(rows.shape[0], NOWHERE), np.diff(rows.indptr) > 0
    zones[has_nodes] = node_zones[rows.indices[rows.indptr[:-1][has_nodes]]]
    return zones


def _regions(
    model: Decomposition, nodes: Nodes, layout: Layout, region_components: list[np.ndarray]
) -> Iterator[_Region]:
    """Each takes a time that does not depend on the size of the model."""
    lists, _ = grouped(
        model.halves[:, 0], np.arange(len(model.halves)), len(model.component_errors)
    )
    shape = len(model.component_errors), len(model.halves)
    y_errors_of = sp.csr_matrix((np.ones(shape[1], bool), lists.targets, lists.starts), shape)
    for region, components in enumerate(region_components):
        own = [layout.cores[zone] for zone in np.flatnonzero(layout.zone_regions == region)]
        core, first = np.unique(np.concatenate(own), return_index=True)
        zones = layout.node_zones[core] - np.searchsorted(layout.zone_regions, region)
        borders = np.repeat(np.arange(len(own)), [len(listed) for listed in own])[first]
        detectors, y_errors = layout.detectors[region], np.sort(y_errors_of[components].indices)
        inner, kept = nodes.of_components(components, detectors)
        zones = np.where((zones >= 0) & (zones < len(own)), zones, borders)
        zones = np.where(np.isin(kept, core), zones[core[:-1].searchsorted(kept)], NOWHERE)
        yield _Region(model.within(components, detectors, y_errors), inner, zones)


def _kinds(
    regions: Iterator[_Region], region_components: list[np.ndarray], typical: int
) -> list[Regions]:
    """Regions that are alike, as in the passes of a `REPEAT` block, share one problem, and so their
    doubts can share vector lanes. Those that overlap take turns."""
    problems: dict[bytes, tuple[Problem, np.ndarray]] = {}
    turns: dict[bytes, list[tuple[set[int], list[tuple]]]] = defaultdict(list)
    for region, (local, components) in enumerate(zip(regions, region_components, strict=True)):
        if (key := _digest(local)) not in problems:
            problems[key] = _problem_of(local, typical)
        listed = components.tolist()
        free = (turn for turn in turns[key] if turn[0].isdisjoint(listed))
        if (turn := next(free, None)) is None:
            turns[key].append(turn := (set(), []))
        turn[0].update(listed)
        errors = np.r_[local.model.component_errors, local.model.y_errors][problems[key][1]]
        turn[1].append((region, components, errors.astype(np.int32)))
    return [
        Regions(problems[key][0], *map(np.array, zip(*rows, strict=True)))
        for key, own in turns.items()
        for _, rows in own
    ]


def _problem_of(local: _Region, typical: int) -> tuple[Problem, np.ndarray]:
    """Its errors are numbered as the region's components, and then its Y errors."""
    model, count = local.model, len(local.model.component_errors)
    numbers = np.arange(count + len(model.y_errors))
    model = model._replace(component_errors=numbers[:count], y_errors=numbers[count:])
    rows = _only(
        _usual(model, local.nodes, typical), local.nodes.rows @ (local.node_zones < 0) == 0
    )
    homes = _first_zones(rows, local.node_zones).clip(0)
    zones = np.zeros(local.node_zones.max() + 1, np.int64)
    zoning = Zoning(local.node_zones, homes, zones, [numbers[:count]])
    return build_problem(model, typical, local.nodes, _cover_of(rows, model.components), zoning)


def _digest(local: _Region) -> bytes:
    (priors, *matrices), *others = local.model[:4]
    arrays = [priors, *others, local.node_zones]
    arrays += [
        own for matrix in (*matrices, *local.nodes) for own in (matrix.indptr, matrix.indices)
    ]
    return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)
