"""The circuits, shots and decoders that the benchmarks share."""

import argparse
import re
import sys
import time
from pathlib import Path

import numpy as np
import sinter
import stim
from logical_circuits import GATES, mirror_circuit
from noisy_circuits import deformed, erased_and_depolarized, scaled
from other_codes import bicycle, chain, colour_3d, ring

from sinter_pcwd import (
    memory_circuit,
    sinter_decoders,
    superdense_circuit,
    toric_code,
    triangular_code,
)

PEERS = ("chromobius", "tesseract", "tesseract-sparse", "bposd", "mwpf", "relay-bp")
WORKLOAD_HELP = (
    "family:size:p, with a family from workloads.py; kind-patches-layers:d:p, with a kind from "
    "logical_circuits.py; or a circuit file without .stim, and with @factor for other noise"
)
POSTSELECTED = "+mask"  # After a file's name.
GATE_NOISE = (
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)


def stims(task):
    return lambda d, p: stim.Circuit.generated(
        task, distance=d, rounds=d, **dict.fromkeys(GATE_NOISE, p)
    )


FAMILIES = {
    "toric": lambda size, p: memory_circuit(toric_code(size), p=p),
    "triangular": lambda d, p: memory_circuit(triangular_code(d), p=p),
    "488": lambda d, p: memory_circuit(triangular_code(d, tiling="4.8.8"), p=p),
    "bit-flip": lambda d, p: memory_circuit(triangular_code(d), p=p, noise="bit-flip"),
    "phenomenological": lambda d, p: memory_circuit(triangular_code(d), p=p, rounds=d),
    "deformed": lambda d, p: deformed(triangular_code(d), p, p / 50),
    "erasure": lambda d, p: erased_and_depolarized(triangular_code(d), p, p / 6),
    "superdense": lambda d, p: superdense_circuit(d, p=p),
    "superdense-z": lambda d, p: superdense_circuit(d, p=p, basis="Z"),
    "superdense-uniform": lambda d, p: superdense_circuit(d, p=p, noise="uniform"),
    "surface": stims("surface_code:rotated_memory_x"),
    "repetition": stims("repetition_code:memory"),
    "chain": chain,
    "ring": ring,
    "bicycle": bicycle,
    "3d": colour_3d,
}


def parser(description: str) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--circuits", type=Path, help="a folder with other projects' circuits")
    result.add_argument("--seed", type=int, default=2026)
    return result


def load(name: str, folder: Path | None) -> stim.Circuit | None:
    """The workload's circuit. For a file that is absent, says so and returns None."""
    if ":" in name:
        family, size, p = name.split(":")
        if (kind := family.split("-"))[0] in GATES:
            return mirror_circuit(kind[0], int(kind[1]), int(kind[2]), int(size), float(p))
        return FAMILIES[family](int(size), float(p))
    name, _, factor = name.removesuffix(POSTSELECTED).partition("@")
    if folder is None or not (folder / f"{name}.stim").exists():
        print(f"skipped {name}: give --circuits a folder that holds it", file=sys.stderr)
        return None
    circuit = stim.Circuit.from_file(folder / f"{name}.stim")
    return scaled(circuit, float(factor)) if factor else circuit


def selected_detectors(name: str, circuit: stim.Circuit) -> np.ndarray:
    """Those that discard a shot, by the convention of magic-state cultivation."""
    places = circuit.get_detector_coordinates()
    marked = np.array([len(places[d]) <= 4 or places[d][4] == -9 for d in sorted(places)], bool)
    return marked & name.endswith(POSTSELECTED)


def model_of(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def sample(circuit: stim.Circuit, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    sampler = circuit.compile_detector_sampler(seed=seed)
    return sampler.sample(shots, separate_observables=True, bit_packed=True)


def sinter_decoder(name: str):
    if name == "chromobius":
        import chromobius

        return chromobius.sinter_decoders()[name]
    if name.startswith("tesseract"):
        import tesseract_decoder

        sparse = "-sparsify-color-code-like" * (name == "tesseract-sparse")
        return tesseract_decoder.make_tesseract_sinter_decoders_dict()[
            "tesseract-short-beam" + sparse
        ]
    if name == "mwpf":
        from mwpf.sinter_decoders import SinterMWPFDecoder

        return SinterMWPFDecoder(cluster_node_limit=50)
    if name == "relay-bp":
        from relay_bp.stim import SinterDecoder_RelayBP

        # As in its README's example for the gross code.
        return SinterDecoder_RelayBP(gamma0=0.1, pre_iter=80, num_sets=60, stop_nconv=1)
    if name == "bposd":
        import stimbposd

        return stimbposd.SinterDecoder_BPOSD(max_bp_iters=30, osd_order=10)
    if name == "pcwd-literal":
        from sinter_pcwd import SinterDecoder, TwoStageSettings

        return SinterDecoder(TwoStageSettings(literal=True))
    return (sinter.BUILT_IN_DECODERS | sinter_decoders())[name]


def warm_up(name: str) -> None:
    """Kernels compile, or load from the cache, at their first call; keep that out of a timing."""
    if "matching" in name:
        return
    circuit = memory_circuit(toric_code(1), p=0.1)
    compiled = sinter_decoder(name).compile_decoder_for_dem(dem=model_of(circuit))
    timed_decode(compiled, sample(circuit, 256, seed=0)[0])


def timed_decode(compiled, events: np.ndarray) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    predictions = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    return predictions, time.perf_counter() - start


def peak_bytes() -> int:
    """Of this process, on Linux. `getrusage` would count the peak of its parent too."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))
