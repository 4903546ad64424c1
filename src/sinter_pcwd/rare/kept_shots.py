"""Samples shots in which no postselected detector fires, however rare. This decodes nothing."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from sinter_pcwd.plugin.masks import clear_of
from sinter_pcwd.rare.faults import sums_of
from sinter_pcwd.rare.moves import refresh
from sinter_pcwd.rare.noise import Noise
from sinter_pcwd.rare.population import Sample, pooled
from sinter_pcwd.rare.worm import worm

BATCH = 1024
LEAST_CHAINS = 256
TRIED_BATCHES = 64  # So many batches are sampled directly to find one batch of kept shots.
MAX_REDUCTIONS = 12  # Each lowers the noise boost twice as far as the last.
# One step multiplies the constrained errors' rates by about this. Steps are small, for reweighting
# cannot account for loops of errors that the sample lacks.
STEP_FACTOR = 1.15


class KeptShots(NamedTuple):
    """Markov chains over such shots at one noise level, and the probability of being kept."""

    noise: Noise
    chains: Sample  # They hold the constrained faults. The free ones are drawn anew each time.
    log_share: float  # The logarithm of the share of all shots that is kept under this noise.

    def drawn(self, rng: np.random.Generator) -> tuple["KeptShots", Sample]:
        """The chains after a move, and a batch of shots."""
        if not self.noise.scaling.has_constrained:
            return self, Sample.drawn(self.noise.free.draw(BATCH, rng), rng)
        chains = self.chains._replace(sets=worm(self.chains.sets, self.noise, 1 / 8, rng))
        shots = chains._replace(sets=refresh(chains.sets, self.noise, 1, rng))
        return self._replace(chains=chains), shots

    def boosted(self, boost: float, rng: np.random.Generator) -> "KeptShots":
        """Anneals the chains up to that noise boost, and updates the probability of being kept."""
        if not self.noise.scaling.has_constrained:
            return self._replace(noise=self.noise.at(boost))
        kept, slopes = self, self.noise.scaling.slopes * self.noise.scaling.model.constrained
        while (old := kept.noise).boost < boost:
            slope = old.rates @ slopes / old.constrained.total_rate
            new = old.at(min(boost, old.boost + np.log(STEP_FACTOR) / max(slope, 1)))
            logs = (new.boost - old.boost) * sums_of(slopes, kept.chains.sets)
            log_mean = logsumexp(logs) - np.log(len(logs))
            log_ratio = log_mean + old.constrained.total_rate - new.constrained.total_rate
            chains = kept.chains._replace(weights=softmax(logs)).resampled(len(logs), rng)
            chains = chains._replace(sets=worm(chains.sets, new, 1 / 4, rng))
            kept = KeptShots(new, chains, kept.log_share + log_ratio)
        return kept


def kept_shots(noise: Noise, population: int, rng: np.random.Generator) -> KeptShots | None:
    """Starts the chains from directly sampled shots, under lower noise if too few are kept. Returns
    None if no shot can be kept."""
    model, weaker = noise.scaling.model, noise
    mask = np.packbits(model.selected, bitorder="little")
    if not clear_of(model.measure(np.zeros((1, 0), np.int32))[0], mask)[0]:
        return None
    if not noise.scaling.has_constrained:
        return KeptShots(noise, Sample.drawn(noise.constrained.draw(BATCH, rng), rng), 0)
    count = max(2 * population, LEAST_CHAINS)
    for _ in range(MAX_REDUCTIONS):
        batches = (weaker.constrained.draw(count, rng) for _ in range(TRIED_BATCHES))
        sample = pooled(
            [Sample.drawn(s[clear_of(model.measure(s)[0], mask)], rng) for s in batches]
        )
        if sample.size >= count:
            log_share = np.log(sample.size / count / TRIED_BATCHES)
            kept = KeptShots(weaker, sample.take(np.arange(count)), log_share)
            return kept.boosted(noise.boost, rng)
        weaker = noise.at(2 * weaker.boost - 1 / 16)
    return None
