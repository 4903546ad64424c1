"""Logical operators that run along time, as in a stability experiment.

A segment can usually lead any defect to a boundary of the code, and so undo a wrong choice at its
commit boundary. Where the checks have a parity rule it cannot: some parity of the crossing errors
is handed on from segment to segment. As a rule the rounds before fix that parity. If they do not,
the boundary's window alone chooses it, and a wrong choice is a logical operator that no segment
sees.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.model.constraints import outside_span, syndrome_constraints
from sinter_pcwd.model.error_model import Errors, binary_product
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.streaming.chains import crosses
from sinter_pcwd.streaming.window_decoders import structure_of


class TimelikeParities(NamedTuple):
    """The parities of the crossing errors that only the boundary's window determines."""

    flips: sp.csr_matrix  # (crossing errors, parities)
    observables: np.ndarray  # A mask of the observables that a wrong parity may flip.
    # The window must reach this far, for detectors up to there fix parities of the crossing errors.
    needed: int


def timelike_parities(
    stretch: Stretch,
    place: int,
    near: slice,
    segment_rules: sp.csr_matrix,
    annotations: np.ndarray,
    can_flip: np.ndarray,
) -> TimelikeParities:
    """
    Args:
        stretch: From the start of a segment to the end of `near`. All places count from there.
        place: Of the segment's boundary.
        near: The detectors around that, in which rules are sought.
        segment_rules: (the segment's detectors, rules).
        annotations: By detector of the stretch.
        can_flip: By observable: whether errors from the stretch on flip it.
    """
    crossing = stretch.errors.detectors[crosses(stretch, place)][:, : near.stop]
    is_uncertain, is_inner = stretch.errors.priors < 1, stretch.lasts < near.stop

    def rules(start: int, end: int, kept: np.ndarray) -> sp.csr_matrix:
        """Among these detectors, for the kept errors that lie there."""
        errors = stretch.errors.detectors[kept & is_uncertain & (stretch.firsts >= start)]
        found = syndrome_constraints(errors[:, start:end]).tocoo()
        entries = found.data, (found.row + start, found.col)
        placed = sp.csr_matrix(entries, (near.stop, found.shape[1]))
        return placed[:, binary_product(crossing, placed).getnnz(axis=0) > 0]

    before = rules(max(near.start, 0), place, stretch.lasts < place)
    after = rules(place, near.stop, is_inner)
    fixed_later = rules(place, near.stop, is_uncertain) if after.nnz else after
    needed = int(fixed_later.nonzero()[0].max(initial=-1)) + 1
    fixed = sp.hstack(
        [binary_product(crossing[:, :place], segment_rules), binary_product(crossing, fixed_later)]
    )
    open_rules = sp.hstack([before, after], "csr")
    if len(outside_span(fixed, binary_product(crossing, open_rules))) == 0:
        return TimelikeParities(crossing[:, :0], np.zeros_like(can_flip), needed)

    inner = stretch.errors.take(np.flatnonzero(is_inner))
    sectors, flipped = _sectors(inner.within(near.stop), annotations)
    flipped |= can_flip & (stretch.errors.observables.getnnz(axis=0) == 0)  # Those may be anywhere.
    # A rule holds in each sector by itself, and matters only in those that flip an observable.
    open_rules = sp.diags(flipped[sectors].any(axis=1), dtype=np.uint8) @ open_rules
    chosen = open_rules[:, outside_span(fixed, binary_product(crossing, open_rules))]
    observables = flipped[np.unique(sectors[chosen.nonzero()[0]])].any(axis=0)
    return TimelikeParities(binary_product(crossing, chosen), observables, needed)


def _sectors(errors: Errors, annotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A *sector* is a set of detectors that errors connect once Y errors are split, such as one
    basis of one patch. Returns that of each detector, and the observables of each sector."""
    components = structure_of(errors, annotations).components
    pattern = components.detectors.astype(bool)
    count, sectors = connected_components(pattern.T @ pattern, directed=False)
    flipped, (rows, observables) = (
        np.zeros((count, components.observables.shape[1]), bool),
        components.observables.nonzero(),
    )
    flipped[sectors[components.extents()[0][rows]], observables] = True
    return sectors, flipped
