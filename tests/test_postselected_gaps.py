"""Gaps of the shots that pass a postselection of observables, against brute force."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
import sinter
import stim
from helpers import ENSEMBLES, as_integers, build, class_probabilities, model_of, sample
from scipy.special import expit
from uneven_circuits import repetition_codes

from sinter_pcwd import Decoder, estimate_failure_rate, sinter_samplers
from sinter_pcwd.gap import exact, postselected
from sinter_pcwd.gap.postselected import FailureModes, postselected_gaps
from sinter_pcwd.kernels import bits

CHECKS = [1, 2, 3, 4]
MASK = np.array([0b11110], np.uint8)


def distillation(q, p):
    """15 to 1, on repetition codes of distance 3. Each input is flipped with probability q."""
    lines = [f"E({q}) X{3 * n} X{3 * n + 1} X{3 * n + 2}" for n in range(15)]
    qubits = " ".join(map(str, range(45)))
    lines += [f"X_ERROR({p}) {qubits}", f"M {qubits}"]
    lines += [f"DETECTOR rec[{n - 45}] rec[{n - 44}]" for n in range(45) if n % 3 < 2]
    for observable in range(5):
        inputs = (n for n in range(15) if observable == 0 or (n + 1) >> (observable - 1) & 1)
        results = " ".join(f"rec[{3 * n - 45}]" for n in inputs)
        lines.append(f"OBSERVABLE_INCLUDE({observable}) {results}")
    return stim.Circuit("\n".join(lines))


def brute_force(odds, flips, asked, selected):
    sets = np.array(list(itertools.product((0, 1), repeat=len(odds))))
    masses, sums = (odds**sets).prod(axis=1), sets @ flips % 2
    passed, wrong = ~sums[:, selected].any(axis=1), sums[:, asked].any(axis=1)
    with np.errstate(divide="ignore"):
        return np.log(masses[passed & ~wrong].sum() / masses[passed & wrong].sum())


@pytest.mark.parametrize("count", [3, 6, 70])
def test_the_sum_over_failure_modes(count):
    rng = np.random.default_rng(count)
    for _ in range(20):
        odds, flips = 10 ** rng.uniform(-12, 0, 10), rng.random((10, count)) < 2 / count
        asked, selected = rng.random((2, count)) < [[0.6], [0.4]]
        modes = FailureModes(np.ones(10, int), odds, bits.pack(flips))
        gaps = postselected_gaps(modes, 2, sp.csr_matrix(asked), selected)
        expected = [np.inf, brute_force(odds, flips, asked, selected)]
        np.testing.assert_allclose(gaps[:, 0], expected, atol=1e-3)


def test_states_that_are_dropped_make_it_less_sure():
    rng = np.random.default_rng(0)
    odds, flips = np.full(16, 0.1), rng.random((16, 14)) < 0.3
    asked, selected = np.arange(14) < 6, np.arange(14) >= 6
    assert postselected.MAX_STATES < 2**14
    modes = FailureModes(np.zeros(16, int), odds, bits.pack(flips))
    gap = postselected_gaps(modes, 1, sp.csr_matrix(asked), selected).item()
    assert 0.5 * (truth := brute_force(odds, flips, asked, selected)) < gap < truth


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize("by_table", [True, False])
def test_silent_errors_and_twins(name, by_table, monkeypatch):
    monkeypatch.setattr(exact, "MAX_BITS", 22 * by_table)
    dem = stim.DetectorErrorModel("""
        error(0.2) L0 L1
        error(0.1) L1
        error(0.01) D0
        error(0.002) D0 L0
        error(0.001) D0 L1
    """)
    found, gaps = build(dem, name).decode_batch(
        [[0], [1]], return_gaps=True, postselected_observables=[1]
    )
    table, right = class_probabilities(dem, [0]), as_integers(found)
    truth = np.log(table[right, [0, 1]] / table[right ^ 1, [0, 1]])
    np.testing.assert_allclose(gaps, truth, atol=1e-9 if by_table else 0.1)


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize(
    ("q", "p", "within"), [(0.08, 0.001, 1.5), (0.001, 0.15, 1.5**3)], ids=["inputs", "decoding"]
)
def test_they_promise_the_failures_of_distillation(name, q, p, within):
    """The odds of a noisy input are exact. Those of a wrong decoding are estimates, good to a
    factor of 1.5, and it takes three to fail."""
    circuit = distillation(q, p)
    decoder, (events, flips) = build(model_of(circuit), name), sample(circuit, 12_000)
    found, gaps = decoder.decode_batch(events, return_gaps=True, postselected_observables=CHECKS)
    kept, wrong = (found == flips)[:, CHECKS].all(axis=1), found[:, 0] != flips[:, 0]
    assert (found == decoder.decode_batch(events)).all()
    assert wrong[kept].sum() > 30
    assert 1 / within < wrong[kept].sum() / expit(-gaps[kept]).sum() < within
    options = {"return_gaps": True, "postselected_observables": CHECKS, "gap_observables": "each"}
    each = decoder.decode_batch(events[7:40], threads=2, **options)[1]
    assert (each[:, 0] == gaps[7:40]).all()
    assert np.isinf(each[:, CHECKS]).all()


def test_an_unrelated_observable_changes_nothing():
    circuit = repetition_codes([7, 3], 7, 0.05)
    decoder, (events, _) = build(model_of(circuit), "pcwd-fast"), sample(circuit, 300)
    plain, conditional = (
        decoder.decode_batch(events, return_gaps=True, **options)[1]
        for options in ({"gap_observables": [0]}, {"postselected_observables": [1]})
    )
    assert np.median(np.abs(plain - conditional)) < 0.3


def test_a_shots_own_priors_count():
    flips, priors = np.array([[1, 0, 0] * 10, [1, 1, 0] * 10]), np.full((2, 30), 0.001)
    priors[1, :2] = 0.3
    options = {"priors": 0.001, "observables": np.tile(flips, (5, 1)), "decoder": "pcwd-fast"}
    decoder = Decoder.from_check_matrix([[0, 0, 1] * 10], **options)
    options = {"return_gaps": True, "priors": priors, "postselected_observables": [1]}
    gaps = decoder.decode_batch([[0], [0]], **options)[1]
    chances = [(1 - np.prod(1 - 2 * priors[:, kind::3], axis=1)) / 2 for kind in (0, 1)]
    np.testing.assert_allclose(gaps, sum(np.log(1 / own - 1) for own in chances), atol=1e-3)


def test_the_sampler_and_the_estimator_use_them():
    circuit = distillation(0.05, 1e-6)
    task = sinter.Task(circuit=circuit, postselected_observables_mask=MASK)
    stats = sinter_samplers()["pcwd-fast-gap"].compiled_sampler_for_task(task).sample(500)
    assert stats.custom_counts.most_common(1)[0][0] == "C23"
    options = {"decoder": "pcwd-fast", "postselected_observables_mask": MASK, "seed": 1}
    rate = estimate_failure_rate(circuit, least_gap=4, population=200, **options)
    assert rate.kept_share == pytest.approx(0.466, abs=0.03)
    assert rate.low < 0.00514 < rate.high


def test_what_cannot_give_them_says_so():
    model = "error(0.1) D0 L0\nerror(0.1) D0 L1"
    with pytest.raises(ValueError, match="use pcwd-correlated"):
        build(model, "pcwd-stream").decode_batch(
            [[0]], return_gaps=True, postselected_observables=[1]
        )
    with pytest.raises(ValueError, match="goes with return_gaps"):
        build(model, "pcwd-fast").decode_batch([[0]], postselected_observables=[1])
    with pytest.raises(ValueError, match="model's 2 observables"):
        build(model, "pcwd-fast").decode_batch(
            [[0]], return_gaps=True, postselected_observables=[2]
        )
