"""The circuits, shots and decoders that the benchmarks share."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import sinter
import stim
from fitting.models import FAMILY_OF
from logical_circuits import GATES, mirror_circuit
from lossy_circuits import lossy_memory, with_result_noise
from noisy_circuits import deformed, erased_and_depolarized, scaled, uneven
from other_codes import (
    bicycle,
    bicycle_checks,
    bit_flip_memory,
    chain,
    colour_3d,
    css_memory,
    hamming_product_checks,
    ring,
)
from uneven_circuits import (
    early_measurement,
)

from sinter_pcwd import (
    EnsembleSettings,
    SinterDecoder,
    TwoStageSettings,
    add_loss,
    memory_circuit,
    sinter_decoders,
    sinter_samplers,
    superdense_circuit,
    toric_code,
    triangular_code,
)

PRESETS = ["pcwd-correlated", "pcwd-fast"]
SLOW = {"tesseract", "bposd", "mwpf", "relay-bp", "pcwd", "pcwd-ml"}  # These go shot by shot.
POSTSELECTED = "+mask"  # After a file's name.
ANALOG_ERROR = 0.02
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


def measured_early(d, p):
    """By then a default stream has committed once, at d=5 and 7."""
    return early_measurement(d, p, before=4 * d + 2, after=2 * d)


def one_ancilla(tiling, d, p):
    """Its hook errors cost distance."""
    checks = triangular_code(d, tiling=tiling).check_matrix.toarray()
    return css_memory(checks, checks, d - 2, p)


def lossy_computation(kind, d, loss):
    return add_loss(mirror_circuit(kind, 4, 4, d, 0.001, loss_check="ideal"), gate=loss)


FAMILIES = {
    "toric": lambda size, p: memory_circuit(toric_code(size), p=p),
    "triangular": lambda d, p: memory_circuit(triangular_code(d), p=p),
    "488": lambda d, p: memory_circuit(triangular_code(d, tiling="4.8.8"), p=p),
    "bit-flip": lambda d, p: memory_circuit(triangular_code(d), p=p, noise="bit-flip"),
    "bit-flip-488": lambda d, p: memory_circuit(
        triangular_code(d, tiling="4.8.8"), p=p, noise="bit-flip"
    ),
    "phenomenological": lambda d, p: memory_circuit(triangular_code(d), p=p, rounds=d),
    "deformed": lambda d, p: deformed(triangular_code(d), p, p / 50),
    "erasure": lambda d, p: erased_and_depolarized(triangular_code(d), p, p / 6),
    "pure-erasure": lambda d, p: memory_circuit(triangular_code(d), p=p, noise="erasure"),
    "superdense": lambda d, p: superdense_circuit(d, p=p),
    "superdense-z": lambda d, p: superdense_circuit(d, p=p, basis="Z"),
    "superdense-uniform": lambda d, p: superdense_circuit(d, p=p, noise="uniform"),
    "superdense-5d": lambda d, p: superdense_circuit(d, p=p, rounds=5 * d),
    "superdense-12d": lambda d, p: superdense_circuit(d, p=p, rounds=12 * d),
    "superdense-uneven": lambda d, p: uneven(superdense_circuit(d, p=p), np.random.default_rng(1)),
    "surface": stims("surface_code:rotated_memory_x"),
    "repetition": stims("repetition_code:memory"),
    "chain": chain,
    "ring": ring,
    "bicycle": bicycle,
    "bicycle-circuit": lambda n, p: css_memory(*bicycle_checks(n), 4, p),
    "product": lambda size, p: bit_flip_memory(*hamming_product_checks(size), p),
    "product-circuit": lambda size, p: css_memory(*hamming_product_checks(size), 4, p),
    "one-ancilla": partial(one_ancilla, "6.6.6"),
    "one-ancilla-488": partial(one_ancilla, "4.8.8"),
    "3d": colour_3d,
    "early-measurement": lambda d, p: measured_early(d, p)[0],
    # In the rest, p is the probability of loss.
    "loss": lossy_memory,
    "loss-unchecked": partial(lossy_memory, check=None),
    "loss-teleported": partial(lossy_memory, check="teleport"),
    "loss-si1000-z": partial(lossy_memory, noise="si1000", basis="Z"),
    "loss-pairs": partial(lossy_memory, kind="pair"),
    "leakage": partial(lossy_memory, kind="leakage"),
    "loss-cx": partial(lossy_computation, "cx"),
    "loss-clifford": partial(lossy_computation, "clifford"),
    "only-loss": partial(lossy_memory, p=0),
    "only-loss-teleported": partial(lossy_memory, p=0, check="teleport"),
    "analog": lambda d, p: with_result_noise(
        lossy_memory(d, p, check="ideal" if p else None), ANALOG_ERROR
    ),
}


class Absent(FileNotFoundError):
    """Another project's data."""


def outside(variable: str, name: str) -> Path:
    if not (path := Path(os.environ.get(variable, ""), name)).exists():
        raise Absent(f"set {variable} to a folder that holds {name}; see CONTRIBUTING.md")
    return path


def load(name: str) -> stim.Circuit:
    """A name is family:size:p; or kind-patches-layers:d:p, with a kind from `logical_circuits.py`;
    or a file in CIRCUITS without .stim, and with @factor for other noise."""
    if ":" in name:
        family, size, p = name.split(":")
        if (kind := family.split("-"))[0] in GATES:
            return mirror_circuit(kind[0], int(kind[1]), int(kind[2]), int(size), float(p))
        return FAMILIES[family](int(size), float(p))
    name, _, factor = name.removesuffix(POSTSELECTED).partition("@")
    circuit = stim.Circuit.from_file(outside("CIRCUITS", f"{name}.stim"))
    return scaled(circuit, float(factor)) if factor else circuit


def selected_detectors(name: str, circuit: stim.Circuit) -> np.ndarray:
    """Those that discard a shot, by the convention of magic-state cultivation."""
    places = circuit.get_detector_coordinates()
    marked = np.array([len(places[d]) <= 4 or places[d][4] == -9 for d in sorted(places)], bool)
    return marked & name.endswith(POSTSELECTED)


def mask_of(name: str, circuit: stim.Circuit) -> np.ndarray | None:
    selected = selected_detectors(name, circuit)
    return np.packbits(selected, bitorder="little") if selected.any() else None


def model_of(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def model_for(decoder: str, circuit: stim.Circuit) -> stim.DetectorErrorModel:
    decomposed = "matching" in decoder
    return circuit.detector_error_model(
        approximate_disjoint_errors=True, decompose_errors=decomposed
    )


def sinter_decoder(name: str) -> sinter.Decoder | sinter.Sampler:
    """Ours, a peer, or "margin=X" for `pcwd-correlated` with that `log_effort`."""
    if name == "chromobius":
        import chromobius

        return chromobius.sinter_decoders()[name]
    if name == "tesseract":
        import tesseract_decoder

        return tesseract_decoder.make_tesseract_sinter_decoders_dict()["tesseract-short-beam"]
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
        return SinterDecoder(TwoStageSettings(literal=True))
    if name.startswith("margin="):
        return SinterDecoder(EnsembleSettings(log_effort=float(name.removeprefix("margin="))))
    return (sinter.BUILT_IN_DECODERS | sinter_decoders() | sinter_samplers())[name]


FILE_TITLES = {
    "midout_d7_r7_si1000_p0.002": "middle-out d=7, p=0.002",
    "midout_color_code_d9_r36_p1000": "middle-out d=9, 36 rounds, p=0.001",
    "dense488_d7_r7_p0.001": "dense 4.8.8 d=7, p=0.001",
    "single_ancilla_d7_r7_si1000_p0.001": "single-ancilla d=7, p=0.001",
    "single_ancilla_d7_r7_cx_only_p0.005": "single-ancilla d=7, CX noise only, p=0.005",
    "surface_d11_r11_si1000_p0.002": "surface code d=11, p=0.002",
    "bicycle72_r6_si1000_p0.002": "[[72,12,6]] circuit, p=0.002",
    "bicycle72_r6_si1000_p0.002@1.3": "[[72,12,6]] circuit, p=0.0026",
    "gross_r12_uniform_p0.004": "gross code, Z memory, p=0.004",
    "cultivation_d3_to_d15_p0.001+mask": "cultivation, postselected",
}


def training_mark(name: str) -> str:
    """For a workload that the ensemble's fit was trained on."""
    return " †" * (name in FAMILY_OF)


def title(name: str) -> str:
    """A workload as the docs call it."""
    if ":" not in name:
        return FILE_TITLES[name]
    family, size, p = name.split(":")
    if (kind := family.split("-"))[0] in GATES:
        gates = {"cx": "CX", "clifford": "H, S and CX", "cz": "H, S, CX and CZ"}[kind[0]]
        noise = f", p={p}" * (p != "0.001")
        return f"{gates}, {kind[1]} patches, {kind[2]} layers, d={size}{noise}{training_mark(name)}"
    letter = {"toric": "L", "3d": "L", "bicycle": "n"}.get(family, "d")
    names = {
        "bit-flip-488": "bit-flip 4.8.8",
        "488": "triangular 4.8.8",
        "3d": "3D colour code",
        "superdense-z": "superdense Z",
        "surface": "surface code",
    }
    code = names.get(family, family.removesuffix("-12d"))
    return f"{code} {letter}={size}, p={p}{training_mark(name)}"
