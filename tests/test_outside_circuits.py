"""Circuits from other projects. They are not shipped: see CONTRIBUTING.md."""

import numpy as np
import pytest
from helpers import ENSEMBLES, GENERAL, assert_valid, build, failed, model_of, replay, sample
from scipy.special import expit

MEMORIES = [f"{kind}_d{d}_r{d}_si1000_p0.002" for kind in ("superdense", "midout") for d in (5, 7)]
OTHERS = [
    "color2surface_d5_transit_p100",
    "midout_color_code_d9_r36_p1000",
    "phenom_color_code_d5_r5_p1000_with_ignored",
    "rep_code_rg_d9_transit_p10",
    "surface_code_d5_r5_p1000",
    "toric_superdense_color_code_epr_d12_r5_p1000",
]


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("file", MEMORIES + OTHERS)
def test_corrections_match(outside_circuit, file, name):
    circuit = outside_circuit(file)
    assert_valid(model_of(circuit), build(model_of(circuit), name), sample(circuit, 30)[0])


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize("file", MEMORIES)
def test_every_single_error_is_corrected(outside_circuit, file, name):
    dem = model_of(outside_circuit(file))
    assert not failed(build(dem, name), *replay(dem, np.eye(dem.num_errors, dtype=bool))).any()


@pytest.mark.parametrize(
    "file, shots",
    [("dense488_d7_r7_p0.001", 200_000), ("single_ancilla_d7_r7_cx_only_p0.005", 40_000)],
)
def test_gaps_hold_under_broad_hook_errors(outside_circuit, file, shots):
    circuit = outside_circuit(file)
    events, flips = sample(circuit, shots)
    found, gaps = build(model_of(circuit), "pcwd-fast").decode_batch(events, return_gaps=True)
    sure = gaps > 4
    assert (found != flips)[sure].sum() < 3 * expit(-gaps[sure]).sum()


@pytest.mark.parametrize("name", GENERAL)
def test_color_code_stim(name):
    package = pytest.importorskip("color_code_stim")
    noise = package.NoiseModel.uniform_circuit_noise(0.002)
    circuit = package.ColorCode(d=5, rounds=5, circuit_type="tri", noise_model=noise).circuit
    decoder, (events, flips) = build(model_of(circuit), name), sample(circuit, 300)
    assert_valid(model_of(circuit), decoder, events)
    assert failed(decoder, events, flips).mean() < 0.3 * flips.mean()
