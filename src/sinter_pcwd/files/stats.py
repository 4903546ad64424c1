"""Reads sinter's CSV files with errors that name the line, and readies one for appending."""

import csv
import json
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import sinter

from sinter_pcwd.files.text import read_text

COLUMNS = [name.strip() for name in sinter.CSV_HEADER.split(",")]
SEPARATORS = ",;\t"


def read_stats(*paths: Path) -> list[sinter.TaskStats]:
    """The statistics in the files, summed for each task."""
    totals: dict[str, sinter.TaskStats] = {}
    for path in paths:
        for row in _parse(path, read_text(path).split("\n")):
            add_stats(totals, row)
    return list(totals.values())


def add_stats(totals: dict[str, sinter.TaskStats], row: sinter.TaskStats) -> None:
    totals[row.strong_id] = totals[row.strong_id] + row if row.strong_id in totals else row


def resume_stats(path: Path) -> list[sinter.TaskStats]:
    """Reads the file, creating it if need be, and mends a last line that was cut short."""
    header = sinter.CSV_HEADER.encode()
    data = path.read_bytes() if path.exists() else b""
    if header.startswith(data):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(header + b"\n")
        return []
    whole, newline, rest = data.rpartition(b"\n")
    if [name.strip() for name in data.split(b"\n")[0].decode("latin-1").split(",")] != COLUMNS:
        raise ValueError(
            f"cannot append to {path}: it does not start with sinter's header in plain UTF-8; "
            "save it with commas and without a byte-order mark, or choose another file"
        )
    _parse(path, whole.decode().splitlines() or [sinter.CSV_HEADER])  # Change no damaged file.
    if rest:
        with path.open("r+b") as file:
            if not newline or _is_whole_row(path, rest):
                file.seek(len(data))
                file.write(b"\n")
            else:
                print(f"{path}: dropped a last line that was cut short", file=sys.stderr)
                file.truncate(len(whole) + 1)
    return read_stats(path)


def _is_whole_row(path: Path, line: bytes) -> bool:
    try:
        return bool(_parse(path, [sinter.CSV_HEADER, line.decode()]))
    except ValueError:
        return False


def _parse(path: Path, lines: Iterable[str]) -> list[sinter.TaskStats]:
    header: list[str] = []
    rows, separator = [], ","
    for number, line in enumerate(lines, 1):
        try:
            if "strong_id" in line.lower() and "{" not in line:
                separator = max(SEPARATORS, key=line.count)
            reader = csv.reader([line.strip(" \ufeff")], delimiter=separator, strict=True)
            fields = [field.strip() for field in next(reader, [])]
            if not any(fields) or line.startswith("sep="):
                continue
            names = [field.lower() for field in fields]
            if set(COLUMNS[:-1]) <= set(names):  # Files joined by `cat` repeat their header.
                header = names
            elif not header:
                missing = ", ".join(name for name in COLUMNS[:-1] if name not in names)
                raise ValueError(f"the file must start with sinter's header, but lacks {missing}")
            elif len(fields) != len(header):
                raise ValueError(
                    f"it has {len(fields)} fields, not {len(header)}; is it cut short?"
                )
            else:
                rows.append(_parse_row(dict(zip(header, fields, strict=True))))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}, line {number}: {error}") from error
    if not header:
        raise ValueError(f"{path} is empty; give a CSV file that sinter wrote")
    return rows


def _parse_row(row: dict[str, str]) -> sinter.TaskStats:
    for name in ("shots", "errors", "discards"):
        if not row[name].isdecimal():
            raise ValueError(f"{name} is {row[name]!r}; write a whole number in plain digits")
    shots, errors, discards = (int(row[name]) for name in ("shots", "errors", "discards"))
    if errors + discards > shots:
        raise ValueError("it has more errors and discards than shots")
    if not row["strong_id"] or not row["decoder"]:
        raise ValueError("its strong_id or decoder is empty")
    try:
        metadata = json.loads(row["json_metadata"])
        counts = Counter(json.loads(row.get("custom_counts") or "{}"))
        return sinter.TaskStats(
            strong_id=row["strong_id"],
            decoder=row["decoder"],
            json_metadata=metadata,
            shots=shots,
            errors=errors,
            discards=discards,
            seconds=float(row["seconds"].replace(",", ".")),
            custom_counts=counts,
        )
    except (ValueError, TypeError, AssertionError) as error:
        raise ValueError(
            f"seconds must be a plain number, and json_metadata and custom_counts JSON ({error})"
        ) from error
