"""The rare-failure estimator against exact rates."""

import itertools

import numpy as np
import pytest
import sinter
import small_models
import stim
from helpers import as_integers, build, class_probabilities, long, long_case, repetition, replay
from noisy_circuits import surface_strip
from scipy.stats import binom
from workloads import FAMILIES

from sinter_pcwd import estimate_failure_rate, memory_circuit, triangular_code
from sinter_pcwd.analysis.replicas import Replica, combine
from sinter_pcwd.model.dem import model_of, read_errors
from sinter_pcwd.rare import estimator

QUICK = {"seed": 1, "replicas": 8, "population": 64}


def estimate(text, decoder="pymatching", **options):
    model = stim.DetectorErrorModel(text) if isinstance(text, str) else text
    return estimate_failure_rate(model, decoder=decoder, **QUICK | options)


def assert_near(rate, truth):
    assert rate.warnings == ()
    assert rate.low / 1.15 < truth < rate.high * 1.15
    assert rate.high < 3 * rate.low


def mask(count, selected):
    return np.packbits(np.isin(np.arange(count), selected), bitorder="little")


@pytest.fixture
def annealing_alone(monkeypatch):
    """In a small model the halves see all, and would hide a fault of the other stages."""
    monkeypatch.setattr("sinter_pcwd.rare.replica.with_missed_modes", lambda stage, *_: stage)


@pytest.fixture(params=["whole", "annealing alone"])
def either_way(request):
    if request.param != "whole":
        request.getfixturevalue("annealing_alone")


@pytest.mark.parametrize(("distance", "p"), [(3, 0.001), (5, 0.2), (7, 0.01), (21, 0.005)])
def test_repetition_codes(distance, p, either_way):
    rate = estimate(repetition(distance, p))
    assert_near(rate, binom.sf(distance // 2, distance, p))
    assert min(map(len, rate.fault_sets)) == distance // 2 + 1


@pytest.mark.parametrize(
    ("name", "least_gap", "masked"),
    [("pcwd-correlated", 0, 0), ("pcwd-fast", 7, 0), ("pcwd-fast", 0, 3), ("projection", 0, 0)],
)
def test_a_colour_code_by_enumeration(name, least_gap, masked, either_way):
    dem = model_of(memory_circuit(triangular_code(5), p=0.002, noise="bit-flip"))
    events = np.zeros((512, 18), np.uint8)
    events[:, 9:] = list(itertools.product((0, 1), repeat=9))
    decoder, kept = build(dem, name), as_integers(events[:, 9:]) & masked == 0
    if least_gap:
        kept &= decoder.decode_batch(events, return_gaps=True)[1] >= least_gap
    table = class_probabilities(dem, list(range(9, 18)))[:, as_integers(events[kept, 9:])]
    total = table.sum()
    table[as_integers(decoder.decode_batch(events[kept])), np.arange(kept.sum())] = 0
    selected = np.array([0, masked << 1, 0], np.uint8)
    rate = estimate(dem, name, least_gap=least_gap, postselection_mask=selected)
    assert_near(rate, table.sum() / total)
    assert rate.kept_share == pytest.approx(total, abs=0.005)
    errors = np.array([np.isin(np.arange(19), faults) for faults in rate.fault_sets])
    events, flips = replay(dem, errors)
    assert (decoder.decode_batch(events) != flips).any(axis=1).all()


@pytest.mark.parametrize("first", [0, *long(4, 8)])
def test_intervals_cover_on_random_models(first):
    """The benchmark `coverage` runs a hundred."""
    for seed, case in small_models.cases(4, first):
        rate = estimate_failure_rate(case.model, **case.options, **QUICK | {"seed": seed})
        assert_near(rate, case.rate)
        assert rate.kept_share == pytest.approx(case.kept_share, rel=0.1)


def test_a_narrow_code_fails_across_by_its_rare_errors(either_way):
    assert_near(estimate(surface_strip(3, 15, along=0.01, across=5e-6), population=128), 1.16e-8)


def test_one_fatal_error_is_not_hidden_by_long_strings():
    assert_near(estimate(repetition(15, 0.005) + "error(1e-9) L0"), 1e-9)


@pytest.fixture
def scaled_alike(monkeypatch):
    """Then a boost makes a long code fail first, whatever a short one fails at the true noise."""
    powers = estimator.NoiseScaling

    def scaled(model):
        scaling = powers(model)
        scaling.slopes[:] = 2
        return scaling

    monkeypatch.setattr(estimator, "NoiseScaling", scaled)


def test_halves_show_a_failure_mode_that_annealing_misses(scaled_alike, request):
    text = repetition(41, 0.1) + repetition(3, 1e-4, first=40, observable=1)
    truth = binom.sf(1, 3, 1e-4) + binom.sf(20, 41, 0.1)
    assert_near(estimate(text, replicas=4), truth)
    request.getfixturevalue("annealing_alone")
    assert estimate(text, replicas=2).best < truth / 10


def test_one_half_that_fails_by_the_plain_noise_alone_does_not_rule(monkeypatch):
    """That is the empty half of an operator, on a shot that fails anyway."""
    density_ratios = estimator.OperatorHalves.density_ratios

    def with_an_empty_half(halves, sets):
        return np.r_[2.0**-7, density_ratios(halves, sets)[1:]]

    monkeypatch.setattr(estimator.OperatorHalves, "density_ratios", with_an_empty_half)
    assert_near(estimate(repetition(7, 0.01)), binom.sf(3, 7, 0.01))


@pytest.mark.long
def test_a_mode_beyond_the_known_operators_is_measured_or_said(scaled_alike, monkeypatch):
    """Each link of the short code has many like errors, and so it has many operators."""
    text = repetition(41, 0.1) + repetition(3, 5e-6, first=40, observable=1) * 24
    monkeypatch.setattr(estimator, "OPERATORS_PER_SET", 1)
    assert any("weak spot" in said for said in estimate(text, replicas=3, population=32).warnings)
    assert_near(estimate(text, replicas=4, population=512), binom.sf(1, 3, 24 * 5e-6))


class Contrary(sinter.Decoder, sinter.CompiledDecoder):
    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return ~bit_packed_detection_event_data & 1


def test_the_bridge_has_no_bias(annealing_alone, monkeypatch):
    """With a poor surrogate, many of the decoder's failures lie outside its level."""
    code = triangular_code(5)
    dem = model_of(memory_circuit(code, p=0.01, noise="bit-flip"))
    plain = estimator.Estimator._evaluators.func

    def with_poor_surrogate(self):
        poor = estimator.Evaluator(dem, "restriction", self.postselection)
        return [poor, *plain(self)[1:]]

    events = np.zeros((512, 18), np.uint8)
    events[:, 9:] = list(itertools.product((0, 1), repeat=9))
    table = class_probabilities(dem, list(range(9, 18)))[:, as_integers(events[:, 9:])]
    table[as_integers(build(dem, "pcwd-fast").decode_batch(events)), np.arange(512)] = 0
    monkeypatch.setattr(estimator.Estimator, "_evaluators", property(with_poor_surrogate))
    monkeypatch.setattr("sinter_pcwd.rare.replica.NEAR_MISS", 0)
    assert estimate(dem, "pcwd-fast", replicas=100).best == pytest.approx(table.sum(), rel=0.05)


@pytest.mark.long
def test_a_torus_agrees_with_plain_sampling():
    """That gave 10,001 failures in 18,792,448 shots."""
    rate = estimate(FAMILIES["toric"](2, 0.035), "pcwd-correlated", replicas=12)
    assert rate.low < 5.32e-4 < rate.high < 1.5 * rate.low


def test_a_postselected_observable_discards_its_failures():
    text = repetition(5, 0.01) + repetition(3, 0.2, first=4, observable=1)
    rate = estimate(text, postselected_observables_mask=np.array([2], np.uint8))
    assert_near(rate, binom.sf(2, 5, 0.01))
    assert rate.kept_share == pytest.approx(binom.cdf(1, 3, 0.2), abs=0.02)


@pytest.mark.parametrize(("flags", "p"), [(40, 0.02), long_case(60, 0.3)])
def test_postselected_flags_hide_nothing(flags, p, either_way):
    text = repetition(9, 0.01) + "".join(f"error({p}) D{8 + flag}\n" for flag in range(flags))
    selected = mask(8 + flags, range(8, 8 + flags))
    rate = estimate(text + "error(1e-15) L0", postselection_mask=selected)
    assert_near(rate, binom.sf(4, 9, 0.01))
    assert rate.kept_share == pytest.approx((1 - p) ** flags, rel=0.1)


def test_most_detectors_postselected():
    """Plain sampling gives 6.4e-3."""
    rate = estimate(FAMILIES["surface"](5, 0.008), postselection_mask=mask(120, range(84)))
    assert_near(rate, 6.4e-3)


def test_all_detectors_postselected(either_way):
    noise = dict.fromkeys(["after_clifford_depolarization", "after_reset_flip_probability"], 0.001)
    noise |= {"before_measure_flip_probability": 0.001, "before_round_data_depolarization": 0.001}
    circuit = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=3, **noise)
    table = class_probabilities(model_of(circuit), list(range(16)))[:, 0]
    rate = estimate(circuit, postselection_mask=mask(16, range(16)))
    assert_near(rate, table[1] / table.sum())
    assert rate.kept_share == pytest.approx(table.sum(), abs=0.005)


def bits_circuit(count, noise, heralds=0):
    """A repetition code at code capacity."""
    lines = [noise, "M " + " ".join(map(str, range(count)))]
    lines += [f"DETECTOR rec[{herald - heralds - count}]" for herald in range(heralds)]
    lines += [f"DETECTOR rec[{bit - count}] rec[{bit + 1 - count}]" for bit in range(count - 1)]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def majority_fails(bits, p):
    return binom.sf(bits / 2, bits, p) + binom.pmf(bits / 2, bits, p) / 2


ERASURE = bits_circuit(5, "HERALDED_ERASE(0.2) 0 1 2 3 4\nX_ERROR(0.01) 0 1 2 3 4", heralds=5)


@pytest.mark.parametrize("model", [ERASURE, model_of(ERASURE)], ids=["circuit", "dem"])
def test_erasure(model, either_way):
    truth = sum(binom.pmf(left, 5, 0.8) * majority_fails(left, 0.01) for left in range(6))
    rate = estimate(model, "pcwd-fast")
    assert_near(rate, truth)
    errors = np.array([np.isin(np.arange(15), faults) for faults in rate.fault_sets])
    events, flips = replay(model_of(ERASURE), errors)
    assert (build(model_of(ERASURE), "pcwd-fast").decode_batch(events) != flips).all()


def test_postselected_heralds(either_way):
    rate = estimate(ERASURE, "pcwd-fast", postselection_mask=mask(9, range(5)))
    assert_near(rate, majority_fails(5, 0.01))
    assert rate.kept_share == pytest.approx(0.8**5, rel=0.05)


def test_a_doubtful_herald_is_said_until_it_is_settled():
    noise = "HERALDED_PAULI_CHANNEL_1(0.15, 0.1, 0, 0) 0 1 2 3 4\nX_ERROR(0.01) 0 1 2 3 4"
    circuit = bits_circuit(5, noise, heralds=5)
    dem = model_of(circuit)
    assert "herald" in estimate(dem, "pcwd-fast").warnings[0]
    assert_near(estimate(dem, "pcwd-fast", heralds=range(5)), estimate(circuit, "pcwd-fast").best)
    events, flips, _ = dem.compile_sampler(seed=0).sample(100_000)
    independent = (build(dem, "pcwd-fast").decode_batch(events) != flips).mean()
    assert_near(estimate(dem, "pcwd-fast", heralds=[]), independent)


CHAIN = f"E(0.01) X0\nELSE_CORRELATED_ERROR({1 / 99}) X1\nELSE_CORRELATED_ERROR({1 / 98}) X2"
PAIR = f"PAULI_CHANNEL_2[a tag](0.01, 0, 0, 0.01{', 0' * 11}) 0 1"


@pytest.mark.parametrize(
    ("noise", "truth"),
    [(f"{CHAIN}\nX_ERROR(1e-5) 0 1 2", 6e-7), (f"{PAIR}\nX_ERROR(0.001) 2", 2e-5)],
    ids=["chain", "two-qubit channel"],
)
def test_errors_that_exclude_each_other(noise, truth):
    """At most one bit flips by them, so it takes one of the rare flips too."""
    assert_near(estimate(bits_circuit(3, noise), "pcwd-fast"), truth)


def test_ordinary_pauli_channels():
    circuit = bits_circuit(5, "REPEAT 2 {\nPAULI_CHANNEL_1(0.002, 0.001, 0.3) 0 1 2 3 4\n}")
    rate = estimate(circuit)
    assert_near(rate, majority_fails(5, 2 * 0.003 * 0.997))
    detectors = read_errors(model_of(circuit)).detectors
    assert all(len(faults) >= 3 and detectors[faults].nnz for faults in rate.fault_sets)


def test_likely_errors_are_presumed():
    assert_near(estimate(repetition(7, 0.99), "pcwd-fast"), binom.sf(3, 7, 0.01))


def test_clear_answers_at_the_extremes():
    noiseless = estimate("logical_observable L0\ndetector D0")
    assert (noiseless.best, noiseless.high, noiseless.reliable) == (0, 0, True)
    never = estimate("error(0.01) D0 L0")
    assert never.best == 0 < never.high < 1e-3
    assert "no failure" in never.warnings[0]
    always = estimate("error(0.01) D0 L0", Contrary())
    assert 0.99 < always.low < always.best == 1


@pytest.mark.parametrize(
    ("text", "options", "words", "cure"),
    [
        (repetition(21, 0.01), {"max_shots": 20_000}, "max_shots ended", {"max_shots": 10**6}),
        (repetition(21, 0.01), {"max_shots": 1}, "max_shots ended", {"max_shots": 10**6}),
        (repetition(5, 0.01), {"replicas": 2}, "raise replicas", {"replicas": 3}),
        (
            repetition(3, 0.01) + "error(1) D2",
            {"decoder": "pcwd-fast", "postselection_mask": mask(3, [2])},
            "leave it out",
            {"postselection_mask": mask(3, [])},
        ),
        (
            repetition(5, 0.01),
            {"decoder": "pcwd-fast", "least_gap": 30, "max_shots": 100_000, "replicas": 3},
            "lower least_gap",
            {"least_gap": 10},
        ),
        (
            repetition(3, 0.2)
            + "".join(f"error(0.45) L{observable}\n" for observable in range(1, 13)),
            {"postselected_observables_mask": mask(13, range(1, 13)), "replicas": 3}
            | {"max_shots": 8000, "population": 16},
            "fewer than 30 shots",
            {"max_shots": 10**6},
        ),
    ],
    ids=["shots", "no shots", "replicas", "none kept", "gap", "few kept"],
)
def test_each_warning_names_a_cure_that_works(text, options, words, cure):
    warnings = estimate(text, **options).warnings
    assert any(words in warning for warning in warnings)
    assert not any("no failure" in warning for warning in warnings)
    assert estimate(text, **options | cure).warnings == ()


@pytest.mark.long
def test_a_larger_population_cures_poor_mixing(annealing_alone, monkeypatch):
    monkeypatch.setattr("sinter_pcwd.rare.population.MetropolisSampler._most_sweeps", lambda _: 1)
    text = repetition(31, 1e-4)
    assert "raise population" in estimate(text, population=16).warnings[0]
    assert_near(estimate(text, population=2048), binom.sf(15, 31, 1e-4))


def test_replicas_that_disagree_or_agree_by_chance():
    unlike = combine([Replica(rate, 9000, 90, 9000, "", 99, 99) for rate in (1e-9, 1e-11, 1e-12)])
    assert "disagree" in unlike.warnings[0]
    alike = combine([Replica(1e-9, 9000, 90, 9000, "", 99, 99, variance=0.3)] * 3)
    assert (alike.reliable, alike.high > 1.8e-9) == (True, True)


def test_a_seed_fixes_the_result():
    first, again, other = (estimate(repetition(5, 0.01), seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("error(0.1) D0", {}, "no observables"),
        (ERASURE, {"heralds": [0]}, "leave heralds out"),
        ("error(0.1) D0 L0", {"least_gap": 1}, "pcwd-correlated or pcwd-fast"),
        ("error(0.1) D0 L0", {"decoder": "nobody"}, "choose from pcwd.*pymatching"),
        ("error(0.1) D0 L0", {"postselection_mask": [True]}, "packbits"),
        ("error(0.1) D0 L0", {"replicas": 10**8}, "from 2 to 10000"),
        ("error(0.1) D0 L0", {"population": 10**9}, "from 16 to 100000"),
        (ERASURE * 10**9, {}, "above the limit"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(model, **options)
