"""The costs of starting, and of collecting on a cluster."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import sinter
import timing
import workloads
from pages import duration, table

from sinter_pcwd import collect_on_cluster

WORKER = """
import sinter, sinter_pcwd as pcwd
circuit = pcwd.memory_circuit(pcwd.toric_code(4), p=0.1)
compiled = pcwd.SinterDecoder({name!r}).compile_decoder_for_dem(dem=circuit.detector_error_model())
events = circuit.compile_detector_sampler().sample(8, bit_packed=True)
compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
"""
WORKLOAD = "toric:4:0.1"
CHUNKS = 1500


def hook_seconds():
    command = [sys.executable, "-X", "importtime", "-c", "pass"]
    reports = (subprocess.run(command, capture_output=True, text=True).stderr for _ in range(9))
    found = (re.search(r"(\d+) \|\s+_sinter_pcwd_hook", report)[1] for report in reports)
    return statistics.median(map(int, found)) / 1e6


def worker_seconds(name):
    """With a cold cache of kernels, and with a warm one."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", WORKER.format(name=name)]
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "check": True}
        cold, *warm = (timing.seconds_of(subprocess.run, command, **options) for _ in range(4))
    return cold, statistics.median(warm)


def startup(results):
    rows = [
        ["our start-up hook, each time Python starts", duration(results.value(hook_seconds)), ""]
    ]
    for name, label in (
        ("pcwd-correlated", "`pcwd-correlated` or `pcwd-fast`"),
        ("pcwd", "`pcwd`"),
    ):
        rows.append(
            [
                f"starting a worker of {label}",
                *map(duration, results.value(worker_seconds, name)[::-1]),
            ]
        )
    yield "startup", table(["what", "time", "with no kernels cached"], rows)


def _collect_seconds(shots, program, *flags):
    with tempfile.TemporaryDirectory() as folder:
        workloads.load(WORKLOAD).to_file(Path(folder, "c.stim"))
        command = [Path(sys.executable).with_name(program), "collect", "--circuits", "c.stim"]
        command += ["--decoders", "pcwd-fast", "--max_shots", str(shots), "--quiet", *flags]
        command += ["--save_resume_filepath", "s.csv"]
        return timing.seconds_of(subprocess.run, command, cwd=folder, check=True)


def both_collects(shots):
    commands = ("sinter", "--processes", "2"), ("sinter-pcwd", "--local_workers", "2")
    runs = [[_collect_seconds(shots, *command) for command in commands] for _ in range(2)]
    return [statistics.fmean(own) for own in zip(*runs, strict=True)]


def chunk_seconds():
    """Processor time of the client and the scheduler, which share this process."""
    from sinter_pcwd.cluster import ledger
    from sinter_pcwd.cluster.client import open_client

    task = sinter.Task(circuit=workloads.load(WORKLOAD), decoder="vacuous")
    single_shots = patch.multiple(ledger, FIRST_CHUNK=1, CHUNK_SECONDS=1e-9)
    with single_shots, open_client(local_workers=2) as client:
        start = time.process_time()
        collect_on_cluster([task], client, max_shots=CHUNKS)
        return (time.process_time() - start) / CHUNKS


def cluster(results):
    rows = [
        [f"{n:,} shots", *map(duration, results.value(both_collects, n))] for n in (100, 400_000)
    ]
    rows.append(["client and scheduler, per chunk", "", duration(results.value(chunk_seconds))])
    yield "cluster", table(["", "`sinter collect`", "`sinter-pcwd collect`"], rows)


PARTS = startup, cluster
