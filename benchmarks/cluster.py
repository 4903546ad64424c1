"""Throughput of `sinter-pcwd collect` beside `sinter collect`, and the cost of one chunk."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sinter

from sinter_pcwd import collect_on_cluster, memory_circuit, toric_code
from sinter_pcwd.cluster import ledger
from sinter_pcwd.cluster.client import open_client

SHOTS = 1_000_000
REPEATS = 3
CHUNKS = 1500
CIRCUIT = memory_circuit(toric_code(4), p=0.1)


def wall_seconds(shots: int, program: str, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        CIRCUIT.to_file(Path(folder, "c.stim"))
        command = [Path(sys.executable).with_name(program), "collect", "--circuits", "c.stim"]
        command += ["--decoders", "pcwd-fast", "--max_shots", str(shots), "--quiet", *flags]
        start = time.perf_counter()
        subprocess.run([*command, "--save_resume_filepath", "s.csv"], cwd=folder, check=True)
        return time.perf_counter() - start


def both(shots: int) -> tuple[float, float]:
    stock = wall_seconds(shots, "sinter", "--processes", "2")
    return stock, wall_seconds(shots, "sinter-pcwd", "--local_workers", "2")


def chunk_milliseconds() -> float:
    """Processor time of the client and the scheduler, which share this process."""
    ledger.FIRST_CHUNK, ledger.CHUNK_SECONDS = 1, 1e-9  # One shot a chunk.
    task = sinter.Task(circuit=CIRCUIT, decoder="vacuous")
    with open_client(local_workers=2) as client:
        start = time.process_time()
        collect_on_cluster([task], client, max_shots=CHUNKS)
        return 1000 * (time.process_time() - start) / CHUNKS


if __name__ == "__main__":
    both(100)  # Fills the kernel cache.
    for shots in (100, SHOTS):
        runs = [both(shots) for _ in range(REPEATS)]
        stock, ours = map(statistics.fmean, zip(*runs, strict=True))
        each = ", ".join(f"{a / b:.2f}" for a, b in runs)
        print(f"{shots:,} shots: sinter {stock:.1f} s, ours {ours:.1f} s: {stock / ours:.2f}x")
        print(f"  run by run: {each}", flush=True)
    print(f"scheduler and client: {chunk_milliseconds():.1f} ms a chunk")
