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
from sinter_pcwd.streaming.chains import chain_range
from sinter_pcwd.streaming.window_decoders import Annotate, fingerprint, structure_of

# In nats. That is distance 40 at p=0.007, where no failure is ever seen.
MAX_PROTECTED_WEIGHT = 200.0
DEFAULT_DISTANCE = 16  # In typical errors. It is assumed where no logical operator is near.
# An operator that outweighs the lightest by more than this factor may belong to a larger code, and
# is searched for again.
SAME_CODE = 1.5


class BufferSizer:
    def __init__(self, timeline: Timeline, annotate: Annotate) -> None:
        self._timeline, self._annotate = timeline, annotate
        self._weights: dict[bytes, float] = {}

    def window(self, place: int) -> tuple[int, int]:
        """The range of detectors that the window of a boundary at this place needs."""
        near = self.neighbourhood(place)
        stretch, width = self._timeline.stretch(near.start, near.stop), near.stop - near.start
        errors = stretch.errors.take(np.flatnonzero(stretch.lasts < width)).within(width)
        if (key := fingerprint(errors)) not in self._weights:
            weight = _protected_weight(errors, self._annotate(near.start, near.stop))
            self._weights[key] = min(weight, MAX_PROTECTED_WEIGHT)
        return chain_range(self._timeline, place, self._weights[key])

    def neighbourhood(self, place: int) -> slice:
        """The detectors of the errors that cross this place, or that overlap those in time."""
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
    generate all logical classes.

    The search for operators favours the lightest. So the classes that it has found are taken out of
    the observables, until it finds no more.
    """
    structure, heaviest = structure_of(errors, annotations), 0.0
    if len(heralds := structure.reduction.heralds.detectors):
        # A chain's weight ignores the heralds, so an operator's weight must ignore them too.
        kept = ~np.isin(np.arange(len(annotations)), heralds)
        errors = errors._replace(detectors=keep_columns(errors.detectors, kept))
        structure = structure_of(errors, annotations)
    while len(weights := (found := lightest_operators(structure))[0]):
        is_light = weights <= SAME_CODE * weights.min()
        flips = found[1][is_light]
        heaviest = max(heaviest, weights[is_light][outside_span(flips[:0].T, flips.T)].max())
        observables = binary_product(errors.observables, syndrome_constraints(flips))
        if observables.nnz == 0:
            break
        errors = errors._replace(observables=observables)
        structure = structure_of(errors, annotations)
    return heaviest or DEFAULT_DISTANCE * typical_weight(structure.components.priors) / WEIGHT_UNIT
