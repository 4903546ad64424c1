"""Errors of a detector error model, named by the gate, qubits and tick at which they arise."""

from collections import defaultdict
from typing import NamedTuple

import stim

from sinter_pcwd.diagnosis.locations import IDLE, Location
from sinter_pcwd.model.dem import error_lines
from sinter_pcwd.model.error_model import Errors

OUTCOMES = {"DEPOLARIZE1": 3, "DEPOLARIZE2": 15, "HERALDED_ERASE": 4}


class Fault(NamedTuple):
    description: str
    qubits: tuple[int, ...]
    tick: int | None  # None if only loss can cause it.
    detectors: tuple[int, ...]  # Those that it flips,
    observables: tuple[int, ...]  # and likewise.

    def __str__(self) -> str:
        effects = [*(f"D{d}" for d in self.detectors), *(f"L{o}" for o in self.observables)]
        return f"{self.description}; flips {' '.join(effects) or 'nothing'}"


def unnamed_faults(errors: Errors, description: str) -> list[Fault]:
    effects = zip(*(matrix.tolil().rows for matrix in errors[1:]), strict=True)
    return [Fault(description, (), None, tuple(fired), tuple(flips)) for fired, flips in effects]


def loss_fault(fault: Fault, location: Location) -> Fault:
    text = f"tick {location.tick}: {location.kind} of {_qubits_text(location.qubits)}"
    return fault._replace(description=text, qubits=location.qubits, tick=location.tick)


class FaultNames:
    """Many places of a circuit can cause the same error. It is named after the likeliest."""

    def __init__(self, flat: stim.Circuit, locations: list[Location], errors: Errors) -> None:
        """For any of these errors."""
        self._locations = {(own.instruction, own.qubits): own for own in locations}
        wanted = errors._replace(priors=0 * errors.priors + 0.1)
        explained = _without_padding(flat).explain_detector_error_model_errors(
            dem_filter=stim.DetectorErrorModel("\n".join(error_lines(wanted)))
        )
        self._explained = {
            frozenset(str(term.dem_target) for term in own.dem_error_terms): own
            for own in explained
        }

    def named(self, errors: Errors) -> list[Fault]:
        return [self._named(own) for own in unnamed_faults(errors, "an error that loss can cause")]

    def marks(self, faults: list[Fault]) -> list[stim.ExplainedError]:
        """For Stim's `to_crumble_url`."""
        return [
            stim.ExplainedError(dem_error_terms=[], circuit_error_locations=[causes[0][0]])
            for causes in map(self._causes, faults)
            if causes
        ]

    def _named(self, fault: Fault) -> Fault:
        if not (causes := self._causes(fault)):
            return fault
        (cause, location), others = causes[0], len(causes) - 1
        targets = [own.gate_target for own in cause.flipped_pauli_product]
        paulis = "*".join(f"{target.pauli_type}{target.value}" for target in targets)
        what = paulis or ("a wrong result" if location.name.startswith("M") else "a herald alone")
        where = f"{location.kind} {location.operation} {' '.join(map(str, location.operands))}"
        if not location.operation:
            where = f"{'idle ' * (location.kind == IDLE)}{_qubits_text(location.qubits)}"
        text = f"tick {location.tick}: {what} at {where.strip()}"
        text += f" [{location.tag}]" * bool(location.tag)
        text += f" (or at {others} other place{'s' * (others > 1)})" * bool(others)
        qubits = tuple(target.value for target in targets) or location.qubits
        return fault._replace(description=text, qubits=qubits, tick=location.tick)

    def _causes(self, fault: Fault) -> list[tuple[stim.CircuitErrorLocation, Location]]:
        """One for each location, the likeliest first."""
        effects = {*(f"D{d}" for d in fault.detectors), *(f"L{o}" for o in fault.observables)}
        explained = self._explained.get(frozenset(effects))
        simplest, chances = {}, defaultdict[Location, float](float)
        causes = explained.circuit_error_locations if explained else []
        for cause in sorted(causes, key=lambda own: -len(own.flipped_pauli_product)):
            noise = cause.instruction_targets
            targets = (own.gate_target for own in noise.targets_in_range)
            qubits = tuple(target.value for target in targets if not target.is_combiner)
            number = cause.stack_frames[0].instruction_offset
            if location := self._locations.get((number, qubits), self._locations.get((number, ()))):
                outcomes = OUTCOMES.get(noise.gate, sum(map(bool, noise.args)))
                simplest[location] = cause
                chances[location] += location.probability / outcomes
        return [(simplest[own], own) for own in sorted(chances, key=lambda own: -chances[own])]


def _without_padding(flat: stim.Circuit) -> stim.Circuit:
    """Stim blames the wrong places for errors near an MPAD, so that measures a spare qubit."""
    result = stim.Circuit()
    for number, step in enumerate(flat):
        if step.name == "MPAD":
            spares = [flat.num_qubits] * step.num_measurements
            # The tag keeps it from merging with a neighbour.
            step = stim.CircuitInstruction("M", spares, step.gate_args_copy(), tag=str(number))
        result.append(step)
    return result


def _qubits_text(qubits: tuple[int, ...]) -> str:
    return f"qubit{'s' * (len(qubits) > 1)} {' '.join(map(str, qubits))}"
