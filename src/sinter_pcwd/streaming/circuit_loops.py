"""A circuit's model for a stream, built from a copy of the circuit whose loops are cut short.

The copy is long enough once one more unit of its tables gives exactly the tables of a copy that
really is one unit longer. Where that never happens, as when an error builds up over a whole loop,
the circuit is unrolled.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import stim

from sinter_pcwd.codes.blocks import flat_size, require_circuit
from sinter_pcwd.ensemble.flagged_rate import flagged_failure_rate
from sinter_pcwd.model.dem import MAX_INSTRUCTIONS, error_lines, pauli_model
from sinter_pcwd.model.error_model import Errors, parity_matrix, row_keys
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.priors.merging import LEAST_PRIOR
from sinter_pcwd.readout.batches import Readout
from sinter_pcwd.readout.flag_table import CASES
from sinter_pcwd.readout.model import ReadoutModel, readout_model
from sinter_pcwd.streaming.addressed_priors import addresses_at
from sinter_pcwd.streaming.circuit_tables import NOT_LOST, CircuitTables, Unit

UNIT_ITERATIONS = 2  # So that a loop may alternate between two states.
MIN_ITERATIONS, MAX_ITERATIONS = 6, 48


class _ShortCircuit(NamedTuple):
    circuit: stim.Circuit
    model: ReadoutModel
    errors: Errors  # The possible ones, in the order of their addresses.
    places: np.ndarray  # Where each of those lies.
    addresses: np.ndarray  # By error of the model.
    coordinates: np.ndarray
    units: list[Unit]

    def lengthened(self, omitted: list[int]) -> tuple[stim.DetectorErrorModel, CircuitTables]:
        """The model and the tables with each loop's unit repeated so many more times."""
        units = [unit._replace(omitted=own) for unit, own in zip(self.units, omitted, strict=True)]
        dem = stim.DetectorErrorModel("\n".join(self._lines(units)))
        return dem, CircuitTables(self.model, self.addresses, units)

    def _lines(self, units: list[Unit]) -> Iterator[str]:
        done, origin = 0, np.zeros(self.coordinates.shape[1])
        for (_, start), (_, size), omitted in units:
            drift = np.nan_to_num(self.coordinates[start + size] - self.coordinates[start])
            yield from self._stretch(done, start, origin, 0 * drift)
            yield f"repeat {omitted + 1} {{"
            yield from self._stretch(start, start + size, origin, drift)
            yield "}"
            done, origin = start + size, origin + drift
        yield from self._stretch(done, len(self.coordinates), origin, 0 * origin)
        # Errors without detectors come last, for the last results may bear on them.
        yield from error_lines(
            self.errors.take(np.flatnonzero(self.places == len(self.coordinates)))
        )
        if count := self.errors.observables.shape[1]:
            yield f"logical_observable L{count - 1}"

    def _stretch(
        self, start: int, end: int, origin: np.ndarray, drift: np.ndarray
    ) -> Iterator[str]:
        rows = np.arange(*self.places.searchsorted([start, end]))
        yield from error_lines(self.errors.take(rows), start)
        for number, place in enumerate(self.coordinates[start:end] - origin):
            yield f"detector{_arguments(place[np.isfinite(place)])} D{number}"
        yield f"shift_detectors{_arguments(drift)} {end - start}"


def stream_model(circuit: stim.Circuit) -> tuple[stim.DetectorErrorModel, CircuitTables]:
    """The model of a shot in which no result is flagged, and what results change about it."""
    require_circuit(circuit)
    short = _short_enough(circuit)
    dem, tables = short.lengthened([unit.omitted for unit in short.units])
    if short.model.has_loss:
        coordinates = [row[np.isfinite(row)].tolist() for row in short.coordinates]
        tables.failure_rate = flagged_failure_rate(short.circuit, Readout(short.model, coordinates))
    return dem, tables


def _short_enough(circuit: stim.Circuit) -> _ShortCircuit:
    iterations = MIN_ITERATIONS
    while iterations <= MAX_ITERATIONS and (loops := _long_loops(circuit, iterations)):
        # A short loop may lack a result that a later detector names.
        with suppress(ValueError, IndexError):
            short = _shortened(circuit, loops, iterations)
            longer = _shortened(circuit, loops, iterations + UNIT_ITERATIONS)
            if _agree(short.lengthened([1] * len(loops)), longer.lengthened([0] * len(loops))):
                return short
        iterations *= 2
    if flat_size(circuit) > MAX_INSTRUCTIONS:
        raise ValueError(
            "the circuit is too long to unroll, and its model does not repeat with its loops. That "
            "happens if qubits can be lost but are not checked within the loop, or if loops are "
            "nested; add loss checks, or use fewer rounds"
        )
    return _shortened(circuit, [], 0)


def _long_loops(circuit: stim.Circuit, iterations: int) -> list[int]:
    """The positions of the loops that are longer than the two short copies together."""
    return [
        position
        for position, item in enumerate(circuit)
        if isinstance(item, stim.CircuitRepeatBlock)
        and item.repeat_count > 2 * iterations + UNIT_ITERATIONS
        and item.num_measurements
        and item.body_copy().num_detectors
    ]


def _shortened(circuit: stim.Circuit, loops: list[int], iterations: int) -> _ShortCircuit:
    """The circuit with about so many iterations of those loops."""
    short, units = stim.Circuit(), []
    for done, position in pairwise([-1, *loops]):
        short += circuit[done + 1 : position]
        body, count = circuit[position].body_copy(), circuit[position].repeat_count
        kept = iterations + (count - iterations) % UNIT_ITERATIONS
        before, each = (np.array([c.num_measurements, c.num_detectors]) for c in (short, body))
        start = before + (iterations - UNIT_ITERATIONS) // 2 * each
        omitted = (count - kept) // UNIT_ITERATIONS
        units.append(Unit(tuple(start.tolist()), tuple((UNIT_ITERATIONS * each).tolist()), omitted))
        short += body * kept
    short += circuit[max(loops, default=-1) + 1 :]
    dem = pauli_model(short)
    model = readout_model(short, dem)
    errors, places, addresses = _in_order(model)
    coordinates = Timeline.of_dem(dem).all_coordinates()
    return _ShortCircuit(short, model, errors, places, addresses, coordinates, units)


def _in_order(model: ReadoutModel) -> tuple[Errors, np.ndarray, np.ndarray]:
    """The possible errors, their places, and the addresses of all errors. They are sorted by place,
    and then in an order that is the same in each iteration of a loop."""
    priors = model.priors(has_flags=True)
    # A window cannot gain an error later, so it also holds those of noiseless results.
    of_results = np.setdiff1d(np.r_[model.result_errors, model.record_errors], [NONE])
    priors[of_results[priors[of_results] == 0]] = LEAST_PRIOR
    rows = np.flatnonzero(priors > 0)
    errors = model.errors._replace(priors=priors).take(rows)
    places = np.full(len(rows), errors.detectors.shape[1], np.int64)
    entries = errors.detectors.tocoo()
    np.minimum.at(places, entries.row, entries.col)
    shapes = parity_matrix(entries.row, entries.col - places[entries.row], entries.shape)
    order = np.lexsort((row_keys(shapes) ^ row_keys(errors.observables, seed=1), places))
    places, addresses = places[order], np.full(len(priors), -1)
    addresses[rows[order]] = addresses_at(places)
    return errors.take(order), places, addresses


def _agree(*models: tuple[stim.DetectorErrorModel, CircuitTables]) -> bool:
    return all(
        one.shape == other.shape
        and (
            np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)
            if one.dtype.kind == "f"
            else np.array_equal(one, other)
        )
        for one, other in zip(*(_all_contents(*own) for own in models), strict=True)
    )


def _all_contents(dem: stim.DetectorErrorModel, tables: CircuitTables) -> Iterator[np.ndarray]:
    timeline, results = Timeline.of_dem(dem), np.arange(tables.num_results)
    priors, detectors, observables = timeline.stretch(0, dem.num_detectors).errors
    yield from (priors, row_keys(detectors), row_keys(observables), timeline.all_coordinates())
    yield from (tables.detectors_of(results), tables.signs(np.arange(dem.num_detectors)))
    yield from (tables.parities(own) for own in results[:, None])
    yield from (
        tables.complete_detectors(results),
        tables.settled_detectors(results),
        tables.last_affected(results),
    )
    yield from tables.of_results(results)
    for case in (NOT_LOST, *range(CASES)):
        yield from tables.chances(results, np.full(len(results), case))


def _arguments(values: np.ndarray) -> str:
    return f"({', '.join(map(repr, values.tolist()))})" if len(values) else ""
