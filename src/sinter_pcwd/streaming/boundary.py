"""Decides which errors cross a commit boundary, from the events of its window alone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.pipeline import Pipeline, Wanted
from sinter_pcwd.decoding.questions import questions_of
from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images, mapping
from sinter_pcwd.model.error_model import parity_matrix
from sinter_pcwd.model.loops import Stretch
from sinter_pcwd.streaming.addressed_priors import (
    ADDRESSES_PER_PLACE,
    NO_PRIORS,
    AddressedPriors,
    WindowErrors,
    addresses_at,
    stacked_changes,
)
from sinter_pcwd.streaming.chains import chain_weights
from sinter_pcwd.streaming.window_decoders import WindowDecoders, decode_window


class BoundaryDecision(NamedTuple):
    """One row a shot."""

    crossing: np.ndarray  # Sets of the crossing errors.
    gaps: np.ndarray  # One column per question, for the logical operators within the window.
    parity_gaps: np.ndarray  # One column: the gap of the timelike parities.


class BoundaryDecoder:
    def __init__(
        self,
        stretch: Stretch,
        crossing: np.ndarray,
        parities: sp.csr_matrix,
        window: slice,
        annotations: np.ndarray,
        decoders: WindowDecoders,
    ) -> None:
        """`crossing` are the rows of the stretch that cross the boundary. `parities` are those of
        `timelike.py`, with one row per crossing error. `window` are the detectors that are
        decoded."""
        count, detectors = len(stretch.numbers), stretch.errors.detectors
        cut = stretch.errors._replace(detectors=detectors[:, window])
        touching = np.flatnonzero(np.diff(cut.detectors.indptr))
        is_inner = (stretch.firsts >= window.start) & (stretch.lasts < window.stop)
        inner, is_outer = touching[is_inner[touching]], ~is_inner[touching]
        self._inner_decoder = decoders.ensemble(cut.take(inner), annotations)
        rows, columns = parities.nonzero()
        flips = parity_matrix(crossing[rows], columns, (count, parities.shape[1]))
        # Short chains between the open ends are not true logical operators. With only the parities
        # as observables, the ensemble does not search for them.
        build = decoders.ensemble if parities.shape[1] else decoders.bp_osd
        self._open_decoder = build(cut._replace(observables=flips).take(touching), annotations)
        self._parities = questions_of(None, parities.shape[1])

        self._takes_priors = decoders.takes_priors
        addresses = addresses_at(stretch.firsts) - ADDRESSES_PER_PLACE * window.start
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
        # The weight in nats of the lightest chain of errors from the boundary out of the window.
        self.escaping_chain_weight = float(np.delete(weights, window).min(initial=np.inf))

    def load_kernels(self, questions: sp.csr_matrix | None) -> None:
        self._inner_decoder.load_kernels(Wanted(True, questions), self._takes_priors)
        if isinstance(self._open_decoder, Pipeline):
            self._open_decoder.load_kernels(Wanted(True, self._parities), self._takes_priors)
        self.decide(bits.empty_sets(0, self.width), questions, NO_PRIORS, [0])

    def decide(
        self,
        syndromes: np.ndarray,
        questions: sp.csr_matrix | None,
        priors: AddressedPriors,
        starts: list[int],
    ) -> BoundaryDecision:
        """Decodes the window with open ends, to fix the errors that leave it. The ensemble then
        decodes the errors inside. The rows hold the same shots for each place in `starts`."""
        shots = len(syndromes) // len(starts)
        of_open, of_inner = (
            stacked_changes(priors, [own] * len(starts), starts, shots) for own in self._errors
        )
        parity_gaps = np.full((len(syndromes), 1), np.inf)
        if isinstance(self._open_decoder, Pipeline):
            first, parity_gaps, _ = decode_window(
                self._open_decoder, syndromes, Wanted(True, self._parities), of_open
            )
        else:
            first = self._open_decoder.errors(syndromes, of_open)
        rest = syndromes ^ images(self._outer_defects, first, self.width)
        second, gaps, _ = decode_window(
            self._inner_decoder, rest, Wanted(True, questions), of_inner
        )
        outer, inner = self._crossing_of
        crossing = images(outer, first, self._count) ^ images(inner, second, self._count)
        return BoundaryDecision(crossing, gaps, parity_gaps)
