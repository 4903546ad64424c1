"""The one front of every algorithm: checks shots, and turns corrections into answers."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import PartGraph, adjacency, images, tied_graph
from sinter_pcwd.kernels.pairing import new_pairing, write_errors
from sinter_pcwd.kernels.reweights import reweights_of
from sinter_pcwd.model.check_matrix import read_check_matrix
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.structure import Structure, analyse, analyse_dem
from sinter_pcwd.settings import DecoderChoice, EnsembleSettings, TwoStageSettings, resolve
from sinter_pcwd.shots import detector_sets, single_shot
from sinter_pcwd.solver import Request, Solution, Solver
from sinter_pcwd.validation import require_integer

CHUNK_BITS = 2**26  # Bounds the working memory, whatever the size of a batch.


class UnexplainableShot(ValueError):
    """Carries the shot's number, so that a caller that streams can count from its own start."""

    def __init__(self, shot: int, detectors: str) -> None:
        super().__init__(shot, detectors)

    def __str__(self) -> str:
        return (
            f"no set of errors explains shot {self.args[0]}: it fires an odd number of the "
            f"detectors {self.args[1]}, which no error does; check that the shots and the model "
            "come from the same circuit"
        )


class Decoder:
    """Any of this package's decoders, built for one model by one of the `from_` methods.

    >>> dem = stim.DetectorErrorModel('''
    ...     error(0.1) D0 L0
    ...     error(0.1) D0 D1
    ...     error(0.1) D1
    ... ''')
    >>> decoder = Decoder.from_detector_error_model(dem)
    >>> decoder.decode([1, 0]).tolist(), decoder.decode_to_errors([1, 1]).tolist()
    ([1], [0, 1, 0])
    """

    def __init__(
        self, structure: Structure, decoder: DecoderChoice, predicts_errors: bool = False
    ) -> None:
        self._structure = structure
        self._choice = decoder
        self._predicts_errors = predicts_errors
        self._solver = _build_solver(structure, resolve(decoder))
        self._rules = syndrome_constraints(structure.parts.detectors)
        self._rules_of = adjacency(self._rules)
        self._observables_of = adjacency(structure.parts.observables)
        self._presumed_detectors = bits.pack(structure.model.presumed_detectors[None])
        self._presumed_observables = bits.pack(structure.model.presumed_observables[None])

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        decoder: DecoderChoice = "pcwd",
        colours: ArrayLike | None = None,
    ) -> "Decoder":
        """Builds a decoder whose errors are the `error` instructions of `dem.flattened()`.

        Args:
            dem: Decomposed or not.
            decoder: A name from `sinter_decoders()`, `TwoStageSettings` or `EnsembleSettings`.
            colours: One integer a detector: 0-2 for X red, green and blue, 3-5 for Z, -1 for
                neither. By default they are read from the coordinates, or else inferred.
        """
        resolve(decoder)
        return cls(analyse_dem(dem, colours), decoder)

    @classmethod
    def from_check_matrix(
        cls,
        check_matrix: Any,
        *,
        priors: ArrayLike,
        observables: Any = None,
        decoder: DecoderChoice = "pcwd",
        colours: ArrayLike | None = None,
    ) -> "Decoder":
        """Builds a decoder whose errors are the columns of a matrix.

        Args:
            check_matrix: Binary, dense or SciPy sparse, (detectors, errors).
            priors: The probability of each error, or one for all.
            observables: Binary, (observables, errors). Without it, `decode` returns the
                correction itself, as in PyMatching.
            decoder: As for `from_detector_error_model`.
            colours: Likewise.
        """
        resolve(decoder)
        errors = read_check_matrix(check_matrix, priors, observables)
        return cls(analyse(errors, colours), decoder, predicts_errors=observables is None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._structure, self._choice, self._predicts_errors)

    @property
    def num_detectors(self) -> int:
        return self._structure.model.num_detectors

    @property
    def num_errors(self) -> int:
        return len(self._structure.model.presumed)

    @property
    def num_observables(self) -> int:
        """The width of a prediction, in bits."""
        return self.num_errors if self._predicts_errors else self._structure.model.num_observables

    @property
    def diagnostics(self) -> Counter[str]:
        """Counts of events so far, such as "no_lifting" for the baselines; see docs/api.md."""
        return +self._solver.diagnostics

    def decode(self, syndrome: ArrayLike) -> np.ndarray:
        """From one shot's (num_detectors,) bits to uint8 (num_observables,) predicted flips."""
        return self.decode_batch(single_shot(syndrome))[0]

    def decode_to_errors(self, syndrome: ArrayLike) -> np.ndarray:
        """From one shot's (num_detectors,) bits to its correction, uint8 (num_errors,)."""
        return self.decode_batch_to_errors(single_shot(syndrome))[0]

    @overload
    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        return_gaps: Literal[False] = ...,
        threads: int = ...,
    ) -> np.ndarray: ...

    @overload
    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        return_gaps: Literal[True],
        threads: int = ...,
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_gaps: bool = False,
        threads: int = 1,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Predicts the observable flips of many shots.

        Args:
            shots: Bool or integer (shots, num_detectors).
            bit_packed_shots: Shots are uint8 (shots, ceil(num_detectors / 8)), lowest bit first.
            bit_packed_predictions: Pack the predictions likewise.
            return_gaps: Also return float (shots,): how much heavier, in nats, the best
                correction found in another logical class is; inf if none was found.
                Only for pcwd-correlated and pcwd-fast.
            threads: For those two as well; the others use one. Answers do not depend on it.

        Returns:
            uint8 (shots, num_observables), and the gaps if asked for.
        """
        if return_gaps and not self._solver.gives_gaps:
            raise ValueError("this decoder gives no gaps; use pcwd-correlated or pcwd-fast")
        request = Request(whole_correction=self._predicts_errors, gaps=return_gaps)
        solution = self._solve(shots, bit_packed_shots, request, threads)
        if self._predicts_errors:
            flips = bits.pack(self._errors_of(solution.corrections))
        else:
            flips = images(self._observables_of, solution.corrections, self.num_observables)
            flips ^= self._presumed_observables
        if bit_packed_predictions:
            predictions = flips.view(np.uint8)[:, : -(-self.num_observables // 8)].copy()
        else:
            predictions = bits.unpack(flips, self.num_observables)
        return predictions if solution.gaps is None else (predictions, solution.gaps)

    def decode_batch_to_errors(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False, threads: int = 1
    ) -> np.ndarray:
        """Like `decode_batch`, but returns the corrections: uint8 (shots, num_errors)."""
        solution = self._solve(shots, bit_packed_shots, Request(whole_correction=True), threads)
        return self._errors_of(solution.corrections)

    def _solve(self, shots: ArrayLike, packed: bool, request: Request, threads: int) -> Solution:
        require_integer("threads", threads, 1)
        syndromes = detector_sets(shots, self.num_detectors, bit_packed=packed)
        syndromes ^= self._presumed_detectors
        self._require_explainable(syndromes)
        threads = threads if self._solver.releases_gil else 1
        count = len(syndromes) * sum(self._structure.parts.detectors.shape) // CHUNK_BITS + 1
        if threads == count == 1:
            return self._solver.solve(syndromes, request)
        # More chunks than threads, because some shots take far longer than others.
        chunks = np.array_split(syndromes, max(count, 4 * threads if threads > 1 else 1))
        pool = ThreadPoolExecutor(threads)
        try:
            spread = pool.map if threads > 1 else map
            corrections, gaps = zip(
                *spread(self._solver.solve, chunks, [request] * len(chunks)), strict=True
            )
        finally:
            pool.shutdown(cancel_futures=True)
        return Solution(np.vstack(corrections), np.concatenate(gaps) if request.gaps else None)

    def _require_explainable(self, syndromes: np.ndarray) -> None:
        broken = images(self._rules_of, syndromes, self._rules.shape[1])
        if broken.any():
            shot = np.flatnonzero(broken.any(axis=1))[0]
            rule = bits.unpack(broken[shot, None], self._rules.shape[1]).argmax()
            names = [f"D{detector}" for detector in self._rules[:, rule].nonzero()[0]]
            raise UnexplainableShot(int(shot), " ".join(names[:6]) + " ..." * (len(names) > 6))

    @cached_property
    def _tied_graph(self) -> tuple[PartGraph, np.ndarray]:
        tied = self._structure.tied
        graph, slot_ties = tied_graph(tied.parts, tied.halves, tied.tie_priors)
        return graph, tied.place_errors(slot_ties)

    def _errors_of(self, corrections: np.ndarray) -> np.ndarray:
        (graph, place_errors), model = self._tied_graph, self._structure.model
        errors = bits.empty_sets(len(corrections), self.num_errors)
        reweights = reweights_of(None, len(corrections))
        sources = model.sources[place_errors]
        write_errors(graph, corrections, reweights, new_pairing(graph), sources, errors)
        return bits.unpack(errors, self.num_errors) ^ model.presumed


def _build_solver(structure: Structure, choice: DecoderChoice) -> Solver:
    # Imported here, so that a worker loads only the libraries that its decoder needs.
    if isinstance(choice, EnsembleSettings):
        from sinter_pcwd.ensemble.solver import EnsembleSolver

        return EnsembleSolver(structure, choice)
    if isinstance(choice, TwoStageSettings):
        from sinter_pcwd.two_stage.solver import TwoStageSolver

        return TwoStageSolver(structure, choice)
    from sinter_pcwd.baselines.solver import BaselineSolver

    return BaselineSolver(structure, choice)
