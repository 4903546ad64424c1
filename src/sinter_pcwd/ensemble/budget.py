"""The price of a member: the failures that it must be expected to remove.

It is a fixed share of what the model fails anyway. So a doubt that is noise near threshold is
worth many members at a large distance, and one that no search settles is worth none.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from sinter_pcwd.gap import fitted
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.error_model import Errors

ORDINARY_SAMPLES = 512  # These give the failures to about 15%.
# A member costs exp(-a - b · glance_margin) of the failures. The presets' times fix a and b.
PRICE_FIT = (-1.8, 6.0)
LOW_QUANTILE = 0.2  # Of rival costs and gaps: the one that tells a model's failures best.
UNKNOWN_FAILURES = 1e-3  # For a model in which no logical operator is known.
# Failures count toward the price only up to this rate a section, and up to what the code would fail
# at its threshold over this factor. Beyond, it is run to be compared or to locate that threshold,
# and there a few failures in a hundred are the result. Fitted so that the thresholds hold.
USEFUL, HEADROOM = 0.02, 1.8
CHANCE = 0.75  # 1.5 standard deviations of the root of a Poisson count.


class Budget(NamedTuple):
    share: float
    log_failures: float  # A shot, summed over its sections, under the model's own noise.
    faults: float  # In an ordinary shot.
    defects_per_fault: float
    decisive: float  # The faults that it takes to fail.
    broad: float  # The defects of a broad fault, such as a Y.
    sections: int

    def prices(self, syndromes: np.ndarray) -> np.ndarray:
        """By shot, for a member on the whole model.

        A shot that is noisier or quieter than chance explains is priced by what the model would
        fail under such noise. Otherwise a wrong model would make every shot rare, or none.
        """
        # The faults that make a doubt are not noise. They may be broad, or hide half their defects.
        defects, usual = bits.sizes(syndromes), np.sqrt(self.faults)
        least, most = (
            np.sqrt((defects - self.decisive * each).clip(0) / self.defects_per_fault)
            for each in (self.broad, self.defects_per_fault / 2)
        )
        root = np.clip(usual, least - CHANCE, most + CHANCE)
        log_failures = self.log_failures + 2 * self.decisive * np.log(root / usual)
        useful = np.log(self.sections) - np.logaddexp(
            self.decisive * np.log(HEADROOM), -np.log(USEFUL)
        )
        return self.share * np.exp(-np.logaddexp(-log_failures, -useful))


class Ordinary(NamedTuple):
    """Of shots under the model's own noise."""

    defects: np.ndarray
    # In nats, of all their sections; none if no logical operator is known.
    rival_costs: np.ndarray
    gaps: np.ndarray


def plan_budget(
    margin: float, errors: Errors, decisive: float, ordinary: Ordinary, sections: int
) -> Budget:
    faults, failures = max(float(errors.priors.sum()), 1e-300), np.log(UNKNOWN_FAILURES)
    # Where faults crowd, defects cancel; where they are rare, the sample holds too few.
    defects = errors.priors @ np.diff(errors.detectors.indptr) / faults
    defects = ordinary.defects.mean() / faults if faults > 1 else defects
    if len(ordinary.gaps):
        # Each misleads at times: elimination's rivals are too heavy, and small gaps all look alike.
        lows = (np.quantile(values, LOW_QUANTILE) for values in ordinary[1:])
        failures = max(map(np.polyval, fitted.FAILURES, lows))
        # It cannot fail more often than it has enough faults, which is the better guide at low p.
        failures = min(
            failures, np.log(max(gammainc(max(np.ceil(decisive - 0.01), 1), faults), 1e-300))
        )
    sizes = np.diff(errors.detectors.indptr)
    broad = (
        np.quantile(sizes, 1 - LOW_QUANTILE, weights=errors.priors, method="inverted_cdf")
        if len(sizes)
        else 0
    )
    share = np.exp(-PRICE_FIT[0] - PRICE_FIT[1] * margin)
    return Budget(
        share, failures + np.log(sections), faults, max(defects, 0.1), decisive, broad, sections
    )


def ordinary_syndromes(errors: Errors, count: int) -> np.ndarray:
    """Shots of the model's own noise, the same in every run and with every version of NumPy."""
    rates = np.cumsum(errors.priors)
    total = int(count * rates[-1]) if len(rates) else 0
    uniform = (np.random.PCG64(0).random_raw((2, total)) >> np.uint64(11)) / 2**53
    entries = (count * uniform[0]).astype(int), np.searchsorted(rates, rates[-1:] * uniform[1])
    sets = bits.empty_sets(count, len(rates))
    bits.flip_entries(sets, *entries)
    return images(adjacency(errors.detectors), sets, errors.detectors.shape[1])
