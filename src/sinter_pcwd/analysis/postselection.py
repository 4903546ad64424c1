"""What is left of a task's failures when the shots of least gap are discarded."""

import re
from typing import NamedTuple

import numpy as np
import sinter

from sinter_pcwd.analysis.intervals import Estimate, binomial_estimate

GAP_COUNT = re.compile(r"([CE])(-?\d+(?:\.\d+)?)")


class Curve(NamedTuple):
    """One entry for each gap that occurs, rising: the shots with at least that gap."""

    cut_offs: np.ndarray
    kept: np.ndarray
    failures: np.ndarray
    masked: int  # Shots that the task's postselection masks discarded.

    @property
    def discarded(self) -> np.ndarray:
        """As a share of all shots, with the masked ones."""
        return 1 - self.kept / (self.kept[0] + self.masked)

    def rate(self, entry: int) -> Estimate:
        return binomial_estimate(int(self.failures[entry]), int(self.kept[entry]))

    def nearest(self, share: float) -> int:
        """The entry that discards closest to this share of the shots that passed the masks."""
        return int(np.abs(1 - self.kept / self.kept[0] - share).argmin())


def curve_of(stats: sinter.TaskStats) -> Curve | None:
    """None if the statistics count no gaps."""
    entries = [
        (float(match[2]), count, count * (match[1] == "E"))
        for key, count in stats.custom_counts.items()
        if count and (match := GAP_COUNT.fullmatch(key))
    ]
    if not entries:
        return None
    gaps, *columns = np.array(entries).T
    cut_offs, bins = np.unique(gaps, return_inverse=True)
    kept, failures = (np.bincount(bins, c)[::-1].cumsum()[::-1].astype(np.int64) for c in columns)
    if columns[0].min() < 0 or kept[0] > stats.shots:
        raise ValueError(
            f"the gap counts of {stats.decoder} do not fit its {stats.shots} shots; "
            "each shot must add 1 to one count C<n> or E<n>"
        )
    return Curve(cut_offs, kept, failures, stats.discards)


def task_labels(tasks: list[sinter.TaskStats]) -> list[str]:
    """The decoder and the metadata that tell each apart, and its id if those do not."""
    fields = [
        t.json_metadata if isinstance(t.json_metadata, dict) else {"metadata": t.json_metadata}
        for t in tasks
    ]
    shared = {
        key
        for key, value in fields[0].items()
        if value is None or (len(tasks) > 1 and all(own.get(key) == value for own in fields))
    }
    labels = [
        " ".join([task.decoder, *(f"{k}={v}" for k, v in sorted(own.items()) if k not in shared)])
        for task, own in zip(tasks, fields, strict=True)
    ]
    return [
        f"{label} ({task.strong_id})" if labels.count(label) > 1 else label
        for task, label in zip(tasks, labels, strict=True)
    ]
