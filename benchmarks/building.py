"""The cost of building a decoder, in a process that loads no more than a user's would."""

import pickle
import re
import subprocess
import sys
import time
from pathlib import Path

import stim

from sinter_pcwd import Decoder


def cost(small: stim.Circuit, circuit: stim.Circuit, shots: int) -> dict[str, float]:
    """The seconds of the build, and the peak of memory after each step. Building for the `small`
    circuit first loads the kernels. `multiprocessing` would import all the benchmarks again."""
    job = pickle.dumps((small, circuit, shots))
    return pickle.loads(subprocess.check_output([sys.executable, __file__], input=job))


def _peak_bytes() -> int:
    """Of this process, on Linux. `getrusage` would count the peak of its parent too."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure(small: stim.Circuit, circuit: stim.Circuit, shots: int) -> dict[str, float]:
    Decoder.from_detector_error_model(small.detector_error_model(), decoder="pcwd-correlated")
    found = {"loaded": _peak_bytes()}
    model = circuit.detector_error_model(approximate_disjoint_errors=True)
    start = time.perf_counter()
    decoder = Decoder.from_detector_error_model(model, decoder="pcwd-correlated")
    found |= {"seconds": time.perf_counter() - start, "built": _peak_bytes()}
    decoder.decode_batch(circuit.compile_detector_sampler(seed=0).sample(shots))
    return found | {"errors": model.num_errors, "decoded": _peak_bytes()}


if __name__ == "__main__":
    pickle.dump(_measure(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
