"""`Stream.from_circuit`: raw results, with their flags and flip probabilities, as they come."""

import pickle

import numpy as np
import pytest
import stim
from helpers import assert_same_rate, long
from lossy_circuits import analog_readout, lossy_memory, with_result_noise
from scipy.special import expit
from uneven_circuits import early_measurement

from sinter_pcwd import Decoder, LossSampler, Stream, add_loss, superdense_circuit
from sinter_pcwd.streaming import circuit_loops

LONG = lossy_memory(3, 0.003, p=0.0005, rounds=21, loss_check_every=2)


def feed(stream, pieces, results, lost=None, chances=None):
    for rows in np.array_split(np.arange(len(results)), pieces):
        flags, flips = (own if own is None else own[rows] for own in (lost, chances))
        stream.feed(results[rows], lost=flags, flip_probabilities=flips)


def streamed(stream, *tables, pieces=1):
    answers = []
    for shot in zip(*tables, strict=True):
        feed(stream, pieces, *shot)
        answers.append(np.r_[stream.finish(return_gap=True)])
    return np.array(answers)


@pytest.fixture(scope="module")
def stream():
    return Stream.from_circuit(LONG)


@pytest.mark.parametrize("has_flags", [True, *long(False)])
def test_it_fails_as_whole_shots_do_and_its_gaps_hold(stream, has_flags):
    results, lost = LossSampler(LONG, seed=0).sample(500)
    whole = Decoder.from_circuit(LONG).decode_measurements(
        results, lost=lost if has_flags else None
    )
    values, gaps = streamed(stream, results, *[lost] * has_flags).T
    assert_same_rate(values > 0, whole[:, 0] > 0)
    assert 20 < values.sum() < 1.25 * whole.sum()
    assert 1 / 1.6 < values.sum() / expit(-gaps).sum() < 1.6


def test_loss_with_analog_readout():
    circuit = with_result_noise(lossy_memory(3, 0.001, rounds=20), 0.08)
    true, lost = LossSampler(with_result_noise(circuit, 0), seed=0).sample(400)
    results, chances = analog_readout(circuit, true, 0.08, np.random.default_rng(0))
    decoder = Decoder.from_circuit(circuit)
    hard, soft = (
        decoder.decode_measurements(results, lost=lost, flip_probabilities=own)
        for own in (None, chances)
    )
    values = streamed(Stream.from_circuit(circuit), results, lost, chances)[:, 0]
    assert_same_rate(values > 0, soft[:, 0] > 0)
    assert values.sum() < 0.8 * hard.sum()


def test_no_answer_depends_on_the_cuts_or_on_lost_values(stream):
    results, lost = LossSampler(LONG, seed=1).sample(8)
    unflagged = streamed(stream, results)
    np.testing.assert_array_equal(streamed(stream, results, pieces=41), unflagged)
    chances = np.random.default_rng(0).random(lost.shape) ** 40 / 2
    whole = streamed(stream, results, lost, chances)
    np.testing.assert_array_equal(streamed(stream, results ^ lost, lost, chances, pieces=97), whole)


def test_a_shortened_loop_gives_what_the_unrolled_circuit_does(monkeypatch):
    text = str(
        stim.Circuit.generated(
            "repetition_code:memory", distance=3, rounds=45, after_clifford_depolarization=0.01
        )
    )
    circuit = add_loss(stim.Circuit(text.replace("MR 1 3", "I_ERROR[leakage](0.03) 1 3\nMR 1 3")))
    for own in (circuit, lossy_memory(3, 0.002, rounds=36, check="teleport")):
        folded = circuit_loops.stream_model(own)
        with monkeypatch.context() as patch:
            patch.setattr(circuit_loops, "MAX_ITERATIONS", 0)
            flat = circuit_loops.stream_model(own)
        assert "repeat" in str(folded[0])
        assert "repeat" not in str(flat[0])
        assert circuit_loops._agree(folded, flat)


def test_a_billion_rounds_are_not_unrolled():
    stream = Stream.from_circuit(lossy_memory(3, 0.001, rounds=10**9))
    results, lost = LossSampler(lossy_memory(3, 0.001, rounds=400), seed=0).sample(1)
    feed(stream, 30, results[0, : 13 * 300], lost[0, : 13 * 300])
    assert 6 * 280 < stream.committed < 6 * 300
    assert len(pickle.dumps(stream._readings)) < 30_000


def test_noise_that_builds_up_over_a_loop_is_not_cut_short():
    circuit = stim.Circuit("""
        REPEAT 100 {
            X_ERROR(0.001) 0
            MR(0.1) 1
            DETECTOR rec[-1]
        }
        M 0
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    ((value, gap),) = streamed(Stream.from_circuit(circuit), np.eye(101, dtype=bool)[-1:])
    assert (value, expit(-gap)) == (1, pytest.approx((1 - 0.998**100) / 2, rel=0.1))


def test_it_waits_for_late_flags_and_says_so():
    circuit = lossy_memory(3, 0.002, rounds=24, check=None)
    with pytest.warns(UserWarning, match="check the qubits"):
        stream = Stream.from_circuit(circuit)
    results, lost = LossSampler(circuit, seed=0).sample(60)
    feed(stream, 5, results[0, :-13], lost[0, :-13])
    assert stream.committed == 0
    stream.reset()
    whole = Decoder.from_circuit(circuit).decode_measurements(results, lost=lost)
    assert_same_rate(streamed(stream, results, lost)[:, 0] > 0, whole[:, 0] > 0)


def test_peeks_and_pickles_within_a_shot_change_nothing(stream):
    results, lost = LossSampler(LONG, seed=2).sample(1)
    expected = streamed(stream, results, lost)[0]
    feed(stream, 3, results[0, :120], lost[0, :120])
    assert stream.peek(return_gaps=True)[1].tolist() == [0]
    assert stream.committed > 0
    copy = pickle.loads(pickle.dumps(stream))
    stream.reset()
    feed(copy, 2, results[0, 120:], lost[0, 120:])
    flips = LONG.compile_m2d_converter().convert(measurements=results, separate_observables=True)[1]
    assert (copy.final.all(), copy.peek()[0], copy.flips[0] ^ flips[0, 0]) == (
        True,
        expected[0],
        expected[0],
    )
    np.testing.assert_array_equal(np.r_[copy.finish(return_gap=True)], expected)


def test_a_peek_gives_a_logical_result_in_mid_shot():

    circuit = add_loss(early_measurement(3, 0.001, before=2, after=20)[0], measurement=0.01)
    results, lost = LossSampler(circuit, seed=0).sample(300)
    stream, peeked = Stream.from_circuit(circuit), []
    needed = stream._tables.results_needed[0]
    for shot, flags in zip(results[:, :needed], lost[:, :needed], strict=True):
        stream.feed(shot, lost=flags)
        peeked.append(stream.peek()[0])
        stream.reset()
    assert sum(peeked) < 30


def test_bad_results_are_refused_and_none_is_taken(stream):
    results, lost = LossSampler(LONG, seed=0).sample(1)
    for options, message in (
        ({"events": results}, "flat row"),
        ({"events": [0] * 10**4}, "too many"),
        ({"events": [2]}, "flag a lost result"),
        ({"events": [0], "lost": [0, 0]}, "shape"),
        ({"events": [0], "flip_probabilities": [np.nan]}, "nan"),
    ):
        with pytest.raises(ValueError, match=message):
            stream.feed(**options)
    with pytest.raises(ValueError, match=r"only 0 of its \d+ results"):
        stream.finish()
    assert streamed(stream, results, lost).shape == (1, 2)
    plain = Stream.from_detector_error_model(superdense_circuit(3, p=0.01).detector_error_model())
    with pytest.raises(ValueError, match="from_circuit"):
        plain.feed([0], lost=[0])


def test_loss_that_begins_halfway_on_ancillas_that_are_seldom_reset():
    """A lost ancilla is flagged in each round until its reset."""
    each = "CX 0 1 2 3 4 5\nCX 2 1 4 3 6 5\nX_ERROR(0.01) 0 2 4 6\n"
    each += "HERALDED_ERASE[loss_check](0) 0 2 4 6\nM(0.01) 1 3 5\n"

    def compared(*rounds):
        rows = (" ".join(f"rec[{n - 3 - 7 * back}]" for back in rounds) for n in range(3))
        return each + "".join(f"DETECTOR({n}, 0) {row}\n" for n, row in enumerate(rows))

    turn = "SHIFT_COORDS(0, 1)\n".join(["", compared(0, 1, 2), compared(0), compared(0, 2)])
    turn = stim.Circuit(f"R 1 3 5\n{turn}")
    circuit = stim.Circuit(2 * each) + turn * 16 + add_loss(turn, gate=0.02) * 17
    circuit += stim.Circuit("M 0 2 4 6\nOBSERVABLE_INCLUDE(0) rec[-1]")
    for n in range(3):
        circuit.append("DETECTOR", [stim.target_rec(n + back) for back in (-4, -3, -7, -14)])
    results, lost = LossSampler(circuit, seed=0).sample(200)
    whole = Decoder.from_circuit(circuit).decode_measurements(results, lost=lost)
    stream = Stream.from_circuit(circuit)
    values, gaps = streamed(stream, results, lost, pieces=3).T
    assert len(stream._tables._units) == 2
    assert_same_rate(values > 0, whole[:, 0] > 0)
    assert values.sum() == pytest.approx(expit(-gaps).sum(), rel=0.5)
