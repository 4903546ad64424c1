"""The account of one task in a cluster run: what is done, what is out, and what to ask for next."""

import math
from dataclasses import dataclass
from typing import Any

import sinter

CHUNK_SECONDS = 1.0
FIRST_CHUNK = 16
MAX_GROWTH = 8


@dataclass
class Ledger:
    job: Any  # The future of the prepared job.
    total: sinter.TaskStats
    max_shots: float
    max_errors: float
    shots_out: int = 0
    # Of this run alone: earlier rows may come from other machines.
    timed_shots: int = 0
    timed_seconds: float = 0

    @property
    def done(self) -> bool:
        return self.total.shots >= self.max_shots or self.total.errors >= self.max_errors

    def next_chunk(self, threads: int) -> int:
        """How many shots to hand out next; 0 if those that are out should finish the task."""
        if self.done:
            return 0
        total = self.total
        # Until errors show, assume that one is about due.
        likely_needed = (self.max_errors - total.errors) * (total.shots + 1) / (total.errors + 1)
        needed = min(self.max_shots - total.shots, max(likely_needed, FIRST_CHUNK))
        timely = CHUNK_SECONDS * self.timed_shots / max(self.timed_seconds, 1e-9)
        size = min(timely, MAX_GROWTH * self.timed_shots) if self.timed_shots else FIRST_CHUNK
        # Toward the end, smaller chunks keep every worker busy.
        size = min(size, max(needed / threads, size / MAX_GROWTH))
        return math.ceil(max(0, min(size, needed - self.shots_out)))

    def record(self, asked: int, result: sinter.AnonTaskStats) -> sinter.TaskStats:
        """Counts a finished chunk, and returns its row."""
        row = sinter.TaskStats(
            strong_id=self.total.strong_id,
            decoder=self.total.decoder,
            json_metadata=self.total.json_metadata,
            shots=result.shots,
            errors=result.errors,
            discards=result.discards,
            seconds=result.seconds,
            custom_counts=result.custom_counts,
        )
        self.total += row
        self.shots_out -= asked
        self.timed_shots += result.shots
        self.timed_seconds += result.seconds
        return row
