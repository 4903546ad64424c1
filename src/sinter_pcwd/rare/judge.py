"""Any decoder, with its postselection, as a verdict on shots."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import sinter
import stim

from sinter_pcwd.plugin.adapter import SinterDecoder, loaded_decoder
from sinter_pcwd.plugin.masks import clear_of, unselected
from sinter_pcwd.settings import PRESETS, DecoderChoice, EnsembleSettings, TwoStageSettings, resolve

AnyDecoder: TypeAlias = DecoderChoice | sinter.Decoder


class Postselection(NamedTuple):
    detectors: np.ndarray | None = None  # Sinter's two masks.
    observables: np.ndarray | None = None
    least_gap: float = 0


class Verdicts(NamedTuple):
    kept: np.ndarray  # By the masks.
    failed: np.ndarray  # And kept.
    gaps: np.ndarray  # 0 unless there is a least gap.


def ours_or_sinters(decoder: AnyDecoder) -> AnyDecoder:
    """Our settings where there are any, or else a `sinter.Decoder`."""
    if isinstance(decoder, SinterDecoder):
        decoder = decoder.decoder
    if isinstance(decoder, str) and decoder in PRESETS:
        return resolve(decoder)
    if isinstance(decoder, str):
        decoder = sinter.BUILT_IN_DECODERS.get(decoder, decoder)
    # Some decoders, Chromobius among them, follow sinter's class without deriving from it.
    methods = (hasattr(decoder, name) for name in ("compile_decoder_for_dem", "decode_via_files"))
    if isinstance(decoder, EnsembleSettings | TwoStageSettings) or any(methods):
        return decoder
    names = ", ".join(dict.fromkeys([*PRESETS, *sinter.BUILT_IN_DECODERS]))
    raise ValueError(
        f"decoder is {decoder!r}; choose from {names}, or give our settings or a sinter.Decoder"
    )


class Judge:
    def __init__(
        self, dem: stim.DetectorErrorModel, decoder: AnyDecoder, postselection: Postselection
    ) -> None:
        self._postselection = postselection
        self._predict = _predictor(dem, decoder, postselection)

    def __call__(self, events: np.ndarray, flips: np.ndarray) -> Verdicts:
        kept, gaps = clear_of(events, self._postselection.detectors), np.zeros(len(events))
        failed = np.zeros(len(events), bool)
        if len(rows := np.flatnonzero(kept)):
            predictions, gaps[rows] = self._predict(events[rows])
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
            failed[rows] = mistakes.any(axis=1) & kept[rows]
        return Verdicts(kept, failed, gaps)


def _predictor(
    dem: stim.DetectorErrorModel, decoder: AnyDecoder, postselection: Postselection
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]:
    if isinstance(decoder, str | EnsembleSettings | TwoStageSettings):
        ours = loaded_decoder(dem, decoder)
        if postselection.least_gap == 0:
            return lambda events: (
                ours.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True),
                0,
            )
        judged = unselected(postselection.observables, dem)
        return lambda events: ours.decode_batch(
            events,
            bit_packed_shots=True,
            bit_packed_predictions=True,
            return_gaps=True,
            gap_observables=judged,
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
