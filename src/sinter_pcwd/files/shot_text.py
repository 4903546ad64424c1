"""Shots in Stim's text formats, brought from how an editor saved them to how Stim reads them."""

import codecs
import io
import re
import sys
from collections.abc import Iterable, Iterator

from sinter_pcwd.files.text import encoding_of

TEXT_FORMATS = ("01", "hits", "dets")
_BITS_AND_BREAKS = re.compile(r"[01\r\n ]*")


def clean_lines(blocks: Iterable[bytes], shot_format: str, size: int) -> Iterator[list[str]]:
    """The whole lines of each block, for shots of `size` bits."""
    # In these two cases a blank line is a shot.
    keeps_blanks = shot_format == "hits" or (shot_format == "01" and size == 0)
    rest = ""
    for text in decoded(blocks):
        *lines, rest = (rest + text).split("\n")
        yield [line for line in map(str.strip, lines) if line or keeps_blanks]
    if last := rest.strip():
        if shot_format != "01":
            print("the last line has no line break; it is taken as a whole shot", file=sys.stderr)
        elif len(last) < size:
            raise ValueError(f"the last shot has {len(last)} of {size} bits; is it cut short?")
        yield [last]


def decoded(blocks: Iterable[bytes]) -> Iterator[str]:
    decoder = None
    for block in blocks:
        if decoder is None:
            unicode = codecs.getincrementaldecoder(encoding_of(block))("replace")
            decoder = io.IncrementalNewlineDecoder(unicode, translate=True)
        yield _require_text(decoder.decode(block))
    if decoder:
        yield _require_text(decoder.decode(b"", final=True))


def _require_text(text: str) -> str:
    # Files that were joined repeat their byte-order mark.
    text = text.replace("\ufeff", "")
    if "\0" in text or not text.isascii():
        raise ValueError("the input is not plain text; for binary shots give --in_format, as b8")
    return text


def text_format_of(block: bytes, num_detectors: int) -> str | None:
    """The text format that the start of a file plainly is in, if any."""
    text = block.decode(encoding_of(block), "replace").lstrip("\r\n")
    if re.match(r"shot[ \r\n]", text):
        return "dets"
    first = text.split("\n")[0].strip()
    is_whole = "\n" in text and len(first) >= num_detectors
    return "01" if is_whole and _BITS_AND_BREAKS.fullmatch(text) else None
