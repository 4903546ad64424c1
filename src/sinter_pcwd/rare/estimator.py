"""The rare-failure estimator's front: checks its arguments, and runs replicas."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.analysis.replicas import FailureRate, Replica, combine
from sinter_pcwd.model.dem import model_of, read_errors, require_circuit_or_model
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import reduce_dem
from sinter_pcwd.rare.annealing import BATCH, Annealing, Task
from sinter_pcwd.rare.faults import FaultModel, FaultSets, concatenate
from sinter_pcwd.rare.judge import AnyDecoder, Judge, Postselection, Verdicts, ours_or_sinters
from sinter_pcwd.settings import MAX_SHOTS, POPULATION, REPLICAS, EnsembleSettings
from sinter_pcwd.validation import require_integer, require_number

# Nearly failing shots are those on which the engine deliberates longest, so these go first.
STAND_IN_ROUNDS = 0, 3
PLAIN_BATCHES = 4  # At the model's own noise, for the share of shots that is kept.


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
) -> FailureRate:
    """Estimates how often a decoder fails, however rare that is. See docs/rare.md.

    Args:
        model: Without heralded noise. A circuit stands for the model that sinter derives.
        decoder: One of our names or settings, a name that sinter knows, or a `sinter.Decoder`.
        seed: The same seed gives the same result.
        replicas: Independent runs, whose spread gives the interval.
        population: The failing fault sets that each anneals. Time grows in proportion.
        max_shots: That a replica may decode. It then hurries to its end, and warns.
        postselection_mask: As in `sinter.Task`: bit-packed, the detectors that discard a shot.
        postselected_observables_mask: Likewise, those that discard it if mispredicted.
        least_gap: In nats; shots of a smaller gap are discarded. For the ensemble presets.

    Returns:
        `best`, `low` and `high` (95%) failures a kept shot, `kept_share`, the failing
        `fault_sets`, and `warnings`, which are empty if it is `reliable`.
    """
    require_integer("replicas", replicas, 2)
    if seed is not None:
        require_integer("seed", seed, 0)
    dem = supported_model(model)
    postselection = Postselection(
        _mask("postselection_mask", postselection_mask, dem.num_detectors),
        _mask("postselected_observables_mask", postselected_observables_mask, dem.num_observables),
        least_gap,
    )
    estimator = Estimator(dem, decoder, postselection, population, max_shots)
    runs = [estimator.replica(child) for child in np.random.SeedSequence(seed).spawn(replicas)]
    distinct = {faults.tobytes(): faults for _, sets in runs for faults in sets}
    return combine([replica for replica, _ in runs], list(distinct.values()))


def supported_model(model: stim.Circuit | stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    require_supported(model)
    return model_of(model) if isinstance(model, stim.Circuit) else model


def require_settings(
    decoder: AnyDecoder, least_gap: float, population: int, max_shots: int
) -> None:
    require_integer("population", population, 16)
    require_integer("max_shots", max_shots, 1)
    require_number("least_gap", least_gap, 0, 1000)
    if not isinstance(ours_or_sinters(decoder), EnsembleSettings) and least_gap:
        raise ValueError("least_gap needs a decoder with gaps: pcwd-correlated or pcwd-fast")


def require_supported(model: stim.Circuit | stim.DetectorErrorModel) -> None:
    require_circuit_or_model(model)
    if model.num_observables == 0:
        raise ValueError("the model has no observables, so no shot can fail; add one")
    if isinstance(model, stim.Circuit):
        for name in ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"):
            if any(line.lstrip().startswith(name) for line in str(model).splitlines()):
                raise _heralded(f"the circuit has {name}")
        return
    heralds = reduce_dem(model).heralds
    if len(found := heralds.detectors[heralds.excluding]):
        raise _heralded(f"D{found[0]} is a herald, as of HERALDED_ERASE")


def _heralded(what: str) -> ValueError:
    return ValueError(
        f"{what}; heralded noise has errors that exclude each other, and the estimator draws "
        "independent ones; sample it with sinter collect"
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
    """Checks its arguments at once, and builds its decoders for the first replica."""

    dem: stim.DetectorErrorModel
    decoder: AnyDecoder
    postselection: Postselection
    population: int
    max_shots: int

    def __post_init__(self) -> None:
        require_settings(
            self.decoder, self.postselection.least_gap, self.population, self.max_shots
        )

    def replica(self, seed: np.random.SeedSequence) -> tuple[Replica, list[np.ndarray]]:
        """Also returns failing sets of errors."""
        task, rng, start = self._task, np.random.default_rng(seed), time.monotonic()
        if self._whole.total_rate == 0:
            quiet = self._whole.draw(1, 1, 0, rng)
            kept, failed = self._outcomes(quiet)
            replica = Replica(float(failed[0]), 0, 0, 1, "", 1, int(kept[0]))
            return replica, self._whole.happened(quiet.take(np.flatnonzero(failed)))
        replica, sets = Annealing(task, rng).run()
        if self._fatal.any():
            replica, sets = self._with_fatal(replica, sets, rng)
        plain = self._whole.draw(PLAIN_BATCHES * BATCH, 1, 0, rng)
        replica = replica._replace(
            plain_shots=plain.size,
            plain_kept=int(self._outcomes(plain)[0].sum()),
            shots=replica.shots + plain.size,
            seconds=time.monotonic() - start,
        )
        return replica, self._whole.happened(sets)

    def _with_fatal(
        self, replica: Replica, sets: FaultSets, rng: np.random.Generator
    ) -> tuple[Replica, FaultSets]:
        """Adds the shots that hold a fatal error, by plain sampling among them."""
        fatal = FaultModel(self._errors, ruled_out=~self._fatal)
        chance = -np.expm1(-fatal.total_rate)
        # Given a fault in the unit interval, the time of the first decides how many may follow.
        rest = 1 + np.log1p(-chance * rng.random(BATCH)) / fatal.total_rate
        later = fatal.draw(BATCH, 1, 0, rng)
        first = rng.choice(len(fatal.rates), BATCH, p=fatal.rates / fatal.rates.sum())
        shots = _singles(first).union(
            later.faults(rng.random(len(later.owners)) < rest[later.owners])
        )
        shots = shots.union(self._task.model.draw(BATCH, 1, 0, rng))
        failed = np.flatnonzero(self._outcomes(shots)[1])
        own, others = chance * len(failed) / BATCH, (1 - chance) * replica.rate
        if own > 100 * others:  # Then no doubt about the others matters.
            replica = replica._replace(start_shots=BATCH, start_failures=len(failed), warning="")
        taken = round(self.population * own / (own + others)) if own else 0
        sets = concatenate([shots.take(failed[:taken]), sets.take(np.arange(taken, sets.size))])
        return replica._replace(rate=own + others, shots=replica.shots + BATCH), sets

    def _outcomes(self, sets: FaultSets) -> tuple[np.ndarray, np.ndarray]:
        """Which are kept, and which of those fail."""
        verdicts = self._verdicts(sets)
        sure = verdicts.gaps >= self.postselection.least_gap
        return verdicts.kept & sure, verdicts.failed & sure

    def _verdicts(self, sets: FaultSets) -> Verdicts:
        return self._judge(*self._whole.measure(sets))

    @cached_property
    def _errors(self) -> Errors:
        return read_errors(self.dem)

    @cached_property
    def _whole(self) -> FaultModel:
        return FaultModel(self._errors)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.dem, ours_or_sinters(self.decoder), self.postselection)

    @cached_property
    def _fatal(self) -> np.ndarray:
        """By error: whether it fails alone. Heavier noise would hide it behind longer strings."""
        fatal, possible = np.zeros(len(self._whole.rates), bool), np.flatnonzero(self._whole.rates)
        for first in range(0, len(possible), BATCH):
            errors = possible[first : first + BATCH]
            fatal[errors] = self._verdicts(_singles(errors)).failed
        return fatal

    @cached_property
    def _task(self) -> Task:
        decoder, judges = ours_or_sinters(self.decoder), [self._judge]
        if isinstance(decoder, EnsembleSettings):
            masks = self.postselection._replace(least_gap=0)
            fewer = (rounds for rounds in STAND_IN_ROUNDS if rounds < decoder.max_rounds)
            judges[:0] = [Judge(self.dem, replace(decoder, max_rounds=n), masks) for n in fewer]
        model = FaultModel(self._errors, ruled_out=self._fatal)
        return Task(model, judges, self.postselection.least_gap, self.population, self.max_shots)


def _singles(errors: np.ndarray) -> FaultSets:
    return FaultSets(len(errors), np.arange(len(errors)), errors, np.zeros(len(errors)))
