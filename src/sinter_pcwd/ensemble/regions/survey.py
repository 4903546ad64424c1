"""From a model to its problems: one for the whole, and one for each kind of region."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.ensemble.regions.exchange import Regions
from sinter_pcwd.ensemble.regions.layout import NOWHERE, Layout, nearest, plan_layout
from sinter_pcwd.ensemble.rivals.lattice import lattice_of
from sinter_pcwd.ensemble.rivals.nodes import Nodes, find_nodes, is_broad, plain_nodes
from sinter_pcwd.ensemble.rivals.web import Web, weave
from sinter_pcwd.ensemble.search.problem import Problem, Sites, build_problem, class_keys, strays
from sinter_pcwd.kernels.graph import grouped, whole_weights
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import TiedParts

# Strings stand for all logical operators only if nearly every error lies on an edge.
MIN_COVERAGE = 0.98


class Survey(NamedTuple):
    problem: Problem
    place_errors: np.ndarray
    regions: list[Regions]
    has_strings: bool  # Whether those stand for its logical operators.


class _Cut(NamedTuple):
    """A region in its own numbers."""

    model: TiedParts
    nodes: Nodes
    node_places: np.ndarray  # NOWHERE outside its cores.


def survey(model: TiedParts, errors: Errors, typical: int) -> Survey:
    """`errors` are the model's parts and ties."""
    parts, (nodes, web) = model.parts, _nodes_and_web(model, typical)
    if len(web.arc_links) == 0 or is_broad(nodes.rows, parts.priors):
        return _undivided(model, typical, nodes, web)
    layout = plan_layout(errors, nodes._replace(rows=_usual(model, nodes, typical)), web, typical)
    sites = _sites(parts, nodes, layout)
    problem, place_errors = build_problem(model, typical, nodes, web, sites)
    if len(sites.region_parts) == 1:
        return Survey(problem, place_errors, _whole(problem, place_errors), has_strings=True)
    kinds = _kinds(_cuts(model, nodes, layout, sites.region_parts), sites.region_parts, typical)
    return Survey(problem, place_errors, kinds, has_strings=True)


def _undivided(model: TiedParts, typical: int, nodes: Nodes, web: Web) -> Survey:
    """One region, with a place for each basis."""
    bases = (nodes.detectors @ (model.bases == 1) > 0).astype(np.int64)
    homes = bases[model.parts.extents()[0]]
    sites = Sites(bases, homes, np.zeros(2, np.int64), [np.arange(len(homes))])
    problem, place_errors = build_problem(model, typical, nodes, web, sites)
    return Survey(problem, place_errors, _whole(problem, place_errors), has_strings=False)


def _whole(problem: Problem, place_errors: np.ndarray) -> list[Regions]:
    parts = np.arange(len(problem.class_keys))
    return [Regions(problem, np.zeros(1, int), parts[None], place_errors[None])]


def _nodes_and_web(model: TiedParts, typical: int) -> tuple[Nodes, Web]:
    """The web is empty if strings do not describe the model, with bundles or without."""
    parts = model.parts
    plain, bundled = plain_nodes(parts.detectors), find_nodes(parts.detectors, parts.priors)
    for nodes in [bundled, plain][: 1 + (bundled.rows.shape != plain.rows.shape)]:
        web = _web_of(rows := _usual(model, nodes, typical), parts)
        if web.coverage(rows, parts.priors) >= MIN_COVERAGE:
            return nodes, web
    return plain, _web_of(plain.rows[:, :0], parts)


def _usual(model: TiedParts, nodes: Nodes, typical: int) -> sp.csr_matrix:
    return _only(nodes.rows, ~strays(model, typical))


def _only(matrix: sp.csr_matrix, kept: np.ndarray) -> sp.csr_matrix:
    """With the other rows emptied."""
    sizes = np.diff(matrix.indptr)
    entries, starts = np.repeat(kept, sizes), np.r_[0, np.cumsum(sizes * kept)]
    return sp.csr_matrix((matrix.data[entries], matrix.indices[entries], starts), matrix.shape)


def _web_of(rows: sp.csr_matrix, parts: Errors) -> Web:
    return weave(lattice_of(rows, class_keys(parts), whole_weights(parts.priors)))


def _sites(parts: Errors, nodes: Nodes, layout: Layout) -> Sites:
    count, touched = parts.detectors.shape[1], parts.detectors.astype(bool)
    by_detector = nearest(touched.T @ touched, layout.node_places[:count])
    homes = _first_places(nodes.rows, layout.node_places)
    homes = np.where(homes == NOWHERE, by_detector[parts.extents()[0]], homes).clip(0)
    starts = np.r_[0, np.cumsum([len(own) for own in layout.detectors])]
    entries = np.ones(starts[-1], np.int32), np.concatenate(layout.detectors), starts
    inside = sp.csr_matrix(entries, (len(starts) - 1, count)) @ parts.detectors.T.tocsr()
    inside.data = inside.data == np.diff(parts.detectors.indptr)[inside.indices]
    inside.eliminate_zeros()
    region_parts = np.split(inside.sorted_indices().indices.astype(np.int64), inside.indptr[1:-1])
    return Sites(layout.node_places, homes, layout.place_regions, region_parts)


def _first_places(rows: sp.csr_matrix, node_places: np.ndarray) -> np.ndarray:
    places, has_nodes = np.full(rows.shape[0], NOWHERE), np.diff(rows.indptr) > 0
    places[has_nodes] = node_places[rows.indices[rows.indptr[:-1][has_nodes]]]
    return places


def _cuts(
    model: TiedParts, nodes: Nodes, layout: Layout, region_parts: list[np.ndarray]
) -> Iterator[_Cut]:
    """Each takes a time that does not depend on the size of the model."""
    lists, _ = grouped(model.halves[:, 0], np.arange(len(model.halves)), len(model.part_errors))
    shape = len(model.part_errors), len(model.halves)
    ties_of = sp.csr_matrix((np.ones(shape[1], bool), lists.targets, lists.starts), shape)
    for region, parts in enumerate(region_parts):
        own = [layout.cores[place] for place in np.flatnonzero(layout.place_regions == region)]
        core, first = np.unique(np.concatenate(own), return_index=True)
        places = layout.node_places[core] - np.searchsorted(layout.place_regions, region)
        margins = np.repeat(np.arange(len(own)), [len(listed) for listed in own])[first]
        detectors, ties = layout.detectors[region], np.sort(ties_of[parts].indices)
        inner, kept = nodes.of_parts(parts, detectors)
        places = np.where((places >= 0) & (places < len(own)), places, margins)
        places = np.where(np.isin(kept, core), places[core[:-1].searchsorted(kept)], NOWHERE)
        yield _Cut(model.within(parts, detectors, ties), inner, places)


def _kinds(cuts: Iterator[_Cut], region_parts: list[np.ndarray], typical: int) -> list[Regions]:
    """Regions that are alike, as in the rounds of a `REPEAT` block, share one problem, and so their
    doubts can share vector lanes. Those that overlap take turns."""
    problems: dict[bytes, tuple[Problem, np.ndarray]] = {}
    turns: dict[bytes, list[tuple[set[int], list[tuple]]]] = defaultdict(list)
    for region, (cut, parts) in enumerate(zip(cuts, region_parts, strict=True)):
        if (key := _digest(cut)) not in problems:
            problems[key] = _problem_of(cut, typical)
        listed = parts.tolist()
        free = (turn for turn in turns[key] if turn[0].isdisjoint(listed))
        if (turn := next(free, None)) is None:
            turns[key].append(turn := (set(), []))
        turn[0].update(listed)
        errors = np.r_[cut.model.part_errors, cut.model.tie_errors][problems[key][1]]
        turn[1].append((region, parts, errors.astype(np.int32)))
    return [
        Regions(problems[key][0], *map(np.array, zip(*rows, strict=True)))
        for key, own in turns.items()
        for _, rows in own
    ]


def _problem_of(cut: _Cut, typical: int) -> tuple[Problem, np.ndarray]:
    """Its errors are numbered as the region's parts, and then its ties."""
    model, count = cut.model, len(cut.model.part_errors)
    numbers = np.arange(count + len(model.tie_errors))
    model = model._replace(part_errors=numbers[:count], tie_errors=numbers[count:])
    rows = _only(_usual(model, cut.nodes, typical), cut.nodes.rows @ (cut.node_places < 0) == 0)
    homes = _first_places(rows, cut.node_places).clip(0)
    places = np.zeros(cut.node_places.max() + 1, np.int64)
    sites = Sites(cut.node_places, homes, places, [numbers[:count]])
    return build_problem(model, typical, cut.nodes, _web_of(rows, model.parts), sites)


def _digest(cut: _Cut) -> bytes:
    (priors, *matrices), *others = cut.model[:4]
    arrays = [priors, *others, cut.node_places]
    arrays += [own for matrix in (*matrices, *cut.nodes) for own in (matrix.indptr, matrix.indices)]
    return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)
