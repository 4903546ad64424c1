"""A model, or a window cut from one, in the form that the engine decodes."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.ensemble.beliefs.priors import Priors, model_priors
from sinter_pcwd.ensemble.beliefs.tiles import Tiling, plan_tiling
from sinter_pcwd.ensemble.rivals.cycles import CycleSpace, cycle_space
from sinter_pcwd.ensemble.rivals.string_graph import StringGraph, string_graph
from sinter_pcwd.kernels.graph import PartGraph, tied_graph, whole_weights
from sinter_pcwd.model.bases import basis_counts
from sinter_pcwd.model.error_model import row_keys
from sinter_pcwd.model.structure import TiedParts


class Problem(NamedTuple):
    graph: PartGraph
    priors: Priors
    class_keys: np.ndarray  # By part. A correction's logical class is the XOR over its parts.
    strings: StringGraph
    cycles: CycleSpace
    tiling: Tiling
    sections: np.ndarray  # By part.
    on_strings: np.ndarray  # By part: 1 if a logical operator can pass it, else 0.


class Scoring(NamedTuple):
    """What it takes to weigh a correction and name its class. It is cheaper to pass."""

    graph: PartGraph
    class_keys: np.ndarray


def build_problem(
    model: TiedParts, typical: int, sections: np.ndarray | None = None
) -> tuple[Problem, np.ndarray]:
    """Also returns the tie behind each slot of `partners_of`. Sections are given by detector."""
    parts, usual = model.parts, ~strays(model, typical)
    sections = np.zeros(len(model.bases), np.int64) if sections is None else sections
    graph, slot_ties = tied_graph(parts, model.halves, model.tie_priors)
    keys = row_keys(parts.observables, seed=1).view(np.int64)
    strings = string_graph(parts.take(np.flatnonzero(usual)), model.bases, sections)
    strings = strings._replace(parts=np.flatnonzero(usual)[strings.parts].astype(np.uint32))
    cycles = cycle_space(parts, model.bases, keys, usual | (keys != 0))
    on_strings = np.zeros(len(keys), np.int64)
    on_strings[strings.parts if len(strings.parts) else cycles.spans.targets] = 1
    priors, part_sections = model_priors(graph, typical), sections[parts.extents()[0]]
    problem = Problem(
        graph, priors, keys, strings, cycles, plan_tiling(graph), part_sections, on_strings
    )
    return problem, slot_ties


def strays(model: TiedParts, typical: int) -> np.ndarray:
    """Parts that join the bases, and are rarer than two typical errors together.

    They are decoded, but one of them would double the graph in which rivals are sought.
    """
    joins = (basis_counts(model.parts.detectors, model.bases)[:, :2] > 0).all(axis=1)
    return joins & (whole_weights(model.parts.priors) > 2 * typical)
