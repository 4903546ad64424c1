"""The price of a BP run: the failures that it must be expected to remove.

It is a fixed share of what the model fails anyway. So a doubt that is noise near threshold is
worth many BP runs at a large distance, and one that no search settles is worth none.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from sinter_pcwd.gap import fitted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.error_model import Errors

ORDINARY_SAMPLES = 512  # Enough for one quantile, and quick to build.
# The logarithm of a BP run's share of the failures, as a line in log_effort. It is set so that
# both presets keep their times beside Chromobius in `benchmarks/components/memories.py`.
PRICE_FIT = (-6.0, 1.8)
LOW_QUANTILE = 0.2  # Of complement costs and gaps: the one that tells a model's failures best.
UNKNOWN_FAILURES = 1e-3  # For a model in which no logical operator is known.
# Failures count toward the price only up to this rate a region, and up to what the code would fail
# at its threshold over this factor. Beyond, it is run to be compared or to locate that threshold,
# and there a few failures in a hundred are the result. The rate is the least at which superdense
# d=5, p=0.002 keeps its time, and the factor was chosen on the torus near its threshold.
USEFUL, HEADROOM = 0.0054, 2.0
# That rate is for a code which fails by so many faults. A larger one is nearer its threshold there.
USEFUL_FAULTS, USEFUL_POWER = 2.0, 0.7
CHANCE = 0.75  # 1.5 standard deviations of the root of a Poisson count.
TINY = 1e-300


class Budget(NamedTuple):
    share: float
    log_failures: float  # A shot, summed over its regions, under the model's own noise.
    faults: float  # In an ordinary shot.
    defects_per_fault: float
    decisive: float  # The faults that it takes to fail.
    broad: float  # The defects of a broad fault, such as a Y.
    regions: int

    def prices(self, defects: np.ndarray) -> np.ndarray:
        """Of a BP run on the whole model, in shots with so many defects."""
        # Failures grow with the noise to the power of the faults that it takes to fail.
        log_failures = self.log_failures + self.decisive * np.log(self._noise(defects))
        return self.share * np.exp(np.minimum(log_failures, self._log_useful_failures()))

    def round_prices(self, defects: np.ndarray) -> np.ndarray:
        """The same, after the screen.

        The fit expects much of a round whose answer is heavy for the model's faults. Where more
        noise is the cause, it expects too much by the factor that this takes back.
        """
        usual = self.faults / self.regions
        excess = (1 + usual * self._noise(defects).clip(1)) / (1 + usual)
        return self.prices(defects) / excess ** fitted.FACTORS["round", "strings"]["faults"][-1]

    def price_at(self, failure_rate: float) -> float:
        """For shots that are known to fail so often, whatever their defects."""
        return self.share * min(failure_rate, np.exp(self._log_useful_failures()))

    def _noise(self, defects: np.ndarray) -> np.ndarray:
        """By shot: 1 if chance explains its defects, and else the nearest strength that does.

        Otherwise a wrong model would make every shot rare, or none.
        """
        # The faults that make a doubt are not noise. They may be broad, or hide half their defects.
        fewest = self._root_of_faults(defects, self.broad) - CHANCE
        most = self._root_of_faults(defects, self.defects_per_fault / 2) + CHANCE
        return np.clip(np.sqrt(self.faults), fewest, most) ** 2 / self.faults

    def _root_of_faults(self, defects: np.ndarray, each_decisive: float) -> np.ndarray:
        return np.sqrt((defects - self.decisive * each_decisive).clip(0) / self.defects_per_fault)

    def _log_useful_failures(self) -> float:
        below_threshold = -self.decisive * np.log(HEADROOM)
        useful = np.log(USEFUL) - USEFUL_POWER * np.log(max(self.decisive / USEFUL_FAULTS, 1))
        return float(np.log(self.regions) + min(below_threshold, useful))


class Ordinary(NamedTuple):
    """Of shots under the model's own noise."""

    defects: np.ndarray
    # In nats, of all their regions; none if no logical operator is known.
    complement_costs: np.ndarray
    gaps: np.ndarray


def plan_budget(
    margin: float, errors: Errors, decisive: float, ordinary: Ordinary, regions: int
) -> Budget:
    faults, sizes = max(float(errors.priors.sum()), TINY), np.diff(errors.detectors.indptr)
    # Where faults crowd, defects cancel; where they are rare, the sample holds too few.
    defects = ordinary.defects.mean() if faults > 1 else errors.priors @ sizes
    narrower = np.cumsum(np.bincount(sizes, errors.priors)) / faults
    return Budget(
        share=np.exp(np.polyval(PRICE_FIT, margin)),
        log_failures=_log_failures(ordinary, faults, decisive) + np.log(regions),
        faults=faults,
        defects_per_fault=max(defects / faults, 0.1),
        decisive=decisive,
        broad=int(np.searchsorted(narrower, 1 - LOW_QUANTILE)),
        regions=regions,
    )


def _log_failures(ordinary: Ordinary, faults: float, decisive: float) -> float:
    if len(ordinary.gaps) == 0:
        return np.log(UNKNOWN_FAILURES)
    # Each misleads at times: elimination's complements are too heavy, and small gaps all look
    # alike.
    estimate = max(
        np.polyval(fitted.FAILURES[name], np.quantile(values, LOW_QUANTILE))
        for name, values in (("costs", ordinary.complement_costs), ("gaps", ordinary.gaps))
    )
    # It cannot fail more often than it has enough faults, which is the better guide at low p.
    enough = gammainc(max(np.ceil(decisive - 0.01), 1), faults)
    return min(float(estimate), np.log(max(enough, TINY)))


def ordinary_syndromes(errors: Errors, count: int) -> np.ndarray:
    """Shots of the model's own noise, the same in every run and with every version of NumPy."""
    rates = np.cumsum(errors.priors)
    total = int(count * rates[-1]) if len(rates) else 0
    uniform = (np.random.PCG64(0).random_raw((2, total)) >> np.uint64(11)) / 2**53
    entries = (count * uniform[0]).astype(int), np.searchsorted(rates, rates[-1:] * uniform[1])
    sets = bits.empty_sets(count, len(rates))
    bits.flip_entries(sets, *entries)
    return images(adjacency(errors.detectors), sets, errors.detectors.shape[1])
