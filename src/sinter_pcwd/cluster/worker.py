"""What runs on a Dask worker: preparing a task as sinter does, and sampling chunks of it."""

import tempfile
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import sinter
import stim

from sinter_pcwd.cluster.sinter_internals import sampler_for
from sinter_pcwd.locks import Lock
from sinter_pcwd.model.dem import model_of
from sinter_pcwd.validation import without_exit

MAX_BATCH = 1024
MAX_COMPILED = 8  # Tasks are taken in turn, so older ones do not come back.


@dataclass
class Job:
    task: sinter.Task
    custom_decoders: dict[str, Any]
    key: str  # Unique to this task in this run.
    # Of a circuit's file. Sinter's workers read that whole, but a pickle keeps only six digits.
    text: str | None = None

    @property
    def circuit(self) -> stim.Circuit:
        return self.task.circuit if self.text is None else stim.Circuit(self.text)


@dataclass
class _Compiled:
    lock: Lock = field(default_factory=Lock)
    folder: tempfile.TemporaryDirectory[str] = field(default_factory=tempfile.TemporaryDirectory)
    sampler: sinter.CompiledSampler | None = None


_compiled: OrderedDict[str, _Compiled] = OrderedDict()
_compiled_lock = Lock()


def prepare(job: Job) -> Job:
    """Adds the error model that sinter would derive, on which the strong id depends."""
    task = job.task
    model = task.detector_error_model
    model = model_of(job.circuit) if model is None else model
    return replace(job, task=with_changes(task, detector_error_model=model))


def strong_id_of(job: Job) -> str:
    return job.task.strong_id()


@without_exit()
def sample_chunk(job: Job, shots: int) -> sinter.AnonTaskStats:
    """Each process seeds its sampler from the system, so that no two chunks are alike."""
    with _compiled_lock:
        if job.key not in _compiled:
            _compiled[job.key] = _Compiled()
        _compiled.move_to_end(job.key)
        compiled = _compiled[job.key]
        if len(_compiled) > MAX_COMPILED:
            _compiled.popitem(last=False)
    with compiled.lock:
        if compiled.sampler is None:
            task = with_changes(job.task, circuit=job.circuit)
            compiled.sampler = sampler_for(task, job.custom_decoders, Path(compiled.folder.name))
        total = sinter.AnonTaskStats()
        while total.shots < shots:
            total += compiled.sampler.sample(min(MAX_BATCH, shots - total.shots))
        return total


def with_changes(task: sinter.Task, **changes: Any) -> sinter.Task:
    kept = ("circuit", "decoder", "detector_error_model", "json_metadata", "collection_options")
    masks = ("postselection_mask", "postselected_observables_mask")
    return sinter.Task(**{name: getattr(task, name) for name in kept + masks} | changes)
