"""All that decoding needs to know of a circuit, as arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.codes.blocks import rewritten
from sinter_pcwd.model.dem import pauli_model, read_errors
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.priors.merging import LEAST_PRIOR
from sinter_pcwd.readout.effects import Effects, find_effects
from sinter_pcwd.readout.envelope import with_depolarized_partners, with_envelope
from sinter_pcwd.readout.flag_table import CASES, UNKNOWN, FlagTable, analyse_flags
from sinter_pcwd.readout.lifetimes import Lifetime, lifetimes_of
from sinter_pcwd.readout.operations import Measurement, Operation, num_results, read_operations
from sinter_pcwd.readout.records import Parities, parities_of


class ReadoutModel(NamedTuple):
    # Those of Stim's model of the circuit, with its priors. After them come the errors that only
    # loss or a wrong result causes, with priors of 0.
    errors: Errors
    # By error: its probability from all noise but wrong results and loss that a flag shows. Of
    # errors with one effect, the first has it all.
    background: np.ndarray
    flags: FlagTable
    result_errors: np.ndarray  # By result: the error that it is wrong, or NONE if that is harmless.
    record_errors: np.ndarray  # Likewise, that its value was changed after feedback had used it.
    flip_probabilities: np.ndarray  # By result, as the circuit has them.
    parities: Parities
    signs: np.ndarray  # By detector: its parity without noise.
    has_loss: bool
    has_ambiguous_flags: bool
    has_sweep_bits: bool

    @property
    def num_results(self) -> int:
        return len(self.result_errors)

    def priors(self, *, has_flags: bool, with_results: bool = True) -> np.ndarray:
        """Of a shot in which no result is flagged, or of one whose flags are not known."""
        rows = self.flags.chances[UNKNOWN::CASES]
        priors = with_chances(self.background, rows.indices, rows.data)
        if has_flags:
            # Errors of the envelope must be in the model for a flag to raise them.
            priors = np.where(self.background > 0, self.background, LEAST_PRIOR * (priors > 0))
        if with_results:
            matters = self.result_errors != NONE
            errors, chances = self.result_errors[matters], self.flip_probabilities[matters]
            priors = with_chances(priors, errors, chances)
        return priors


class Analysis(NamedTuple):
    operations: list[Operation]
    effects: Effects
    num_qubits: int

    def lifetimes(self) -> Iterator[Lifetime]:
        return lifetimes_of(self.operations, self.effects, self.num_qubits)


def analyse_circuit(circuit: stim.Circuit) -> Analysis:
    qubits, operations = circuit.num_qubits, read_operations(circuit)
    operations = with_depolarized_partners(with_envelope(operations, qubits))
    effects = find_effects(operations, qubits, circuit.num_detectors, circuit.num_observables)
    return Analysis(operations, effects, qubits)


def readout_model(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> ReadoutModel:
    """`dem` is its `pauli_model`."""
    given, analysis = read_errors(dem), analyse_circuit(circuit)
    operations, effects, _ = analysis
    table, unrevealed, has_ambiguous_flags = analyse_flags(analysis.lifetimes(), effects)
    flip_probabilities = _flip_probabilities(operations)
    quiet = given
    if flip_probabilities.any():
        quiet = read_errors(pauli_model(rewritten(circuit, _without_flips)))

    used = np.unique(np.r_[table.chances.indices, unrevealed.indices])
    errors, (of_quiet, of_used) = _joined(
        given, quiet._replace(priors=0 * quiet.priors), effects.errors.take(used)
    )
    numbers = np.full(len(effects.errors.priors), NONE)
    numbers[used] = of_used
    background = with_chances(
        np.zeros(len(errors.priors)),
        np.r_[of_quiet, numbers[unrevealed.indices]],
        np.r_[quiet.priors, unrevealed.data],
    )
    entries = table.chances.data, numbers[table.chances.indices], table.chances.indptr
    chances = sp.csr_matrix(entries, (table.chances.shape[0], len(background)))
    return ReadoutModel(
        errors,
        background,
        table._replace(chances=chances),
        numbers[effects.of_results],
        numbers[effects.of_records],
        flip_probabilities,
        parities_of(operations, circuit.num_observables),
        circuit.reference_detector_and_observable_signs()[0],
        has_loss=bool(table.rates.any() or unrevealed.nnz),
        has_ambiguous_flags=has_ambiguous_flags,
        has_sweep_bits=circuit.num_sweep_bits > 0,
    )


def with_chances(priors: np.ndarray, errors: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The priors if these errors have further, independent chances to happen."""
    errors, chances = np.r_[np.arange(len(priors)), errors], np.r_[priors, chances]
    with np.errstate(divide="ignore"):
        log_bias = np.bincount(errors, np.log1p(-2 * np.minimum(chances, 1 - chances)))
    odd = -np.expm1(log_bias) / 2
    return np.where(np.bincount(errors, chances > 0.5) % 2, 1 - odd, odd)


def _joined(given: Errors, *others: Errors) -> tuple[Errors, list[np.ndarray]]:
    """The given errors, then those of the others that have a new effect. Also returns, for each
    error of the others, the first with its effect."""
    stacked, sizes = given.joined(*others), [len(own.priors) for own in (given, *others)]
    _, firsts, groups = np.unique(stacked.effect_keys(), return_index=True, return_inverse=True)
    kept = np.union1d(np.arange(len(given.priors)), firsts)
    numbers = np.searchsorted(kept, firsts[groups])
    return stacked.take(kept), np.split(numbers, np.cumsum(sizes[:-1]))[1:]


def _flip_probabilities(operations: list[Operation]) -> np.ndarray:
    chances = [own.flip_probability if isinstance(own, Measurement) else 0.0 for own in operations]
    return np.repeat(chances, np.fromiter(map(num_results, operations), int))


def _without_flips(step: stim.CircuitInstruction) -> list[stim.CircuitInstruction]:
    if step.name.startswith("M"):
        return [stim.CircuitInstruction(step.name, step.targets_copy(), tag=step.tag)]
    return [step]
