"""Sinter's collection on a Dask cluster. Dask schedules and retries; only the client counts."""

import math
import queue
import signal
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import sinter

from sinter_pcwd.cluster import worker
from sinter_pcwd.cluster.ledger import Ledger
from sinter_pcwd.codes.loss import require_no_loss
from sinter_pcwd.files.output import is_stream
from sinter_pcwd.files.stats import resume_stats
from sinter_pcwd.files.text import read_circuit, read_stim_text
from sinter_pcwd.plugin.adapter import sinter_decoders
from sinter_pcwd.plugin.gap_sampler import sinter_samplers
from sinter_pcwd.settings import LOSS_SAMPLERS
from sinter_pcwd.validation import require_integer

CHUNKS_PER_THREAD = 2  # One at work and one waiting, so that no worker idles between them.
POLL_SECONDS = 0.2
REPORT_SECONDS = 2.0
WAITING = "waiting for workers"


class _Plan(NamedTuple):
    task: sinter.Task
    text: str | None
    max_shots: float
    max_errors: float


def collect_on_cluster(
    tasks: Iterable[sinter.Task],
    client: Any,
    *,
    decoders: Iterable[str] | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    custom_decoders: Mapping[str, sinter.Decoder | sinter.Sampler] | None = None,
    save_resume_filepath: str | Path | None = None,
    print_progress: bool = False,
) -> list[sinter.TaskStats]:
    """Like `sinter.collect`, on the workers of a `distributed.Client`.

    The keyword arguments mean what they do there, and the two can resume each other's files.
    Returns the total for each task, earlier rows included.

    Examples:
        >>> from distributed import Client
        >>> task = sinter.Task(circuit=superdense_circuit(3, p=0.001))
        >>> with Client(n_workers=1, processes=False, dashboard_address=None) as client:
        ...     stats = collect_on_cluster([task], client, decoders=["pcwd-fast"], max_shots=100)
        >>> stats[0].shots
        100
    """
    known = {**sinter_decoders(), **sinter_samplers(), **(custom_decoders or {})}
    limits = {"max_shots": max_shots, "max_errors": max_errors}
    plans = [
        _Plan(task, text, *_limits(task, limits)) for task, text in _expand(tasks, decoders, known)
    ]
    path = None if save_resume_filepath is None else Path(save_resume_filepath)
    streams = path is not None and is_stream(path)
    earlier = {row.strong_id: row for row in resume_stats(path)} if path and not streams else {}
    _await_workers(client)
    ledgers = _open_ledgers(client, plans, known, earlier)
    with path.open("a", encoding="utf-8") if path else nullcontext() as file:
        if streams:
            print(sinter.CSV_HEADER, file=file, flush=True)
        _Run(client, ledgers, file, print_progress).finish()
    return [ledger.total for ledger in ledgers]


def _expand(
    tasks: Iterable[sinter.Task], decoders: Iterable[str] | None, known: Mapping[str, Any]
) -> Iterator[tuple[sinter.Task, str | None]]:
    """One task for each circuit and decoder. Files are read here: workers may lack them."""
    names = [decoders] if isinstance(decoders, str) else list(decoders or [])
    for task in tasks:
        circuit, text = task.circuit, None
        if circuit is None:
            circuit, text = read_circuit(task.circuit_path), read_stim_text(task.circuit_path)
        if task.decoder is None and not names:
            raise ValueError("a task names no decoder; pass decoders=[...]")
        for name in names if task.decoder is None else [task.decoder]:
            if name not in known and name not in sinter.BUILT_IN_SAMPLERS:
                choices = ", ".join(sorted({*known, *sinter.BUILT_IN_SAMPLERS}))
                raise ValueError(f"decoder is {name!r}; choose from {choices}, or add a custom one")
            if not isinstance(known.get(name), sinter.Sampler):
                require_no_loss(circuit, name, f"use {' or '.join(LOSS_SAMPLERS)}")
            yield worker.with_changes(task, circuit=circuit, decoder=name), text


def _limits(task: sinter.Task, shared: dict[str, int | None]) -> list[float]:
    limits = []
    for name, value in shared.items():
        given = [v for v in (value, getattr(task.collection_options, name)) if v is not None]
        for limit in given:
            require_integer(name, limit, 0)
        limits.append(min(given, default=math.inf))
    if min(limits) == math.inf:
        raise ValueError("a task would never end; give max_shots or max_errors")
    return limits


def _await_workers(client: Any) -> None:
    if not client.nthreads():
        print(WAITING, file=sys.stderr, flush=True)
        while not client.nthreads():
            time.sleep(POLL_SECONDS)


def _open_ledgers(
    client: Any, plans: list[_Plan], known: Mapping[str, Any], earlier: dict[str, sinter.TaskStats]
) -> list[Ledger]:
    def prepare(task: sinter.Task, text: str | None) -> tuple[Any, Any]:
        # Submitted, not scattered: Dask can then make a job again when its worker dies.
        custom = {task.decoder: known[task.decoder]} if task.decoder in known else {}
        job = worker.Job(task, custom, uuid.uuid4().hex, text)
        prepared = client.submit(worker.prepare, job, pure=False)
        return prepared, client.submit(worker.strong_id_of, prepared, pure=False)

    jobs = [prepare(plan.task, plan.text) for plan in plans]
    ids = client.gather([strong_id for _, strong_id in jobs])
    if len(set(ids)) < len(ids):
        raise ValueError("the same circuit, decoder and metadata occur twice; list each once")
    foreign = earlier.keys() - set(ids)
    ledgers = []
    for (task, text, max_shots, max_errors), (job, _), strong_id in zip(
        plans, jobs, ids, strict=True
    ):
        nothing = sinter.TaskStats(
            strong_id=strong_id, decoder=task.decoder, json_metadata=task.json_metadata
        )
        total = earlier.get(strong_id, nothing)
        if text is not None and foreign:
            # Version 0.1 rounded a file's probabilities to six digits, and so gave another id.
            rounded_job, rounded_id = prepare(task, None)
            if rounded_id.result() in foreign:
                rounded = earlier[rounded_id.result()]
                if strong_id in earlier:
                    total += rounded.to_anon_stats()
                else:
                    job, total = rounded_job, rounded
        ledgers.append(Ledger(job, total, max_shots, max_errors))
    return ledgers


class _Run:
    def __init__(
        self, client: Any, ledgers: list[Ledger], file: TextIO | None, print_progress: bool
    ) -> None:
        self._client, self._ledgers, self._file = client, ledgers, file
        self._print_progress = print_progress
        self._out: dict[Any, tuple[Ledger, int]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._said_waiting = 0, False

    def finish(self) -> None:
        next_report = 0.0
        with _deferred_interrupt() as interrupted:
            try:
                while not interrupted.is_set():
                    if time.monotonic() >= next_report:
                        # Asked again and again, because workers come and go.
                        self._threads = sum(self._client.nthreads().values())
                        self._report()
                        next_report = time.monotonic() + REPORT_SECONDS
                    self._hand_out()
                    if not self._out:
                        break
                    self._take_one()
            finally:
                self._salvage()
        self._report()

    def _hand_out(self) -> None:
        threads = max(1, self._threads)
        for ledger in self._ledgers:
            while len(self._out) < CHUNKS_PER_THREAD * threads:
                shots = ledger.next_chunk(threads)
                if shots == 0:
                    break
                future = self._client.submit(worker.sample_chunk, ledger.job, shots, pure=False)
                ledger.shots_out += shots
                self._out[future] = ledger, shots
                future.add_done_callback(self._finished.put)

    def _take_one(self) -> None:
        try:
            future = self._finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return
        if future.status in ("pending", "lost"):  # Its worker died, and Dask is redoing it.
            future.add_done_callback(self._finished.put)
        else:
            self._record(future, future.result())

    def _record(self, future: Any, result: sinter.AnonTaskStats) -> None:
        ledger, shots = self._out.pop(future)
        row = ledger.record(shots, result)
        if self._file:
            self._file.write(row.to_csv_line() + "\n")
            self._file.flush()

    def _salvage(self) -> None:
        """After an interrupt or an error: keeps the finished chunks, and cancels the rest."""
        with suppress(Exception):  # The cluster may be gone, and the first error matters more.
            for future in [future for future in self._out if future.status == "finished"]:
                self._record(future, future.result(timeout=5))
            self._client.cancel(list(self._out))

    def _report(self) -> None:
        if self._threads == 0 and self._out and (self._print_progress or not self._said_waiting):
            print(WAITING, file=sys.stderr)
            self._said_waiting = True
        elif self._print_progress:
            totals = [ledger.total for ledger in self._ledgers]
            print(
                f"{sum(ledger.done for ledger in self._ledgers)} of {len(totals)} tasks done, "
                f"{sum(total.shots for total in totals):,} shots, "
                f"{sum(total.errors for total in totals):,} errors, {self._threads} worker threads",
                file=sys.stderr,
            )


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Holds back the first Ctrl-C, so that it cannot fall between counting and writing a chunk."""
    interrupted = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupted
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupted.is_set():
            raise KeyboardInterrupt
