"""Learns priors by counting what the decoder finds.

Each pass decodes the device's shots, and shots drawn from the current model, and counts how often
each error is chosen in both. The decoder's bias is the same in the two, so where the counts differ
the model is wrong.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.codes.loss import require_no_loss
from sinter_pcwd.decoder import Decoder
from sinter_pcwd.decoding.pipeline import UnexplainableShot
from sinter_pcwd.decoding.shots import ShotTable
from sinter_pcwd.learning.first_guess import first_model
from sinter_pcwd.learning.likely import errors_to_turn, inverted_detectors, notice_of
from sinter_pcwd.learning.pooling import Pooling
from sinter_pcwd.model.channels import Channels, circuit_channels, given_channels, model_channels
from sinter_pcwd.model.dem import (
    read_coordinates,
    read_errors,
    require_circuit_or_model,
    with_new_priors,
)
from sinter_pcwd.model.structure import analyse_dem
from sinter_pcwd.model.variants import with_priors
from sinter_pcwd.rare.faults import FaultModel, FaultSampler
from sinter_pcwd.readout.leakage_heralds import require_no_leakage
from sinter_pcwd.settings import PRESETS
from sinter_pcwd.validation import warn

PASSES = 8  # Chosen, not tuned; the figures in docs/results/devices.md use it.
DRAWN_PER_SHOT, LEAST_DRAWN = 2, 10_000  # So that the drawn shots add little noise.
BATCH_BYTES = 2**25  # Of corrections, which bounds the memory.

# Gives all shots, bit-packed, in batches of at most so many. It is called once for each pass.
Shots = Callable[[int], Iterable[np.ndarray]]


class Learnt(NamedTuple):
    model: stim.DetectorErrorModel
    shots: int
    # By detector, how often it fires: in the shots, and under the first and the learnt model.
    seen: np.ndarray
    before: np.ndarray
    after: np.ndarray
    notice: str  # Of errors that happen more often than not; as a rule, empty.


def learn_priors(
    model: stim.DetectorErrorModel | stim.Circuit,
    shots: ArrayLike,
    *,
    bit_packed_shots: bool = False,
) -> stim.DetectorErrorModel:
    """Fits the probabilities of a model's errors to detection events.

    Args:
        model: The first guess. A circuit without noise gets plain noise on every step.
        shots: Zeros and ones of shape (shots, num_detectors), dense or SciPy sparse.
        bit_packed_shots: Whether the shots are packed as Stim packs them, lowest bit first.

    Returns:
        The flattened model with other probabilities, and all else as it was. If errors had to be
            learnt beyond 0.5, a `UserWarning` names them.

    Examples:
        >>> guess = stim.DetectorErrorModel("error(0.01) D0 L0")
        >>> shots = np.arange(10_000)[:, None] < 1000  # The detector fires in a tenth of the shots.
        >>> round(learn_priors(guess, shots)[0].args_copy()[0], 2)
        0.1
    """
    require_circuit_or_model(model)
    count = model.num_detectors
    table = ShotTable(shots, count, model.num_observables, bit_packed=bit_packed_shots)

    def batches(size: int) -> Iterator[np.ndarray]:
        for first in range(0, len(table), size):
            sets = table.detector_sets(slice(first, first + size))
            yield sets.view(np.uint8)[:, : -(-count // 8)]

    learnt = learn(model, batches)
    if learnt.notice:
        warn(learnt.notice)
    return learnt.model


def learn(
    model: stim.DetectorErrorModel | stim.Circuit,
    shots: Shots,
    report: Callable[[int], None] = lambda done: None,
) -> Learnt:
    """`report` is told how many passes are done."""
    cure = "to learn the other noise, give the circuit without loss, and shots without any"
    require_no_loss(model, "learning", cure)
    count, seen = _detector_rates(shots, model.num_detectors)
    dem = first_model(model, seen)
    require_no_leakage(
        read_errors(dem), "learning", "give the model of the circuit without leakage"
    )
    structure, rng = analyse_dem(dem), np.random.default_rng(0)
    given = structure.reduction.given
    pooling, priors = Pooling(given, read_coordinates(dem)), given.priors
    channels = model_channels(structure.reduction)
    if isinstance(model, stim.Circuit):
        channels = given_channels(circuit_channels(model, given), given)
    inverted = inverted_detectors(structure, seen, count)
    turned = errors_to_turn(structure, priors, inverted)
    inversion = np.packbits(inverted & (turned is not None), bitorder="little")
    size = int(np.clip(BATCH_BYTES // len(priors), 32, 4096))
    drawn = max(DRAWN_PER_SHOT * count, LEAST_DRAWN)
    for done in range(PASSES if count else 0):
        report(done)
        decoder = Decoder(with_priors(structure, priors), PRESETS["pcwd-fast"])
        found = _counts(decoder, (batch ^ inversion for batch in shots(size)))
        expected = _counts(decoder, _simulated(channels.with_priors(priors), drawn, size, rng))
        priors = pooling.fit(priors, found, expected * (count / drawn), count / drawn)
    report(PASSES)
    if (turned := errors_to_turn(structure, priors, inverted)) is not None:
        priors = np.where(np.isin(np.arange(len(priors)), turned), 1 - priors, priors)
    before, after = (channels.with_priors(own).firing_rates() for own in (given.priors, priors))
    notice = notice_of(inverted, turned, priors)
    return Learnt(with_new_priors(dem, priors), count, seen, before, after, notice)


def _simulated(
    channels: Channels, count: int, size: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """So many shots, in batches of that size."""
    model = FaultModel(channels)
    source = FaultSampler.of(model.rates)
    for first in range(0, count, size):
        yield model.measure(source.draw(min(size, count - first), rng))[0]


def _detector_rates(shots: Shots, num_detectors: int) -> tuple[int, np.ndarray]:
    count, fired = 0, np.zeros(num_detectors)
    for batch in shots(1024):
        count += len(batch)
        fired += np.unpackbits(batch, axis=1, count=num_detectors, bitorder="little").sum(axis=0)
    return count, fired / max(count, 1)


def _counts(decoder: Decoder, batches: Iterable[np.ndarray]) -> np.ndarray:
    """How often each error is in a correction."""
    counts, done = np.zeros(decoder.num_errors), 0
    for batch in batches:
        try:
            errors = decoder.decode_batch_to_errors(batch, bit_packed_shots=True)
        except UnexplainableShot as error:
            raise UnexplainableShot(done + error.args[0], error.args[1]) from None
        counts += errors.sum(axis=0, dtype=np.uint16)
        done += len(batch)
    return counts
