"""`pcwd-ml`, against sums over every error."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import (
    as_integers,
    assert_valid,
    build,
    class_probabilities,
    failed,
    long,
    model_of,
    priors_of,
    repetition,
    replay,
    rewritten,
    sample,
)
from scipy.special import expit

import sinter_pcwd
from sinter_pcwd import MaximumLikelihoodSettings as Settings
from sinter_pcwd import memory_circuit, superdense_circuit, toric_code, triangular_code
from sinter_pcwd.gap import exact
from sinter_pcwd.model.dem import with_new_priors
from sinter_pcwd.paper.figures import optimal_rate


@pytest.fixture(params=["table", "sweep"])
def either_way(request, monkeypatch):
    if request.param == "sweep":
        monkeypatch.setattr(exact, "MAX_BITS", 0)


@pytest.fixture
def no_table(monkeypatch):
    monkeypatch.setattr(exact, "MAX_BITS", 0)


def random_model(seed, detectors=9):
    """With twins, silent and likely errors, and errors of more detectors than one table holds."""
    rng, lines = np.random.default_rng(seed), [f"detector D{detectors - 1}\nlogical_observable L2"]
    for size in [detectors, 0, *rng.integers(1, 4, 14)]:
        fired = [f"D{d}" for d in rng.choice(detectors, size, replace=False)]
        for _ in range(1 + (rng.random() < 0.2)):
            flips = [f"L{o}" for o in range(3) if rng.random() < 0.3]
            prior = 0.7 if rng.random() < 0.1 else 10 ** rng.uniform(-3, -0.5)
            lines.append(f"error({prior}) {' '.join(fired + flips)}")
    return stim.DetectorErrorModel("\n".join(lines))


def assert_exact(classes, found, gaps, asked=-1, selected=0):
    """`classes` is (classes, shots), and the observables are given as bits."""
    answers, mistakes = as_integers(found.astype(int)), np.arange(len(classes))[:, None]
    np.testing.assert_allclose(classes[answers, range(len(answers))], classes.max(axis=0))
    mistakes = mistakes ^ answers
    passing = classes * (mistakes & selected == 0)
    wrong = (passing * (mistakes & asked != 0)).sum(axis=0) / passing.sum(axis=0)
    np.testing.assert_allclose(expit(-gaps), wrong, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", [*range(4), *long(*range(4, 60))])
def test_small_models_have_their_exact_classes(seed, either_way):
    dem = random_model(seed)
    events = replay(dem, np.random.default_rng(0).random((40, dem.num_errors)) < 0.2)[0]
    classes = class_probabilities(dem, range(9))[:, as_integers(events)]
    decoder = build(dem, "pcwd-ml", heralds=[])
    assert_exact(classes, *decoder.decode_batch(events, return_gaps=True))
    options = {"return_gaps": True, "gap_observables": [0], "postselected_observables": [2]}
    assert_exact(classes, *decoder.decode_batch(events, **options), asked=1, selected=4)
    assert (decoder.is_exact, dict(decoder.diagnostics)) == (True, {"exact": 80})
    assert_valid(dem, decoder, events)


@pytest.mark.parametrize("either_way", ["table", *long("sweep")], indirect=True)
def test_the_smallest_torus(either_way):
    circuit = memory_circuit(toric_code(1), p=0.15)
    dem, (events, _) = model_of(circuit), sample(circuit, 20)
    decoder = build(dem, "pcwd-ml" if exact.MAX_BITS else Settings(states=2**18))
    # In each basis, the last check of two colours follows from the others.
    spare = [np.flatnonzero(toric_code(1).colours == colour)[-1] for colour in (0, 1)]
    kept = [detector for detector in range(18) if detector % 9 not in spare]
    table = class_probabilities(dem, kept)
    classes = table[:, as_integers(events[:, kept])]
    assert_exact(classes, *decoder.decode_batch(events, return_gaps=True))
    assert decoder.is_exact
    if exact.MAX_BITS:  # The paper's figure reads the table.
        assert optimal_rate(0.15) == pytest.approx(1 - table.max(axis=0).sum())


def test_priors_of_each_shot():
    dem, rng = random_model(100), np.random.default_rng(0)
    priors = np.where(rng.random((6, dem.num_errors)) < 0.5, rng.random((6, 1)), priors_of(dem))
    events = replay(dem, rng.random(priors.shape) < priors)[0]
    tables = (class_probabilities(with_new_priors(dem, own), range(9)) for own in priors)
    classes = np.transpose([t[:, n] for t, n in zip(tables, as_integers(events), strict=True)])
    decoder = build(dem, "pcwd-ml", heralds=[])
    found, gaps = decoder.decode_batch(events, priors=priors, return_gaps=True)
    assert_exact(classes, found, gaps)
    explained, flips = replay(dem, decoder.decode_batch_to_errors(events, priors=priors))
    assert ((explained == events).all(), (flips == found).all()) == (True, True)


def test_heralds(no_table):
    """Given the heralds, an erased qubit is fully mixed."""
    code = triangular_code(3)
    clean = str(memory_circuit(code, p=0.3, noise="erasure"))
    circuit = stim.Circuit(clean.replace("HERALDED", "DEPOLARIZE1(0.1) 0 1 2 3 4 5 6\nHERALDED"))
    (events, _), dem, classes = sample(circuit, 12), model_of(circuit), []
    plain = str(memory_circuit(code, p=0.1))
    for shot in events:
        erased = f"DEPOLARIZE1(0.75) {' '.join(map(str, np.flatnonzero(shot[:7])))}\nDEPOL"
        table = class_probabilities(
            model_of(stim.Circuit(plain.replace("DEPOL", erased))), range(6)
        )
        classes.append(table[:, as_integers(shot[None, 7:])[0]])
    decoder = build(dem, "pcwd-ml")
    assert_exact(np.transpose(classes), *decoder.decode_batch(events, return_gaps=True))
    assert_valid(dem, decoder, events)


@pytest.mark.long
def test_many_observables_in_several_words():
    """Seventy codes side by side have more classes than states, so it leans on the engine."""
    text = "".join(repetition(3, 0.05, first=2 * n, observable=n) for n in range(70))
    dem = stim.DetectorErrorModel(text)
    events = dem.compile_sampler(seed=0).sample(5)[0]
    with pytest.warns(UserWarning, match="2\\^7.* states.*pcwd-correlated"):
        decoder = build(dem, Settings(states=64))
    found, gaps = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
    np.testing.assert_array_equal(found, events[:, ::2] & ~events[:, 1::2])
    is_quiet = ~(events[:, ::2] | events[:, 1::2])
    assert (gaps < np.where(is_quiet, 3, 1) * np.log(19) + 1).all()
    assert (decoder.is_exact, decoder.diagnostics["pruned"]) == (False, 5)


def test_a_pruned_sweep_is_near_the_optimum_and_not_too_sure():
    """The exact sweep gives the probability that any answer is wrong."""
    circuit = memory_circuit(triangular_code(11), p=0.1, noise="bit-flip")
    dem, (events, _) = model_of(circuit), sample(circuit, 1500)
    best, best_gaps = build(dem, "pcwd-ml").decode_batch(events, return_gaps=True)

    def expected_failures(answers):
        return expit(np.where((answers == best).all(axis=1), -best_gaps, best_gaps)).sum()

    decoder = build(dem, Settings(states=16))
    found, gaps = decoder.decode_batch(events, return_gaps=True)
    assert expected_failures(found) < expected_failures(
        build(dem, "pcwd-correlated").decode_batch(events)
    )
    assert expected_failures(found) == pytest.approx(expit(-gaps).sum(), rel=0.15)
    assert (decoder.is_exact, decoder.diagnostics["pruned"]) == (False, 1500)
    assert_valid(dem, decoder, events[:300])
    again = pickle.loads(pickle.dumps(decoder)).decode_batch(events[99::-1], threads=2)
    np.testing.assert_array_equal(again, found[99::-1])


@pytest.mark.filterwarnings("ignore:this model can have")
def test_with_one_state_it_is_still_as_good_as_the_engine():
    circuit = superdense_circuit(3, p=0.006)
    dem, shots = model_of(circuit), sample(circuit, 600)
    own, engine = (
        failed(build(dem, name), *shots) for name in (Settings(states=1), "pcwd-correlated")
    )
    assert own.sum() <= engine.sum() + 2 * np.sqrt((own != engine).sum())


@pytest.mark.parametrize("tiling", ["6.6.6", "4.8.8"])
def test_the_order_needs_no_coordinates(tiling):
    dem = model_of(memory_circuit(triangular_code(7, tiling=tiling), p=0.1))
    order = np.random.default_rng(0).permutation(dem.num_detectors)
    assert build(rewritten(dem, order=order, annotate=lambda _: []), "pcwd-ml").is_exact


@pytest.mark.parametrize(
    "text", ["", "detector D0", "error(0.1) D0", "error(0.7) L0", "error(0) D0 L0"]
)
def test_models_with_little_in_them(text, either_way):
    dem = stim.DetectorErrorModel(text)
    decoder, events = build(dem, "pcwd-ml"), np.zeros((2, dem.num_detectors), bool)
    assert decoder.decode_batch(events, return_gaps=True)[0].sum() == 2 * ("0.7" in text)
    assert_valid(dem, decoder, events)


def test_extreme_priors(no_table):
    """One error explains forty detectors at once, where their own errors could hardly do so."""
    lines = [f"error(1e-12) D{d} D{d + 1}\nerror(1e-12) D{d}" for d in range(40)]
    wide = f"error(1e-9) {' '.join(f'D{d}' for d in range(40))} L0"
    decoder = build("\n".join([*lines, wide]), "pcwd-ml", heralds=[])
    assert decoder.decode(np.arange(41) < 40).tolist() == [1]
    with pytest.raises(ValueError, match="too unlikely"):
        build(repetition(41, 1e-200), "pcwd-ml").decode(np.arange(40) == 19)


def test_loss_in_sinter_and_the_commands(command):
    lossy = sinter_pcwd.add_loss(superdense_circuit(3, p=0.001, rounds=1), gate=0.02)
    sampler = sinter_pcwd.sinter_samplers()["pcwd-ml-loss"]
    stats = sampler.compiled_sampler_for_task(sinter.Task(circuit=lossy)).sample(200)
    assert stats.errors < 50 < 200 == sum(stats.custom_counts.values())
    Path("m.dem").write_text(repetition(3, 0.1))
    Path("e.01").write_text("10\n")
    assert command("predict --dem m.dem --in e.01 --decoder pcwd-ml --out f --gaps_out g")[0] == 0
    assert (Path("f").read_text(), float(Path("g").read_text())) == (
        "1\n",
        pytest.approx(np.log(9), abs=1e-3),
    )
    assert "pcwd-ml: exact" in command("inspect m.dem")[1]
    memory_circuit(toric_code(4), p=0.1).to_file("t.stim")
    assert "too few, so use pcwd-correlated" in command("inspect t.stim")[1]
