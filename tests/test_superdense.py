import chromobius
import numpy as np
import pytest
import stim
from helpers import model_of, priors_of

from sinter_pcwd import superdense_circuit


@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize("noise", ["si1000", "uniform"])
@pytest.mark.parametrize(("distance", "qubits", "rounds"), [(3, 13, 1), (5, 37, 2), (7, 73, None)])
def test_it_is_a_memory_that_chromobius_decodes(distance, qubits, rounds, noise, basis):
    options = {"noise": noise, "basis": basis, "rounds": rounds}
    circuit = superdense_circuit(distance, p=0.0003, **options)
    assert circuit.num_qubits == qubits
    assert circuit.num_detectors == 3 * (distance**2 - 1) // 4 * (rounds or distance)
    assert len(circuit.missing_detectors()) == 0
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        4000, separate_observables=True, bit_packed=True
    )
    decoder = chromobius.compile_decoder_for_dem(model_of(circuit))
    wrong = decoder.predict_obs_flips_from_dets_bit_packed(events) != flips
    assert wrong.sum() < 0.15 * flips.sum()
    assert model_of(superdense_circuit(distance, p=0, **options)).num_errors == 0


@pytest.mark.parametrize("basis", "XZ")
def test_circuit_distance(basis):
    path = superdense_circuit(
        5, p=0.001, basis=basis, rounds=3
    ).search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=3,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    assert len(path) == 5


@pytest.mark.parametrize(("distance", "noise"), [(5, "si1000"), (7, "uniform"), (9, "si1000")])
def test_its_errors_are_those_of_the_published_circuits(outside_circuit, distance, noise):
    theirs = outside_circuit(f"superdense_d{distance}_r{distance}_{noise}_p0.001")
    ours = superdense_circuit(distance, p=0.001, noise=noise)
    priors = (priors_of(c.detector_error_model(flatten_loops=True)) for c in (ours, theirs))
    np.testing.assert_allclose(*map(np.sort, priors))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance": 4}, "odd"),
        ({"p": 0.3}, "from 0 to 0.2"),
        ({"noise": "biased"}, "si1000, uniform"),
        ({"basis": "Y"}, "'X' or 'Z'"),
        ({"rounds": 0}, "rounds is 0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        superdense_circuit(**{"distance": 3, "p": 0.001} | options)


def test_gen_names_it_for_sinter(command):
    _, out, _ = command("gen --code superdense --d 3 --p 0.001 --basis Z --out c")
    assert out == "c/code=superdense,d=3,noise=si1000,basis=Z,r=3,p=0.001.stim\n"
    assert stim.Circuit.from_file(out.strip()) == superdense_circuit(3, p=0.001, basis="Z")
    assert "goes with --code superdense" in command("gen --L 1 --p 0.1 --basis Z --out c")[2]
