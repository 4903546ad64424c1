"""What each result of a circuit means to a stream, without unrolling its long loops.

The tables are those of a copy of the circuit whose loops are cut short. A *unit* of two iterations
in the middle of each loop stands for all that were left out.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels.graph import Adjacency, adjacency, listed
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.readout.flag_table import CASES
from sinter_pcwd.readout.model import ReadoutModel
from sinter_pcwd.streaming.addressed_priors import ADDRESSES_PER_PLACE

NOT_LOST = -1  # A further case of a result, beside those of `FlagTable`.


class Unit(NamedTuple):
    """The iterations of a loop that are repeated. Each pair counts results and detectors."""

    start: tuple[int, int]  # In the short circuit.
    size: tuple[int, int]
    omitted: int  # How many further times the real circuit has it.


class Chances(NamedTuple):
    """The probabilities that some results add to errors, in the order of the results."""

    positions: np.ndarray  # Of the result, among those that were asked about.
    addresses: np.ndarray
    chances: np.ndarray
    backgrounds: np.ndarray  # The probability of the error from all other noise.


class CircuitTables:
    def __init__(self, model: ReadoutModel, addresses: np.ndarray, units: list[Unit]) -> None:
        """`addresses` are by error of the short circuit's model."""
        self.model, self._addresses, self._units = model, addresses, units
        self.failure_rate = 0.0  # As in `Structure`.
        self._backgrounds = model.priors(has_flags=True, with_results=False)
        self._has_detectors = np.diff(model.errors.detectors.indptr) > 0
        added = np.sum([np.multiply(unit.size, unit.omitted) for unit in units] or [[0, 0]], axis=0)
        detectors, observables = model.parities
        self.num_results, self.num_detectors = map(int, added + detectors.shape)
        self._all_shifts = int(added[1])
        previous = model.flags.previous
        self._lookbacks = np.where(previous == NONE, 0, np.arange(len(previous)) - previous)
        self._parities = adjacency(detectors), adjacency(observables)
        # The row of a result and a case is (CASES + 1) * result + case + 1, with NOT_LOST first.
        results = np.flatnonzero(model.result_errors != NONE)
        chances, sizes = model.flags.chances, np.zeros((model.num_results, CASES + 1), np.int64)
        sizes[results, 0], sizes[:, 1:] = 1, np.diff(chances.indptr).reshape(-1, CASES)
        places = chances.indptr[CASES * results]
        self._errors = np.insert(chances.indices, places, model.result_errors[results])
        self._chances = np.insert(chances.data, places, np.nan)
        self._entries_of = Adjacency(np.r_[0, np.cumsum(sizes)], np.arange(len(self._errors)))
        self._complete, self._settled, self._reach = self._detector_limits(detectors)
        self.longest_lookback = int(self._lookbacks.max(initial=0))
        self.results_needed = self._results_needed(observables)

    def detectors_of(self, results: np.ndarray) -> np.ndarray:
        """The detectors of all these results, concatenated. A detector can occur several times."""
        own, shifts = self._short(results)
        positions, detectors = listed(self._parities[0], own)
        return detectors + shifts[positions]

    def parities(self, results: np.ndarray) -> np.ndarray:
        """By observable: whether it holds an odd number of these results."""
        observables = listed(self._parities[1], self._short(results)[0])[1]
        counts = np.bincount(observables, minlength=self.model.parities.observables.shape[1])
        return (counts % 2).astype(np.uint8)

    def signs(self, detectors: np.ndarray) -> np.ndarray:
        return self.model.signs[self._short(detectors, axis=1)[0]]

    def of_results(self, results: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By result: the circuit's flip probability, how often it is flagged, and how far back
        the previous result of its qubit's lifetime is, or 0."""
        own = self._short(results)[0]
        return self.model.flip_probabilities[own], self.model.flags.rates[own], self._lookbacks[own]

    def chances(self, results: np.ndarray, cases: np.ndarray) -> Chances:
        """For the case NOT_LOST, a result's only entry is its measurement error, given as NaN."""
        own, shifts = self._short(results)
        positions, entries = listed(self._entries_of, (CASES + 1) * own + cases + 1)
        errors = self._errors[entries]
        shifts = np.where(self._has_detectors[errors], shifts[positions], self._all_shifts)
        addresses = self._addresses[errors] + ADDRESSES_PER_PLACE * shifts
        return Chances(positions, addresses, self._chances[entries], self._backgrounds[errors])

    def complete_detectors(self, taken: np.ndarray) -> np.ndarray:
        """How many of the first detectors are known once so many results have come."""
        own, shifts = self._short(taken)
        return self._complete[own] + shifts

    def settled_detectors(self, taken: np.ndarray) -> np.ndarray:
        """No later result changes the prior of an error that lies before this detector."""
        own, shifts = self._short(taken)
        return self._settled[own] + shifts

    def last_affected(self, results: np.ndarray) -> np.ndarray:
        """Neither this result nor an earlier one bears on an error that lies after this detector.
        Errors without detectors are left out."""
        own, shifts = self._short(results)
        return self._reach[own] + shifts

    def _short(self, numbers: np.ndarray, axis: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The results, or the detectors, that stand for these in the short circuit, and how many
        detectors earlier they come."""
        shifts = np.zeros(np.shape(numbers), np.int64)
        for start, size, omitted in self._units:
            iterations = np.clip((numbers - start[axis]) // size[axis], 0, omitted)
            numbers, shifts = numbers - iterations * size[axis], shifts + iterations * size[1]
        return numbers, shifts

    def _results_needed(self, observables: sp.csr_matrix) -> np.ndarray:
        """By observable: how many results must have come for it to have all of its own."""
        entries, counts = observables.tocoo(), np.zeros(observables.shape[1], np.int64)
        np.maximum.at(counts, entries.col, entries.row + 1)
        return counts + sum(
            (counts > start[0]) * omitted * size[0] for start, size, omitted in self._units
        )

    def _detector_limits(
        self, detectors: sp.csr_matrix
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The tables behind `complete_detectors`, `settled_detectors` and `last_affected`."""
        results, count = detectors.shape
        entries, needed = detectors.tocoo(), np.zeros(count, np.int64)
        np.maximum.at(needed, entries.col, entries.row + 1)
        complete = np.searchsorted(np.maximum.accumulate(needed), np.arange(results + 1), "right")
        owners = np.repeat(np.arange(results), np.diff(self._entries_of.starts[:: CASES + 1]))
        places = self._addresses[self._errors] // ADDRESSES_PER_PLACE
        seen = self._has_detectors[self._errors]
        firsts, lasts = np.full(results + 1, count), np.zeros(results, np.int64)
        np.minimum.at(firsts, owners, places)
        np.maximum.at(lasts, owners[seen], places[seen])
        return complete, np.minimum.accumulate(firsts[::-1])[::-1], np.maximum.accumulate(lasts)
