"""Priors from shots, and the structure of models that were fitted."""

import itertools
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import (
    GENERAL,
    as_integers,
    build,
    class_probabilities,
    failed,
    model_of,
    priors_of,
    rewritten,
    sample,
)
from noisy_circuits import uneven

from sinter_pcwd import learn_priors, memory_circuit, superdense_circuit, triangular_code
from sinter_pcwd.model.dem import with_new_priors
from sinter_pcwd.model.structure import analyse_dem

NOMINAL = superdense_circuit(3, p=0.002)
DEVICE = uneven(NOMINAL, np.random.default_rng(0), sigma=1.5)


def failures(dem, circuit):
    return failed(build(dem, "pcwd-fast"), *sample(circuit, 60_000, seed=2)).sum()


@pytest.mark.parametrize("start", [NOMINAL, NOMINAL.without_noise()], ids=["noisy", "ideal"])
def test_learning_closes_most_of_the_way_to_the_true_model(start):
    learnt = learn_priors(start, sample(DEVICE, 20_000)[0])
    first, ours, best = (failures(m, DEVICE) for m in (model_of(NOMINAL), learnt, model_of(DEVICE)))
    assert first > 1.05 * best
    assert ours - best < 0.4 * (first - best)


@pytest.mark.parametrize("shots", [0, 20, 5000])
def test_a_true_model_stays_as_it_is(shots):
    dem = model_of(DEVICE)
    ratios = priors_of(learn_priors(dem, sample(DEVICE, shots)[0])) / priors_of(dem)
    assert np.average(np.abs(np.log(ratios)), weights=priors_of(dem)) < 0.05


@pytest.mark.parametrize("from_circuit", [False, True])
@pytest.mark.long
def test_a_true_erasure_model_stays_as_it_is(from_circuit, monkeypatch):
    monkeypatch.setattr("sinter_pcwd.learning.learn.PASSES", 1)  # Enough to inflate it.
    circuit = memory_circuit(triangular_code(3), p=0.2, noise="erasure")
    dem = model_of(circuit)
    learnt = learn_priors(circuit if from_circuit else dem, sample(circuit, 5000)[0])
    np.testing.assert_allclose(priors_of(learnt), priors_of(dem), rtol=0.02)


def test_an_ancilla_that_mostly_reads_wrong_is_learnt_and_said(command):
    noise = {"after_clifford_depolarization": 0.003, "before_measure_flip_probability": 0.003}
    good = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=6, **noise)
    bad = stim.Circuit(str(good).replace("MR ", "X_ERROR(0.95) 9\nMR "))
    events = sample(bad, 3000)[0]
    with pytest.warns(UserWarning, match="learnt beyond 0.5"):
        learnt = learn_priors(good, events)
    np.testing.assert_allclose(priors_of(learnt)[priors_of(learnt) > 0.2], [0.95] * 6, atol=0.03)
    assert failures(learnt, bad) < 1.1 * failures(model_of(bad), bad)
    good.to_file("c.stim")
    stim.write_shot_data_file(data=events, path="in", format="01", num_detectors=48)
    assert "beyond 0.5" in command("learn --circuit c.stim --in in --out m.dem")[2]


def test_all_but_the_priors_is_kept():
    dem = stim.DetectorErrorModel("""
        detector[a](1, 2) D0
        error[gate](0.01) D0 ^ D1 L0
        error(0.03) D0 D1 L0
        error(0) D0
        error(0.001) L0
        error(0.1) D1
    """)
    truth = with_new_priors(dem, np.array([0.04, 0.12, 0, 0.001, 0.1]))
    packed = truth.compile_sampler(seed=0).sample(20_000, bit_packed=True)[0]
    learnt = learn_priors(dem, packed, bit_packed_shots=True)
    assert with_new_priors(learnt, priors_of(dem)) == dem
    np.testing.assert_allclose(priors_of(learnt), priors_of(truth), rtol=0.12)


def test_bad_shots():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1")
    with pytest.raises(ValueError, match="3 bits a shot"):
        learn_priors(dem, np.zeros((5, 3)))
    with pytest.raises(ValueError, match="explains shot 5000"):
        learn_priors(dem, np.r_[np.zeros((5000, 2)), [[1, 0]]])


def test_memory_does_not_grow_with_the_shots():
    dem, peaks = stim.DetectorErrorModel("error(0.1) D0 D1\nerror(0.1) D1 L0"), []
    for shots in (0, 9000, 40_000):
        events = dem.compile_sampler(seed=0).sample(shots)[0]
        tracemalloc.start()
        learn_priors(dem, events)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_the_command_shows_a_bad_qubit(command):
    noise = {"after_clifford_depolarization": 0.003, "before_measure_flip_probability": 0.003}
    good = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **noise)
    bad = stim.Circuit(str(good).replace("MR ", "X_ERROR(0.05) 11\nMR "))
    good.to_file("c.stim")
    stim.write_shot_data_file(data=sample(bad, 3000)[0], path="in", format="r8", num_detectors=24)
    code, _, said = command(
        "learn --circuit c.stim --in in --in_format r8 --out m.dem --plot p.png"
    )
    assert (code, "8 of 8 passes" in said) == (0, True)
    worst = int(said.split("first model: D")[1].split()[0])
    assert good.get_detector_coordinates()[worst][:2] == good.get_final_qubit_coordinates()[11]
    before, after = (float(said.split(f"% {word}")[0].split()[-1]) for word in ("before", "after"))
    assert after < before / 4
    assert stim.DetectorErrorModel.from_file("m.dem").num_detectors == 24
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


SURFACE = stim.Circuit.generated(
    "surface_code:rotated_memory_x", distance=5, rounds=4, after_clifford_depolarization=0.01
)


@pytest.mark.parametrize(
    "dem",
    [
        model_of(superdense_circuit(5, p=0.002)),
        model_of(SURFACE),
        SURFACE.detector_error_model(decompose_errors=True),
    ],
    ids=["superdense", "surface", "decomposed"],
)
def test_bases_survive_stray_errors_and_rough_priors(dem):
    rng, clean = np.random.default_rng(0), analyse_dem(dem)
    rough = priors_of(dem) * np.exp(np.log(2) * rng.standard_normal(dem.num_errors))
    fitted = rewritten(with_new_priors(dem, rough), annotate=lambda _: [])
    for x, z in zip(
        *(rng.choice(np.flatnonzero(clean.bases == b), 30) for b in (0, 1)), strict=True
    ):
        fitted += stim.DetectorErrorModel(f"error(1e-7) D{x} D{z}")
    assert len(clean.y_errors.errors) > len(clean.component_errors)
    assert len(set(analyse_dem(fitted).bases ^ clean.bases)) == 1


def test_a_separator_tells_the_bases_where_the_priors_do_not():
    text = "error(0.001) D0\nerror(0.001) D1\nerror(0.1) D0 {} D1"
    joined, split = (analyse_dem(stim.DetectorErrorModel(text.format(s))) for s in ("", "^"))
    assert (len(set(joined.bases)), len(set(split.bases))) == (1, 2)


FLAG = "detector(0, 0, 0, -1) D0\ndetector(0, 0, 0, 0) D1\n"
FLAG += "error(0.01) D0\nerror(0.01) D0 D1 L0\nerror(1e-6) D1\n"


@pytest.mark.parametrize("name", GENERAL)
def test_a_flag_is_no_herald_unless_it_is_named(name):
    for heralds, errors in ((None, [1, 1, 0]), ([], [1, 1, 0]), ([0], [0, 0, 1])):
        assert build(FLAG, name, heralds=heralds).decode_to_errors([0, 1]).tolist() == errors
    priors = [[1e-4, 1e-4, 1e-6], [0.3, 0.3, 0.01], [1, 1, 0.01]]
    assert build(FLAG, name).decode_batch([[0, 1]] * 3, priors=priors).tolist() == [[0], [1], [1]]


@pytest.mark.parametrize("third", ["D1 L0", "D1 D2 L0"])
def test_a_guessed_herald_changes_no_probability(third):
    """Here flags are taken for heralds, and their errors are rewritten.

    That is exact for two outcomes. Of three, it leaves out that all happen at once, which here is
    1% of the rarer class, and so can turn a near Y error.
    """
    text = FLAG + f"detector(1, 0, 0, 1) D2\nerror(0.1) D1 D2\nerror(0.1) D2\nerror(0.001) {third}"
    dem, slack = stim.DetectorErrorModel(text), 0.01 if "D2" in third else 1e-6
    assert analyse_dem(dem).reduction.heralds.detectors[0] == 0
    shots = np.array(list(itertools.product((0, 1), repeat=3)))
    for priors in (priors_of(dem), np.array([0.2, 0.4, 1e-3, 0.1, 0.2, 1e-4])):
        table = class_probabilities(with_new_priors(dem, priors), [0, 1, 2])[:, as_integers(shots)]
        decoder, own = build(dem, "pcwd-correlated"), np.tile(priors, (8, 1))
        found, gaps = decoder.decode_batch(shots, return_gaps=True, priors=own)
        truth = np.abs(np.log(table[0] / table[1]))
        assert (found[:, 0] == table.argmax(axis=0))[truth > slack].all()
        np.testing.assert_allclose(gaps, truth, atol=slack)


def test_a_lone_look_alike_rules_nothing_out():
    lines = [f"error(0.01) D0 {effect}" for effect in ("", "D1 L0", "D2", "D1 D2 L0")]
    lines += [f"error(1e-7) {effect}" for effect in ("D1 L0", "D2", "D1 D2 L0")]
    lines += ["error(0.003) D1 D3", "error(0.003) D3", "error(0.1) D2 D3 D4", "error(0.1) D4"]
    dem = stim.DetectorErrorModel("\n".join(lines))
    assert 0 in analyse_dem(dem).reduction.heralds.detectors
    assert build(dem, "pcwd-correlated").decode([0, 1, 0, 0, 0]).tolist() == [1]


def test_named_heralds_are_checked():
    with pytest.raises(ValueError, match="D0, which is no herald"):
        build(FLAG, "pcwd", heralds=[0, 1])
    with pytest.raises(ValueError, match="2 detectors"):
        build(FLAG, "pcwd", heralds=[2])


def test_heralds_survive_priors_for_an_impossible_error():
    decoder = build(FLAG + "error(0) D1 L1", "pcwd-fast", heralds=[0])
    assert decoder.decode_batch([[0, 1]], priors=[[0.01, 0.01, 1e-6, 1e-5]]).tolist() == [[0, 1]]
    erasure = model_of(memory_circuit(triangular_code(3), p=0.1, noise="erasure"))
    router = build(erasure + stim.DetectorErrorModel("error(0) D7 L0"), "pcwd-fast")._router
    opened = router.open_pipeline.structure
    assert opened.reduction.heralds.detectors[opened.reduction.heralds.excluding].tolist() == [
        *range(7)
    ]
    assert opened.annotated_colours is not None
