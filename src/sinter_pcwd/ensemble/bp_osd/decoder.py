"""One run of BP and OSD for each shot, also where the last detectors are not yet known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinter_pcwd.decoding.indices import Components, Given, WayBack
from sinter_pcwd.decoding.rules import ParityRules
from sinter_pcwd.decoding.way_in import Chunk, WayIn
from sinter_pcwd.ensemble.bp.checks import OF_BUNDLE, Checks, checks_of
from sinter_pcwd.ensemble.bp.lanes import LANES, NARROW
from sinter_pcwd.ensemble.bp.priors import Priors, model_priors
from sinter_pcwd.ensemble.bp.tiles import Tiling, plan_tiling
from sinter_pcwd.ensemble.bp_osd.merge import Sums, sums_of
from sinter_pcwd.ensemble.bp_osd.other_class import other_class
from sinter_pcwd.ensemble.bp_osd.run import (
    Shots,
    TannerGraph,
    Workspace,
    new_workspace,
    polish,
    run_bp_osd,
    with_own_priors,
)
from sinter_pcwd.ensemble.decomposition import with_best_decomposition
from sinter_pcwd.ensemble.effort import FIRST_PASS, Efforts, effort_of, plan_efforts
from sinter_pcwd.ensemble.logicals.nodes import find_nodes
from sinter_pcwd.ensemble.problem import class_keys
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import (
    Adjacency,
    ComponentGraph,
    adjacency,
    images,
    typical_weight,
)
from sinter_pcwd.kernels.jit import int64, kernel
from sinter_pcwd.kernels.osd import larger_cluster
from sinter_pcwd.kernels.pinned import pinned
from sinter_pcwd.kernels.reweights import use_weights
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES, Changes
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.settings import EnsembleSettings


class _Model(NamedTuple):
    graph: ComponentGraph
    checks: Checks
    priors: Priors
    tiling: Tiling
    sums: Sums
    efforts: Efforts


class _Run(NamedTuple):
    components: Components
    conditions: Conditions | None
    graph: ComponentGraph  # With the weights of the last shot,
    ranks: np.ndarray  # and that shot's beliefs.


class BpOsdDecoder:
    def __init__(self, structure: Structure, settings: EnsembleSettings) -> None:
        self._structure = structure = with_best_decomposition(structure)
        self._way_in, self._back = WayIn(structure), WayBack(structure)
        components, self._count = structure.components, structure.model.num_detectors
        graph, self._place_errors = self._back.correlated_graph
        checks = checks_of(find_nodes(components.detectors, components.priors))
        priors = model_priors(graph, typical_weight(components.priors))
        sums, tiling = (
            sums_of(components, class_keys(components), graph),
            plan_tiling(graph, checks),
        )
        efforts = plan_efforts(graph, replace(settings, max_rounds=0))
        self._model = pinned(_Model(graph, checks, priors, tiling, sums, efforts))
        # By the number of detectors that are known: how many checks are.
        self._checks_up_to = np.r_[0, 1 + np.flatnonzero(checks.detectors != OF_BUNDLE)]
        self._defects_of = adjacency(structure.reduction.given.detectors)
        self._components_of_observable = adjacency(structure.components.observables.T)
        self._spare = [_in_both_widths(new_workspace(graph, checks))]  # One for each thread.

    def load_kernels(self, takes_priors: bool) -> None:
        """Runs on no shots, so that the first use builds and loads nothing."""
        self.errors(bits.empty_sets(0, self._count))
        graph, none = self._model.graph, np.zeros(0, np.uint32)
        chosen = bits.empty_sets(1, len(graph.weights))[0]
        other_class(graph, none, np.zeros(len(graph.weights), np.int16), chosen, 0)
        if takes_priors or len(self._structure.reduction.heralds.detectors):
            self._way_in.load_kernels()

    def errors(self, syndromes: np.ndarray, changes: Changes = NO_CHANGES) -> Given:
        """Sets of errors that explain these sets of detectors."""
        run = self._run(syndromes, self._count, changes)
        errors = self._given(run.components, run.conditions)
        if (images(self._defects_of, errors, self._count) != syndromes).any():
            self._refuse(syndromes, self._count)
        return errors

    def continuation(
        self, events: np.ndarray, observables: np.ndarray, changes: Changes
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the first detectors of one shot, all that the errors behind those flip.

        Also returns a bound on the gap of each of these observables, in nats: what it costs to
        flip that one by errors which change how the shot goes on.
        """
        known, bounds = len(events), np.full(len(observables), np.inf)
        syndrome = bits.pack(np.pad(events, (0, self._count - known))[None])
        run, (starts, components) = (
            self._run(syndrome, known, changes),
            self._components_of_observable,
        )
        chosen = run.components[0]
        for number, observable in enumerate(observables):
            flippers = components[starts[observable] : starts[observable + 1]]
            found = other_class(run.graph, flippers, run.ranks, chosen, known)
            if found and found.reaches_open_end:
                bounds[number] = abs(found.cost)
                chosen = found.chosen if found.cost < 0 else chosen
        errors = self._given(Components(chosen[None]), run.conditions)
        flipped = bits.unpack(images(self._defects_of, errors, self._count), self._count)[0]
        if (flipped[:known] != events).any():
            self._refuse(syndrome, known)
        return flipped, bounds

    def _run(self, syndromes: np.ndarray, known: int, changes: Changes) -> _Run:
        chunk = Chunk(syndromes, np.arange(len(syndromes)), changes)
        syndromes, conditions, _ = self._way_in.prepared(chunk, self._back)
        model, (starts, targets) = self._model, self._model.graph.components_of
        changed = conditions.priors[:, self._place_errors] if conditions else None
        graph, priors, shots = with_own_priors(model.graph, model.priors, syndromes, changed)
        if known < self._count:  # BP and OSD see only the first detectors, and their checks.
            shots = shots._replace(
                syndromes=syndromes & bits.pack(np.arange(self._count)[None] < known)
            )
        if conditions or known < self._count:
            cut = graph._replace(components_of=Adjacency(starts[: known + 1], targets))
            checks = model.checks.detectors[: self._checks_up_to[known]]
            model = model._replace(graph=cut, checks=model.checks._replace(detectors=checks))
            model = pinned(model._replace(priors=priors))
        try:
            widths = self._spare.pop()  # That is atomic.
        except IndexError:
            widths = _in_both_widths(new_workspace(graph, self._model.checks))
        components, shots = bits.empty_sets(len(syndromes), len(graph.weights)), pinned(shots)
        while True:
            _decode(model, *widths, shots, chunk.numbers, components)
            if not (work := widths[0]).cluster.overflow[0]:
                break
            widths = _in_both_widths(work._replace(cluster=larger_cluster(graph, work.cluster)))
        ranks = widths[1].messages.ranks[:, 0].astype(np.int16)
        self._spare.append(widths)
        return _Run(Components(components), conditions, graph, ranks)

    def _given(self, components: Components, conditions: Conditions | None) -> Given:
        back = self._back
        return back.given(back.reduced(back.merged(components, conditions), conditions), conditions)

    def _refuse(self, syndromes: np.ndarray, known: int) -> None:
        """The rules take long to find, and only name the fault."""
        rules = ParityRules(self._structure, known)
        rules.require_explainable(syndromes, np.arange(len(syndromes)))


def _in_both_widths(work: Workspace) -> tuple[Workspace, Workspace]:
    return pinned(work), pinned(work.narrowed())


@kernel
def _decode(
    model: _Model,
    wide: Workspace,
    narrow: Workspace,
    shots: Shots,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    tanner = TannerGraph(model.graph, model.checks, model.priors, model.tiling)
    for first in range(0, len(rows), LANES):
        together = rows[first : first + LANES]
        work = wide if len(together) > NARROW else narrow
        run_bp_osd(tanner, effort_of(model.efforts, int64(FIRST_PASS)), shots, together, work)
        for lane, shot in enumerate(together):
            use_weights(model.graph, shots.reweights, shot)
            polish(model.graph, model.sums, work, lane)
            bits.copy(work.chosen[lane], out[shot])
