"""Reads text files however an editor saved them, and Stim's models from them."""

import codecs
from pathlib import Path

import stim

from sinter_pcwd.model.dem import MAX_DETECTORS, require_within_limit

# UTF-32 goes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, *, errors: str = "strict") -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} is not Unicode text at byte {error.start}; save it as UTF-8"
        ) from error
    if "\0" in text:  # Stim would stop reading there.
        raise ValueError(f"{path} holds binary data; give a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_circuit(path: Path) -> stim.Circuit:
    return _parse(stim.Circuit, "circuit", path, _read_stim_text(path))


def read_model(path: Path) -> stim.DetectorErrorModel:
    """The file's detector error model, or that of its circuit."""
    text = _read_stim_text(path)
    lines = (line.strip() for line in text.splitlines())
    code = [line for line in lines if line and not line.startswith("#")]
    if not code:
        raise ValueError(f"{path} holds no instructions; give a circuit or a detector error model")
    is_dem = any(line.lower().startswith(("error(", "error[")) for line in code)
    if is_dem or path.suffix == ".dem":
        return _parse(stim.DetectorErrorModel, "detector error model", path, text)
    circuit = _parse(stim.Circuit, "circuit", path, text)
    require_within_limit("detectors", circuit.num_detectors, MAX_DETECTORS)
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def _read_stim_text(path: Path) -> str:
    # Only comments and tags go beyond ASCII, so their code page does not matter.
    return read_text(path, errors="replace")


def _parse(kind: type, name: str, path: Path, text: str) -> stim.Circuit | stim.DetectorErrorModel:
    try:
        return kind(text + "\n")
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not a valid Stim {name}: {error}") from error
