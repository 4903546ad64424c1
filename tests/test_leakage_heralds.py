"""Models in which an error's probability holds given its herald, as deltakit-stim writes them."""

import pickle
import warnings

import numpy as np
import pytest
import stim
from helpers import GENERAL, build, long_case, model_of
from lossy_circuits import deltakit_memory, with_priors_by_hand

import sinter_pcwd as pcwd


def leaky_repetition(distance):
    """Each data qubit has a herald, after the checks, given which it is random."""
    effects = ["D0 L0", *(f"D{n} D{n + 1}" for n in range(distance - 2)), f"D{distance - 2}"]
    lines = [
        f"error(0.01) {e}\nerror(0.5) {e} ^ D{distance - 1 + n}" for n, e in enumerate(effects)
    ]
    return stim.DetectorErrorModel("\n".join(lines))


def shot(distance, checks, leaked):
    return np.isin(np.arange(2 * distance - 1), [*checks, *(distance - 1 + n for n in leaked)])


@pytest.mark.parametrize("name", [*GENERAL, "pcwd-stream"])
def test_heralds_are_recognised_and_become_priors(name):
    decoder = pickle.loads(pickle.dumps(build(leaky_repetition(9), name)))
    shots = [shot(9, [0], []), shot(9, [0], range(1, 9)), shot(9, [], [0])]
    assert decoder.decode_batch(shots).tolist() == [[1], [0], [0]]
    assert decoder.decode(shots[1]).tolist() == [0]


def test_a_doubtful_model_gets_a_warning_that_names_the_argument():
    dem, leaked = leaky_repetition(3), shot(3, [0], [1, 2])
    with pytest.warns(UserWarning, match="leakage_heralds="):
        build(dem, "pcwd-fast")
    with warnings.catch_warnings(action="error"):
        assert build(dem, "pcwd-fast", leakage_heralds=[2, 3, 4]).decode(leaked).tolist() == [0]
        assert build(dem, "pcwd-fast", leakage_heralds=[]).decode_to_errors([0, 0, 1, 0, 0])[1] == 1
    with pytest.raises(ValueError, match="share an error"):
        build(dem, "pcwd-fast", leakage_heralds=[0, 2])


def test_gauge_detectors_and_erasure_are_no_leakage():
    text = str(
        stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=5,
            rounds=9,
            after_clifford_depolarization=0.001,
        )
    )
    gauges = stim.Circuit(text.replace("    MR", "    MX 23 25 27\n    MR"))
    erasure = pcwd.memory_circuit(pcwd.triangular_code(5), p=0.5, noise="erasure", rounds=2)
    with warnings.catch_warnings(action="error"):
        for dem in (gauges.detector_error_model(allow_gauge_detectors=True), model_of(erasure)):
            assert build(dem, "pcwd-fast")._readout is None


def test_what_cannot_read_them_refuses(command):
    dem = leaky_repetition(9)
    for call in (
        lambda: build(dem, "projection"),
        lambda: build(dem, "pcwd").decode_batch([shot(9, [], [])], priors=np.zeros((1, 18))),
        lambda: pcwd.Stream.from_detector_error_model(dem),
        lambda: pcwd.estimate_failure_rate(dem),
        lambda: pcwd.learn_priors(dem, [shot(9, [], [])]),
    ):
        with pytest.raises(ValueError, match="leakage heralds"):
            call()
    dem.to_file("model.dem")
    assert "as deltakit-stim writes them: 9" in command("inspect model.dem")[1]


@pytest.mark.parametrize("decompose", [False, True])
@pytest.mark.parametrize(("d", "p"), [(3, 0.001), (3, 0.01), (5, 0.001), long_case(5, 0)])
def test_the_real_package(d, p, decompose):
    deltakit = pytest.importorskip("deltakit_stim")
    text, heralds = deltakit_memory(d, p, 0.002)
    circuit = deltakit.Circuit(text)
    dem = circuit.detector_error_model(decompose_errors=decompose)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
    decoder = pcwd.Decoder.from_detector_error_model(dem, decoder="pcwd-fast")
    assert np.flatnonzero(decoder._readout.is_herald).tolist() == heralds
    by_hand = with_priors_by_hand(stim.DetectorErrorModel(str(dem)), heralds, events, "pcwd-fast")
    assert (decoder.decode_batch(events) != flips).sum() <= 1.2 * (by_hand != flips).sum() + 3
