"""The CSV of rare-failure estimates, with one row per replica. See docs/reference/files.md.

Each version only adds columns, and each row names its version. So new rows can follow old ones,
under a header of their own, and no row is ever rewritten.
"""

import csv
import io
import json
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sinter_pcwd.analysis.replicas import WARNINGS, Replica
from sinter_pcwd.files.output import is_stream
from sinter_pcwd.files.stats import SEPARATORS
from sinter_pcwd.files.text import read_text

VERSION = 2


class Subject(NamedTuple):
    """What a replica measured, and how. Only replicas that agree in all of it are averaged."""

    task_id: str
    decoder: str
    json_metadata: str
    # Version 1 lacks the rest. Only one release wrote it.
    qubits: int = 0
    observables: int = 0  # Those in which a kept shot can fail.
    noise: str = ""
    package_version: str = "0.3.0"
    json_settings: str = "{}"


COLUMNS = ["version", *Subject._fields[:3], "seed", *Replica._fields, *Subject._fields[3:]]
WIDTHS = {1: COLUMNS.index("seconds") + 1, VERSION: len(COLUMNS)}
HEADERS = {version: ",".join(COLUMNS[:width]) for version, width in WIDTHS.items()}

Replicas = dict[Subject, dict[int, Replica]]  # Then by seed.
Saver = Callable[[Subject, int, Replica], None]


def compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=True)


def read_replicas(path: Path) -> Replicas:
    """Accepts the file however an editor saved it, and does not change it."""
    *lines, rest = read_text(path).split("\n")
    return _parse(path, [*lines, rest] if _is_whole(path, lines, rest) else lines)


@contextmanager
def resumed(path: Path | None) -> Iterator[tuple[Replicas, Saver]]:
    """The replicas so far, and what saves one more. It creates the file if need be."""
    if path is None:
        yield defaultdict(dict), lambda *_: None
        return
    replicas, header = (defaultdict(dict), "") if is_stream(path) else _repaired(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8", buffering=1) as file:
        if header != HEADERS[VERSION]:
            print(HEADERS[VERSION], file=file)
        yield replicas, lambda *row: print(_line(*row), file=file)


def _line(subject: Subject, seed: int, replica: Replica) -> str:
    fields = subject._asdict() | replica._asdict() | {"version": VERSION, "seed": seed}
    fields |= {name: float(fields[name]) for name in ("rate", "variance", "mask_share")}
    fields["seconds"], line = round(replica.seconds, 2), io.StringIO()
    csv.writer(line, lineterminator="").writerow(fields[name] for name in COLUMNS)
    return line.getvalue()


def _repaired(path: Path) -> tuple[Replicas, str]:
    """Drops a last line that was cut short. Also returns the last header."""
    data = path.read_bytes() if path.exists() else b""
    if not (
        HEADERS[VERSION].encode().startswith(data)
        or data.splitlines()[0].decode("latin-1") in HEADERS.values()
    ):
        raise ValueError(
            f"cannot append to {path}: it does not start with the header of sinter-pcwd estimate "
            "in plain UTF-8; sinter's statistics need a file of their own"
        )
    *lines, rest = read_text(path).split("\n") if data else [""]
    is_whole = _is_whole(path, lines, rest)
    lines += [rest] * is_whole
    replicas = _parse(path, lines) if lines else defaultdict(dict)
    if rest:
        with path.open("r+b") as file:
            file.seek(len(data) if is_whole else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1)
            file.write(b"\n" * is_whole)
            file.truncate()
    return replicas, next((line for line in reversed(lines) if line in HEADERS.values()), "")


def _is_whole(path: Path, lines: list[str], last: str) -> bool:
    """Whether a last line without a line break is complete. Parsing tells: version 2 ends with
    JSON, and version 1 with the seconds, which no rate depends on."""
    try:
        return bool(last.strip()) and _parse(path, [*lines, last]) is not None
    except ValueError:
        if lines:
            _parse(path, lines)
        print(f"{path}: dropped a last line that was cut short", file=sys.stderr)
        return False


def _parse(path: Path, lines: list[str]) -> Replicas:
    replicas: Replicas = defaultdict(dict)
    separator = ""
    for number, line in enumerate(lines, 1):
        if not line.strip(SEPARATORS + ' "') or line.startswith("sep="):
            continue
        try:
            if "task_id" in line.lower() and "{" not in line:  # `cat` repeats the header.
                separator = _separator_of(line)
            elif not separator:
                raise ValueError("the header of sinter-pcwd estimate must come first")
            else:
                reader = csv.reader([line.strip(" ")], delimiter=separator, strict=True)
                subject, seed, replica = _parse_row([field.strip() for field in next(reader)])
                replicas[subject][seed] = replica  # One that is there twice counts once.
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}, line {number}: {error}; mend or delete it") from error
    return replicas


def _separator_of(header: str) -> str:
    separator = max(SEPARATORS, key=header.count)
    names = [name.strip(' "\ufeff').lower() for name in header.rstrip(separator).split(separator)]
    if len(names) < WIDTHS[1] or names[: len(COLUMNS)] != COLUMNS[: len(names)]:
        raise ValueError("its columns are not those of sinter-pcwd estimate, in their order")
    return separator


def _parse_row(fields: list[str]) -> tuple[Subject, int, Replica]:
    version = int(fields[0])
    if version not in WIDTHS:
        raise ValueError(f"it has format version {version}, from a newer sinter-pcwd")
    if len(fields) < WIDTHS[version] or any(fields[WIDTHS[version] :]):
        raise ValueError(f"it has {len(fields)} fields, not {WIDTHS[version]}")
    row = dict(zip(COLUMNS[: WIDTHS[version]], fields, strict=False))
    subject, replica = Subject(**_values(Subject, row)), Replica(**_values(Replica, row))
    if not isinstance(json.loads(subject.json_settings), dict):
        raise ValueError("its json_settings are no JSON object")
    fits = 0 <= replica.start_failures <= replica.start_shots and 0 <= replica.rate < math.inf
    fits &= 0 <= replica.plain_kept <= replica.plain_shots > 0
    fits &= 0 <= replica.variance < math.inf and 0 <= replica.mask_share < math.inf
    if not (fits and replica.warning in ("", *WARNINGS)):
        raise ValueError("its rate, counts or warning are impossible")
    return subject, int(row["seed"]), replica


def _values(kind: type, row: dict[str, str]) -> dict[str, Any]:
    """Those fields of a named tuple that the row has."""
    values = {}
    for name in filter(row.__contains__, kind.__annotations__):
        try:
            values[name] = kind.__annotations__[name](row[name])
            if name.startswith("json_"):
                json.loads(row[name])
        except ValueError as error:
            raise ValueError(f"its {name} is {row[name]!r}, which cannot be read") from error
    return values
