import pickle

import numpy as np
import pytest
import stim
from helpers import BASELINES, GENERAL, build, model_of

from sinter_pcwd import (
    Decoder,
    EnsembleSettings,
    SinterDecoder,
    TwoStageSettings,
    memory_circuit,
    toric_code,
)

DEM = model_of(memory_circuit(toric_code(1), p=0.1))


@pytest.mark.parametrize(
    ("shots", "options", "message"),
    [
        (np.zeros((2, 17), bool), {}, "17 bits a shot.*18 detectors"),
        (np.zeros((2, 18)), {}, "dtype float64"),
        (np.zeros(18, bool), {}, "one row a shot"),
        (np.full((2, 18), 2), {}, "shot 0 holds 2"),
        (
            np.zeros((2, 18), np.uint8),
            {"bit_packed_shots": True},
            "needs 3; sample with bit_packed",
        ),
        (np.zeros((2, 3), bool), {"bit_packed_shots": True}, "must be uint8"),
        (
            np.array([[0, 0, 0], [0, 0, 4]], np.uint8),
            {"bit_packed_shots": True},
            "shot 1 has a bit",
        ),
        (np.zeros((2, 18), bool), {"threads": 0}, "threads is 0"),
        (np.zeros((2, 18), bool), {"return_gaps": True}, "use pcwd-correlated"),
    ],
)
def test_bad_shots(shots, options, message):
    with pytest.raises(ValueError, match=message):
        build(DEM, "projection").decode_batch(shots, **options)


@pytest.mark.parametrize("name", GENERAL + BASELINES)
def test_an_unexplainable_shot_is_named(name):
    shots = np.zeros((5, 18), bool)
    shots[3, 4] = True
    decoder = build(DEM, name)
    with pytest.raises(ValueError, match="explains shot 3") as caught:
        decoder.decode_batch(shots)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert not decoder.decode_batch(shots[:3]).any()


@pytest.mark.parametrize("dem", ["detector D0", "error(0) D0", "error(0.1) D0 ^ D0"])
def test_a_detector_that_cannot_fire(dem):
    with pytest.raises(ValueError, match=r"shot 0.*D0"):
        build(dem, "pcwd-fast").decode([1])


@pytest.mark.parametrize(
    "body",
    ["error(0.1) D0", "error(0.1) D0\nshift_detectors 1", "repeat 9999999 {\nerror(0.1) D0\n}"],
)
def test_huge_models_are_refused_before_flattening(body):
    with pytest.raises(ValueError, match="above the limit"):
        build(f"repeat 1000000000 {{\n{body}\n}}", "pcwd")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Decoder.from_check_matrix([[1, 1]], priors=[0.1, 1.5]), "error 1 is 1.5"),
        (lambda: Decoder.from_check_matrix([[1, 1]], priors=np.nan), "error 0 is nan"),
        (lambda: Decoder.from_check_matrix([[1, 1]], priors=[0.1]), "each of the 2 errors"),
        (lambda: Decoder.from_check_matrix([[1, 2]], priors=0.1), "only 0 and 1"),
        (lambda: Decoder.from_check_matrix([1, 1], priors=0.1), "binary matrix"),
        (lambda: Decoder.from_check_matrix([[1]], priors=0.1, observables=[[1, 0]]), "2 columns"),
        (lambda: build(stim.Circuit(), "pcwd"), "detector_error_model"),
        (lambda: build("error(0.1) D4000000000", "pcwd"), "above the limit"),
        (lambda: SinterDecoder("pwcd"), "choose from pcwd"),
        (lambda: TwoStageSettings(max_iterations=0), "max_iterations is 0"),
        (lambda: TwoStageSettings(literal="no"), "True or False"),
        (lambda: EnsembleSettings(members=3), "members is 3"),
        (lambda: EnsembleSettings(iterations=2.5), "whole number"),
    ],
)
def test_bad_models_and_settings(make, message):
    with pytest.raises(ValueError, match=message):
        make()
