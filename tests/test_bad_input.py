import pickle
import tracemalloc

import numpy as np
import pytest
import stim
from helpers import BASELINES, GENERAL, build, model_of, sample, shell

from sinter_pcwd import (
    Decoder,
    EnsembleSettings,
    SinterDecoder,
    TwoStageSettings,
    memory_circuit,
    toric_code,
)

DEM = model_of(memory_circuit(toric_code(1), p=0.1))
TWELVE = " ".join(f"D{detector}" for detector in range(12))


@pytest.mark.parametrize(
    ("shots", "options", "message"),
    [
        (np.zeros((2, 17), bool), {}, "17 bits a shot.*18 detectors"),
        (np.full((2, 18), 0.5), {}, "shot 0 holds 0.5"),
        (np.full((2, 18), "1"), {}, "dtype <U1"),
        (np.zeros((2, 26), bool), {}, "append_observables=True"),
        (np.zeros((2, 4), np.uint8), {"bit_packed_shots": True}, "append_observables=True"),
        ((np.zeros((2, 18)), np.zeros((2, 8))), {}, r"\(events, flips\) pair"),
        (np.zeros((2, 18), bool), {"priors": np.zeros((2, 54))}, "take no priors"),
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


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        ("inspect m.dem", f"repeat 29000000 {{\nerror(0.1) {TWELVE}\n}}", "above the limit"),
        ("inspect m.dem", "repeat 1 {\n" * 1200 + "error(0.1) D0\n" + "}\n" * 1200, "flatten"),
        (f"gen --L 1 --p 0.1 --rounds {10**22} --out c", "", "rounds is"),
    ],
    ids=["repeat", "nesting", "rounds"],
)
def test_huge_input_is_refused_in_little_memory(tmp_path, line, text, message):
    (tmp_path / "m.dem").write_text(text)
    done = shell(
        f"ulimit -v 3000000; sinter-pcwd {line}", tmp_path, check=False, OMP_NUM_THREADS="1"
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert message in done.stderr


def test_deep_nesting_is_refused_from_python_too():
    with pytest.raises(ValueError, match="too deeply"):
        build("repeat 1 {\n" * 1200 + "error(0.1) D0\n" + "}\n" * 1200, "pcwd")


def test_working_memory_does_not_grow_with_the_batch():
    circuit = memory_circuit(toric_code(4), p=0.001)
    decoder, peaks = build(model_of(circuit), "pcwd-fast"), []
    for count in (20_000, 200_000):
        events, _ = sample(circuit, count)
        tracemalloc.start()
        answers = decoder.decode_batch(events)
        peaks.append(tracemalloc.get_traced_memory()[1] - answers.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
