"""Our CSV of rare-failure estimates: one row a replica. See docs/rare.md for its columns."""

import csv
import io
import json
import math
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from sinter_pcwd.analysis.replicas import WARNINGS, Replica
from sinter_pcwd.files.text import read_text

VERSION = 1
COLUMNS = ["version", "task_id", "decoder", "json_metadata", "seed", *Replica._fields]
HEADER = ",".join(COLUMNS)

# By task, then by seed.
Replicas = dict[str, dict[int, Replica]]


def replica_line(task_id: str, decoder: str, metadata: Any, seed: int, replica: Replica) -> str:
    row = replica._replace(rate=float(replica.rate), seconds=round(replica.seconds, 2))
    line = io.StringIO()
    metadata = json.dumps(metadata, separators=(",", ":"), sort_keys=True)
    csv.writer(line, lineterminator="\n").writerow(
        [VERSION, task_id, decoder, metadata, seed, *row]
    )
    return line.getvalue()


def resume_replicas(path: Path) -> Replicas:
    """Reads the file, creating it if need be, and drops a last line that was cut short."""
    data = path.read_bytes() if path.exists() else b""
    if HEADER.encode().startswith(data):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{HEADER}\n")
        return defaultdict(dict)
    if data.splitlines()[0] != HEADER.encode():
        raise ValueError(
            f"cannot append to {path}: it does not start with the header of sinter-pcwd estimate "
            "in plain UTF-8; sinter's statistics need a file of their own"
        )
    *lines, rest = read_text(path).split("\n")
    replicas = _parse(path, lines[1:])
    if rest:
        # Only `seconds` is last, so a row with all its fields lacks nothing that counts.
        try:
            replicas = _parse(path, [*lines[1:], rest])
            with path.open("a") as file:
                file.write("\n")
        except ValueError:
            print(f"{path}: dropped a last line that was cut short", file=sys.stderr)
            with path.open("r+b") as file:
                file.truncate(max(data.rfind(b"\n"), data.rfind(b"\r")) + 1)
    return replicas


def _parse(path: Path, lines: list[str]) -> Replicas:
    replicas: Replicas = defaultdict(dict)
    for number, line in enumerate(lines, 2):
        if line.strip(", ") and line != HEADER:  # Files joined by `cat` repeat their header.
            try:
                task_id, seed, replica = _parse_row(next(csv.reader([line], strict=True)))
            except (ValueError, csv.Error) as error:
                raise ValueError(f"{path}, line {number}: {error}; mend or delete it") from error
            replicas[task_id][seed] = replica  # One that is there twice counts once.
    return replicas


def _parse_row(fields: list[str]) -> tuple[str, int, Replica]:
    fields = [field.strip() for field in fields]
    if fields[0].isdecimal() and int(fields[0]) != VERSION:
        raise ValueError(f"it has format version {fields[0]}, from a newer sinter-pcwd")
    if len(fields) != len(COLUMNS):
        raise ValueError(f"it has {len(fields)} fields, not {len(COLUMNS)}")
    _, task_id, _, _, seed, *values = fields
    kinds = Replica.__annotations__.values()
    replica = Replica(*(kind(value) for kind, value in zip(kinds, values, strict=True)))
    counts_fit = 0 <= replica.start_failures <= replica.start_shots
    counts_fit &= 0 <= replica.plain_kept <= replica.plain_shots > 0
    if not (counts_fit and 0 <= replica.rate < math.inf and replica.warning in ("", *WARNINGS)):
        raise ValueError("its rate, counts or warning are impossible")
    return task_id, int(seed), replica
