"""Shots in which no selected detector fires, at any heat and however rare. This decodes nothing."""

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
TRIED_BATCHES = 64  # Of plain shots, to find one batch that is kept.
MOST_COOLINGS = 12  # Each goes twice as far as the last.
# A step may raise the bound errors' rates by so much. A sample says little of loops that it lacks.
STEP_FACTOR = 1.15


class Kept(NamedTuple):
    noise: Noise
    chains: Sample  # They hold the bound faults; the free ones are drawn anew for each use.
    log_share: float  # Of all shots under this noise.

    def drawn(self, rng: np.random.Generator) -> tuple["Kept", Sample]:
        """The chains after a move, and a batch of shots."""
        if not self.noise.path.has_bound:
            return self, Sample.drawn(self.noise.free.draw(BATCH, rng), rng)
        chains = self.chains._replace(sets=worm(self.chains.sets, self.noise, 1 / 8, rng))
        shots = chains._replace(sets=refresh(chains.sets, self.noise, 1, rng))
        return self._replace(chains=chains), shots

    def heated(self, heat: float, rng: np.random.Generator) -> "Kept":
        if not self.noise.path.has_bound:
            return self._replace(noise=self.noise.at(heat))
        kept, slopes = self, self.noise.path.slopes * self.noise.path.model.bound
        while (old := kept.noise).heat < heat:
            slope = old.rates @ slopes / old.bound.total_rate
            new = old.at(min(heat, old.heat + np.log(STEP_FACTOR) / max(slope, 1)))
            logs = (new.heat - old.heat) * sums_of(slopes, kept.chains.sets)
            gain = logsumexp(logs) - np.log(len(logs)) + old.bound.total_rate - new.bound.total_rate
            chains = kept.chains._replace(weights=softmax(logs)).resampled(len(logs), rng)
            chains = chains._replace(sets=worm(chains.sets, new, 1 / 4, rng))
            kept = Kept(new, chains, kept.log_share + gain)
        return kept


def kept_shots(noise: Noise, population: int, rng: np.random.Generator) -> Kept | None:
    """From plain shots, under less heat if too few are kept. None if no shot can be."""
    model, cooler = noise.path.model, noise
    mask = np.packbits(model.selected, bitorder="little")
    if not clear_of(model.measure(np.zeros((1, 0), np.int32))[0], mask)[0]:
        return None
    if not noise.path.has_bound:
        return Kept(noise, Sample.drawn(noise.bound.draw(BATCH, rng), rng), 0)
    count = max(2 * population, LEAST_CHAINS)
    for _ in range(MOST_COOLINGS):
        batches = (cooler.bound.draw(count, rng) for _ in range(TRIED_BATCHES))
        sample = pooled(
            [Sample.drawn(s[clear_of(model.measure(s)[0], mask)], rng) for s in batches]
        )
        if sample.size >= count:
            log_share = np.log(sample.size / count / TRIED_BATCHES)
            return Kept(cooler, sample.take(np.arange(count)), log_share).heated(noise.heat, rng)
        cooler = noise.at(2 * cooler.heat - 1 / 16)
    return None
