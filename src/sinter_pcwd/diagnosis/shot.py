"""One shot of a circuit: its detection events, its faults, and what the decoder made of them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim
from scipy.sparse.csgraph import connected_components

from sinter_pcwd.codes.loss import has_loss
from sinter_pcwd.decoder import Decoder
from sinter_pcwd.diagnosis.failures import TRIAL_SHOTS, sample
from sinter_pcwd.diagnosis.faults import Fault, FaultNames, loss_fault, unnamed_faults
from sinter_pcwd.diagnosis.locations import Location, locations_of
from sinter_pcwd.model.dem import model_of, read_errors
from sinter_pcwd.model.error_model import Errors, row_parity, weights_of
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.rare.estimator import Estimator, require_supported
from sinter_pcwd.rare.evaluation import Postselection
from sinter_pcwd.settings import MAX_SHOTS, POPULATION, DecoderChoice


class Shot(NamedTuple):
    """What is known of it. All but the last are bits."""

    events: np.ndarray
    lost: np.ndarray | None = None  # By result.
    flips: np.ndarray | None = None  # Of the observables.
    errors: np.ndarray | None = None  # Of the model that sinter derives.
    losses: tuple[tuple[int, Fault], ...] = ()  # The number of each place of loss, and its effect.


@dataclass(frozen=True, repr=False)
class ShotReport:
    """Printing it gives all of this as text.

    Attributes:
        events: The detectors that fired.
        lost: The results that were flagged as lost.
        faults: The true faults, or None if they are not known. If only the true flips are, these
            are faults that would explain them, and `faults_are_inferred`.
        correction: The faults that the decoder chose.
        logical_operator: Those faults of either list that together flip an observable unseen.
        predicted: The observables that the correction flips.
        flips: Those that really flipped, or None if that is not known.
        advantage: The log odds of the correction over the faults, in nats; None with loss.
    """

    events: list[int]
    lost: list[int]
    faults: list[Fault] | None
    faults_are_inferred: bool
    correction: list[Fault]
    logical_operator: list[Fault]
    predicted: list[int]
    flips: list[int] | None
    advantage: float | None
    _circuit: stim.Circuit = field(compare=False)
    _marks: dict[int, list[stim.ExplainedError]] = field(compare=False)

    @property
    def verdict(self) -> str:
        predicted = f"Predicted flips: {_listed('L', self.predicted)}."
        if self.flips is None:
            return f"The outcome is not known. {predicted}"
        outcome = "The shot succeeded" if self.flips == self.predicted else "The shot failed"
        return f"{outcome}. {predicted} True flips: {_listed('L', self.flips)}."

    def crumble_url(self) -> str:
        """Opens the circuit in Stim's editor, with the faults as mark 1 and the correction as 2."""
        return str(self._circuit.to_crumble_url(mark=self._marks))

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        yield self.verdict
        yield f"Detection events: {_listed('D', self.events)}"
        if self.lost:
            yield f"Lost results: {_listed('', self.lost)}"
        truth = "Faults that would explain the flips" if self.faults_are_inferred else "True faults"
        for title, faults in (truth, self.faults), ("Correction", self.correction):
            if faults is not None:
                yield f"{title} ({len(faults)} in all):"
                yield from (f"  {fault}" for fault in faults)
        if self.logical_operator:
            yield f"Logical operator between the two ({len(self.logical_operator)} in all):"
            for fault in self.logical_operator:
                yield f"  {'correction' if fault in self.correction else 'fault':10}  {fault}"
            if self.advantage is not None:
                which, nats = "more" if self.advantage >= 0 else "less", abs(self.advantage)
                yield f"The correction is {which} likely than the faults, by {nats:.1f} nats."


def _listed(letter: str, numbers: list[int]) -> str:
    return " ".join(f"{letter}{number}" for number in numbers) or "none"


def shot_of_errors(circuit: stim.Circuit, errors: np.ndarray) -> Shot:
    """From one bit for each error of the model that sinter derives."""
    happened = read_errors(model_of(circuit)).take(np.flatnonzero(errors))
    lost = np.zeros(circuit.num_measurements, bool) if has_loss(circuit) else None
    return Shot(row_parity(happened.detectors), lost, row_parity(happened.observables), errors)


def failing_shot(circuit: stim.Circuit, decoder: DecoderChoice, seed: int | None) -> Shot:
    """A random one, however rare they are."""
    require_supported(circuit)
    estimator = Estimator(circuit, decoder, Postselection(), POPULATION, MAX_SHOTS)
    rng = np.random.default_rng(seed)
    model = estimator.fault_model(rng)
    if not len(sets := sample(estimator, model, 1, rng, TRIAL_SHOTS).failing[:1]):
        model, (_, failing, _) = estimator.run(rng)
        if failing is None:
            raise ValueError("no shot of this circuit was found to fail; give error or syndrome")
        sets = failing.resampled(1, rng).sets
    events, flips = model.measure(sets)
    events, lost = estimator.loss.split(events) if estimator.loss else (events, [None])
    count, (errors,) = model_of(circuit).num_errors, model.error_lists(sets)
    rows = model.first_faults(sets)[0]
    rows = rows[(rows != NONE) & (model.channels.numbers[rows] >= count)]
    effects = unnamed_faults(model.channels.errors.take(rows).within(circuit.num_detectors), "")
    return Shot(
        np.unpackbits(events[0], count=circuit.num_detectors, bitorder="little"),
        lost[0],
        np.unpackbits(flips[0], count=circuit.num_observables, bitorder="little"),
        np.isin(np.arange(count), errors),
        tuple(zip((model.channels.numbers[rows] - count).tolist(), effects, strict=True)),
    )


def report_on(circuit: stim.Circuit, shot: Shot, choice: DecoderChoice) -> ShotReport:
    dem, flat = model_of(circuit), circuit.flattened()
    model = known = read_errors(dem)
    if shot.lost is None:
        bits = Decoder.from_detector_error_model(dem, decoder=choice).decode_to_errors(shot.events)
    else:
        decoder = Decoder.from_circuit(circuit, decoder=choice)
        bits = decoder.decode_batch_to_errors(shot.events[None], lost=shot.lost[None])[0]
        known = read_errors(decoder.detector_error_model)
    chosen, truth = known.take(np.flatnonzero(bits)), shot.errors
    predicted = row_parity(chosen.observables)
    is_wrong = shot.flips is not None and bool((shot.flips != predicted).any())
    if truth is None and is_wrong and shot.lost is None:
        truth = _errors_with_flips(model, np.hstack([shot.events, np.asarray(shot.flips)]))
    true = model.take(np.flatnonzero([] if truth is None else truth))

    locations = locations_of(flat)
    names = FaultNames(flat, locations, true.joined(chosen))
    paulis, correction = names.named(true), _in_order(names.named(chosen))
    faults = _in_order(paulis + _named_losses(shot, locations))
    advantage = weights_of(true.priors).sum() - weights_of(chosen.priors).sum()
    return ShotReport(
        events=np.flatnonzero(shot.events).tolist(),
        lost=[] if shot.lost is None else np.flatnonzero(shot.lost).tolist(),
        faults=None if truth is None else faults,
        faults_are_inferred=truth is not shot.errors,
        correction=correction,
        logical_operator=[] if truth is None else _logical_operator(faults, correction),
        predicted=np.flatnonzero(predicted).tolist(),
        flips=None if shot.flips is None else np.flatnonzero(shot.flips).tolist(),
        advantage=float(advantage) if truth is not None and shot.lost is None else None,
        _circuit=flat,
        _marks={1: names.marks(paulis), 2: names.marks(correction)},
    )


def _named_losses(shot: Shot, locations: list[Location]) -> list[Fault]:
    places = [location for location in locations if location.is_loss]
    return [loss_fault(fault, places[number]) for number, fault in shot.losses]


def _errors_with_flips(model: Errors, syndrome: np.ndarray) -> np.ndarray:
    """Decodes with the observables as further detectors."""
    matrix = sp.hstack([model.detectors, model.observables]).T
    decoder = Decoder.from_check_matrix(matrix, priors=model.priors, decoder="pcwd-correlated")
    try:
        return decoder.decode_to_errors(syndrome)
    except ValueError as error:
        raise ValueError(
            "no faults of this circuit give these detection events with these flips; check that "
            "both are of the same shot"
        ) from error


def _logical_operator(faults: list[Fault], correction: list[Fault]) -> list[Fault]:
    """Their difference fires no detector. Of its connected parts, most are harmless loops."""
    either = [own for own, count in Counter(faults + correction).items() if count % 2]
    if not either:
        return []
    links = [[not {*one.detectors}.isdisjoint(two.detectors) for one in either] for two in either]
    labels = connected_components(np.array(links), directed=False)[1].tolist()
    flips: dict[int, set[int]] = {label: set() for label in labels}
    for label, fault in zip(labels, either, strict=True):
        flips[label] ^= {*fault.observables}
    wrong = set[int]()
    for own in flips.values():
        wrong ^= own
    return _in_order([own for own, n in zip(either, labels, strict=True) if flips[n] & wrong])


def _in_order(faults: list[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda fault: (fault.tick is None, fault.tick or 0, fault.qubits))
