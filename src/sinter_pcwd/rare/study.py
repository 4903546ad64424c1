"""Replicas of many tasks on an executor, each saved as it ends."""

import hashlib
import json
import multiprocessing
import os
import secrets
import signal
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import stim

from sinter_pcwd.analysis.replicas import FailureRate, Replica, combine
from sinter_pcwd.rare.estimator import Estimator, supported_model
from sinter_pcwd.rare.judge import AnyDecoder, Postselection
from sinter_pcwd.rare.record import replica_line, resume_replicas

REPORT_SECONDS = 10


@dataclass(frozen=True, eq=False)
class Job:
    circuit: str  # Its text: a pickle would round the probabilities.
    name: str
    decoder: AnyDecoder
    metadata: Any
    postselection: Postselection
    population: int
    max_shots: int

    @cached_property
    def task_id(self) -> str:
        """Like sinter's strong id, it holds the decoder's name but not its settings."""
        *masks, least_gap = self.postselection
        parts = [str(stim.Circuit(self.circuit)), self.name, self.metadata, float(least_gap)]
        parts += [[] if mask is None else mask.tolist() for mask in masks]
        parts += [self.population, self.max_shots]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]

    def estimator(self) -> Estimator:
        dem = supported_model(stim.Circuit(self.circuit))
        return Estimator(dem, self.decoder, self.postselection, self.population, self.max_shots)


def run_study(
    jobs: list[Job],
    executor: Executor,
    *,
    replicas: int,
    seed: int | None = None,
    path: Path | None = None,
    progress: bool = False,
) -> list[FailureRate]:
    """Tops each job up to so many replicas, counting those in the file."""
    if len({job.task_id for job in jobs}) < len(jobs):
        raise ValueError("the same circuit, decoder and metadata occur twice; list each once")
    done = resume_replicas(path) if path else defaultdict(dict)
    pending = {
        executor.submit(_run_replica, job, own): (job, own)
        for job in jobs
        for own in _new_seeds(seed, done[job.task_id], replicas)
    }
    total, start, failure = len(pending), time.monotonic(), None
    while pending and failure is None:
        finished, _ = wait(pending, REPORT_SECONDS, "FIRST_COMPLETED")
        for future in finished:
            job, own = pending.pop(future)
            if future.exception():
                failure = future
                continue
            replica = done[job.task_id][own] = future.result()
            if path:
                with path.open("a", encoding="utf-8") as file:
                    file.write(replica_line(job.task_id, job.name, job.metadata, own, replica))
        if progress:
            seconds = time.monotonic() - start
            print(f"{total - len(pending)} of {total} replicas, {seconds:.0f} s", file=sys.stderr)
    if failure:
        failure.result()
    return [combine([r for _, r in sorted(done[job.task_id].items())]) for job in jobs]


def _new_seeds(seed: int | None, done: dict[int, Replica], replicas: int) -> list[int]:
    """Random without a seed, so that the files of separate runs can be joined."""
    if seed is None:
        return [secrets.randbits(48) for _ in range(replicas - len(done))]
    seeds = (np.random.SeedSequence(seed).generate_state(replicas, np.uint64) >> 16).tolist()
    return [own for own in seeds if own not in done][: max(0, replicas - len(done))]


_worker = threading.local()


def _run_replica(job: Job, seed: int) -> Replica:
    """Jobs are taken in turn, so a worker keeps only its last estimator."""
    key = job.task_id, repr(job.decoder)
    if getattr(_worker, "key", None) != key:
        _worker.estimator, _worker.key = job.estimator(), key
    return _worker.estimator.replica(np.random.SeedSequence([seed, int(job.task_id, 16)]))[0]


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """They end with this block or this process, even amid a replica."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(count, context, _follow, (lifeline,)) as executor, held:
        yield executor


def _follow(lifeline: Any) -> None:
    def end_with_it() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()
