"""A circuit's loss as faults that the estimator can sample.

A loss flags some results, and gives each error of its envelope even odds. Those are too many
outcomes to list, so each replica draws a few for each place. On average over the draws, every set
of faults then has its true probability, and the spread of the replicas includes the draws.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.model.channels import Channels
from sinter_pcwd.model.error_model import Errors, binary_product, parity_matrix
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.readout.effects import Effects
from sinter_pcwd.readout.lifetimes import Flag, Lifetime, LossSite, RandomError
from sinter_pcwd.readout.model import analyse_circuit

OUTCOMES = 8  # So many are drawn for each place. More would only slow the moves between them.


class _LossEffects(NamedTuple):
    """What follows from the loss of one qubit at one place."""

    random_effects: list[int]
    sure_effects: list[int]
    flagged_results: list[int]


class LossFaults:
    """Loss flags are further columns after the detectors. Each such *flag column* belongs to one
    channel, so that the flags of two losses never cancel."""

    def __init__(self, circuit: stim.Circuit) -> None:
        analysis = analyse_circuit(circuit)
        lifetimes, self._effects = list(analysis.lifetimes()), analysis.effects.errors
        losses, self._priors, self.site_labels = _sites(lifetimes, analysis.effects)
        random, sure, flagged = (
            np.array([(site, own) for site, loss in losses for own in loss[kind]], int)
            .reshape(-1, 2)
            .T
            for kind in range(3)
        )
        sites, effects = len(self._priors), len(self._effects.priors)
        ones = np.ones(random.shape[1], bool)
        self._random = sp.csr_matrix((ones, tuple(random)), (sites, effects))
        self._sure = parity_matrix(sure[0], sure[1], (sites, effects))
        keys = self.site_labels[flagged[0]] * circuit.num_measurements + flagged[1]
        keys, columns = np.unique(keys, return_inverse=True)
        ones = np.ones(len(columns), bool)
        self._flags = sp.csr_matrix((ones, (flagged[0], columns)), (sites, len(keys)))
        self._results = keys % max(1, circuit.num_measurements)  # By flag column.
        self._sizes = circuit.num_detectors, circuit.num_measurements
        self.num_columns = len(keys)
        self.outcome_sites = np.repeat(np.arange(sites), OUTCOMES)

    def with_loss(self, pauli: Channels, first_number: int, rng: np.random.Generator) -> Channels:
        """The Pauli channels and newly drawn outcomes of loss. The places of loss are numbered from
        `first_number`, in the order of the circuit."""
        sites = self.outcome_sites
        chosen = self._random[sites].astype(np.uint8)
        chosen.data = rng.integers(2, size=chosen.nnz, dtype=np.uint8)
        chosen = chosen + self._sure[sites]
        detectors, observables = (binary_product(chosen, own) for own in self._effects[1:])
        blocks = [[pauli.errors.detectors, None], [detectors, self._flags[sites]]]
        return Channels(
            Errors(
                np.r_[pauli.errors.priors, self._priors[sites] / OUTCOMES],
                sp.bmat(blocks, "csr", np.uint8),
                sp.vstack([pauli.errors.observables, observables], "csr"),
            ),
            np.r_[pauli.labels, len(pauli.labels) + self.site_labels[sites]],
            np.r_[pauli.numbers, first_number + sites],
            np.r_[pauli.doubts, np.full(len(sites), NONE)],
            pauli.origins,
        )

    def split(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From packed detectors and flag columns to packed detectors, and flags by result."""
        (detectors, results), width = self._sizes, self._sizes[0] + self.num_columns
        columns = np.unpackbits(packed, axis=1, count=width, bitorder="little").view(bool)
        lost, (shots, flagged) = (
            np.zeros((len(packed), results), bool),
            columns[:, detectors:].nonzero(),
        )
        lost[shots, self._results[flagged]] = True
        return np.packbits(columns[:, :detectors], axis=1, bitorder="little"), lost


def _sites(
    lifetimes: list[Lifetime], effects: Effects
) -> tuple[list[tuple[int, _LossEffects]], np.ndarray, np.ndarray]:
    """The effects of each loss with its place, and each place's probability and channel. The places
    of one lifetime share a channel, for a qubit is lost only once. A place at which several qubits
    are lost together has its own."""
    sizes: dict[int, int] = defaultdict(int)
    for lifetime in lifetimes:
        for site in lifetime:
            if isinstance(site, LossSite):
                sizes[site.number] += 1
    losses, priors, labels = [], np.zeros(len(sizes)), np.arange(len(sizes))
    for lifetime in lifetimes:
        present, label = 1.0, NONE
        for position, site in enumerate(lifetime):
            if isinstance(site, LossSite):
                losses.append((site.number, _loss_effects(site, lifetime[position + 1 :], effects)))
                priors[site.number] = site.probability
                if sizes[site.number] == 1:
                    label = site.number if label == NONE else label
                    priors[site.number], labels[site.number] = present * site.probability, label
                    present *= 1 - site.probability
    return losses, priors, labels


def _loss_effects(site: LossSite, later: Lifetime, effects: Effects) -> _LossEffects:
    loss = _LossEffects(list(site.effects), [], [])
    for event in later:
        if isinstance(event, RandomError) and site.is_leakage >= event.only_if_leaked:
            loss.random_effects.extend(event.effects)
        elif isinstance(event, Flag):
            kind = loss.sure_effects if event.is_check else loss.random_effects
            kind.append(effects.of_results[event.result])
            loss.flagged_results.append(event.result)
    return loss
