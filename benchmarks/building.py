"""The cost of building a decoder, in a process that loads no more than a user's would."""

import pickle
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import stim

import sinter_pcwd


def cost(kind: str, small: stim.Circuit, circuit: stim.Circuit, shots: int = 0) -> dict[str, float]:
    """The seconds of the build, and the peak of memory after each step. Building for the `small`
    circuit first loads the kernels. `multiprocessing` would import all the benchmarks again."""
    return _in_bare_process("_measure", kind, small, circuit, shots)


def peak_of_call(function: str, circuit: stim.Circuit, options: dict[str, Any]) -> int:
    """The peak of memory, in bytes, of one of the package's functions."""
    return _in_bare_process("_peak_of_call", function, circuit, options)


def _in_bare_process(*job: Any) -> Any:
    return pickle.loads(
        subprocess.check_output([sys.executable, __file__], input=pickle.dumps(job))
    )


def _peak_of_call(function: str, circuit: stim.Circuit, options: dict[str, Any]) -> int:
    str(getattr(sinter_pcwd, function)(circuit, **options))  # A budget is grouped when it is read.
    return _peak_bytes()


def _builder(kind: str) -> Callable[[Any], Any]:
    if kind == "Chromobius":
        from chromobius import compile_decoder_for_dem

        return compile_decoder_for_dem
    if kind.endswith(".from_circuit"):
        return getattr(sinter_pcwd, kind.partition(".")[0]).from_circuit
    front = getattr(sinter_pcwd, kind)
    return lambda dem: front.from_detector_error_model(dem, decoder="pcwd-correlated")


def _peak_bytes() -> int:
    """Of this process, on Linux. `getrusage` would count the peak of its parent too."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure(kind: str, small: stim.Circuit, circuit: stim.Circuit, shots: int) -> dict[str, float]:
    def model_of(own: stim.Circuit) -> Any:
        is_circuit = kind.endswith(".from_circuit")
        return own if is_circuit else own.detector_error_model(approximate_disjoint_errors=True)

    build = _builder(kind)
    build(model_of(small))
    found = {"loaded": _peak_bytes()}
    model = model_of(circuit)
    found |= {"errors": getattr(model, "num_errors", 0), "modelled": _peak_bytes()}
    start = time.perf_counter()
    decoder = build(model)
    found |= {"seconds": time.perf_counter() - start, "built": _peak_bytes()}
    if shots:
        decoder.decode_batch(circuit.compile_detector_sampler(seed=0).sample(shots))
    return found | {"decoded": _peak_bytes()}


if __name__ == "__main__":
    name, *arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(globals()[name](*arguments), sys.stdout.buffer)
