"""The cost of the start-up hook, of a worker's start, and of compiling the kernels."""

import os
import re
import subprocess
import sys
import tempfile
import time

WORKER = """
import sinter, sinter_pcwd as pcwd
circuit = pcwd.memory_circuit(pcwd.toric_code(4), p=0.1)
compiled = pcwd.SinterDecoder({name!r}).compile_decoder_for_dem(dem=circuit.detector_error_model())
events = circuit.compile_detector_sampler().sample(8, bit_packed=True)
compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
"""


def hook_milliseconds() -> float:
    command = [sys.executable, "-X", "importtime", "-c", "pass"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return int(re.search(r"(\d+) \|\s+_sinter_pcwd_hook", report)[1]) / 1000


def worker_seconds(name: str, cache: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-c", WORKER.format(name=name)]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(f"hook: {sorted(hook_milliseconds() for _ in range(9))[4]:.2f} ms")
    for name in ("pcwd-correlated", "pcwd"):
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (worker_seconds(name, cache) for _ in range(4))
        print(f"{name}: cold {cold:.1f} s, warm {sorted(warm)[1]:.1f} s")
