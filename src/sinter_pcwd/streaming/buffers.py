"""How far a commit boundary's window reaches by default.

It ends where every chain of errors from the boundary outweighs the logical operators that lie near
the boundary. A chain that the window cannot see is then no likelier than a failure of the code.
"""

import numpy as np

from sinter_pcwd.ensemble.solver import lightest_operators
from sinter_pcwd.kernels.graph import WEIGHT_UNIT, typical_weight
from sinter_pcwd.model.constraints import outside_span, syndrome_constraints
from sinter_pcwd.model.error_model import Errors, binary_product, keep_columns
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.streaming.chains import reached
from sinter_pcwd.streaming.windows import Annotate, analysed, digest

# In nats. No window protects more: that is distance 40 at p=0.007, where no failure is ever seen.
HEAVIEST = 200.0
UNKNOWN_ERRORS = 16  # With no logical operator near, it protects one of so many typical errors.
SAME_CODE = 1.5  # An operator that is so much heavier than the lightest is sought again.


class Buffers:
    def __init__(self, timeline: Timeline, annotate: Annotate) -> None:
        self._timeline, self._annotate = timeline, annotate
        self._weights: dict[bytes, float] = {}

    def window(self, place: int) -> tuple[int, int]:
        """The first detector that the window of a boundary there needs, and the end of those."""
        near = self.near(place)
        stretch, width = self._timeline.stretch(near.start, near.stop), near.stop - near.start
        errors = stretch.errors.take(np.flatnonzero(stretch.lasts < width)).within(width)
        if (key := digest(errors)) not in self._weights:
            weight = _protected_weight(errors, self._annotate(near.start, near.stop))
            self._weights[key] = min(weight, HEAVIEST)
        return reached(self._timeline, place, self._weights[key])

    def near(self, place: int) -> slice:
        """The detectors of the errors that cross it, and of those that overlap these in time."""
        reach = self._timeline.reach
        _, firsts, lasts = self._timeline.extents(max(place - 2 * reach, 0), place + reach)
        start = end = place
        for _ in range(2):
            overlaps = (firsts < end) & (lasts >= start) & (firsts < lasts)
            start = int(firsts[overlaps].min(initial=start))
            end = int(lasts[overlaps].max(initial=end - 1)) + 1
        return slice(start, end)


def _protected_weight(errors: Errors, annotations: np.ndarray) -> float:
    """The distance of the largest code here, in nats: the least weight at which logical operators
    make up all logical classes.

    The search for operators is drawn to the lightest. So the classes that it has found are taken
    out of the observables, until it finds no more.
    """
    structure, heaviest = analysed(errors, annotations), 0.0
    if len(heralds := structure.reduction.heralds.detectors):
        # A chain may be made of heralded errors, and so must an operator.
        kept = ~np.isin(np.arange(len(annotations)), heralds)
        errors = errors._replace(detectors=keep_columns(errors.detectors, kept))
        structure = analysed(errors, annotations)
    while len(weights := (found := lightest_operators(structure))[0]):
        is_light = weights <= SAME_CODE * weights.min()
        flips = found[1][is_light]
        heaviest = max(heaviest, weights[is_light][outside_span(flips[:0].T, flips.T)].max())
        observables = binary_product(errors.observables, syndrome_constraints(flips))
        if observables.nnz == 0:
            break
        errors = errors._replace(observables=observables)
        structure = analysed(errors, annotations)
    return heaviest or UNKNOWN_ERRORS * typical_weight(structure.components.priors) / WEIGHT_UNIT
