"""A model, or a window cut from one, in the form that the engine decodes."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.lane_priors import Priors, model_priors, own_priors
from sinter_pcwd.ensemble.string_graph import StringGraph, string_graph
from sinter_pcwd.ensemble.tiles import Tiling, plan_tiling
from sinter_pcwd.kernels.graph import PartGraph, tied_graph
from sinter_pcwd.kernels.reweights import own_weights
from sinter_pcwd.model.error_model import row_keys
from sinter_pcwd.model.structure import TiedParts


class Problem(NamedTuple):
    graph: PartGraph
    priors: Priors
    class_keys: np.ndarray  # By part. A correction's logical class is the XOR over its parts.
    strings: StringGraph
    tiling: Tiling
    sections: np.ndarray  # By part.
    on_strings: np.ndarray  # By part: 1 if some string can pass it, else 0.


class Scoring(NamedTuple):
    """What it takes to weigh a correction and name its class. It is cheaper to pass."""

    graph: PartGraph
    class_keys: np.ndarray


def build_problem(
    model: TiedParts, typical: int, sections: np.ndarray | None = None
) -> tuple[Problem, np.ndarray]:
    """Also returns the tie behind each slot of `partners_of`. Sections are given by detector."""
    parts = model.parts
    sections = np.zeros(len(model.bases), np.int64) if sections is None else sections
    graph, slot_ties = tied_graph(parts, model.halves, model.tie_priors)
    strings = string_graph(parts, model.bases, sections)
    part_sections = sections[parts.detectors.indices[parts.detectors.indptr[:-1]]]
    on_strings = np.isin(np.arange(len(parts.priors)), strings.parts).astype(np.int64)
    keys = row_keys(parts.observables, seed=1).view(np.int64)
    priors = model_priors(graph, typical)
    problem = Problem(graph, priors, keys, strings, plan_tiling(graph), part_sections, on_strings)
    return problem, slot_ties


def reweightable(problem: Problem) -> Problem:
    return problem._replace(graph=own_weights(problem.graph), priors=own_priors(problem.priors))
