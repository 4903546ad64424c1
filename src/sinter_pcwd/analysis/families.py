"""Sorts statistics into families of circuits that differ only in size and error probability."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import sinter

Rows = list[sinter.TaskStats]
Metadata = dict[str, Any]


def split_into_families(
    stats: Iterable[sinter.TaskStats], size_key: str, p_key: str
) -> dict[str, Rows]:
    """By decoder, and by all metadata that does not follow from the size or from p."""
    by_decoder = defaultdict(list)
    for row in stats:
        for key in (size_key, p_key):
            value = row.json_metadata.get(key) if isinstance(row.json_metadata, dict) else None
            if not isinstance(value, int | float) or value < 0:
                raise ValueError(
                    f"the metadata {json.dumps(row.json_metadata)} has no number {key!r}; "
                    "name the right keys with size_key and p_key (--size_key and --p_key on "
                    "the command line)"
                )
        if row.shots > row.discards:
            by_decoder[row.decoder].append(row)
    families: dict[str, Rows] = defaultdict(list)
    for decoder, rows in by_decoder.items():
        for marks, family in _split(rows, (size_key, p_key), {}):
            common = _common_words(family)
            words = [*sorted(common.items()), *(m for m in marks.items() if m[0] not in common)]
            families[" ".join([decoder, *(f"{key}={value}" for key, value in words)])] += family
    return families


def without_size_keys(tasks: list[Metadata]) -> list[Metadata]:
    """Masks what only restates the distance d, as n=19 or code=tri_d5 would.

    A whole number counts only if it grows with d over three sizes. With two, or for any other
    value, a second family is as likely.
    """
    found = [dict(task) for task in tasks]
    for key in {key for task in tasks for key in task} - {"d", "path"}:
        for task, pattern in zip(found, _patterns(tasks, key, ("d",)), strict=True):
            if isinstance(task.get(key), str):
                task[key] = pattern
    counts = {k for task in tasks for k in task if all(type(t.get(k, 0)) is int for t in tasks)}
    words = [{k: v for k, v in task.items() if k not in {*counts, "path"}} for task in found]
    for kind in {json.dumps(own, sort_keys=True): own for own in words}.values():
        family = [task for task, own in zip(found, words, strict=True) if own == kind]
        for key in counts - {"d", "p", "r", "tick_rounds"}:
            pairs = sorted({(task["d"], task.get(key, 0)) for task in family})
            if len(pairs) >= 3 and all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(pairs)):
                for task in family:
                    task.pop(key, None)
    return found


def _split(
    rows: Rows, leads: tuple[str, str], marks: dict[str, str]
) -> Iterator[tuple[dict[str, str], Rows]]:
    """On the key with the fewest values first: within its families, the others may follow."""
    keys = {key for row in rows for key in row.json_metadata} - {"path", *leads}
    columns = {
        key: _patterns([row.json_metadata for row in rows], key, leads) for key in sorted(keys)
    }
    free = [k for k in columns if not any(_follows(columns[k], rows, lead) for lead in leads)]
    if not free:
        yield marks, rows
        return
    key = min(free, key=lambda key: len(set(columns[key])))
    groups = defaultdict(list)
    for value, row in zip(columns[key], rows, strict=True):
        groups[value].append(row)
    for value, group in groups.items():
        yield from _split(group, leads, marks | {key: value})


def _patterns(tasks: list[Metadata], key: str, leads: tuple[str, ...]) -> list[str]:
    """Each task's value. A name that spells out its size or p, as tri_d5, becomes tri_d<d>."""
    values = [task.get(key) for task in tasks]
    patterns = list(map(str, values))
    for lead in leads:
        numbers = defaultdict(set)
        for text, task in zip(map(str, values), tasks, strict=True):
            numbers[text].add(task[lead])
        for index, value in enumerate(values):
            if isinstance(value, str) and len(numbers[value]) == 1:
                number = re.escape(str(*numbers[value]))
                pieces = re.split(rf"(?<![\d.]){number}(?!\.?\d)", patterns[index])
                patterns[index] = f"<{lead}>".join(pieces)
    return patterns


def _follows(values: list[str], rows: Rows, lead: str) -> bool:
    """One to one, or constant. A bias that merely has its own range of p is a family."""
    pairs = {(row.json_metadata[lead], value) for row, value in zip(rows, values, strict=True)}
    return len(pairs) == len(dict(pairs)) and len(set(values)) in (1, len(pairs))


def _common_words(rows: Rows) -> dict[str, str]:
    return {
        key: value
        for key, value in rows[0].json_metadata.items()
        if isinstance(value, str) and key != "path"
        if all(row.json_metadata.get(key) == value for row in rows)
    }
