"""The one front of every algorithm: checks shots, and turns corrections into answers."""

import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.decoding.pipeline import Answerer, Chunk, Pipeline, Wanted
from sinter_pcwd.decoding.questions import postselected_of, questions_of
from sinter_pcwd.decoding.router import Router
from sinter_pcwd.decoding.shots import ShotTable, single_shot
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.check_matrix import read_check_matrix
from sinter_pcwd.model.structure import Structure, analyse, analyse_dem
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.priors.changes import NO_CHANGES, PriorTable
from sinter_pcwd.settings import (
    STREAM,
    DecoderChoice,
    EnsembleSettings,
    StreamSettings,
    TwoStageSettings,
    resolve,
)
from sinter_pcwd.validation import require_integer

# These bound the working memory, whatever the size of a batch.
CHUNK_BITS = 2**26
CHUNK_SHOTS = 8192
FIRST = np.zeros(1, int)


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
        self._build = partial(_build_pipeline, choice=resolve(decoder))
        self._router = Router(structure, self._build)
        self._solver = self._router.pipeline.solver

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        decoder: DecoderChoice = "pcwd",
        colours: ArrayLike | None = None,
        heralds: ArrayLike | None = None,
    ) -> "Decoder":
        """Builds a decoder whose errors are the `error` instructions of `dem.flattened()`.

        Args:
            dem: Decomposed or not.
            decoder: A name from `sinter_decoders()`, or `TwoStageSettings`, `EnsembleSettings` or
                `StreamSettings`.
            colours: One integer a detector: 0-2 for X red, green and blue, 3-5 for Z, -1 for
                neither. By default they are read from the coordinates, or else inferred.
            heralds: The numbers of the detectors whose errors exclude each other, as those of
                `HERALDED_ERASE` do; `[]` for none. By default they are recognised.
        """
        _require_usable(decoder, heralds)
        structure = analyse_dem(dem, colours, heralds)
        if isinstance(resolve(decoder), StreamSettings):
            structure = replace(structure, coordinates=Timeline.of_dem(dem).all_coordinates())
        return cls(structure, decoder)

    @classmethod
    def from_check_matrix(
        cls,
        check_matrix: Any,
        *,
        priors: ArrayLike,
        observables: Any = None,
        decoder: DecoderChoice = "pcwd",
        colours: ArrayLike | None = None,
        heralds: ArrayLike | None = None,
    ) -> "Decoder":
        """Builds a decoder whose errors are the columns of a matrix.

        Args:
            check_matrix: Binary, dense or SciPy sparse, (detectors, errors).
            priors: The probability of each error, or one for all.
            observables: Binary, (observables, errors). Without it, `decode` returns the
                correction itself, as in PyMatching.
            decoder: As for `from_detector_error_model`.
            colours: Likewise.
            heralds: Likewise.
        """
        _require_usable(decoder, heralds)
        errors = read_check_matrix(check_matrix, priors, observables)
        return cls(analyse(errors, colours, heralds), decoder, predicts_errors=observables is None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._structure, self._choice, self._predicts_errors)

    @property
    def num_detectors(self) -> int:
        return self._structure.model.num_detectors

    @property
    def num_errors(self) -> int:
        return len(self._structure.reduction.given.priors)

    @property
    def num_observables(self) -> int:
        """The width of a prediction, in bits."""
        return self.num_errors if self._predicts_errors else self._structure.model.num_observables

    @property
    def diagnostics(self) -> Counter[str]:
        """Counts of events so far, such as "no_lifting" for the baselines; see docs/api.md."""
        return self._router.diagnostics

    def decode(self, syndrome: ArrayLike) -> np.ndarray:
        """From one shot's (num_detectors,) bits to uint8 (num_observables,) predicted flips."""
        return self._run_one(syndrome, self._predicts_errors)

    def decode_to_errors(self, syndrome: ArrayLike) -> np.ndarray:
        """From one shot's (num_detectors,) bits to its correction, uint8 (num_errors,)."""
        return self._run_one(syndrome, errors=True)

    @overload
    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        return_gaps: Literal[False] = ...,
        return_weights: Literal[False] = ...,
        threads: int = ...,
        priors: Any = ...,
        gap_observables: ArrayLike | str | None = ...,
        postselected_observables: ArrayLike | None = ...,
    ) -> np.ndarray: ...

    @overload
    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        return_gaps: Literal[True],
        return_weights: Literal[False] = ...,
        threads: int = ...,
        priors: Any = ...,
        gap_observables: ArrayLike | str | None = ...,
        postselected_observables: ArrayLike | None = ...,
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @overload
    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        return_gaps: bool = ...,
        return_weights: Literal[True],
        threads: int = ...,
        priors: Any = ...,
        gap_observables: ArrayLike | str | None = ...,
        postselected_observables: ArrayLike | None = ...,
    ) -> tuple[np.ndarray, ...]: ...

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_gaps: bool = False,
        return_weights: bool = False,
        threads: int = 1,
        priors: Any = None,
        gap_observables: ArrayLike | str | None = None,
        postselected_observables: ArrayLike | None = None,
    ) -> np.ndarray | tuple[np.ndarray, ...]:
        """Predicts the observable flips of many shots.

        Args:
            shots: Zeros and ones, dense or SciPy sparse, (shots, num_detectors).
            bit_packed_shots: Shots are uint8 (shots, ceil(num_detectors / 8)), lowest bit first.
            bit_packed_predictions: Pack the predictions likewise.
            return_gaps: Also return float (shots,): an estimate of the log odds, in nats, that
                the prediction is right. Only for pcwd-correlated, -fast and -stream.
            return_weights: Also return float (shots,): the sum of ln((1 - p) / p) over the errors
                that `decode_batch_to_errors` gives.
            threads: For those three as well; the others use one. Answers do not depend on it.
            priors: The errors' probabilities in each shot, (shots, num_errors). If it is SciPy
                sparse, its stored entries replace the model's. Not for the baselines or streams.
            gap_observables: The numbers of the observables that the gaps are about; by default,
                all. With "each" they are (shots, num_observables), one for each observable.
            postselected_observables: The numbers of the observables whose wrong prediction makes
                you discard a shot. The gaps then hold for the shots that you keep. No prediction
                changes, and none is discarded here. Not for streams.

        Returns:
            uint8 (shots, num_observables), and then the gaps and the weights if asked for.
        """
        if return_gaps and not self._solver.gives_gaps:
            raise ValueError("this decoder gives no gaps; use pcwd-correlated or pcwd-fast")
        if gap_observables is not None and not return_gaps:
            raise ValueError("gap_observables goes with return_gaps=True")
        if postselected_observables is not None and not return_gaps:
            raise ValueError("postselected_observables goes with return_gaps=True")
        questions = postselected = None
        if return_gaps and self._predicts_errors:
            warnings.warn(
                "the gaps are NaN: a gap is about logical classes, so give from_check_matrix "
                "the observables",
                stacklevel=2,
            )
        elif return_gaps:
            questions = questions_of(gap_observables, self.num_observables)
            postselected = postselected_of(postselected_observables, self.num_observables)
        wanted = Wanted(self._predicts_errors, questions, bool(return_weights), postselected)
        predictions, gaps, weights = self._run(
            shots, bit_packed_shots, priors, wanted, bit_packed_predictions, threads
        )
        if questions is None:
            gaps = np.full(len(predictions), np.nan)
        elif not isinstance(gap_observables, str):
            gaps = gaps[:, 0]
        extras = [gaps] * bool(return_gaps) + list(weights.T)
        return (predictions, *extras) if extras else predictions

    def decode_batch_to_errors(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        threads: int = 1,
        priors: Any = None,
    ) -> np.ndarray:
        """Like `decode_batch`, but returns the corrections: uint8 (shots, num_errors)."""
        return self._run(shots, bit_packed_shots, priors, Wanted(errors=True), False, threads)[0]

    # qLDPC reads `decode` as giving errors, unless it finds these names.
    decode_errors, decode_errors_batch = decode_to_errors, decode_batch_to_errors
    decode_observables, decode_observables_batch = decode, decode_batch

    def _run_one(self, syndrome: Any, errors: bool) -> np.ndarray:
        model = self._structure.model
        sets = single_shot(syndrome, model.num_detectors, model.num_observables)
        answer = self._router.pipeline.answer(Chunk(sets, FIRST, NO_CHANGES), Wanted(errors))
        return bits.unpack(answer.sets, self.num_errors if errors else model.num_observables)[0]

    def _run(
        self,
        shots: Any,
        packed_in: bool,
        priors: Any,
        wanted: Wanted,
        packed_out: bool,
        threads: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        require_integer("threads", threads, 1)
        threads = threads if self._solver.releases_gil else 1
        observables = self._structure.model.num_observables
        table = ShotTable(shots, self.num_detectors, observables, bit_packed=packed_in)
        prior_table = None if priors is None else self._prior_table(priors, len(table))
        width = self.num_errors if wanted.errors else observables
        result = np.empty((len(table), -(-width // 8) if packed_out else width), np.uint8)
        gaps = np.empty((len(table), 0 if wanted.questions is None else wanted.questions.shape[0]))
        weights = np.empty((len(table), int(wanted.weights)))

        def decode_chunk(rows: slice) -> None:
            changes = prior_table.changes(rows) if prior_table else NO_CHANGES
            chunk = Chunk(table.detector_sets(rows), np.arange(rows.start, rows.stop), changes)
            sets, gaps[rows], weights[rows] = self._router.answer(chunk, wanted)
            packed = sets.view(np.uint8)[:, : result.shape[1]]
            result[rows] = packed if packed_out else bits.unpack(sets, width)

        size = self._chunk_size(len(table), threads, prior_table)
        chunks = [slice(i, min(i + size, len(table))) for i in range(0, len(table), size)]
        chunks = chunks or [slice(0, 0)]  # An empty batch builds all that a full one would.
        _for_each(decode_chunk, chunks, threads)
        return result, gaps, weights

    def _chunk_size(self, shots: int, threads: int, priors: PriorTable | None) -> int:
        limits = [CHUNK_SHOTS, CHUNK_BITS // max(1, sum(self._structure.parts.detectors.shape))]
        if priors:
            limits.append(priors.chunk_shots)
        if threads > 1:  # More chunks than threads, because some shots take far longer than others.
            limits.append(-(-shots // (4 * threads)))
        return max(1, min(limits))

    def _prior_table(self, priors: Any, shots: int) -> PriorTable:
        if not self._solver.takes_priors:
            raise ValueError("this decoder takes no priors; use pcwd, pcwd-correlated or pcwd-fast")
        if self._structure.kept_reduction is None:
            raise ValueError(
                "this decoder was pickled by version 0.1, which kept only merged errors; "
                "to give priors, build it again from its model"
            )
        return PriorTable(priors, shots, self._structure.reduction.given.priors)


def _require_usable(decoder: DecoderChoice, heralds: Any) -> None:
    if isinstance(resolve(decoder), StreamSettings) and heralds is not None:
        raise ValueError(
            f"{STREAM} finds the heralds of each window itself; leave them out, or use "
            "pcwd-correlated"
        )


def _for_each(function: Callable[[slice], None], chunks: list[slice], threads: int) -> None:
    if threads == 1:
        for chunk in chunks:
            function(chunk)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(function, chunks))
    finally:
        pool.shutdown(cancel_futures=True)


def _build_pipeline(structure: Structure, choice: DecoderChoice) -> Answerer:
    # Imported here, so that a worker loads only the libraries that its decoder needs.
    if isinstance(choice, EnsembleSettings):
        from sinter_pcwd.ensemble.solver import ensemble_pipeline

        return ensemble_pipeline(structure, choice)
    if isinstance(choice, StreamSettings):
        from sinter_pcwd.streaming.batches import WindowPipeline

        return WindowPipeline(structure, choice)
    if isinstance(choice, TwoStageSettings):
        from sinter_pcwd.two_stage.solver import TwoStageSolver

        return Pipeline(structure, TwoStageSolver(structure, choice))
    from sinter_pcwd.baselines.solver import BaselineSolver

    return Pipeline(structure, BaselineSolver(structure, choice))
