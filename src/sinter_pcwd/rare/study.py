"""Replicas of many tasks on an executor, each saved as it ends."""

import multiprocessing
import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sinter_pcwd.analysis.replicas import FailureRate, Replica, combine
from sinter_pcwd.rare.job import Job
from sinter_pcwd.rare.record import Replicas, resumed
from sinter_pcwd.validation import without_exit

REPORT_SECONDS = 10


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
    if len({job.subject for job in jobs}) < len(jobs):
        raise ValueError("the same circuit, decoder and metadata occur twice; list each once")
    with resumed(path) as (done, save):
        _say_what_is_set_aside(jobs, done, path)
        pending = {
            executor.submit(_run_replica, job, own): (job.subject, own)
            for job in jobs
            for own in _new_seeds(seed, done[job.subject], replicas)
        }
        for future in _as_they_end(set(pending), progress):
            subject, own = pending[future]
            done[subject][own] = future.result()
            save(subject, own, done[subject][own])
    return [rate_of(done[job.subject]) for job in jobs]


def rate_of(by_seed: dict[int, Replica]) -> FailureRate:
    return combine([replica for _, replica in sorted(by_seed.items())])


def _say_what_is_set_aside(jobs: list[Job], done: Replicas, path: Path | None) -> None:
    ours = {job.subject.task_id: job.subject for job in jobs}
    others = [s for s in done if ours.get(s.task_id, s) != s]
    if others:
        versions = ", ".join(sorted({subject.package_version for subject in others}))
        print(
            f"{path}: {sum(len(done[s]) for s in others)} replicas of these tasks come from "
            f"another version or other decoder settings (sinter-pcwd {versions}); they stay in the "
            "file, and are not counted",
            file=sys.stderr,
        )


def _as_they_end(pending: set[Future[Replica]], progress: bool) -> Iterator[Future[Replica]]:
    """Of those that end together, any that failed come last, so that the others are saved."""
    total, start = len(pending), time.monotonic()
    while pending:
        finished, pending = wait(pending, REPORT_SECONDS, "FIRST_COMPLETED")
        yield from sorted(finished, key=lambda future: future.exception() is not None)
        if progress:
            seconds = time.monotonic() - start
            print(f"{total - len(pending)} of {total} replicas, {seconds:.0f} s", file=sys.stderr)


def _new_seeds(seed: int | None, done: dict[int, Replica], replicas: int) -> list[int]:
    """Random without a seed, so that the files of separate runs can be joined."""
    if seed is None:
        return [secrets.randbits(48) for _ in range(replicas - len(done))]
    seeds = (np.random.SeedSequence(seed).generate_state(replicas, np.uint64) >> 16).tolist()
    return [own for own in seeds if own not in done][: max(0, replicas - len(done))]


_worker = threading.local()


@without_exit()
def _run_replica(job: Job, seed: int) -> Replica:
    """Jobs are taken in turn, so a worker keeps only its last estimator."""
    key = job.subject, repr(job.decoder)
    if getattr(_worker, "key", None) != key:
        _worker.estimator, _worker.key = job.estimator(), key
    seeds = np.random.SeedSequence([seed, int(job.subject.task_id, 16)])
    return _worker.estimator.replica(seeds)[0]


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """A pool whose workers end with this block or this process, even amid a replica."""
    context = multiprocessing.get_context("spawn")
    parent_pipe, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(count, context, _exit_with_parent, (parent_pipe,)) as executor, held:
        yield executor


def _exit_with_parent(parent_pipe: Any) -> None:
    def end_with_it() -> None:
        with suppress(EOFError, OSError):
            parent_pipe.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()
