"""Accuracy under circuit noise, on superdense circuits."""

import chromobius
import numpy as np
import pytest
from helpers import (
    GENERAL,
    as_integers,
    assert_valid,
    build,
    class_probabilities,
    failed,
    long_case,
    model_of,
    priors_of,
    replay,
)

from sinter_pcwd import superdense_circuit


def seeded_shots(dem, count):
    """Stim's own seeds give other shots on other CPUs."""
    rng = np.random.default_rng(0)
    errors = np.stack([rng.random(count) < prior for prior in priors_of(dem)], axis=1)
    return replay(dem, errors)


@pytest.mark.parametrize(
    ("name", "limit"), [("pcwd", 1.4), ("pcwd-fast", 1.12), ("pcwd-correlated", 1.06)]
)
def test_close_to_exact_maximum_likelihood(name, limit):
    dem = model_of(superdense_circuit(3, p=0.005, noise="uniform", rounds=3))
    table = class_probabilities(dem, list(range(dem.num_detectors)))
    events, flips = seeded_shots(dem, 20_000)
    optimum = (table.argmax(axis=0)[as_integers(events)] != as_integers(flips)).sum()
    assert failed(build(dem, name), events, flips).sum() < limit * optimum


@pytest.mark.parametrize(
    ("name", "shots", "ratio"),
    [long_case("pcwd", 1000, 0.7), ("pcwd-fast", 10_000, 0.4), ("pcwd-correlated", 10_000, 0.3)],
)
def test_fewer_failures_than_chromobius_at_distance_seven(name, shots, ratio):
    dem = model_of(superdense_circuit(7, p=0.003, noise="uniform", rounds=4))
    decoder, (events, flips) = build(dem, name), seeded_shots(dem, shots)
    assert_valid(dem, decoder, events[:100])
    packed = np.packbits(events, axis=1, bitorder="little")
    peer = chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed(packed)
    assert failed(decoder, events, flips).sum() < ratio * (peer != flips).sum()


@pytest.mark.parametrize("name", GENERAL)
def test_every_single_fault_is_corrected(name):
    dem = model_of(superdense_circuit(5, p=0.001, noise="uniform", rounds=3))
    assert not failed(build(dem, name), *replay(dem, np.eye(dem.num_errors))).any()
