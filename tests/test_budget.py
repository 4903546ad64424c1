"""Error budgets, against exact derivatives."""

import re
from pathlib import Path

import numpy as np
import pytest
import small_circuits
import stim
from helpers import long, long_case
from scipy.stats import binom

from sinter_pcwd import (
    Decoder,
    LossSampler,
    add_loss,
    error_budget,
    memory_circuit,
    superdense_circuit,
    triangular_code,
)
from sinter_pcwd.diagnosis.locations import locations_of

QUICK = {"decoder": "pymatching", "seed": 1, "failures": 400}


def read(text):
    return stim.Circuit(text.replace(";", "\n"))


def assert_near(found, truth):
    """Within about four standard errors."""
    assert abs(found.best - truth) <= found.high - found.low


def chain(distance, p, flip=0.0, rounds=1):
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=distance,
        rounds=rounds,
        before_round_data_depolarization=p,
        before_measure_flip_probability=flip,
    )


@pytest.mark.parametrize(
    ("seed", "failures"),
    [
        (15, 4000),
        (34, 4000),
        (48, 1000),
        *(long_case(*own) for own in ((13, 9000), (35, 9000), (36, 1000))),
    ],
)
def test_small_circuits_have_their_exact_derivatives(seed, failures):
    case = small_circuits.case(seed)
    budget = error_budget(case.circuit, by="tag", seed=0, failures=failures, **case.options)
    assert budget.method == ("estimator" if failures == 1000 else "sampling")
    for tag, truth in case.sensitivities.items():
        assert_near(budget.sensitivities[tag], truth)
        assert_near(budget.shares[tag], truth / sum(case.sensitivities.values()))
        assert budget.sensitivities[tag].high - truth < 0.15


@pytest.mark.parametrize(
    ("noise", "rate"),
    [
        ("X_ERROR[a](0.9) 0; X_ERROR[b](0.2) 0", lambda a, b: 0.9 * a + 0.2 * b - 0.36 * a * b),
        ("DEPOLARIZE1[a](0.6) 0; MPAD[b](0.1) 0", lambda a, b: 0.4 * a + 0.1 * b - 0.08 * a * b),
        ("E[a](0.6) Z0; ELSE_CORRELATED_ERROR[b](0.5) X0", lambda a, b: (1 - 0.6 * a) * 0.5 * b),
    ],
)
def test_strong_noise(noise, rate):
    """Nothing is detected, so the decoder always gives the likelier answer."""
    records = "rec[-1] rec[-2]" if "MPAD" in noise else "rec[-1]"
    circuit = read(f"{noise}; M 0; OBSERVABLE_INCLUDE(0) {records}")
    found = error_budget(circuit, by="tag", decoder="pcwd-fast", seed=0, failures=20_000)

    def log_rate(a, b):
        return np.log(min(rate(a, b), 1 - rate(a, b)))

    assert_near(found.sensitivities["a"], (log_rate(1.0001, 1) - log_rate(1, 1)) / 1e-4)
    assert_near(found.sensitivities["b"], (log_rate(1, 1.0001) - log_rate(1, 1)) / 1e-4)


def test_loss_in_one_lifetime_and_in_pairs():
    """A lost result is a coin toss, and a qubit is lost only once."""
    circuit = read(
        "I_ERROR[loss](0.3) 0; TICK; I_ERROR[leakage](0.4) 0; TICK; "
        "I_ERROR[correlated_loss:x](0.2) 1 2; M 0 1 2; OBSERVABLE_INCLUDE(0) rec[-3]; "
        "OBSERVABLE_INCLUDE(1) rec[-1]"
    )
    options = {"decoder": "pcwd-fast", "seed": 0, "failures": 4000}
    found = error_budget(circuit, observables=[0], **options).sensitivities
    assert_near(found["loss"], 0.3 * 0.6 / 0.58)
    assert_near(found["leakage"], 0.4 * 0.7 / 0.58)
    assert_near(error_budget(circuit, observables=[1], by="pair", **options).sensitivities[1, 2], 1)


@pytest.mark.long
def test_loss_in_a_memory_beside_finite_differences():
    def lossy(rate):
        return add_loss(superdense_circuit(3, p=0.002, loss_check="ideal"), gate=rate)

    decoder, rates = Decoder.from_circuit(lossy(0.004), decoder="pcwd-fast"), []
    for factor in (0.8, 1.25):
        events, flips, lost = LossSampler(lossy(0.004 * factor), seed=0).sample_detectors(400_000)
        rates.append((decoder.decode_batch(events, lost=lost) != flips).mean())
    found = error_budget(lossy(0.004), decoder="pcwd-fast", seed=0).sensitivities["loss"]
    assert found.best == pytest.approx(np.log(rates[1] / rates[0]) / np.log(1.25 / 0.8), abs=0.1)


@pytest.mark.parametrize("p", [0.1, *long(1e-4)])
def test_only_the_chosen_observable_counts(p):
    """Beside a code that fails far more often, one of distance 3 fails by two flips."""
    circuit = read(
        f"X_ERROR[small](0.3) 0; X_ERROR[large]({p}) 1 2 3; M 0 1 2 3; DETECTOR rec[-1] rec[-2]; "
        "DETECTOR rec[-2] rec[-3]; OBSERVABLE_INCLUDE(0) rec[-4]; OBSERVABLE_INCLUDE(1) rec[-1]"
    )
    budget = error_budget(circuit, by="tag", observables=[1], decoder="pcwd-fast", seed=0)
    assert_near(budget.error_rate, 3 * p**2 - 2 * p**3)
    assert_near(budget.sensitivities["large"], (6 - 6 * p) / (3 - 2 * p))
    assert_near(budget.sensitivities["small"], 0)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("R 0; X_ERROR(0.1) 0; X_ERROR(0.2) 0; M 0", "reset, measurement"),
        ("X_ERROR(0.1) 0; MR(0.1) 0; X_ERROR(0.1) 0", "measurement, measurement, reset"),
        ("DEPOLARIZE1(0.1) 0; CX 0 1; DEPOLARIZE1(0.1) 1 2", "idle, two-qubit gate, idle"),
        ("DEPOLARIZE2(0.1) 0 1 2 3; CZ 0 1", "two-qubit gate, idle"),
        ("H 0; Z_ERROR(0.1) 0; TICK; Z_ERROR(0.1) 0", "one-qubit gate, idle"),
        ("M 0; CX rec[-1] 1; DEPOLARIZE1(0.1) 0 1; X_ERROR(0) 1", "measurement, idle"),
        ("H 0; I_ERROR[loss](0.1) 0; E(0.1) X0 X1 X2", "loss, correlated error"),
    ],
)
def test_kinds_of_noise(text, kinds):
    assert ", ".join(own.kind for own in locations_of(read(f"{text}; TICK"))) == kinds


def test_one_run_serves_all_groupings_and_finds_a_bad_coupler():
    lines = [
        f"{line}\nDEPOLARIZE2(0.04) 2 3" if line.startswith("CX") and " 2 3" in line else line
        for line in str(chain(5, 0.03, 0.02, rounds=3).flattened()).splitlines()
    ]
    circuit = stim.Circuit("\n".join(lines))
    budget = error_budget(circuit, **QUICK)
    assert {*budget.sensitivities} == {"idle", "measurement", "two-qubit gate"}
    for by in ("kind", "tag", "qubit", "tick"):
        assert sum(own.best for own in budget.regrouped(by).shares.values()) == pytest.approx(1)
    pairs = error_budget(circuit, by="pair", **QUICK).sensitivities
    assert pairs == budget.regrouped("pair").sensitivities
    assert pairs[2, 3] == pytest.approx(budget.sensitivities["two-qubit gate"])


def test_what_is_doubtful_is_said():
    code = memory_circuit(triangular_code(3), p=0.1, rounds=1)
    budget = error_budget(code, **QUICK | {"decoder": "pcwd-fast"})
    assert ({*budget.sensitivities}, budget.reliable) == ({"idle", "measurement"}, True)
    circuit = read("R 0; X_ERROR(0.1) 0; X_ERROR(1) 1; M 0 1; OBSERVABLE_INCLUDE(0) rec[-2]")
    said = str(error_budget(circuit, **QUICK | {"decoder": "pcwd-fast"}))
    assert "no TICK" in said
    assert "X_ERROR(1) at tick 0, are certain" in said


@pytest.mark.parametrize(
    ("circuit", "options", "words"),
    [
        (chain(3, 0.1).detector_error_model(), {}, "give a stim.Circuit"),
        (chain(3, 0), {}, "no noise"),
        (chain(3, 0.1), {"by": "gate"}, "choose from kind"),
        (chain(3, 0.1), {"observables": [1]}, "numbers below 1"),
        (chain(3, 0.1), {"observables": []}, "one or more"),
        (chain(3, 0.1, rounds=10**9), {}, "above the limit"),
        (add_loss(chain(3, 0.1), gate=0.1), {}, "loss"),
        (read("Z_ERROR(0.1) 0; M 0; OBSERVABLE_INCLUDE(0) rec[-1]"), {}, "too few failures"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_refusals(circuit, options, words):
    with pytest.raises(ValueError, match=words):
        error_budget(circuit, **QUICK | options)


def test_the_command_gives_shares_of_the_suppression_factor(command):
    """Two flips add up to one, so at any distance they share all by what each adds to it."""
    for d in (3, 5):
        data = " ".join(map(str, range(0, 2 * d, 2)))
        noise = stim.Circuit(f"X_ERROR[strong](0.09) {data}\nX_ERROR[weak](0.03) {data}")
        clean = chain(d, 0)
        (clean[:2] + noise + clean[2:]).to_file(f"d={d},r=1.stim")
    line = "budget --circuits d=3,r=1.stim d=5,r=1.stim --decoders pymatching --seed 1"
    code, out, _ = command(f"{line} --by tag qubit tick --top 2 --failures 3000 --out b.svg")
    assert (code, out.count("smaller groups")) == (0, 2)
    share, reach = map(float, re.findall(r"strong +([\d.]+)% ± ([\d.]+)%", out)[-1])
    assert abs(share - 100 * 0.09 * 0.94 / (0.09 * 0.94 + 0.03 * 0.82)) < 2 * reach < 10
    rates = binom.sf([1, 2], [3, 5], 0.09 * 0.97 + 0.03 * 0.91)
    assert float(re.search(r"Λ = ([\d.]+),", out)[1]) == pytest.approx(rates[0] / rates[1], rel=0.1)
    assert "Sensitivity of a qubit" in Path("b.svg").read_text()
