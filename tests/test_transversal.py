"""Logical circuits on patches, against Stim's simulation of the logical circuit itself."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import model_of
from logical_circuits import mirror, mirror_circuit

from sinter_pcwd import superdense_circuit, transversal_circuit
from sinter_pcwd.model.dem import read_errors

FURTHER = "RY", "MY", "MRY", "SWAP", "CY", "SQRT_X", "SQRT_X_DAG"


def random_logical(seed, qubits=3, more=()):
    """Every deterministic sum of its results is an observable."""
    rng, circuit = np.random.default_rng(seed), stim.Circuit()
    names = ["R", "RX", "M", "MX", "MR", "MRX", "H", "S", "S_DAG", "X", "Y", "Z", "CX", "CX", "CZ"]
    names += [*["TICK"] * 4, "feedback", *more]
    for name in [*rng.choice(names, 24), "TICK" if seed % 2 else "X"]:
        pair = rng.permutation(qubits)[:2].tolist()
        if name == "feedback" and circuit.num_measurements:
            circuit.append(
                rng.choice(["CX", "CZ", *{"CY"} & {*more}]), [stim.target_rec(-1), pair[0]]
            )
        elif name.startswith("M") and pair[1] > pair[0]:
            circuit.append(name, [stim.target_inv(pair[0])])
        elif name != "feedback":
            circuit.append(
                name, pair[: {"CX": 2, "CY": 2, "CZ": 2, "SWAP": 2, "TICK": 0}.get(name, 1)]
            )
        circuit.append("I", pair[0])  # Stim finds wrong sums where one line repeats a target.
    circuit.append("M", range(qubits))
    for index, found in enumerate(circuit.missing_detectors()):
        circuit.append("OBSERVABLE_INCLUDE", found.targets_copy(), index)
    return circuit


def values_of_observables(circuit):
    return circuit.reference_detector_and_observable_signs()[1].tolist()


@pytest.mark.filterwarnings("ignore:.*can lower the circuit distance")
@pytest.mark.parametrize("seed", range(100))
def test_it_computes_what_the_logical_circuit_does_and_misses_no_detector(seed):
    logical = random_logical(seed, more=FURTHER * (seed >= 60))
    noise = ("si1000", "uniform")[seed // 2 % 2]
    distance, rounds = 3 + 2 * (seed % 3 == 0), 1 + (seed % 5 == 0)
    circuit = transversal_circuit(logical, distance=distance, p=0.001, noise=noise, rounds=rounds)
    assert model_of(circuit).num_observables == logical.num_observables
    assert values_of_observables(circuit) == values_of_observables(logical)
    assert len(circuit.without_noise().missing_detectors()) == 0


def read(text):
    return stim.Circuit(text.replace(";", "\n"))


@pytest.mark.parametrize("noise", ["si1000", "uniform"])
@pytest.mark.parametrize(
    "text", ["R 0; TICK; M !0", "RX 0; TICK; MRX !0", "R 0 1; TICK; M !0; CX rec[-1] 1; TICK; M 1"]
)
def test_an_inverted_result_is_inverted(text, noise):
    logical = read(f"{text}; OBSERVABLE_INCLUDE(0) rec[-1]")
    circuit = transversal_circuit(logical, distance=3, p=0.001, noise=noise)
    assert values_of_observables(circuit) == [True]


def test_the_memory_for_a_chain_of_teleportations_grows_with_its_length():
    hop = "RX {1}; CX {1} {0}; M {0}; CX rec[-1] {1}; TICK"
    peaks = []
    for hops in (100, 400):
        chain = ";".join(hop.format(n % 2, 1 - n % 2) for n in range(hops))
        logical = read(f"R 0; {chain}; M 0; OBSERVABLE_INCLUDE(0) rec[-1]")
        tracemalloc.start()
        circuit = transversal_circuit(logical, distance=3, p=0.001)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert model_of(circuit).num_observables == 1
    assert peaks[1] < 4.4 * peaks[0]


@pytest.mark.parametrize("noise", ["si1000", "uniform"])
def test_detectors_are_local_and_gates_cost_no_distance(noise):
    circuit = mirror_circuit("cz", 4, 10, 3, 0.001, noise=noise)
    assert max(len(line.targets_copy()) for line in circuit if line.name == "DETECTOR") <= 8
    limits = {
        "dont_explore_detection_event_sets_with_size_above": 5,
        "dont_explore_edges_with_degree_above": 9,
        "dont_explore_edges_increasing_symptom_degree": False,
    }
    memory = superdense_circuit(3, p=0.001, noise=noise, basis="Z")
    found, best = (c.search_for_undetectable_logical_errors(**limits) for c in (circuit, memory))
    assert len(found) == len(best)


def has_four_faults_or_fewer(circuit):
    """Whether so few flip observable 0 unseen: that is, if two sums of at most two errors differ
    in just that observable. Their detectors are compared by a linear hash."""
    _, detectors, observables = read_errors(model_of(circuit))
    keys = np.random.default_rng(0).integers(2**62, size=circuit.num_detectors)
    singles = np.bitwise_xor.reduce(detectors.toarray() * keys, axis=1)
    singles = np.r_[0, 2 * singles + observables.toarray()[:, 0]]
    sums = np.sort(np.concatenate([own ^ singles[:n] for n, own in enumerate(singles)]))
    return bool((sums[:-1] ^ sums[1:] == 1).any())


@pytest.mark.parametrize(
    ("text", "costs"),
    [
        ("RX 0; S 0; TICK; S 0; TICK; TICK; MX 0", True),
        ("RX 0; TICK; S 0; TICK; S 0; TICK; TICK; MX 0", True),
        ("RX 0; TICK; TICK; S 0; TICK; S_DAG 0; TICK; MX 0", True),
        ("RX 0; TICK; TICK; S 0; TICK; S 0; TICK; TICK; MX 0", False),
        ("R 0; S 0; TICK; S 0; M 0", False),
        ("R 0; SQRT_X 0; TICK; SQRT_X_DAG 0; M 0", True),
        ("RY 0; MY 0", False),
        ("RY 0; TICK; MRY 0; TICK; MY 0", False),
        ("R 0; H 0; TICK; H 0; M 0", False),
        ("RX 0 1; CZ 0 1; TICK; CZ 0 1; TICK; MX 1 0", True),
        ("RX 0; R 1; CX 0 1; H 1; TICK; H 1; CX 0 1; MX 0", True),
        ("RX 0 1; CZ 0 1; TICK; CZ 0 1; TICK; TICK; MX 1 0", False),
        ("RX 0 1; CZ 0 1; TICK; M 1; CZ rec[-1] 0; MX 0", False),
    ],
)
def test_it_warns_where_gates_cost_distance(text, costs, recwarn):
    logical = read(f"{text}; OBSERVABLE_INCLUDE(0) rec[-1]")
    circuit = transversal_circuit(logical, distance=5, p=0.001, noise="uniform")
    assert has_four_faults_or_fewer(circuit) == costs
    assert len(recwarn) == costs


def test_the_cure_that_the_warning_names_ends_it(command):
    text = "RX 0; TICK; S 0; S 0; TICK; TICK; TICK; MX 0; OBSERVABLE_INCLUDE(0) rec[-1]"
    read(text).to_file("s.stim")
    line = "gen --logical s.stim --d 3 7 --p 0.001 0.002 --out c"
    code, _, said = command(line)
    assert (code, said.count("\n")) == (0, 1)
    assert "leave 3 or more rounds of checks on each side of it: add TICKs, or use 3" in said
    assert "S gate on logical qubit 0" in command(f"{line} --rounds 2")[2]
    assert command(f"{line} --rounds 3")[2] == ""


def test_an_idle_patch_has_the_noise_of_a_memory():
    idle = transversal_circuit(mirror("idle", 1, 2), distance=5, p=0.001, rounds=10)
    memory = superdense_circuit(5, p=0.001, basis="Z", rounds=30)
    assert idle.num_detectors == memory.num_detectors
    rates = [c.compile_detector_sampler(seed=0).sample(4000).mean() for c in (idle, memory)]
    assert rates[0] == pytest.approx(rates[1], rel=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R 0; ISWAP 0 1; M 0", "has ISWAP"),
        ("REPEAT 2 {; MPP X0*X1; }", "has MPP"),
        ("I_ERROR[loss](0.1) 0; M 0", "has I_ERROR"),
        ("MX 0; DETECTOR rec[-1]", "detector 0 .* not deterministic"),
        ("E(0.1) X0; TICK; ELSE_CORRELATED_ERROR(0.1) Z0; M 0", "does not follow"),
        ("QUBIT_COORDS(0, 0) 0; QUBIT_COORDS(0.5, -0.5) 1; M 0 1", "would overlap"),
        ("M(0.1) 0", "noise in"),
        ("CX sweep[0] 1; M 1", "sweep"),
        ("M 0; OBSERVABLE_INCLUDE(0) Z0", "target that is not taken"),
        ("M 0; OBSERVABLE_INCLUDE(0) rec[-2]", "earlier measurement"),
        ("R 0; H 0; M 0; OBSERVABLE_INCLUDE(3) rec[-1]", "observable 3 .* not deterministic"),
        ("R 0; TICK", "measures nothing"),
        ("REPEAT 1000000000 {; TICK; }; M 0", "above the limit"),
        ("REPEAT 900000 {; TICK; }; M 0 1 2", "above the limit"),
        (f"REPEAT 900000 {{; TICK; }}; M {' '.join(map(str, range(1000)))}", "above the limit"),
    ],
    ids=lambda text: text[:50],
)
def test_what_it_cannot_take_is_refused_by_name(text, message):
    with pytest.raises(ValueError, match=message):
        transversal_circuit(read(text), distance=3, p=0.001)


def test_gen_writes_them(command):
    logical = mirror("clifford", 2, 2)
    logical.to_file("a,b.stim")
    code, out, _ = command("gen --logical a,b.stim --d 3 --p 0.001 --rounds d --out c")
    assert (code, out) == (0, "c/logical=a-b,d=3,noise=si1000,tick_rounds=3,p=0.001.stim\n")
    expected = transversal_circuit(logical, distance=3, p=0.001, rounds=3)
    assert stim.Circuit(Path(out.strip()).read_text()) == expected
    assert "give --d" in command("gen --logical a,b.stim --L 2 --p 0.001 --out c")[2]
