"""The one front of every algorithm: checks shots, and turns corrections into answers."""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, overload

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.codes.loss import MARKED, NO_FLAGS, is_marked
from sinter_pcwd.decoding.batch import Batch, OwnPriors
from sinter_pcwd.decoding.pipeline import Answerer, Chunk, Pipeline, Wanted
from sinter_pcwd.decoding.questions import postselected_of, questions_of
from sinter_pcwd.decoding.router import Router
from sinter_pcwd.decoding.shots import ShotTable, single_shot
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.check_matrix import read_check_matrix
from sinter_pcwd.model.dem import as_model, flat_lines, read_errors
from sinter_pcwd.model.structure import Structure, analyse
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.priors.changes import NO_CHANGES, PriorTable
from sinter_pcwd.readout.batches import Readout, read_circuit
from sinter_pcwd.readout.leakage_heralds import LeakageHeralds, split_leakage
from sinter_pcwd.settings import (
    BASELINES,
    STREAM,
    DecoderChoice,
    EnsembleSettings,
    MaximumLikelihoodSettings,
    StreamSettings,
    TwoStageSettings,
    resolve,
)
from sinter_pcwd.validation import require_integer, warn

NO_PRIORS = "the baselines take no priors for each shot; use pcwd, pcwd-correlated or pcwd-fast"
FIRST = np.zeros(1, int)


class Decoder:
    """Decodes whole shots of one model. Build it with one of the three `from_` methods.

    Examples:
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
        self,
        structure: Structure,
        decoder: DecoderChoice,
        predicts_errors: bool = False,
        readout: Readout | LeakageHeralds | None = None,
        flagged_rate: float = 0,
    ) -> None:
        self._structure, self._readout, self._flagged_rate = structure, readout, flagged_rate
        self._choice = decoder
        self._predicts_errors = predicts_errors
        self._build = partial(_build_pipeline, choice=resolve(decoder))
        self._router = Router(structure, self._build)
        # Shots of a circuit with loss come with their flags, as a rule.
        self._has_loss = isinstance(readout, Readout) and readout.model.has_loss
        is_flagged = self._has_loss and resolve(decoder) not in BASELINES
        self._usual_router = self._flagged_router if is_flagged else self._router
        self._solver = self._usual_router.pipeline.solver

    @classmethod
    def from_circuit(
        cls, circuit: stim.Circuit, *, decoder: DecoderChoice = "pcwd-correlated"
    ) -> "Decoder":
        """Builds a decoder that also takes raw results, loss flags and analog readout.

        Its errors are those of `circuit.detector_error_model()`, flattened, followed by those that
        only loss or a wrong result causes.

        Args:
            circuit: A circuit with its noise, and with or without loss and leakage.
            decoder: A name from `sinter_decoders()`, or a settings object.

        Examples:
            >>> circuit = stim.Circuit('''
            ...     I_ERROR[loss](0.1) 0 1 2
            ...     M(0.01) 0 1 2
            ...     DETECTOR rec[-3] rec[-2]
            ...     DETECTOR rec[-2] rec[-1]
            ...     OBSERVABLE_INCLUDE(0) rec[-1]
            ... ''')
            >>> decoder = Decoder.from_circuit(circuit)
            >>> decoder.decode_measurements([[0, 1, 1]], lost=[[False, True, True]]).tolist()
            [[0]]
        """
        readout, structure = read_circuit(circuit, isinstance(resolve(decoder), StreamSettings))
        rate, with_engine = 0.0, EnsembleSettings | StreamSettings | MaximumLikelihoodSettings
        if readout.model.has_loss and isinstance(resolve(decoder), with_engine):
            from sinter_pcwd.ensemble.flagged_rate import flagged_failure_rate

            rate = flagged_failure_rate(circuit, readout)
        return cls(structure, decoder, readout=readout, flagged_rate=rate)

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        decoder: DecoderChoice = "pcwd",
        colours: ArrayLike | None = None,
        heralds: ArrayLike | None = None,
        leakage_heralds: ArrayLike | None = None,
    ) -> "Decoder":
        """Builds a decoder whose errors are the `error` instructions of `dem.flattened()`.

        Args:
            dem: The model, decomposed or not.
            decoder: A name from `sinter_decoders()`, or `TwoStageSettings`, `EnsembleSettings`,
                `StreamSettings` or `MaximumLikelihoodSettings`.
            colours: One integer for each detector: 0-2 for X red, green and blue, 3-5 for Z, and -1
                for neither. By default they are read from the coordinates, or else inferred.
            heralds: The numbers of the detectors whose errors exclude each other, as those of
                `HERALDED_ERASE` do; `[]` for none. By default they are recognised.
            leakage_heralds: The numbers of the detectors whose errors have their probabilities
                given that the detector fires, as deltakit-stim writes leakage; `[]` for none. By
                default they are recognised.

        Examples:
            >>> dem = superdense_circuit(3, p=0.001).detector_error_model()
            >>> decoder = Decoder.from_detector_error_model(dem, decoder="pcwd-correlated")
            >>> decoder.num_detectors, decoder.num_observables
            (18, 1)
        """
        _require_usable(decoder, heralds)
        dem = as_model(dem)
        if is_marked(dem):
            warn(MARKED)
        errors, leakage = split_leakage(read_errors(dem), leakage_heralds)
        if leakage and resolve(decoder) in BASELINES:
            raise ValueError(f"the model has leakage heralds, and {NO_PRIORS}")
        structure = analyse(errors, colours, heralds, dem, has_its_errors=leakage is None)
        if isinstance(resolve(decoder), StreamSettings):
            structure = replace(structure, coordinates=Timeline.of_dem(dem).all_coordinates())
        return cls(structure, decoder, readout=leakage)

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
            check_matrix: A binary matrix of shape (detectors, errors), dense or SciPy sparse.
            priors: The probability of each error, or one for all.
            observables: A binary matrix of shape (observables, errors). Without it, `decode`
                returns the correction itself, as in PyMatching, and gaps are NaN.
            decoder: As for `from_detector_error_model`.
            colours: As for `from_detector_error_model`.
            heralds: As for `from_detector_error_model`.

        Examples:
            >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1)
            >>> decoder.decode([1, 1]).tolist()
            [0, 1, 0]
        """
        _require_usable(decoder, heralds)
        errors = read_check_matrix(check_matrix, priors, observables)
        return cls(analyse(errors, colours, heralds), decoder, predicts_errors=observables is None)

    def __reduce__(self) -> tuple[Any, ...]:
        model = self._structure, self._choice, self._predicts_errors
        return type(self), (*model, self._readout, self._flagged_rate)

    @property
    def num_detectors(self) -> int:
        """The number of bits in a syndrome."""
        return self._structure.model.num_detectors

    @property
    def num_errors(self) -> int:
        """The number of bits in a correction."""
        return len(self._structure.reduction.given.priors)

    @property
    def num_observables(self) -> int:
        """The number of bits in a prediction."""
        return self.num_errors if self._predicts_errors else self._structure.model.num_observables

    @property
    def is_exact(self) -> bool:
        """Whether it gives the likeliest class, and its exact gap, for every shot of its model.

        Only "pcwd-ml" can. Its `diagnostics` count the shots that were "exact" and "pruned"; a shot
        with `priors` of its own may be pruned even if this is true.
        """
        return self._solver.is_exact

    @property
    def diagnostics(self) -> Counter[str]:
        """Counts of what has happened so far. docs/reference/decoders.md lists the keys."""
        flagged = self.__dict__.get("_flagged_router")
        return self._router.diagnostics + (flagged.diagnostics if flagged else Counter())

    @property
    def detector_error_model(self) -> stim.DetectorErrorModel:
        """The model, with one `error` for each bit of a correction. Loss counts as unflagged."""
        return stim.DetectorErrorModel("\n".join(flat_lines(self._structure.reduction.given)))

    def decode(self, syndrome: ArrayLike) -> np.ndarray:
        """Predicts the observable flips of one shot. For many shots, `decode_batch` is far faster.

        Args:
            syndrome: The detection events, as zeros and ones of shape (num_detectors,).

        Returns:
            The flips, as uint8 of shape (num_observables,).

        Examples:
            >>> checks, logical = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
            >>> decoder = Decoder.from_check_matrix(checks, priors=0.1, observables=logical)
            >>> decoder.decode([1, 0]).tolist()
            [1]
        """
        return self._run_one(syndrome, self._predicts_errors)

    def decode_to_errors(self, syndrome: ArrayLike) -> np.ndarray:
        """Like `decode`, but returns the correction, as uint8 of shape (num_errors,).

        Examples:
            >>> checks, logical = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
            >>> decoder = Decoder.from_check_matrix(checks, priors=0.1, observables=logical)
            >>> decoder.decode_to_errors([1, 1]).tolist()
            [0, 1, 0]
        """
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
        lost: ArrayLike | None = ...,
        flip_probabilities: ArrayLike | None = ...,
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
        lost: ArrayLike | None = ...,
        flip_probabilities: ArrayLike | None = ...,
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
        lost: ArrayLike | None = ...,
        flip_probabilities: ArrayLike | None = ...,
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
        lost: ArrayLike | None = None,
        flip_probabilities: ArrayLike | None = None,
    ) -> np.ndarray | tuple[np.ndarray, ...]:
        """Predicts the observable flips of many shots.

        Args:
            shots: The detection events, as zeros and ones of shape (shots, num_detectors). They may
                be of any numeric type, dense or SciPy sparse.
            bit_packed_shots: Whether the shots are packed as Stim packs them: uint8 of shape
                (shots, ceil(num_detectors / 8)), with the lowest bit first.
            bit_packed_predictions: Whether to pack the predictions in that way.
            return_gaps: Whether to also return each shot's gap: the log odds, in nats, that the
                prediction is right. Only pcwd-correlated, pcwd-fast, pcwd-stream and pcwd-ml can.
            return_weights: Whether to also return each shot's weight: the sum of ln((1 - p) / p)
                over the errors that `decode_batch_to_errors` gives, under that shot's priors.
            threads: The number of threads, for the same four decoders. No answer depends on it.
            priors: The probabilities of the errors in each shot, of shape (shots, num_errors). If
                it is SciPy sparse, only its stored entries replace the model's. The baselines
                refuse it.
            gap_observables: The numbers of the observables that the gaps are about; by default,
                all of them. With "each", the gaps have the shape (shots, num_observables).
            postselected_observables: The numbers of the observables whose wrong prediction makes
                you discard a shot. The gaps then hold for the shots that you keep. No prediction
                changes, and no shot is discarded here. pcwd-stream refuses it.
            lost: Which results were lost, as bool of shape (shots, num_measurements). It needs a
                decoder `from_circuit`. Without it, loss counts as noise that nothing flags.
            flip_probabilities: The probability that each result is wrong, of the same shape. It
                needs a decoder `from_circuit`, and replaces the p of the circuit's `M(p)`.

        Returns:
            The flips, as uint8 of shape (shots, num_observables). The gaps and then the weights
                follow if you ask for them, each as floats of shape (shots,).

        Examples:
            >>> checks, logical = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
            >>> decoder = Decoder.from_check_matrix(checks, priors=0.1, observables=logical)
            >>> decoder.decode_batch([[1, 0], [1, 1], [0, 0]]).tolist()
            [[1], [0], [0]]
        """
        if return_gaps and not self._solver.gives_gaps:
            raise ValueError("this decoder gives no gaps; use pcwd-correlated or pcwd-fast")
        if gap_observables is not None and not return_gaps:
            raise ValueError("gap_observables goes with return_gaps=True")
        if postselected_observables is not None and not return_gaps:
            raise ValueError("postselected_observables goes with return_gaps=True")
        questions = postselected = None
        if return_gaps and self._predicts_errors:
            warn(
                "the gaps are NaN: a gap is about logical classes, so give from_check_matrix "
                "the observables"
            )
        elif return_gaps:
            questions = questions_of(gap_observables, self.num_observables)
            postselected = postselected_of(postselected_observables, self.num_observables)
        wanted = Wanted(self._predicts_errors, questions, bool(return_weights), postselected)
        batch = self._batch(shots, bit_packed_shots, priors, lost, flip_probabilities)
        predictions, gaps, weights = self._run(batch, wanted, bit_packed_predictions, threads)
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
        lost: ArrayLike | None = None,
        flip_probabilities: ArrayLike | None = None,
    ) -> np.ndarray:
        """Like `decode_batch`, but returns the corrections, as uint8 of shape (shots, num_errors).

        Examples:
            >>> checks, logical = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
            >>> decoder = Decoder.from_check_matrix(checks, priors=0.1, observables=logical)
            >>> decoder.decode_batch_to_errors([[1, 0], [1, 1]]).tolist()
            [[1, 0, 0], [0, 1, 0]]
        """
        batch = self._batch(shots, bit_packed_shots, priors, lost, flip_probabilities)
        return self._run(batch, Wanted(errors=True), False, threads)[0]

    def decode_measurements(
        self,
        measurements: ArrayLike,
        *,
        lost: ArrayLike | None = None,
        flip_probabilities: ArrayLike | None = None,
        return_gaps: bool = False,
        threads: int = 1,
        gap_observables: ArrayLike | str | None = None,
        postselected_observables: ArrayLike | None = None,
    ) -> Any:
        """Turns raw measurement results into logical results. It needs a decoder `from_circuit`.

        The keyword arguments are those of `decode_batch`.

        Args:
            measurements: Zeros and ones of shape (shots, num_measurements). Any number may stand
                for a result that `lost` flags.

        Returns:
            The corrected value of each observable, which is the parity of its results, inverted if
                a flip is predicted, as uint8 of shape (shots, num_observables). With
                `return_gaps`, the gaps follow.

        Examples:
            >>> circuit = stim.Circuit('''
            ...     X 0 1 2
            ...     M(0.01) 0 1 2
            ...     DETECTOR rec[-3] rec[-2]
            ...     DETECTOR rec[-2] rec[-1]
            ...     OBSERVABLE_INCLUDE(0) rec[-1]
            ... ''')
            >>> Decoder.from_circuit(circuit).decode_measurements([[1, 1, 0]]).tolist()
            [[1]]
        """
        readout = self._circuit_readout("decode_measurements")
        events, parities = readout.converted(measurements, lost)
        decode: Any = self.decode_batch  # Its overloads need literal arguments.
        found = decode(
            events,
            bit_packed_shots=True,
            return_gaps=return_gaps,
            threads=threads,
            gap_observables=gap_observables,
            postselected_observables=postselected_observables,
            lost=lost,
            flip_probabilities=flip_probabilities,
        )
        return (found[0] ^ parities, found[1]) if return_gaps else found ^ parities

    # qLDPC reads `decode` as giving errors, unless it finds these names.
    decode_errors, decode_errors_batch = decode_to_errors, decode_batch_to_errors
    decode_observables, decode_observables_batch = decode, decode_batch

    def _run_one(self, syndrome: Any, errors: bool) -> np.ndarray:
        model = self._structure.model
        sets = single_shot(syndrome, model.num_detectors, model.num_observables)
        if self._has_loss:
            warn(NO_FLAGS)
        chunk, wanted = Chunk(sets, FIRST, NO_CHANGES), Wanted(errors)
        if isinstance(self._readout, LeakageHeralds):
            chunk = self._readout.conditioned(chunk, wanted)[0]
        answer = self._router.answer(chunk, wanted)
        return bits.unpack(answer.sets, self.num_errors if errors else model.num_observables)[0]

    def _batch(self, shots: Any, is_packed: bool, priors: Any, lost: Any, flips: Any) -> Batch:
        observables = self._structure.model.num_observables
        table = ShotTable(shots, self.num_detectors, observables, bit_packed=is_packed)
        if self._has_loss and lost is None and priors is None:
            warn(NO_FLAGS)
        if priors is None and lost is None and flips is None:
            leakage = self._readout if isinstance(self._readout, LeakageHeralds) else None
            return Batch(table, self._router, leakage)
        if not self._solver.takes_priors:
            raise ValueError(NO_PRIORS)
        if lost is None and flips is None:
            return Batch(table, self._router, self._prior_table(priors, len(table)))
        readout = self._circuit_readout("lost= or flip_probabilities=")
        if priors is not None:
            raise ValueError(
                "lost= and flip_probabilities= set the priors of each shot; leave priors= out"
            )
        shots = readout.of_shots(len(table), lost, flips)
        return Batch(table, self._flagged_router if shots.has_flags else self._router, shots)

    def _run(
        self, batch: Batch, wanted: Wanted, is_packed: bool, threads: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        require_integer("threads", threads, 1)
        width = self.num_errors if wanted.errors else self._structure.model.num_observables
        return batch.answers(wanted, width, is_packed, threads if self._solver.releases_gil else 1)

    def _circuit_readout(self, use: str) -> Readout:
        if not isinstance(self._readout, Readout):
            raise ValueError(f"{use} needs the circuit; build the decoder with from_circuit")
        return self._readout

    @cached_property
    def _flagged_router(self) -> Router:
        """For shots whose loss flags are known."""
        flagged, coordinates = (
            self._circuit_readout("lost=").flagged_structure,
            self._structure.coordinates,
        )
        structure = replace(flagged, coordinates=coordinates, failure_rate=self._flagged_rate)
        return Router(structure, self._build)

    def _prior_table(self, priors: Any, shots: int) -> OwnPriors:
        if self._structure.kept_reduction is None:
            raise ValueError(
                "this decoder was pickled by version 0.1, which kept only merged errors; "
                "to give priors, build it again from its model"
            )
        if isinstance(self._readout, LeakageHeralds):
            raise ValueError(
                "the model's leakage heralds set the priors of each shot; leave priors= out, or "
                "build the decoder with leakage_heralds=[]"
            )
        return OwnPriors(PriorTable(priors, shots, self._structure.reduction.given.priors))


def _require_usable(decoder: DecoderChoice, heralds: Any) -> None:
    if isinstance(resolve(decoder), StreamSettings) and heralds is not None:
        raise ValueError(
            f"{STREAM} finds the heralds of each window itself; leave them out, or use "
            "pcwd-correlated"
        )


def _build_pipeline(structure: Structure, choice: DecoderChoice) -> Answerer:
    # Imported here, so that a worker loads only the libraries that its decoder needs.
    if isinstance(choice, EnsembleSettings):
        from sinter_pcwd.ensemble.solver import ensemble_pipeline

        return ensemble_pipeline(structure, choice)
    if isinstance(choice, StreamSettings):
        from sinter_pcwd.streaming.batches import WindowPipeline

        return WindowPipeline(structure, choice)
    if isinstance(choice, MaximumLikelihoodSettings):
        from sinter_pcwd.likelihood.pipeline import LikelihoodPipeline

        return LikelihoodPipeline(structure, choice)
    if isinstance(choice, TwoStageSettings):
        from sinter_pcwd.two_stage.solver import TwoStageSolver

        return Pipeline(structure, TwoStageSolver(structure, choice))
    from sinter_pcwd.baselines.solver import BaselineSolver

    return Pipeline(structure, BaselineSolver(structure, choice))
