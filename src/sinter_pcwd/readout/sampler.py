"""Samples a circuit with its loss and leakage, which Stim's samplers would ignore."""

from collections.abc import Iterator

import numpy as np
import stim

from sinter_pcwd.codes.blocks import require_circuit
from sinter_pcwd.kernels.graph import adjacency
from sinter_pcwd.readout import frames
from sinter_pcwd.readout.css import is_css
from sinter_pcwd.readout.envelope import with_depolarized_partners, with_envelope
from sinter_pcwd.readout.frames import ABSENT, LEAKED
from sinter_pcwd.readout.operations import (
    ChainedError,
    Channel,
    Detector,
    Feedback,
    Gate,
    Loss,
    LossCheck,
    Measurement,
    Observable,
    Operation,
    Randomization,
    Reset,
    Rotation,
    Z,
    conjugates,
    num_results,
    read_operations,
)
from sinter_pcwd.readout.records import parities_of
from sinter_pcwd.validation import require_integer

BATCH_WORDS = 128  # Of 64 shots each.
RECORD_WORDS = 2**23  # A long circuit takes smaller batches, which bounds the memory.


class LossSampler:
    """Samples a circuit's results, and which of them are lost. See docs/guides/loss.md.

    Args:
        circuit: Any Clifford circuit, with or without loss.
        seed: The same seed and the same calls give the same shots.

    Examples:
        >>> circuit = stim.Circuit("X 0 1\\nI_ERROR[loss](1) 0\\nCX 0 1\\nM 0 1")
        >>> measurements, lost = LossSampler(circuit, seed=0).sample(1)
        >>> lost.tolist(), bool(measurements[0, 1])
        ([[True, False]], True)
    """

    def __init__(self, circuit: stim.Circuit, *, seed: int | None = None) -> None:
        require_circuit(circuit)
        if seed is not None:
            require_integer("seed", seed, 0)
        operations, self._num_qubits = read_operations(circuit), circuit.num_qubits
        parities = parities_of(operations, circuit.num_observables)
        self._parities = [adjacency(matrix) for matrix in parities]
        self._sizes = circuit.num_measurements, circuit.num_detectors, circuit.num_observables
        self._has_loss = any(isinstance(own, Loss) for own in operations)
        self._is_css = is_css(operations, self._num_qubits)
        self._reference = np.zeros(circuit.num_measurements, bool)
        if not self._is_css:
            operations = with_envelope(operations, self._num_qubits)
            self._reference = circuit.reference_sample()
        operations = with_depolarized_partners(operations)
        self._operations = [own for own in operations if not isinstance(own, Detector)]
        self._seed = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        self._noiseless = [rows[:, :1] & 1 for rows in self._parity_rows(self._run(1, False))]

    @property
    def is_exact(self) -> bool:
        """False if loss is sampled by its envelope, as in a circuit with S gates."""
        return self._is_css or not self._has_loss

    def sample(self, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the results and the loss flags, both as bool of shape (shots, num_measurements).

        Examples:
            >>> sampler = LossSampler(add_loss(superdense_circuit(3, p=0.001), gate=0.003), seed=0)
            >>> measurements, lost = sampler.sample(10)
            >>> measurements.shape, lost.shape
            ((10, 25), (10, 25))
        """
        require_integer("shots", shots, 0)
        measurements, lost = np.zeros((2, shots, self._sizes[0]), bool)
        for rows, batch in self._batches(shots):
            frames.write_by_shot(
                batch.flips ^ -self._reference[:, None].astype(np.int64), measurements[rows]
            )
            frames.write_by_shot(batch.lost, lost[rows])
        return measurements, lost

    def sample_detectors(self, shots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the detection events, the observable flips and the loss flags, all as bool.

        Examples:
            >>> sampler = LossSampler(add_loss(superdense_circuit(3, p=0.001), gate=0.003), seed=0)
            >>> events, flips, lost = sampler.sample_detectors(10)
            >>> events.shape, flips.shape, lost.shape
            ((10, 18), (10, 1), (10, 25))
        """
        require_integer("shots", shots, 0)
        lost, events, flips = (np.zeros((shots, size), bool) for size in self._sizes)
        for rows, batch in self._batches(shots):
            both = zip(self._parity_rows(batch), self._noiseless, (events, flips), strict=True)
            for parities, noiseless, table in both:
                frames.write_by_shot(parities ^ -noiseless, table[rows])
            frames.write_by_shot(batch.lost, lost[rows])
        return events, flips, lost

    def _batches(self, shots: int) -> Iterator[tuple[slice, "_Batch"]]:
        size = 64 * max(1, min(BATCH_WORDS, RECORD_WORDS // max(1, *self._sizes)))
        for first in range(0, shots, size):
            yield slice(first, first + size), self._run(-(-min(size, shots - first) // 64), True)

    def _run(self, words: int, is_noisy: bool) -> "_Batch":
        results, _, observables = self._sizes
        batch = _Batch((self._num_qubits, results, observables), words, self._is_css, self._seed)
        for operation in self._operations:
            batch.apply(operation)
            if is_noisy:
                batch.apply_noise(operation)
            batch.recorded += num_results(operation)
        return batch

    def _parity_rows(self, batch: "_Batch") -> list[np.ndarray]:
        rows = [np.zeros((self._sizes[1], batch.words), np.int64), batch.observables]
        for lists, parities in zip(self._parities, rows, strict=True):
            frames.add_parities(lists, batch.flips, parities)
        return rows


class _Batch:
    """In a CSS circuit, absent qubits skip their gates, and the frames hold all signs. In any
    other, all gates act, and the reference holds the signs."""

    def __init__(
        self, sizes: tuple[int, int, int], words: int, is_css: bool, seed: np.ndarray
    ) -> None:
        qubits, results, observables = sizes
        self.words, self._is_css, self._seed, self.recorded = words, is_css, seed, 0
        # Two spare qubits are scratch space for the gates.
        self._state = np.zeros((qubits + 2, 4, words), np.int64)
        self.flips, self.lost = np.zeros((2, results, words), np.int64)
        self.observables = np.zeros((observables, words), np.int64)  # Their Pauli targets alone.
        self._chain_struck = np.zeros(words, np.int64)
        frames.reset(self._state, np.arange(qubits), np.full(qubits, Z), seed)

    def apply(self, operation: Operation) -> None:
        """All but its noise."""
        state, seed = self._state, self._seed
        match operation:
            case Gate(name, qubits):
                is_single = qubits.shape[1] == 1
                kernel = frames.apply_one_qubit_gate if is_single else frames.apply_two_qubit_gate
                kernel(state, qubits, conjugates(name), self._is_css)
            case Measurement(products, inverted):
                rows = self._next_rows(operation)
                flips, lost = self.flips[rows], self.lost[rows]
                frames.measure(state, *products, flips, lost, self._is_css, seed)
                if self._is_css:
                    flips[inverted] ^= frames.ALL_SHOTS
            case Reset(products):
                frames.reset(state, *products[1:], seed)
            case Randomization(qubits, causes, only_if_leaked):
                frames.randomize(state, qubits, causes, LEAKED if only_if_leaked else ABSENT, seed)
            case LossCheck(qubits):
                rows = self._next_rows(operation)
                self.flips[rows] = self.lost[rows] = state[qubits, ABSENT]
                frames.randomize(state, qubits, qubits, ABSENT, seed)
                state[qubits, ABSENT:] = 0
            case Feedback(lookbacks, products):
                frames.apply_feedback(state, *products[1:], self.flips, self.recorded - lookbacks)
            case Rotation(product):
                shots = np.zeros(self.words, np.int64)
                frames.read_product(state, *product[1:], shots)
                frames.apply_product(state, *product[1:], shots)
            case Observable(number, _, product) if len(product.qubits):
                frames.randomize(state, product.qubits, product.qubits, ABSENT, seed)
                frames.read_product(state, *product[1:], self.observables[number])

    def apply_noise(self, operation: Operation) -> None:
        state, seed = self._state, self._seed
        match operation:
            case Channel(qubits, outcomes, chances):
                heralds = self.flips[self._next_rows(operation)]
                frames.apply_channel(state, qubits, outcomes, chances, heralds, seed)
            case Loss(qubits, probability, is_leakage):
                frames.lose(state, qubits, probability, is_leakage, seed)
            case Measurement(flip_probability=probability):
                frames.flip_at_random(self.flips[self._next_rows(operation)], probability, seed)
            case ChainedError(product, probability, is_first):
                shots = np.zeros((1, self.words), np.int64)
                frames.flip_at_random(shots, probability, seed)
                if is_first:
                    self._chain_struck[:] = 0
                frames.apply_product(state, *product[1:], shots[0] & ~self._chain_struck)
                self._chain_struck |= shots[0]

    def _next_rows(self, operation: Operation) -> slice:
        return slice(self.recorded, self.recorded + num_results(operation))
