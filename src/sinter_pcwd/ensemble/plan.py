"""All that the engine works out about a model before its first shot."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import gammainc

from sinter_pcwd.ensemble.bp.lanes import LANES, NARROW
from sinter_pcwd.ensemble.bp_osd.merge import sums_of
from sinter_pcwd.ensemble.budget import Noise, plan_budget, region_shares
from sinter_pcwd.ensemble.effort import plan_efforts
from sinter_pcwd.ensemble.first_pass.assessment import Assessor
from sinter_pcwd.ensemble.first_pass.batch import CERTAIN, FirstPassModel
from sinter_pcwd.ensemble.first_pass.runner import FirstPass
from sinter_pcwd.ensemble.fit import first_pass_gaps, load_fit, log_failure_rate
from sinter_pcwd.ensemble.hardness import TINY, plan_hardness
from sinter_pcwd.ensemble.known_logicals import KnownLogicals, Operators, find_logicals
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.regions.partition import Partition, partition
from sinter_pcwd.ensemble.regions.transfer import Regions
from sinter_pcwd.ensemble.scratch import Scratch
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import Adjacency, adjacency, images, typical_weight, whole_weights
from sinter_pcwd.kernels.pinned import pinned
from sinter_pcwd.model.error_model import Errors, binary_product
from sinter_pcwd.model.structure import Decomposition
from sinter_pcwd.settings import EnsembleSettings

ORDINARY_SAMPLES = 512  # Shots times regions, from which the hardness of a model is read.


class Plan(NamedTuple):
    first_pass: FirstPass
    assessor: Assessor
    region_groups: list[Regions]  # Those of a group are alike.
    overlaps: np.ndarray  # Pairs of regions, in both orders.
    operators: Operators
    operator_flips: np.ndarray  # The set of observables that each of those flips.
    observables_of: Adjacency  # By component.
    can_flip: np.ndarray  # By observable: whether any component flips it.

    def new_scratch(self) -> Scratch:
        return Scratch(
            [self.first_pass.model.problem, *(own.problem for own in self.region_groups)]
        )


def make_plan(
    model: Decomposition, errors: Errors, settings: EnsembleSettings, least_rate: float = 0
) -> Plan:
    """`errors` are the model's components and Y errors. `least_rate` is a floor on the failure
    rate that sets the prices, for a model whose shots have priors of their own."""
    divided, known, scratch = _analysed(model, errors, settings)
    first_pass, inside = known.first_pass, _components_by_region(divided.problem)
    count, typical = inside.shape[1], first_pass.model.typical
    distance = int(first_pass.model.distances.min())

    syndromes = _ordinary_syndromes(errors, max(LANES, ORDINARY_SAMPLES // count))
    # In narrow vectors, which touch only a quarter of the scratch space.
    pieces = np.split(syndromes, range(NARROW, len(syndromes), NARROW))
    ordinary = np.concatenate([first_pass.examine(own, scratch).results.features for own in pieces])
    hardness = plan_hardness(model, inside, known.weights, typical, ordinary, known.lacks_strings)
    fit = load_fit()
    gaps, costs = first_pass_gaps(fit, ordinary, hardness.features), hardness.features["usual_cost"]
    noise = _noise(errors, syndromes, distance / typical / 2, log_failure_rate(gaps, costs))
    shares = region_shares(inside)
    budget = plan_budget(settings.log_effort, noise, shares, errors.detectors.shape[1], least_rate)
    if count == 1:
        first_pass = first_pass.changed(quick_defects=_light_defects(errors, distance))

    overlaps, observables = np.transpose((inside.T @ inside).tocsr().nonzero()), model.components[2]
    return Plan(
        first_pass,
        pinned(Assessor(fit, hardness, budget)),
        divided.regions,
        overlaps=overlaps[overlaps[:, 0] != overlaps[:, 1]],
        operators=known.operators,
        operator_flips=bits.pack(binary_product(known.operators.components, observables).toarray()),
        observables_of=adjacency(observables),
        can_flip=observables.getnnz(axis=0) > 0,
    )


def known_operators(model: Decomposition, errors: Errors) -> Operators:
    """Those that a plan would have, without the rest of it."""
    return _analysed(model, errors, EnsembleSettings())[1].operators


def _analysed(
    model: Decomposition, errors: Errors, settings: EnsembleSettings
) -> tuple[Partition, KnownLogicals, Scratch]:
    typical = typical_weight(model.components.priors)
    divided = partition(model, errors, typical)
    problem, scratch = divided.problem, Scratch([divided.problem])
    sums = sums_of(model.components, problem.class_keys, problem.graph)
    unknown = np.zeros(len(problem.zone_starts) - 1, np.int64)
    first_pass = FirstPass(
        FirstPassModel(problem, sums, plan_efforts(problem.graph, settings), typical, unknown),
        divided.place_errors,
        whole_weights(errors.priors).astype(np.float32),
    )
    known = find_logicals(first_pass, model.components, divided.has_strings, scratch)
    return divided, known, scratch


def _components_by_region(problem: Problem) -> sp.csr_matrix:
    """(components, regions)."""
    starts, regions = problem.regions_of
    shape = len(starts) - 1, len(problem.zone_starts) - 1
    return sp.csr_matrix((np.ones(len(regions)), regions, starts), shape)


def _ordinary_syndromes(errors: Errors, count: int) -> np.ndarray:
    """Shots of the model's own noise, the same in every run and with every version of NumPy."""
    rates = np.cumsum(errors.priors)
    total = int(count * rates[-1]) if len(rates) else 0
    uniform = (np.random.PCG64(0).random_raw((2, total)) >> np.uint64(11)) / 2**53
    entries = (count * uniform[0]).astype(int), np.searchsorted(rates, rates[-1:] * uniform[1])
    sets = bits.empty_sets(count, len(rates))
    bits.flip_entries(sets, *entries)
    return images(adjacency(errors.detectors), sets, errors.detectors.shape[1])


def _noise(errors: Errors, ordinary: np.ndarray, to_fail: float, log_rate: float) -> Noise:
    faults = max(float(errors.priors.sum()), TINY)
    # Where faults crowd, their defects cancel. Where they are rare, the sample holds too few.
    defects = bits.sizes(ordinary).mean() if faults > 1 else _uncancelled_defects(errors)
    # It cannot fail more often than it has enough faults, which is the better guide at low p.
    enough = gammainc(max(np.ceil(to_fail - 0.01), 1), faults)
    log_rate = min(log_rate, np.log(max(enough, TINY)))
    return Noise(faults, max(defects / faults, 0.1), to_fail, log_rate)


def _light_defects(errors: Errors, distance: int) -> int:
    """About how many defects ordinary errors leave that are light together."""
    weight = max(errors.priors @ whole_weights(errors.priors), 1)
    return int(max(distance - CERTAIN, 0) / 2 * _uncancelled_defects(errors) / weight)


def _uncancelled_defects(errors: Errors) -> float:
    """The mean number in a shot, if no two faults shared a detector."""
    return errors.priors @ np.diff(errors.detectors.indptr)
