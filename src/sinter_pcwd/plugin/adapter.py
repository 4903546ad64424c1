"""Our decoders as sinter sees them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import sinter
import stim

from sinter_pcwd.codes.loss import require_unmarked
from sinter_pcwd.plugin.masks import selected
from sinter_pcwd.settings import PRESETS, DecoderChoice, StreamSettings, resolve

if TYPE_CHECKING:
    from sinter_pcwd.decoder import Decoder


def sinter_decoders() -> dict[str, sinter.Decoder]:
    """All decoders by name, for `custom_decoders=` and `--custom_decoders_module_function`.

    Examples:
        >>> sorted(sinter_decoders())[:5]
        ['pcwd', 'pcwd-correlated', 'pcwd-fast', 'pcwd-ml', 'pcwd-stream']
    """
    return {name: SinterDecoder(name) for name in PRESETS}


class _Decoders(dict[str, sinter.Decoder]):
    """Version 0.4 pickled `sinter_decoders()` under this name, without "pcwd-stream"."""

    def __new__(cls) -> Any:
        return sinter_decoders()


@dataclass(frozen=True)
class SinterDecoder(sinter.Decoder):
    """A picklable `sinter.Decoder`, from a decoder's name or from settings.

    Sinter tells statistics apart by the decoder's name alone, so register each choice of
    settings under a name of its own.

    Examples:
        >>> custom_decoders = {"pcwd-thorough": SinterDecoder(EnsembleSettings(log_effort=1.1))}
    """

    decoder: DecoderChoice = "pcwd"

    def __post_init__(self) -> None:
        resolve(self.decoder)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        """Builds the decoder of one model. Sinter calls this.

        Examples:
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0")
            >>> compiled = SinterDecoder("pcwd-fast").compile_decoder_for_dem(dem=dem)
            >>> events = np.array([[1], [0]], np.uint8)
            >>> compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events).tolist()
            [[1], [0]]
        """
        if isinstance(settings := resolve(self.decoder), StreamSettings):
            require_unmarked(dem)
            # A `Decoder` would flatten the model.
            from sinter_pcwd.streaming.batches import decode_packed, loaded_schedule

            return _CompiledDecoder(partial(decode_packed, loaded_schedule(dem, settings)))
        decoder = loaded_decoder(dem, self.decoder)
        packed = {"bit_packed_shots": True, "bit_packed_predictions": True}
        return _CompiledDecoder(partial(decoder.decode_batch, **packed))

    def decode_via_files(
        self,
        *,
        num_shots: int,
        num_dets: int,
        num_obs: int,
        dem_path: Path,
        dets_b8_in_path: Path,
        obs_predictions_b8_out_path: Path,
        tmp_dir: Path,
    ) -> None:
        """Decodes a file of shots. Sinter's `predict_` functions call this.

        Examples:
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0")
            >>> options = {"decoder": "pcwd-fast", "custom_decoders": sinter_decoders()}
            >>> sinter.predict_observables(dem=dem, dets=np.array([[True]]), **options).tolist()
            [[True]]
        """
        compiled = self.compile_decoder_for_dem(dem=stim.DetectorErrorModel.from_file(dem_path))
        width = -(-num_dets // 8)
        with open(dets_b8_in_path, "rb") as source:  # Sinter may hand over a named pipe.
            data = np.frombuffer(source.read(num_shots * width), np.uint8)
        if len(data) != num_shots * width:
            raise ValueError(
                f"{dets_b8_in_path} holds {len(data)} bytes, but {num_shots} shots of {num_dets} "
                f"detectors need {num_shots * width}; is it cut short?"
            )
        shots = data.reshape(num_shots, width)
        predictions = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots)
        Path(obs_predictions_b8_out_path).write_bytes(predictions.tobytes())


def loaded_decoder(
    model: stim.DetectorErrorModel | stim.Circuit, choice: DecoderChoice
) -> "Decoder":
    """With its kernels loaded, so that sinter does not count that as decoding time."""
    from sinter_pcwd.decoder import Decoder  # Only workers need Numba.
    from sinter_pcwd.decoding.pipeline import Wanted

    if isinstance(model, stim.Circuit):
        decoder = Decoder.from_circuit(model, decoder=choice)
    else:
        require_unmarked(model)
        decoder = Decoder.from_detector_error_model(model, decoder=choice)
    decoder._usual_router.pipeline.load_kernels(Wanted(False), decoder._readout is not None)
    return decoder


def with_gaps_of_kept_shots(
    decoder: "Decoder", postselected_observables_mask: np.ndarray | None
) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """From packed events to packed predictions, and the gaps that hold if sinter's mask passes."""
    decode = partial(
        decoder.decode_batch,
        bit_packed_shots=True,
        bit_packed_predictions=True,
        return_gaps=True,
        postselected_observables=selected(postselected_observables_mask, decoder.num_observables),
    )
    return cast(Callable[..., tuple[np.ndarray, np.ndarray]], decode)


class _CompiledDecoder(sinter.CompiledDecoder):
    def __init__(self, decode: Callable[[np.ndarray], np.ndarray]) -> None:
        self._decode = decode

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        return self._decode(bit_packed_detection_event_data)
