"""What other projects ask of a decoder: single calls, weights, and qLDPC's protocols."""

from functools import partial

import numpy as np
import pymatching
import pytest
import scipy.sparse as sp
import stim
from helpers import BASELINES, ENSEMBLES, GENERAL, build, model_of, priors_of, repetition, sample
from noisy_circuits import erased_and_depolarized

from sinter_pcwd import (
    Decoder,
    SinterDecoder,
    memory_circuit,
    superdense_circuit,
    toric_code,
    triangular_code,
)

CIRCUITS = {
    "circuit": superdense_circuit(5, p=0.003),
    "regions": superdense_circuit(3, p=0.003, rounds=30),
    "torus": memory_circuit(toric_code(2), p=0.1),
    "heralds": erased_and_depolarized(triangular_code(5), 0.2, 0.05),
}


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize("kind", CIRCUITS)
def test_single_calls_and_small_batches_answer_as_a_large_one(kind, name):
    """They run in narrow lanes, and a single one in buffers that are used again."""
    decoder, events = build(model_of(CIRCUITS[kind]), name), sample(CIRCUITS[kind], 150)[0]
    errors, (flips, gaps) = (
        decoder.decode_batch_to_errors(events),
        decoder.decode_batch(events, return_gaps=True),
    )
    assert decoder.diagnostics["screened"] > 0
    kinds = (bool, np.uint8, np.int64, float)
    assert (
        np.array([decoder.decode(e.astype(kinds[i % 4])) for i, e in enumerate(events)]) == flips
    ).all()
    assert (np.array([decoder.decode_to_errors(shot) for shot in events]) == errors).all()
    batches = np.split(events, np.cumsum([1, 1, 2, 7, 8, 9, 33, 1, 40]))
    found = np.concatenate([decoder.decode_batch(own, return_gaps=True)[1] for own in batches])
    np.testing.assert_array_equal(found, gaps)


@pytest.mark.parametrize("value", [np.uint8(2), np.int8(-1), np.int64(256), np.int64(-1)])
def test_a_single_call_still_checks_its_bits(value):
    with pytest.raises(ValueError, match="use only 0 and 1"):
        build(repetition(3, 0.1), "pcwd-fast").decode(np.array([0, value], value.dtype))


@pytest.mark.parametrize("name", GENERAL)
def test_weights_are_pymatchings_where_both_find_the_lightest(name):
    lines = repetition(9, 0.1).splitlines()
    dem = stim.DetectorErrorModel(
        "\n".join(own.replace("0.1", f"0.1{i}") for i, own in enumerate(lines))
    )
    events = dem.compile_sampler(seed=1).sample(200)[0]
    flips, weights = build(dem, name).decode_batch(events, return_weights=True)
    theirs = pymatching.Matching(dem).decode_batch(events, return_weights=True)
    assert (flips == theirs[0]).all()
    np.testing.assert_allclose(weights, theirs[1], atol=1e-5)


@pytest.mark.parametrize("name", [*GENERAL, *BASELINES, "pcwd-stream"])
def test_weights_are_those_of_the_correction(name):
    circuit = memory_circuit(triangular_code(5), p=0.05, rounds=None if name in BASELINES else 3)
    dem, events = model_of(circuit), sample(circuit, 20)[0]
    decoder, priors = build(dem, name), priors_of(dem)
    flips, weights = decoder.decode_batch(events, return_weights=True)
    assert (flips == decoder.decode_batch(events)).all()
    np.testing.assert_allclose(
        weights, decoder.decode_batch_to_errors(events) @ np.log(1 / priors - 1)
    )


def test_weights_go_with_gaps_heralds_and_a_shots_own_priors():
    circuit = CIRCUITS["heralds"]
    dem, events, rng = model_of(circuit), sample(circuit, 50)[0], np.random.default_rng(2)
    own = rng.uniform(0, 0.7, (50, dem.num_errors)) * (rng.random((50, dem.num_errors)) < 0.3)
    decoder, options = build(dem, "pcwd-fast"), {"priors": sp.csr_matrix(own)}
    flips, gaps, weights = decoder.decode_batch(
        events, return_gaps=True, return_weights=True, **options
    )
    for found, expected in zip(
        (flips, gaps), decoder.decode_batch(events, return_gaps=True, **options), strict=True
    ):
        np.testing.assert_array_equal(found, expected)
    each = np.log(1 / np.where(own > 0, own, priors_of(dem)) - 1)
    np.testing.assert_allclose(
        weights, (decoder.decode_batch_to_errors(events, **options) * each).sum(axis=1)
    )


def test_qldpcs_names_tell_errors_from_observables():
    decoder = build(repetition(3, 0.1), "pcwd-fast")
    assert decoder.decode_errors([1, 0]).tolist() == [1, 0, 0]
    assert decoder.decode_errors_batch([[1, 1]]).tolist() == [[0, 1, 0]]
    assert decoder.decode_observables([1, 0]).tolist() == [1]
    assert decoder.decode_observables_batch([[1, 1]]).tolist() == [[0]]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_documented_forms_give_qldpc_errors():
    decoders = pytest.importorskip("qldpc.decoders")
    of_model = partial(Decoder.from_detector_error_model, decoder="pcwd-fast")
    found = decoders.get_error_decoder(
        stim.DetectorErrorModel(repetition(3, 0.1)), decoder=of_model
    )
    assert found.decode_errors(np.array([1, 1])).tolist() == [0, 1, 0]
    of_matrix = partial(Decoder.from_check_matrix, priors=0.1, decoder="pcwd-fast")
    found = decoders.get_error_decoder(np.array([[1, 1, 0], [0, 1, 1]]), decoder=of_matrix)
    assert found.decode(np.array([1, 1])).tolist() == [0, 1, 0]


def test_qldpc_takes_us_for_whole_shots_and_for_windows():
    decoders = pytest.importorskip("qldpc.decoders")
    circuit = superdense_circuit(3, p=0.001, rounds=9)
    dem, (events, flips) = model_of(circuit), sample(circuit, 2000)
    make = partial(Decoder.from_detector_error_model, decoder="pcwd-correlated")
    ours = (make(dem).decode_batch(events) != flips).sum()
    for theirs in (
        decoders.SinterDecoder(decoder=make),
        decoders.SinterDecoder(decoder=SinterDecoder("pcwd-correlated")),
        decoders.SlidingWindowDecoder(6, 3, decoder=make),
    ):
        found = theirs.compile_decoder_for_dem(dem).decode_shots(events.astype(np.uint8))[:, :1]
        assert 0.8 * ours < (found != flips).sum() < 1.4 * ours < flips.sum()


@pytest.mark.parametrize(
    "decoder",
    [
        SinterDecoder("pcwd-fast"),
        partial(Decoder.from_check_matrix, priors=0.01, decoder="pcwd-fast"),
    ],
    ids=["for a model", "for a matrix"],
)
def test_qldpc_samples_code_capacity_with_us(decoder):
    """The Steane code corrects any one error, and fails on most pairs of the same kind."""
    code = pytest.importorskip("qldpc.codes").SteaneCode()
    rate = code.get_logical_error_rate_func(300, 0.1, decoder=decoder)
    low, high = rate(0.001)[0], rate(0.01)[0]
    assert 5e-4 < high < 3e-3
    assert 80 < high / low < 120
