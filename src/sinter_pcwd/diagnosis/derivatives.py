"""From how often each error happens in failing shots to the sensitivity of each location.

The sensitivity of a location is d ln P / d ln p, where p scales all of its outcomes alike.
"""

from collections import defaultdict

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.diagnosis.locations import Location
from sinter_pcwd.model.channels import CHAINED, Channels, located_errors
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.loss_faults import LossFaults

# The probability at which a channel leaves its qubits fully mixed. For others it is 1/2.
FULLY_MIXING = {"DEPOLARIZE1": 3 / 4, "DEPOLARIZE2": 15 / 16}
TOLERANCE = 1e-9


class Derivatives:
    def __init__(
        self,
        flat: stim.Circuit,
        locations: list[Location],
        channels: Channels,
        loss: LossFaults | None,
    ) -> None:
        """`channels` are those that are sampled, with the outcomes of `loss` at their end."""
        self._labels, self._priors = channels.labels, channels.errors.priors
        self._probabilities = np.array([location.probability for location in locations])
        numbers = {location[:2]: number for number, location in enumerate(locations)}
        losses = np.flatnonzero([location.is_loss for location in locations])
        # By error: the one location that it is an outcome of, or NONE if several may share it.
        owners = np.full(len(self._priors), NONE)
        for row, origin in enumerate(channels.origins):
            owners[row] = numbers[origin] if origin else NONE
        if loss:
            owners[len(owners) - len(loss.outcome_sites) :] = losses[loss.outcome_sites]
        rows = np.flatnonzero(owners != NONE)
        shape = len(owners), len(locations)
        self._own = sp.csr_matrix((self._priors[rows], (rows, owners[rows])), shape)
        self._chains = _chains(locations, losses, loss)

        is_shared = ~np.isin(np.arange(len(locations)), owners)
        mixing = np.array([FULLY_MIXING.get(location.name, 0.5) for location in locations])
        # The probability of these cannot be raised, and failing shots tell nothing of lowering it.
        self.is_saturated = (self._probabilities > 1 - TOLERANCE) | (
            is_shared & (abs(self._probabilities - mixing) < TOLERANCE)
        )
        is_used = is_shared & ~self.is_saturated
        ratios = np.where(is_used, self._probabilities / mixing, 0.5)
        # d ln(rate) / d ln p, where the rate of each of its errors goes as -ln|1 - ratio|.
        slopes = is_used * ratios / (ratios - 1) / _log_bias(ratios / 2)
        self._shared = _shared_errors(flat, numbers, channels, owners == NONE) @ sp.diags(slopes)

    def sensitivities(self, excess: np.ndarray) -> np.ndarray:
        """By location. `excess` is by error: its frequency in failing shots, less that in all."""
        labels, priors = self._labels, self._priors
        no_error = 1 - np.bincount(labels, priors)[labels]
        # d ln P / d prior. What an error gains, the outcome "no error" of its channel loses.
        gradient = _divided(excess, priors) + _divided(
            np.bincount(labels, excess)[labels], no_error
        )
        found = self._own.T @ gradient
        # A link of a chain can happen only if no earlier link has, so each lowers the later ones.
        for chain in self._chains:
            chances, later = self._probabilities[chain], found[chain].sum() - found[chain].cumsum()
            found[chain] -= _divided(chances, 1 - chances) * later
        return np.where(self.is_saturated, 0, found + self._shared.T @ gradient)


def _shared_errors(
    flat: stim.Circuit, numbers: dict[tuple[int, int], int], channels: Channels, rows: np.ndarray
) -> sp.csr_matrix:
    """(errors, locations): d prior / d ln(rate), for the errors that Stim has merged.

    Independent errors of one effect add their *rates*, -ln|1 - 2 prior| / 2.
    """
    sources, origins = located_errors(flat)
    columns, priors = [numbers[origin] for origin in origins], channels.errors.priors
    keys = np.r_[channels.errors.effect_keys(), sources.effect_keys()]
    distinct, effects = np.unique(keys, return_inverse=True)
    own, theirs = np.split(effects, [len(priors)])
    rates = -_log_bias(sources.priors) / 2
    by_effect = sp.csr_matrix((rates, (theirs, columns)), (len(distinct), len(numbers)))
    # A decomposed model can list one effect several times. Any shares will do.
    shares = _divided(priors * rows, np.bincount(own, priors * rows)[own])
    return sp.diags(shares * (1 - 2 * priors)) @ by_effect[own]


def _chains(
    locations: list[Location], losses: np.ndarray, loss: LossFaults | None
) -> list[list[int]]:
    """The links of each chain of correlated errors, and the places of loss in each lifetime."""
    chains: dict[int, list[int]] = defaultdict(list)
    for number, location in enumerate(locations):
        if location.name in ("E", CHAINED):
            chains[location.chain].append(number)
    for number, label in zip(losses, loss.site_labels if loss else [], strict=True):
        chains[-1 - label].append(number)
    return [chain for chain in chains.values() if len(chain) > 1]


def _log_bias(priors: np.ndarray) -> np.ndarray:
    return np.log1p(-2 * np.minimum(priors, 1 - priors).clip(max=0.5 - 1e-16))


def _divided(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """0 where nothing can happen."""
    return np.divide(
        numerators, denominators, out=np.zeros(len(numerators)), where=denominators > 1e-300
    )
