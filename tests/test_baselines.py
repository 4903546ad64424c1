import numpy as np
import pytest
import stim
from helpers import BASELINES, build, failed, model_of, replay, sample

from sinter_pcwd import memory_circuit, toric_code, triangular_code

pytestmark = pytest.mark.parametrize("name", BASELINES)
CODES = [toric_code(2), triangular_code(5), triangular_code(7), triangular_code(7, tiling="4.8.8")]


@pytest.mark.parametrize("code", CODES)
def test_a_shot_is_explained_or_counted(name, code):
    circuit = memory_circuit(code, p=0.1)
    dem, (events, _) = model_of(circuit), sample(circuit, 1000)
    decoder = build(dem, name)
    explained, _ = replay(dem, decoder.decode_batch_to_errors(events))
    unlifted = (explained != events).any(axis=1)
    assert unlifted.sum() == decoder.diagnostics["no_lifting"]
    assert unlifted.any() == (name == "projection" and code.name == "toric")
    assert not decoder.decode_batch(events)[unlifted].any()


@pytest.mark.parametrize("code", [triangular_code(3), *CODES])
def test_single_errors_are_corrected(name, code):
    dem = model_of(memory_circuit(code, p=0.01))
    assert not failed(build(dem, name), *replay(dem, np.eye(dem.num_errors))).any()


def test_curves_cross_near_the_published_threshold(name):
    def rate(size, p):
        circuit = memory_circuit(toric_code(size), p=p)
        return failed(build(model_of(circuit), name), *sample(circuit, 6000)).mean()

    assert rate(6, 0.115) < rate(2, 0.115)
    assert rate(6, 0.14) > rate(2, 0.14)


@pytest.mark.parametrize(
    ("circuit", "reason"),
    [
        (memory_circuit(CODES[1], p=0.01, rounds=3), "noisy measurements"),
        (memory_circuit(CODES[1], p=0.01, noise="erasure"), "erasure"),
        (
            stim.Circuit.generated(
                "repetition_code:memory", distance=5, rounds=2, after_clifford_depolarization=0.01
            ),
            "no 3-colouring",
        ),
    ],
)
def test_refusals_give_the_reason(name, circuit, reason):
    with pytest.raises(ValueError, match=f"{reason}.*use pcwd"):
        build(model_of(circuit), name)
