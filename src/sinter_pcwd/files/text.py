"""Reads text files however an editor saved them, and Stim's models from them."""

import codecs
import itertools
import re
from pathlib import Path

import stim

from sinter_pcwd.codes.loss import require_no_loss
from sinter_pcwd.model.dem import MAX_DETECTORS, require_within_limit

MAX_NESTING = 1000  # Stim recurses without a limit, and would crash.
# UTF-32 goes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(start: bytes) -> str:
    """By the byte-order mark, or else by the zero bytes that UTF-16 gives ASCII."""
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def read_text(path: Path, *, errors: str = "strict") -> str:
    data = path.read_bytes()
    try:
        text = data.decode(encoding_of(data), errors)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} is not Unicode text at byte {error.start}; save it as UTF-8"
        ) from error
    if "\0" in text:  # Stim would stop reading there.
        raise ValueError(f"{path} holds binary data; give a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_circuit(path: Path) -> stim.Circuit:
    return _parse(stim.Circuit, "circuit", path, read_stim_text(path))


def read_model(path: Path, *, any_length: bool = False) -> stim.DetectorErrorModel:
    """The file's detector error model, or that of its circuit."""
    found = read_circuit_or_model(path, any_length=any_length)
    cure = "give the circuit and its raw results to predict --circuit"
    require_no_loss(found, "its detector error model", cure)
    if isinstance(found, stim.Circuit):
        return found.detector_error_model(approximate_disjoint_errors=True)
    return found


def read_circuit_or_model(
    path: Path, *, any_length: bool = False
) -> stim.Circuit | stim.DetectorErrorModel:
    text = read_stim_text(path)
    lines = (line.strip() for line in text.splitlines())
    code = [line for line in lines if line and not line.startswith("#")]
    if not code:
        raise ValueError(f"{path} holds no instructions; give a circuit or a detector error model")
    is_dem = any(line.lower().startswith(("error(", "error[")) for line in code)
    if is_dem or path.suffix == ".dem":
        return _parse(stim.DetectorErrorModel, "detector error model", path, text)
    circuit = _parse(stim.Circuit, "circuit", path, text)
    if not any_length:
        require_within_limit("detectors", circuit.num_detectors, MAX_DETECTORS)
    return circuit


def read_stim_text(path: Path) -> str:
    # Only comments and tags go beyond ASCII, so their code page does not matter.
    return read_text(path, errors="replace") + "\n"


def _parse(kind: type, name: str, path: Path, text: str) -> stim.Circuit | stim.DetectorErrorModel:
    _require_shallow(path, text)
    try:
        return kind(text)
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not a valid Stim {name}: {error}") from error


def _require_shallow(path: Path, text: str) -> None:
    braces = [m for m in re.findall(r"#.*|\[.*?\]|[{}]", text) if m in "{}"] if "{" in text else []
    if max(itertools.accumulate(1 if b == "{" else -1 for b in braces), default=0) > MAX_NESTING:
        raise ValueError(f"{path} nests more than {MAX_NESTING} repeat blocks; flatten some")
