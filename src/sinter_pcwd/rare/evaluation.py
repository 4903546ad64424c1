"""Runs any decoder on shots, and tells which are kept by postselection and which fail."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import sinter
import stim

from sinter_pcwd.kernels import bits
from sinter_pcwd.plugin.adapter import SinterDecoder, loaded_decoder, with_gaps_of_kept_shots
from sinter_pcwd.plugin.gap_sampler import GapSampler
from sinter_pcwd.plugin.masks import clear_of
from sinter_pcwd.rare.faults import FaultModel
from sinter_pcwd.settings import LOSS_SAMPLERS, PRESETS, DecoderChoice, Settings, resolve

AnyDecoder: TypeAlias = DecoderChoice | sinter.Decoder
# From packed detection events, and perhaps `lost=`, to packed predictions, and gaps.
Predictor: TypeAlias = Callable[..., tuple[np.ndarray, np.ndarray | float]]
Split: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
CACHED_SHOTS = 2**18


class Postselection(NamedTuple):
    detectors: np.ndarray | None = None  # Sinter's two masks.
    observables: np.ndarray | None = None
    least_gap: float = 0


class ShotOutcomes(NamedTuple):
    kept: np.ndarray  # Whether it passes the masks. The least gap is not applied here.
    failed: np.ndarray  # Only a kept shot can fail.
    gaps: np.ndarray  # 0 unless they were asked for.

    @property
    def scores(self) -> np.ndarray:
        """The signed gap of each shot: at least 0 if it failed, negative if it was decoded
        correctly, and minus infinity if it was discarded."""
        right = np.where(self.kept, -self.gaps - np.finfo(float).tiny, -np.inf)
        return np.where(self.failed, self.gaps, right)


def ours_or_sinters(decoder: AnyDecoder) -> AnyDecoder:
    """Our settings where there are any, or else a `sinter.Decoder`."""
    if isinstance(decoder, SinterDecoder | GapSampler):
        decoder = decoder.decoder
    if isinstance(decoder, str):
        decoder = LOSS_SAMPLERS.get(decoder, decoder)
    if isinstance(decoder, str) and decoder in PRESETS:
        return resolve(decoder)
    if isinstance(decoder, str):
        decoder = sinter.BUILT_IN_DECODERS.get(decoder, decoder)
    # Some decoders, Chromobius among them, follow sinter's class without deriving from it.
    methods = (hasattr(decoder, name) for name in ("compile_decoder_for_dem", "decode_via_files"))
    if isinstance(decoder, Settings) or any(methods):
        return decoder
    names = ", ".join(dict.fromkeys([*PRESETS, *sinter.BUILT_IN_DECODERS]))
    raise ValueError(
        f"decoder is {decoder!r}; choose from {names}, or give our settings or a sinter.Decoder"
    )


class Evaluator:
    """A decoder with its postselection: from events and true flips to `ShotOutcomes`."""

    def __init__(
        self,
        model: stim.DetectorErrorModel | stim.Circuit,
        decoder: AnyDecoder,
        postselection: Postselection,
        *,
        with_gaps: bool = False,
        split: Split | None = None,
        counted: list[int] | None = None,
    ) -> None:
        """A circuit with loss comes with the way to `split` the flags from the events. Failures and
        gaps are those of the `counted` observables, which by default are all."""
        self._postselection, self._split = postselection, split
        everyone = np.arange(model.num_observables)
        self._counted = np.packbits(np.isin(everyone, counted or everyone), bitorder="little")
        if with_gaps and isinstance(decoder, DecoderChoice):
            ours = loaded_decoder(model, decoder)
            decode = with_gaps_of_kept_shots(ours, postselection.observables)
            self._predict: Predictor = partial(decode, gap_observables=counted)
        else:
            self._predict = _predictor(model, decoder)
        # In a small model the same shots recur. Other decoders' answers may be random.
        if model.num_detectors <= 64 and isinstance(decoder, DecoderChoice) and not split:
            self._predict = _CachedPredictor(self._predict, model.num_observables)

    def __call__(self, events: np.ndarray, flips: np.ndarray) -> ShotOutcomes:
        events, lost = self._split(events) if self._split else (events, None)
        kept, gaps = clear_of(events, self._postselection.detectors), np.zeros(len(events))
        failed = np.zeros(len(events), bool)
        if len(rows := np.flatnonzero(kept)):
            flags = {} if lost is None else {"lost": lost[rows]}
            predictions, gaps[rows] = self._predict(events[rows], **flags)
            width = flips.shape[1]
            if predictions.shape not in ((len(rows), width), (len(rows), width + 1)):
                raise ValueError(
                    f"the decoder gave predictions of shape {predictions.shape}, not "
                    f"{(len(rows), width)}; check its decode_shots_bit_packed"
                )
            mistakes = predictions[:, :width] ^ flips[rows]
            # As in sinter, a decoder discards a shot by one more byte.
            kept[rows] = clear_of(mistakes, self._postselection.observables)
            kept[rows] &= ~predictions[:, width:].any(axis=1)
            failed[rows] = ~clear_of(mistakes, self._counted) & kept[rows]
        return ShotOutcomes(
            kept, failed, gaps.clip(0)
        )  # The sign of a score says whether it failed.


class _CachedPredictor:
    """A predictor that decodes each syndrome of up to 64 bits once."""

    def __init__(self, predict: Predictor, num_observables: int) -> None:
        self._predict, self._rows = predict, dict[int, int]()
        self._predictions = np.zeros((CACHED_SHOTS, -(-num_observables // 8)), np.uint8)
        self._gaps = np.zeros(CACHED_SHOTS)

    def __call__(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        if len(events) > CACHED_SHOTS:
            return self._predict(events)
        if len(self._rows) + len(events) > CACHED_SHOTS:
            self._rows.clear()
        keys = bits.from_bytes(events).sum(axis=1).tolist()
        if new := {key: shot for shot, key in enumerate(keys) if key not in self._rows}:
            free = range(len(self._rows), len(self._rows) + len(new))
            self._predictions[free], self._gaps[free] = self._predict(events[list(new.values())])
            self._rows.update(zip(new, free, strict=True))
        rows = np.array([self._rows[key] for key in keys])
        return self._predictions[rows], self._gaps[rows]


class ShotBudget:
    """Decodes sets of faults for one replica, and counts them against its `max_shots`."""

    def __init__(self, model: FaultModel, max_shots: int) -> None:
        self._model, self._max_shots, self.shots = model, max_shots, 0

    @property
    def is_spent(self) -> bool:
        return self.shots >= self._max_shots

    def outcomes(self, evaluator: Callable[..., ShotOutcomes], sets: np.ndarray) -> ShotOutcomes:
        self.shots += len(sets)
        return evaluator(*self._model.measure(sets))

    def scorer(self, evaluator: Callable[..., ShotOutcomes]) -> Callable[[np.ndarray], np.ndarray]:
        return lambda sets: self.outcomes(evaluator, sets).scores


def _predictor(dem: stim.DetectorErrorModel | stim.Circuit, decoder: AnyDecoder) -> Predictor:
    """A predictor that reports no gaps."""
    if isinstance(decoder, DecoderChoice):
        ours = loaded_decoder(dem, decoder)
        return lambda events, lost=None: (
            ours.decode_batch(
                events, bit_packed_shots=True, bit_packed_predictions=True, lost=lost
            ),
            0,
        )
    try:
        compiled = decoder.compile_decoder_for_dem(dem=dem)
    except (NotImplementedError, AttributeError) as error:
        if isinstance(error, AttributeError) and hasattr(decoder, "compile_decoder_for_dem"):
            raise
        return lambda events: (
            sinter.predict_observables_bit_packed(
                dem=dem, dets_bit_packed=events, decoder="it", custom_decoders={"it": decoder}
            ),
            0,
        )
    return lambda events: (
        compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events),
        0,
    )
