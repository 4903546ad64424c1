"""`Decoder.from_circuit`, with loss flags, flip probabilities and raw results."""

import pickle

import numpy as np
import pytest
import stim
from helpers import GENERAL, build, long, model_of, replay, sample
from lossy_circuits import analog_readout, lossy_memory, with_result_noise
from scipy.special import expit

from sinter_pcwd import (
    Decoder,
    LossSampler,
    Stream,
    add_loss,
    memory_circuit,
    superdense_circuit,
    transversal_circuit,
    triangular_code,
)

CIRCUIT = lossy_memory(3, 0.004)
BELL = stim.Circuit("RX 0\nR 1\nTICK\nCX 0 1\nTICK\nM 0 !1\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]")
# Its feedback acts on results that can be lost.
COMPUTATION = add_loss(
    transversal_circuit(BELL, distance=3, p=0.001, loss_check="teleport"), gate=0.002
)
REPETITION = """
    DETECTOR rec[-3] rec[-2]
    DETECTOR rec[-2] rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-1]
"""


def converted(circuit, results):
    return circuit.compile_m2d_converter().convert(measurements=results, separate_observables=True)


def assert_calibrated(failed, gaps, factor=1.5):
    assert failed.sum() > 30
    assert 1 / factor < failed.sum() / expit(-gaps).sum() < factor


@pytest.fixture(scope="module")
def decoder():
    return Decoder.from_circuit(CIRCUIT)


@pytest.mark.parametrize("name", [*GENERAL, "pcwd-stream"])
def test_without_loss_it_is_the_decoder_of_the_circuits_model(name):
    circuit = superdense_circuit(3, p=0.004, rounds=12)
    (events, _), dem = sample(circuit, 200), model_of(circuit)
    ours, plain = Decoder.from_circuit(circuit, decoder=name), build(dem, name)
    assert ours.num_errors == plain.num_errors
    np.testing.assert_array_equal(ours.decode_batch(events), plain.decode_batch(events))


def test_flags_remove_most_failures():
    circuit = lossy_memory(5, 0.003)
    decoder = Decoder.from_circuit(circuit, decoder="pcwd-fast")
    events, flips, lost = LossSampler(circuit, seed=0).sample_detectors(8000)
    flagged, unflagged = (
        decoder.decode_batch(events, lost=own, return_gaps=True) for own in (lost, None)
    )
    assert 3 * (flagged[0] != flips).sum() < (unflagged[0] != flips).sum() < 450
    for found, gaps in (flagged, unflagged):
        assert_calibrated(found != flips, gaps)


@pytest.mark.parametrize(
    "circuit",
    [
        lossy_memory(3, 0.004, kind="leakage", noise="si1000", basis="Z"),
        lossy_memory(3, 0.004, kind="pair", check="teleport"),
        lossy_memory(3, 0.015, p=0, check=None),
        pytest.param(
            lossy_memory(3, 0.008, p=0, check=None),
            marks=pytest.mark.xfail(reason="these gaps predict 1.6 times the failures that happen"),
        ),
        COMPUTATION,
    ],
    ids=["leakage", "pairs", "only loss", "only rare loss", "computation"],
)
def test_gaps_hold(circuit):
    events, flips, lost = LossSampler(circuit, seed=0).sample_detectors(4000)
    found, gaps = Decoder.from_circuit(circuit).decode_batch(events, lost=lost, return_gaps=True)
    assert_calibrated(found != flips, gaps)


@pytest.mark.parametrize("name", ["pcwd", "pcwd-correlated", "pcwd-stream"])
@pytest.mark.parametrize("circuit", [CIRCUIT, COMPUTATION], ids=["memory", "computation"])
def test_the_value_of_a_lost_result_does_not_matter(circuit, name):
    decoder, gaps = Decoder.from_circuit(circuit, decoder=name), name != "pcwd"
    results, lost = LossSampler(circuit, seed=0).sample(300 if gaps else 40)
    answers = []
    for changed in (results, results | lost, results & ~lost):
        events, flips = converted(circuit, changed)
        found, *rest = decoder.decode_batch(
            events, lost=lost, return_weights=True, return_gaps=gaps
        )
        answers.append(np.c_[found ^ flips, *rest])
        errors = decoder.decode_batch_to_errors(events, lost=lost)
        explained, predicted = replay(decoder.detector_error_model, errors)
        np.testing.assert_array_equal(explained, events)
        np.testing.assert_array_equal(predicted, found)
    np.testing.assert_allclose(answers[1:], answers[:1] * 2, atol=1e-9)
    values = decoder.decode_measurements(np.where(lost, 2, results), lost=lost)
    noiseless = circuit.reference_detector_and_observable_signs()[1]
    np.testing.assert_array_equal(values[:, 0] ^ noiseless, answers[0][:, 0])


def test_ties_are_not_settled_in_favour_of_zeros():
    """Each observable is one result, which is 0 unless it is lost."""
    lines = [f"I_ERROR[loss](1) {n}\nM {n}\nOBSERVABLE_INCLUDE({n}) rec[-1]" for n in range(100)]
    circuit, zeros = stim.Circuit("\n".join(lines)), np.zeros((1, 100), bool)
    values = Decoder.from_circuit(circuit).decode_measurements(zeros, lost=~zeros)
    stream = Stream.from_circuit(circuit)
    stream.feed(zeros[0], lost=~zeros[0])
    assert 35 < values.sum() < 65
    np.testing.assert_array_equal(stream.finish(), values[0])


def test_an_answer_depends_on_its_shot_alone(decoder):
    events, _, lost = LossSampler(CIRCUIT, seed=0).sample_detectors(300)
    chances = np.random.default_rng(0).random(lost.shape) ** 20

    def answers(own, rows, **options):
        extras = {"lost": lost[rows], "flip_probabilities": chances[rows], "return_gaps": True}
        return np.c_[own.decode_batch(events[rows], **extras, **options)]

    whole = answers(decoder, slice(None))
    np.testing.assert_array_equal(answers(decoder, slice(None, None, -7)), whole[::-7])
    copy = pickle.loads(pickle.dumps(decoder))
    np.testing.assert_array_equal(answers(copy, slice(None), threads=2), whole)


def test_a_flag_shares_its_probability_among_the_times_of_loss():
    """Only the earlier loss takes the CX out, which then differs from it by an X on qubit 1."""
    circuit = stim.Circuit("""
        RX 0
        CX 0 1
        I_ERROR[loss](0.01) 0
        CX 0 1
        I_ERROR[loss](0.03) 0
        MX 0
        M 1
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    events = np.zeros((2, 0), bool)
    _, gaps = Decoder.from_circuit(circuit).decode_batch(
        events, lost=[[1, 0], [0, 0]], return_gaps=True
    )
    assert expit(-gaps) == pytest.approx([0.01 / (0.01 + 0.99 * 0.03) / 2, 0], abs=1e-9)


def test_a_qubit_that_was_flagged_stays_lost_until_its_reset():
    circuit = stim.Circuit("""
        I_ERROR[leakage](0.01) 0
        M 0
        CX 0 1
        I_ERROR[leakage](0.01) 0
        M 0 1
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    lost, events = [[1, 1, 0], [0, 1, 0]], np.zeros((2, 0), bool)
    _, gaps = Decoder.from_circuit(circuit).decode_batch(events, lost=lost, return_gaps=True)
    assert expit(-gaps) == pytest.approx([0.5, 0], abs=1e-9)


def test_loss_that_nothing_reveals_is_ordinary_noise():
    circuit = stim.Circuit(
        "RX 0\nCX 0 1\nI_ERROR[loss](0.1) 0\nCX 0 1\nR 0\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    events, flips, lost = LossSampler(circuit, seed=0).sample_detectors(20_000)
    _, gaps = Decoder.from_circuit(circuit).decode_batch(events, lost=lost, return_gaps=True)
    assert not lost.any()
    assert expit(-gaps[0]) == pytest.approx(0.05) == pytest.approx(flips.mean(), abs=0.005)


@pytest.mark.parametrize("usual", ["", "(0.1)", "(0.5)"])
def test_flip_probabilities_replace_the_circuits_and_leave_its_other_noise(usual):
    decoder = Decoder.from_circuit(stim.Circuit(f"X_ERROR(0.02) 0 1\nM{usual} 0 1 2{REPETITION}"))
    chances = np.array([[0.3, 0.4, 0.001], [0.01, 0, 0.9]])
    values, gaps = decoder.decode_measurements(
        [[1, 1, 0]] * 2, flip_probabilities=chances, return_gaps=True
    )
    wrong = chances + [0.02, 0.02, 0] * (1 - 2 * chances)
    log_odds = np.log(wrong / (1 - wrong)) @ [-1, -1, 1]
    np.testing.assert_array_equal(values[:, 0], log_odds > 0)
    np.testing.assert_allclose(gaps, abs(log_odds), rtol=1e-6)


@pytest.mark.parametrize("loss", [*long(0), 0.002])
def test_analog_readout_helps_with_and_without_flags(loss):
    circuit = with_result_noise(lossy_memory(3, loss), 0.04)
    true, lost = LossSampler(with_result_noise(circuit, 0), seed=0).sample(2500)
    results, chances = analog_readout(circuit, true, 0.04, np.random.default_rng(0))
    decoder = Decoder.from_circuit(circuit)
    for flags in (lost, None):
        hard = decoder.decode_measurements(results, lost=flags)
        soft, gaps = decoder.decode_measurements(
            results, lost=flags, flip_probabilities=chances, return_gaps=True
        )
        assert soft.sum() < 0.8 * hard.sum()
        assert_calibrated(soft, gaps)


def test_gaps_with_loss_hold_under_postselected_observables():
    logical = BELL[:-2] + stim.Circuit(
        "CX 0 1\nTICK\nMX 0\nM 1\nOBSERVABLE_INCLUDE(0) rec[-2]\nOBSERVABLE_INCLUDE(1) rec[-1]"
    )
    circuit = add_loss(
        transversal_circuit(logical, distance=3, p=0.002, loss_check="ideal"), gate=0.003
    )
    events, flips, lost = LossSampler(circuit, seed=0).sample_detectors(3000)
    found, gaps = Decoder.from_circuit(circuit).decode_batch(
        events, lost=lost, return_gaps=True, postselected_observables=[0]
    )
    kept = (found == flips)[:, 0]
    assert_calibrated((found != flips)[kept, 1], gaps[kept])


def test_flags_that_the_circuit_cannot_explain_erase_their_result_with_a_warning():
    decoder = Decoder.from_circuit(stim.Circuit(f"M(0.1) 0 1 2{REPETITION}"))
    with pytest.warns(UserWarning, match="add_loss"):
        assert decoder.decode_measurements([[1, 0, 0]], lost=[[0, 1, 1]]).tolist() == [[1]]


def test_loss_that_shows_only_in_products_is_warned_of():
    text = str(memory_circuit(triangular_code(3), p=0.01, rounds=2))
    circuit = stim.Circuit(text.replace("DEPOLARIZE1", "I_ERROR[loss]"))
    events, _, lost = LossSampler(circuit, seed=0).sample_detectors(50)
    with pytest.warns(UserWarning, match="loss_check"):
        Decoder.from_circuit(circuit).decode_batch(events, lost=lost)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lost": np.zeros((2, 5), bool)}, r"shape \(2, 39\)"),
        ({"lost": np.zeros(39, bool)}, "a row for each shot"),
        ({"lost": np.full((2, 39), 0.5)}, "only 0 and 1"),
        ({"lost": [[0], [0, 1]]}, "differ in length"),
        ({"flip_probabilities": np.full((2, 39), np.nan)}, r"\[0, 0\] is nan"),
        ({"flip_probabilities": np.full((2, 39), 1.5)}, "from 0 to 1"),
        ({"flip_probabilities": np.zeros((2, 39), bool)}, "lost="),
        ({"flip_probabilities": np.zeros((3, 39))}, "shape"),
        ({"lost": np.zeros((2, 39), bool), "priors": [[0], [0]]}, "leave priors= out"),
    ],
)
def test_bad_readout_is_refused(decoder, options, message):
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch(np.zeros((2, CIRCUIT.num_detectors), bool), **options)


def test_what_cannot_take_readout_says_so(decoder):
    plain = build("error(0.1) D0 L0", "pcwd-fast")
    with pytest.raises(ValueError, match="from_circuit"):
        plain.decode_batch([[1]], lost=[[0]])
    with pytest.raises(ValueError, match="from_circuit"):
        plain.decode_measurements([[1]])
    with pytest.raises(ValueError, match=r"give a stim\.Circuit"):
        Decoder.from_circuit(model_of(CIRCUIT))
    with pytest.raises(ValueError, match="in a list"):
        decoder.decode_measurements(np.zeros(39, bool))
    with pytest.raises(ValueError, match="flag a lost result"):
        decoder.decode_measurements(np.full((1, 39), 2))
    with pytest.raises(ValueError, match="sweep bits"):
        Decoder.from_circuit(stim.Circuit("CX sweep[0] 0\nM 0")).decode_measurements([[1]])
    with pytest.raises(ValueError, match="Declare a random outcome"):
        Stream.from_circuit(stim.Circuit("MX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    with pytest.warns(UserWarning, match="from_circuit"):
        build(model_of(CIRCUIT), "pcwd-fast")


def test_shots_without_flags_are_warned_of_because_stim_samples_no_loss(recwarn):
    decoder, stream = Decoder.from_circuit(CIRCUIT), Stream.from_circuit(CIRCUIT)
    results, events = CIRCUIT.compile_sampler().sample(2), np.zeros((2, CIRCUIT.num_detectors))
    for decode, shots in (
        (decoder.decode_batch, events),
        (decoder.decode, events[0]),
        (decoder.decode_measurements, results),
        (stream.feed, results[0]),
    ):
        with pytest.warns(UserWarning, match="LossSampler") as caught:
            decode(shots)
        assert {own.filename for own in caught} == {__file__}
    recwarn.clear()
    decoder.decode_measurements(results, lost=np.zeros_like(results))
    Decoder.from_circuit(superdense_circuit(3, p=0.001)).decode(events[0])
    assert not recwarn
