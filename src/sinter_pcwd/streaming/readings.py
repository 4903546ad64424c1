"""The raw results of one shot so far, as detection events and priors for a stream's windows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sinter_pcwd.readout.flag_table import NEWLY_LOST, STILL_LOST, UNKNOWN
from sinter_pcwd.readout.tables import bits_of, flag_warnings, probabilities_of, results_of
from sinter_pcwd.streaming.addressed_priors import ADDRESSES_PER_PLACE, NO_PRIORS, AddressedPriors
from sinter_pcwd.streaming.circuit_tables import NOT_LOST, CircuitTables
from sinter_pcwd.validation import warn

PIECE = 2**16  # So many results are taken at a time, which bounds the working memory.


class Piece(NamedTuple):
    """The next results of a shot."""

    values: np.ndarray  # Lost results have placeholder values here.
    given: np.ndarray  # The values as the user gave them.
    lost: np.ndarray | None
    flip_probabilities: np.ndarray | None


class _Results(NamedTuple):
    numbers: np.ndarray
    cases: np.ndarray
    flip_probabilities: np.ndarray  # NaN where the circuit's own probability holds.

    def take(self, kept: np.ndarray) -> "_Results":
        return _Results(*(column[kept] for column in self))

    def joined(self, later: "_Results") -> "_Results":
        return _Results(*map(np.concatenate, zip(self, later, strict=True)))


class Readings(NamedTuple):
    """What is kept of a shot's results so far. It is immutable, like `Progress`."""

    taken: int  # The number of results so far.
    released: int  # The detectors that have gone on to the windows.
    events: np.ndarray  # Of the detectors from there on, as far as their results have come.
    results: _Results  # Those that may bear on an error which is not committed.
    parities: np.ndarray  # The measured value of each observable so far.
    lost_parities: np.ndarray  # How the given values of lost results would change those.


def no_readings(tables: CircuitTables) -> Readings:
    none = np.zeros(0, np.int64)
    results, parities = _Results(none, none, np.zeros(0)), tables.parities(none)
    return Readings(0, 0, np.zeros(0, np.uint8), results, parities, parities)


def checked_pieces(
    tables: CircuitTables, taken: int, results: Any, lost: Any, flip_probabilities: Any
) -> Iterator[Piece]:
    """Checks what a user feeds, and cuts it into pieces."""
    if len(shape := np.shape(results)) != 1:
        raise ValueError(f"the results have shape {shape}; give a flat row, from one shot")
    if taken + shape[0] > tables.num_results:
        raise ValueError(
            f"{shape[0]:,} more results are too many: the shot has {taken:,} of its "
            f"{tables.num_results:,}. Call finish() before the next shot"
        )
    if lost is not None:
        lost = bits_of("lost", lost, shape)
        rates = tables.of_results(taken + np.flatnonzero(lost))[1]
        for warning in flag_warnings((rates == 0).any(), tables.model.has_ambiguous_flags):
            warn(warning)
    if flip_probabilities is not None:
        flip_probabilities = probabilities_of(flip_probabilities, shape).astype(float)
    values, given = results_of(results, lost, shape, taken), np.asarray(results) == 1
    for start in range(0, max(1, shape[0]), PIECE):
        rows = slice(start, start + PIECE)
        flags, flips = (own if own is None else own[rows] for own in (lost, flip_probabilities))
        yield Piece(values[rows], given[rows], flags, flips)


def with_results(tables: CircuitTables, readings: Readings, piece: Piece) -> Readings:
    values, given, lost, flip_probabilities = piece
    numbers, taken = readings.taken + np.arange(len(values)), readings.taken + len(values)
    if flip_probabilities is None:
        flip_probabilities = np.full(len(numbers), np.nan)
    cases = _cases(tables, readings.results, numbers, lost)
    ones = numbers[values]
    known = int(tables.complete_detectors(np.array(taken))) - readings.released
    length = max(known, len(readings.events))
    events = np.bincount(tables.detectors_of(ones) - readings.released, minlength=length)
    events[: len(readings.events)] += readings.events
    return Readings(
        taken,
        readings.released,
        (events % 2).astype(np.uint8),
        readings.results.joined(_Results(numbers, cases, flip_probabilities)),
        readings.parities ^ tables.parities(ones),
        readings.lost_parities ^ tables.parities(numbers[values != given]),
    )


def release_events(
    tables: CircuitTables, readings: Readings, end: int
) -> tuple[np.ndarray, Readings]:
    """Takes out the detection events up to that detector."""
    events, rest = np.split(readings.events, [end - readings.released])
    events = events ^ tables.signs(np.arange(readings.released, end))
    return events, readings._replace(released=end, events=rest)


def ready_detectors(tables: CircuitTables, readings: Readings) -> int:
    """The detectors that are known, and all of whose errors have their final priors."""
    taken = np.array(readings.taken)
    # The last window waits for all results, for some may be in no detector.
    most = tables.num_detectors - (readings.taken < tables.num_results)
    return min(int(tables.complete_detectors(taken)), int(tables.settled_detectors(taken)), most)


def without_old_results(tables: CircuitTables, readings: Readings, place: int) -> Readings:
    """Without the results that bear only on errors before that place."""
    results = readings.results
    is_recent = results.numbers >= readings.taken - tables.longest_lookback
    old = results.take((tables.last_affected(results.numbers) < place) & ~is_recent)
    late = tables.chances(old.numbers, old.cases)
    kept = np.arange(len(results.numbers)) >= len(old.numbers)
    kept[late.positions[late.addresses >= ADDRESSES_PER_PLACE * place]] = True
    return readings._replace(results=results.take(kept))


def priors_of(tables: CircuitTables, readings: Readings, end: int) -> AddressedPriors:
    """The shot's priors, valid for the errors that lie before that detector. Loss flags that bear
    on those but are still to come count as unknown."""
    results = readings.results.joined(_still_to_come(tables, readings.taken, end))
    usual, _, _ = tables.of_results(results.numbers)
    is_usual = np.isnan(results.flip_probabilities)
    if is_usual.all() and (results.cases == NOT_LOST).all():
        return NO_PRIORS
    wrong = tables.chances(results.numbers, np.full(len(usual), NOT_LOST))
    flips = np.where(is_usual, usual, results.flip_probabilities)
    flagged = results.take(results.cases != NOT_LOST)
    _, addresses, chances, backgrounds = tables.chances(flagged.numbers, flagged.cases)
    changed = np.union1d(addresses, wrong.addresses[~is_usual[wrong.positions]])
    own = np.isin(wrong.addresses, changed)
    errors = changed.searchsorted(np.r_[addresses, wrong.addresses[own]])
    # The factors 1 - 2p of independent chances multiply.
    biases = np.empty(len(changed))
    biases[errors] = 1 - 2 * np.r_[backgrounds, wrong.backgrounds[own]]
    np.multiply.at(biases, errors, 1 - 2 * np.r_[chances, flips[wrong.positions[own]]])
    return AddressedPriors(changed, np.zeros(len(changed), np.int64), (1 - biases) / 2)


def _cases(
    tables: CircuitTables, earlier: _Results, numbers: np.ndarray, lost: np.ndarray | None
) -> np.ndarray:
    _, rates, lookbacks = tables.of_results(numbers)
    if lost is None:
        return np.where(rates > 0, UNKNOWN, NOT_LOST)
    cases = np.where(lost, NEWLY_LOST, NOT_LOST)
    if len(repeated := np.flatnonzero(lost & (lookbacks > 0))):
        was_lost = np.isin(earlier.cases, [NEWLY_LOST, STILL_LOST])
        flagged = np.r_[earlier.numbers[was_lost], numbers[lost]]
        cases[repeated[np.isin((numbers - lookbacks)[repeated], flagged)]] = STILL_LOST
    return cases


def _still_to_come(tables: CircuitTables, taken: int, end: int) -> _Results:
    count = 0
    while (
        taken + count < tables.num_results
        and tables.settled_detectors(np.array(taken + count)) < end
    ):
        count = min(2 * count + 1, tables.num_results - taken)
    numbers = taken + np.arange(count)
    cases = np.where(tables.of_results(numbers)[1] > 0, UNKNOWN, NOT_LOST)
    return _Results(numbers, cases, np.full(count, np.nan))
