"""The entry to the rare-failure estimator: it checks the arguments and runs replicas."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.analysis.replicas import FailureRate, Replica, combine
from sinter_pcwd.codes.checks import warn_of_counted_checks
from sinter_pcwd.codes.loss import has_loss, require_no_loss, require_unmarked
from sinter_pcwd.model.channels import Channels, circuit_channels, model_channels
from sinter_pcwd.model.dem import (
    MAX_DETECTORS,
    model_of,
    read_errors,
    require_circuit_or_model,
    require_within_limit,
)
from sinter_pcwd.model.structure import reduce_dem
from sinter_pcwd.plugin.masks import unselected
from sinter_pcwd.rare.evaluation import AnyDecoder, Evaluator, Postselection, ours_or_sinters
from sinter_pcwd.rare.faults import FaultModel
from sinter_pcwd.rare.kept_shots import BATCH
from sinter_pcwd.rare.loss_faults import LossFaults
from sinter_pcwd.rare.noise import Noise, NoiseScaling
from sinter_pcwd.rare.operator_halves import OperatorHalves
from sinter_pcwd.rare.replica import ReplicaResult, Task, run_replica
from sinter_pcwd.readout.leakage_heralds import require_no_leakage
from sinter_pcwd.settings import (
    MAX_POPULATION,
    MAX_REPLICAS,
    MAX_SHOTS,
    POPULATION,
    REPLICAS,
    EnsembleSettings,
    MaximumLikelihoodSettings,
    Settings,
)
from sinter_pcwd.validation import require_integer, require_number

# The ensemble spends most rounds on nearly failing shots, which are what the annealing samples. So
# surrogate decoders with these values of `max_rounds` take its place at first.
SURROGATE_ROUNDS = 0, 3
OPERATORS_PER_SET = 32  # The logical operators to search for, per set of the population.


def estimate_failure_rate(
    model: stim.Circuit | stim.DetectorErrorModel,
    *,
    decoder: AnyDecoder = "pcwd-correlated",
    seed: int | None = None,
    replicas: int = REPLICAS,
    population: int = POPULATION,
    max_shots: int = MAX_SHOTS,
    postselection_mask: ArrayLike | None = None,
    postselected_observables_mask: ArrayLike | None = None,
    least_gap: float = 0,
    heralds: ArrayLike | None = None,
) -> FailureRate:
    """Estimates a logical error rate, however low it is. See docs/guides/rare-failures.md.

    Args:
        model: A circuit, or a detector error model. A circuit is decoded with the model that Sinter
            would derive from it. Its loss is simulated, and decoded with the flags.
        decoder: One of our names or settings, a name that Sinter knows, or a `sinter.Decoder`.
        seed: The same seed gives the same result.
        replicas: The number of independent runs, whose spread gives the interval.
        population: The number of failing shots that each replica follows. Time grows in proportion.
        max_shots: The most shots that a replica may decode. It then finishes early, and warns.
        postselection_mask: The detectors that discard a shot, bit-packed as in `sinter.Task`.
        postselected_observables_mask: The observables that discard a shot if they are predicted
            wrongly, bit-packed in the same way.
        least_gap: Shots with a smaller gap, in nats, are discarded. It needs pcwd-correlated,
            pcwd-fast or pcwd-ml.
        heralds: For a detector error model: the numbers of the detectors whose errors exclude each
            other; `[]` for none. By default erasure is recognised. The decoder is not told.

    Returns:
        The logical error rate per kept shot as `best`, with its 95% interval from `low` to `high`.
            It also has `kept_share`, the failing `fault_sets`, and `warnings`, which are empty if
            it is `reliable`.

    Examples:
        >>> circuit = stim.Circuit.generated(
        ...     "repetition_code:memory", distance=9, rounds=1,
        ...     before_round_data_depolarization=0.003,
        ... )
        >>> rate = estimate_failure_rate(circuit, decoder="pymatching", seed=1)
        >>> rate.reliable, 3e-12 < rate.best < 5e-12  # The exact rate is 4.0e-12.
        (True, True)
    """
    require_integer("replicas", replicas, 2, MAX_REPLICAS)
    if seed is not None:
        require_integer("seed", seed, 0)
    require_supported(model)
    masks = postselection_mask, postselected_observables_mask
    postselection = postselection_of(model, *masks, least_gap)
    estimator = Estimator(model, decoder, postselection, population, max_shots, heralds)
    runs = [estimator.replica(child) for child in np.random.SeedSequence(seed).spawn(replicas)]
    fault_sets = [faults for _, sets in runs for faults in sets]
    return combine([replica for replica, _ in runs], fault_sets)


def require_settings(
    decoder: AnyDecoder, least_gap: float, population: int, max_shots: int
) -> None:
    require_integer("population", population, 16, MAX_POPULATION)
    require_integer("max_shots", max_shots, 1)
    require_number("least_gap", least_gap, 0, 1000)
    has_gaps = isinstance(ours_or_sinters(decoder), EnsembleSettings | MaximumLikelihoodSettings)
    if least_gap and not has_gaps:
        raise ValueError(
            "least_gap needs a decoder with gaps: pcwd-ml, pcwd-correlated or pcwd-fast"
        )


def require_supported(model: stim.Circuit | stim.DetectorErrorModel) -> None:
    require_circuit_or_model(model)
    require_within_limit("detectors", model.num_detectors, MAX_DETECTORS)
    if model.num_observables == 0:
        raise ValueError("the model has no observables, so no shot can fail; add one")


def require_reader_of_loss(
    model: stim.Circuit | stim.DetectorErrorModel, decoder: AnyDecoder
) -> None:
    if isinstance(model, stim.DetectorErrorModel):
        require_unmarked(model)
    elif not isinstance(ours_or_sinters(decoder), Settings):
        require_no_loss(model, "this decoder", "use pcwd-correlated, pcwd-fast or pcwd")


def postselection_of(
    model: stim.Circuit | stim.DetectorErrorModel,
    detectors: ArrayLike | None,
    observables: ArrayLike | None,
    least_gap: float,
) -> Postselection:
    """Checks the user's two masks against the model."""
    return Postselection(
        _mask("postselection_mask", detectors, model.num_detectors),
        _mask("postselected_observables_mask", observables, model.num_observables),
        least_gap,
    )


def _mask(name: str, mask: ArrayLike | None, size: int) -> np.ndarray | None:
    if mask is None:
        return None
    packed = np.asarray(mask)
    if packed.dtype != np.uint8 or packed.shape != (-(-size // 8),):
        raise ValueError(
            f"{name} has shape {packed.shape} and dtype {packed.dtype}; give {-(-size // 8)} "
            "uint8, as from np.packbits(..., bitorder='little')"
        )
    return packed


@dataclass(frozen=True, eq=False)
class Estimator:
    """Checks its arguments at once. What the replicas share is built when the first one runs."""

    model: stim.Circuit | stim.DetectorErrorModel
    decoder: AnyDecoder
    postselection: Postselection
    population: int
    max_shots: int
    heralds: ArrayLike | None = None
    observables: ArrayLike | None = None  # The observables whose failure counts; by default all.

    def __post_init__(self) -> None:
        require_settings(
            self.decoder, self.postselection.least_gap, self.population, self.max_shots
        )
        require_reader_of_loss(self.model, self.decoder)
        if self.heralds is not None and isinstance(self.model, stim.Circuit):
            raise ValueError("a circuit shows its own heralds; leave heralds out")
        counted = self._counted()
        if isinstance(self.model, stim.Circuit) and self.observables is None:
            warn_of_counted_checks(self.model, counted)

    def replica(self, seed: np.random.SeedSequence) -> tuple[Replica, list[np.ndarray]]:
        """Runs one replica. Also returns some failing shots, each as a list of errors."""
        rng = np.random.default_rng(seed)
        model, (replica, failing, _) = self.run(rng)
        sets = model.error_lists(failing.resampled(self.population, rng).sets) if failing else []
        return replica, sets

    def run(self, rng: np.random.Generator, failures: int = 0) -> tuple[FaultModel, ReplicaResult]:
        """One replica, and the model whose faults its sets hold. See `Task.failures`."""
        task = self._task(self.fault_model(rng)) if self.loss else self._pauli_task
        start, outcome = time.monotonic(), run_replica(task._replace(failures=failures), rng)
        replica = outcome.replica._replace(seconds=time.monotonic() - start)
        return task.noise.scaling.model, outcome._replace(replica=replica)

    def fault_model(self, rng: np.random.Generator) -> FaultModel:
        """Only the outcomes of loss are drawn at random; the Pauli errors never change."""
        if self.loss is None:
            return self._pauli_model
        return self._model_of(self.loss.with_loss(self._channels, self._dem.num_errors, rng))

    @cached_property
    def evaluator(self) -> Evaluator:
        """For the decoder that is measured."""
        return self._evaluator(ours_or_sinters(self.decoder), self.postselection.least_gap > 0)

    @cached_property
    def _pauli_model(self) -> FaultModel:
        return self._model_of(self._channels)

    @cached_property
    def _pauli_task(self) -> Task:
        return self._task(self._pauli_model)

    def _model_of(self, channels: Channels) -> FaultModel:
        selected = np.zeros(channels.errors.detectors.shape[1], bool)
        if (mask := self.postselection.detectors) is not None:
            count = self._dem.num_detectors
            selected[:count] = np.unpackbits(mask, count=count, bitorder="little")
        return FaultModel(channels, selected)

    def _task(self, model: FaultModel) -> Task:
        least_gap, operators = self.postselection.least_gap, OPERATORS_PER_SET * self.population
        counted = np.isin(np.arange(self._dem.num_observables), self._counted())
        failing_alone = _errors_failing_alone(model, self.evaluator, least_gap)
        losses = len(model.labels) - len(self._channels.labels)
        halves = OperatorHalves(model, counted, failing_alone, least_gap, operators, losses)
        noise = Noise(NoiseScaling(model), 0)
        return Task(noise, self._evaluators, halves, least_gap, self.population, self.max_shots)

    def _counted(self) -> list[int]:
        """The observables in which a kept shot can fail."""
        free = unselected(self.postselection.observables, self.model)
        if self.observables is None:
            return free
        chosen = np.ravel(self.observables)
        if chosen.dtype.kind not in "iu" or not {*chosen} <= {*free}:
            raise ValueError(
                f"observables is {self.observables!r}; give one or more numbers below "
                f"{self.model.num_observables}, of observables that are not postselected"
            )
        return sorted({*chosen.tolist()})

    @cached_property
    def _dem(self) -> stim.DetectorErrorModel:
        return model_of(self.model) if isinstance(self.model, stim.Circuit) else self.model

    @cached_property
    def loss(self) -> LossFaults | None:
        is_lossy = isinstance(self.model, stim.Circuit) and has_loss(self.model)
        return LossFaults(self.model) if is_lossy else None

    @cached_property
    def _channels(self) -> Channels:
        """The noise channels, without the loss."""
        if isinstance(self.model, stim.Circuit):
            return circuit_channels(self.model, read_errors(self._dem))
        reduction = reduce_dem(self._dem, self.heralds)
        require_no_leakage(
            reduction.given, "the estimator", "write it as I_ERROR[leakage] in a circuit"
        )
        return model_channels(reduction, named=self.heralds is not None)

    @cached_property
    def _evaluators(self) -> list[Evaluator]:
        """For ever slower surrogate decoders, and last for the decoder that is measured."""
        decoder = ours_or_sinters(self.decoder)
        # A surrogate's gaps do not predict those that the decoder has after all of its rounds.
        if not isinstance(decoder, EnsembleSettings) or self.postselection.least_gap:
            return [self.evaluator]
        fewer = [replace(decoder, max_rounds=n) for n in SURROGATE_ROUNDS if n < decoder.max_rounds]
        return [*(self._evaluator(own, own.max_rounds == 0) for own in fewer), self.evaluator]

    def _evaluator(self, decoder: AnyDecoder, with_gaps: bool) -> Evaluator:
        model, split = (self.model, self.loss.split) if self.loss else (self._dem, None)
        counted = None if self.observables is None else self._counted()
        return Evaluator(
            model, decoder, self.postselection, with_gaps=with_gaps, split=split, counted=counted
        )


def _errors_failing_alone(model: FaultModel, evaluator: Evaluator, least_gap: float) -> np.ndarray:
    """The errors that make the decoder fail with no other fault."""
    possible = np.flatnonzero(model.rates).astype(np.int32)
    batches = np.split(possible[:, None], range(BATCH, len(possible), BATCH))
    scores = np.concatenate([evaluator(*model.measure(sets)).scores for sets in batches])
    return possible[scores >= least_gap]
