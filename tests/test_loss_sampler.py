"""The sampler and the envelope, against Stim with the gates taken out."""

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import as_integers, long, model_of
from lossy_circuits import lossy_memory, with_gates_taken_out
from scipy.stats import chi2_contingency

from sinter_pcwd import LossSampler, add_loss, superdense_circuit, transversal_circuit
from sinter_pcwd.model.constraints import outside_span
from sinter_pcwd.model.dem import read_errors
from sinter_pcwd.model.error_model import row_keys
from sinter_pcwd.readout.model import analyse_circuit, readout_model
from sinter_pcwd.readout.shot_priors import ShotPriors

CSS = [
    "CX {} {}",
    "XCZ {} {}",
    "SWAP {} {}",
    "CXSWAP {} {}",
    "X {}",
    "Y {}",
    "Z {}",
    "R {}",
    "RX {}",
]
CSS += [
    "H {1}\nCZ {0} {1}\nH {1}",
    "SQRT_Y {0}\nXCX {0} {1}\nSQRT_Y {0}",
    "CX rec[-1] {}",
    "CY rec[-1] {}",
]
OTHERS = [
    "S {}",
    "H {}",
    "C_XYZ {}",
    "CY {} {}",
    "YCX {} {}",
    "ISWAP {} {}",
    "SQRT_XX {} {}",
    "RY {}",
]
OTHERS += ["SPP X{}*Z{}", "CZ {} {}"]
RESULTS = ["M !{}", "MX(0.1) {}", "MR {}", "MRX {}", "MZZ {} {}", "MPP X{}*X{}", "MPAD 1"]
RESULTS += ["HERALDED_ERASE[loss_check](0) {}", "HERALDED_PAULI_CHANNEL_1(0.1, 0.2, 0, 0.1) {}"]
NOISE = ["DEPOLARIZE2(0.1) {} {}", "PAULI_CHANNEL_1(0.1, 0, 0.2) {}", "Y_ERROR(0.1) {}"]
NOISE += ["E(0.3) X{0}\nELSE_CORRELATED_ERROR(0.4) Z{0} X{1}"]
LOSSES = [
    "I_ERROR[loss](0.3) {}",
    "I_ERROR[leakage](0.3) {}",
    "I_ERROR[correlated_loss:{2}](0.2) {0} {1}",
]


def random_lines(rng, kinds, count):
    return [
        rng.choice(kinds).format(*rng.permutation(3)[:2], rng.integers(99)) for _ in range(count)
    ]


def random_circuit(seed, gates):
    rng = np.random.default_rng(seed)
    body = random_lines(rng, gates, 7) + random_lines(rng, NOISE, 2) + random_lines(rng, LOSSES, 2)
    body = "\n".join(rng.permutation(body + random_lines(rng, RESULTS, 1)))
    return stim.Circuit(f"MPAD 0\nRX 0\nREPEAT 2 {{\n{body}\n}}\nMX 0\nM 1 2")


def assert_same_distribution(first, second):
    values = np.unique(np.r_[first, second], return_inverse=True)[1]
    counts = np.array(
        [np.bincount(own, minlength=values.max() + 1) for own in np.split(values, [len(first)])]
    )
    is_rare = counts.sum(axis=0) < 5 * len(values) / len(second)
    counts = np.c_[counts[:, ~is_rare], counts[:, is_rare].sum(axis=1)]
    assert chi2_contingency(counts[:, counts.any(axis=0)]).pvalue > 1e-5


@pytest.mark.parametrize("seed", [*range(8), *long(*range(8, 150))])
def test_css_circuits_are_sampled_exactly(seed):
    circuit = random_circuit(seed, CSS)
    sampler = LossSampler(circuit, seed=seed)
    ours, truth = sampler.sample(40_000), with_gates_taken_out(circuit, 800, seed)
    assert sampler.is_exact
    assert_same_distribution(as_integers(np.hstack(ours)), as_integers(np.hstack(truth)))


@pytest.mark.parametrize("seed", [*range(6), *long(*range(6, 150))])
def test_the_envelope_has_the_true_flags_and_every_true_outcome(seed):
    circuit = random_circuit(seed, OTHERS + CSS[:3] + CSS[-2:])
    ours, truth = (
        LossSampler(circuit, seed=1).sample(300_000),
        with_gates_taken_out(circuit, 400, 1),
    )
    assert_same_distribution(as_integers(ours[1]), as_integers(truth[1]))
    assert np.isin(as_integers(np.hstack(truth)), as_integers(np.hstack(ours))).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_circuit_without_loss_is_sampled_as_by_stim(seed):
    text = str(random_circuit(seed, OTHERS + CSS)).splitlines()
    circuit = stim.Circuit("\n".join(line for line in text if "I_ERROR" not in line))
    sampler = LossSampler(circuit, seed=seed)
    (ours, lost), stims = sampler.sample(20_000), circuit.compile_sampler(seed=seed).sample(20_000)
    assert sampler.is_exact
    assert not lost.any()
    assert_same_distribution(as_integers(ours), as_integers(stims))


@pytest.mark.parametrize(
    "options", [{}, {"noise": "si1000", "check": "teleport", "kind": "leakage"}]
)
def test_a_memory_fires_its_detectors_as_with_the_gates_taken_out(options):
    circuit = lossy_memory(3, 0.02, **options)
    sampler, convert = LossSampler(circuit, seed=0), circuit.compile_m2d_converter().convert
    truth = convert(measurements=with_gates_taken_out(circuit, 600, 0)[0], append_observables=True)
    from_results = convert(measurements=sampler.sample(20_000)[0], append_observables=True)
    assert sampler.is_exact
    for ours in (from_results, np.hstack(sampler.sample_detectors(20_000)[:2])):
        assert_same_distribution(ours.sum(axis=1), truth.sum(axis=1))
        assert abs(ours.mean(axis=0) - truth.mean(axis=0)).max() < 0.08


def test_a_seed_gives_the_same_shots_and_later_calls_give_others():
    one, other = (LossSampler(lossy_memory(3, 0.01), seed=5) for _ in range(2))
    first = one.sample(9000)
    np.testing.assert_array_equal(first, other.sample(9000))
    assert (first[1] != one.sample(9000)[1]).any()
    assert one.sample(0)[0].shape == (0, first[0].shape[1])


def test_detectors_and_observables_count_from_their_noiseless_values():
    circuit = stim.Circuit("""
        X 0
        OBSERVABLE_INCLUDE(1) Z0
        X_ERROR(0.25) 0
        I_ERROR[loss](0.5) 1
        OBSERVABLE_INCLUDE(2) Z1
        M 0 !2
        DETECTOR rec[-1]
        DETECTOR rec[-2]
        OBSERVABLE_INCLUDE(1) rec[-2]
    """)
    events, flips, _ = LossSampler(circuit, seed=0).sample_detectors(20_000)
    np.testing.assert_allclose(
        np.c_[events, flips].mean(axis=0), [0, 0.25, 0, 0.25, 0.25], atol=0.02
    )


def computation(noise, check, p=0.001):
    logical = stim.Circuit(
        "RX 0\nR 1\nTICK\nS 0\nTICK\nS_DAG 0\nH 1\nTICK\nCZ 0 1\nTICK\nMX 0\nM 1"
    )
    logical += stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]")
    return transversal_circuit(logical, distance=3, p=p, noise=noise, loss_check=check)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("noise", ["uniform", "si1000"])
def test_effects_are_those_that_stim_finds(noise):
    """With loss wherever there is noise on one qubit, and so with the same Pauli errors."""
    circuit = computation(noise, "teleport")
    text = str(circuit).replace("DEPOLARIZE1", "I_ERROR[loss]")
    found = analyse_circuit(stim.Circuit(text)).effects
    kept = [
        line
        for line in str(circuit).splitlines()
        if not line.startswith(("DEPOLARIZE2", "X_", "Z_"))
    ]
    stims = read_errors(model_of(stim.Circuit("\n".join(kept))))
    ours, theirs = (
        row_keys(e.detectors) ^ row_keys(e.observables, 1) for e in (found.errors, stims)
    )
    assert np.isin(theirs, ours).all()
    assert np.isin(ours[found.of_results], np.r_[np.uint64(0), theirs]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["gate", "leakage", "pair", "idle"])
@pytest.mark.parametrize("which", ["computation", "unchecked", "swaps"])
def test_the_errors_that_flags_raise_explain_each_true_shot(which, kind):
    circuit = {
        "computation": lambda: computation("si1000", "ideal", p=0),
        "unchecked": lambda: superdense_circuit(3, p=0, noise="uniform"),
        "swaps": lambda: stim.Circuit(
            str(superdense_circuit(3, p=0)).replace(
                "TICK", "SWAP 0 2\nISWAP 0 2\nS_DAG 0 2\nCZ 0 2\nTICK"
            )
        ),
    }[which]()
    circuit = add_loss(circuit, **{kind: 0.003})
    model = readout_model(circuit, model_of(circuit))
    results, lost = with_gates_taken_out(circuit, 25, 0)
    shots = circuit.compile_m2d_converter().convert(measurements=results, append_observables=True)
    assert shots.any()
    effects = sp.hstack(model.errors[1:], "csr")
    for shot, flags in zip(shots, lost, strict=True):
        raised = np.r_[
            ShotPriors(model, has_flags=True).changes(flags[None], None).errors,
            np.flatnonzero(model.background),
        ]
        assert not outside_span(effects[raised].T, sp.csr_matrix(shot[:, None]))


@pytest.mark.parametrize(
    "line",
    [
        "I_ERROR[LOSS](0.1) 0",
        "I_ERROR[loss] 0",
        "I_ERROR[correlated_loss](0.1, 0, 0) 0 1",
        "II_ERROR[leakage](0.1) 0 1",
        "HERALDED_ERASE[loss_check](0.1) 0",
    ],
)
def test_an_unknown_form_of_loss_is_refused(line):
    with pytest.raises(ValueError, match="write"):
        LossSampler(stim.Circuit(line))
