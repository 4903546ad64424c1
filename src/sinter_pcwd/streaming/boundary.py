"""Which errors cross a commit boundary. That depends on its window, and on no other."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Pipeline, Wanted
from sinter_pcwd.decoding.questions import questions_of
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images, mapping
from sinter_pcwd.model.error_model import parity_matrix
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.streaming.chains import chain_weights
from sinter_pcwd.streaming.placed_priors import (
    NO_PRIORS,
    RANKS,
    PlacedPriors,
    WindowErrors,
    addresses_at,
    stacked_changes,
)
from sinter_pcwd.streaming.windows import Windows, answer


class Decision(NamedTuple):
    """One row a shot."""

    crossing: np.ndarray  # Sets of the crossing errors.
    gaps: np.ndarray  # By question: against the logical operators within the window.
    parity_gaps: np.ndarray  # One column: that of the parities which this window alone chooses.


class Boundary:
    def __init__(
        self,
        stretch: Stretch,
        crossing: np.ndarray,
        parities: sp.csr_matrix,
        window: slice,
        annotations: np.ndarray,
        windows: Windows,
    ) -> None:
        """`crossing` are the rows of the stretch on which it decides, and `parities` those of
        `timelike.py`, by crossing error. `window` are the detectors that it sees."""
        count, detectors = len(stretch.numbers), stretch.errors.detectors
        cut = stretch.errors._replace(detectors=detectors[:, window])
        touching = np.flatnonzero(np.diff(cut.detectors.indptr))
        is_inner = (stretch.firsts >= window.start) & (stretch.lasts < window.stop)
        inner, is_outer = touching[is_inner[touching]], ~is_inner[touching]
        self._closed = windows.engine(cut.take(inner), annotations)
        rows, columns = parities.nonzero()
        flips = parity_matrix(crossing[rows], columns, (count, parities.shape[1]))
        # With its parities for observables, the open window has no false logical operator.
        build = windows.engine if parities.shape[1] else windows.bp_osd
        self._open = build(cut._replace(observables=flips).take(touching), annotations)
        self._parities = questions_of(None, parities.shape[1])

        self._takes_priors, addresses = (
            windows.takes_priors,
            addresses_at(stretch.firsts) - RANKS * window.start,
        )
        self._errors = [WindowErrors(addresses[own]) for own in (touching, inner)]
        self.width, self._count = window.stop - window.start, len(crossing)
        self._outer_defects = adjacency(
            sp.diags(is_outer, dtype=np.uint8) @ cut.detectors[touching]
        )
        self._crossing_of = []
        for rows in (np.where(is_outer, touching, -1), inner):
            _, own, numbers = np.intersect1d(rows, crossing, return_indices=True)
            self._crossing_of.append(mapping(own, numbers, len(rows)))
        weights = chain_weights(stretch.errors, np.isin(np.arange(count), crossing))
        # In nats: the lightest chain of errors that leads from the boundary out of the window.
        self.unseen_weight = float(np.delete(weights, window).min(initial=np.inf))

    def load_kernels(self, questions: sp.csr_matrix | None) -> None:
        self._closed.load_kernels(Wanted(True, questions), self._takes_priors)
        if isinstance(self._open, Pipeline):
            self._open.load_kernels(Wanted(True, self._parities), self._takes_priors)
        self.decide(bits.empty_sets(0, self.width), questions, NO_PRIORS, [0])

    def decide(
        self,
        syndromes: np.ndarray,
        questions: sp.csr_matrix | None,
        priors: PlacedPriors,
        starts: list[int],
    ) -> Decision:
        """A first pass settles the errors that leave the window. With those fixed, the engine
        decodes the rest. The rows hold the same shots for each place at which the window starts."""
        shots = len(syndromes) // len(starts)
        of_open, of_closed = (
            stacked_changes(priors, [own] * len(starts), starts, shots) for own in self._errors
        )
        parity_gaps = np.full((len(syndromes), 1), np.inf)
        if isinstance(self._open, Pipeline):
            first, parity_gaps, _ = answer(
                self._open, syndromes, Wanted(True, self._parities), of_open
            )
        else:
            first = self._open.errors(syndromes, of_open)
        rest = syndromes ^ images(self._outer_defects, first, self.width)
        second, gaps, _ = answer(self._closed, rest, Wanted(True, questions), of_closed)
        outer, inner = self._crossing_of
        crossing = images(outer, first, self._count) ^ images(inner, second, self._count)
        return Decision(crossing, gaps, parity_gaps)
