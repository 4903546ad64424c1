"""Decoders that report on the cluster that runs them. Workers import them from here."""

import os
import time
from pathlib import Path

import numpy as np
import sinter


class Logging(sinter.Decoder, sinter.CompiledDecoder):
    """Predicts no flip, slowly, and logs each compilation and batch in $TOY_LOG."""

    def compile_decoder_for_dem(self, *, dem):
        self._log("compiled")
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self._log(bit_packed_detection_event_data[:16].tobytes().hex())
        time.sleep(len(bit_packed_detection_event_data) / 10_000)
        return np.zeros((len(bit_packed_detection_event_data), 1), np.uint8)

    def _log(self, text):
        with Path(os.environ["TOY_LOG"]).open("a") as file:
            file.write(f"{os.getpid()} {text}\n")


class Raising(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        raise ZeroDivisionError("the toy broke")


class Exiting(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        raise SystemExit


def decoders():
    return {"logging": Logging(), "raising": Raising(), "exiting": Exiting()}
