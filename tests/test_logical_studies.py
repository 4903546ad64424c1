"""Noise, checks, tags and coordinates in logical circuits, against Stim's own simulation."""

import numpy as np
import pytest
import stim
import stimflow
from helpers import as_integers, long, model_of
from test_transversal import FURTHER, has_four_faults_or_fewer, random_logical, read

from sinter_pcwd import add_loss, error_budget, transversal_circuit, transversal_layout
from sinter_pcwd.model.dem import read_errors

pytestmark = pytest.mark.filterwarnings("ignore:.*can lower the circuit distance")
NOISE = [
    "X_ERROR(0.1) {0}",
    "Y_ERROR(0.1) {0} {1}",
    "Z_ERROR(0.1) {0}",
    "DEPOLARIZE1(0.3) {0}",
    "DEPOLARIZE1(0.9) {0}",
    "DEPOLARIZE2(0.3) {0} {1}",
    "PAULI_CHANNEL_1(0.4, 0.1, 0.2) {0}",
    f"PAULI_CHANNEL_2(0.3, {'0, ' * 10}0.2, 0, 0, 0.1) {{0}} {{1}}",
    "E(0.3) X{0} Z{1}\nELSE_CORRELATED_ERROR(0.5) Y{1}",
]
CHECKED = read(
    "RX 0; R 1 2; Z_ERROR[input](0.1) 0; TICK; CX[fan] 0 1 0 2; X_ERROR[input](0.05) 0 1 2; "
    "TICK[wait]; M 1 2; DETECTOR[same] rec[-1] rec[-2]; M 0; OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
)


def outcome_shares(circuit, shots=20_000):
    flips = circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)[1]
    return np.bincount(as_integers(flips[:, :4].astype(int)), minlength=16) / shots


@pytest.mark.parametrize("seed", range(12))
def test_logical_noise_flips_the_observables_as_it_does_in_the_logical_circuit(seed):
    rng, lines = np.random.default_rng(seed), []
    for line in str(random_logical(seed, more=FURTHER)).splitlines():
        noise = rng.choice(NOISE).format(*rng.permutation(3))
        lines += [noise] * (rng.random() < 0.06) + [line]
    logical = stim.Circuit("\n".join([NOISE[seed % len(NOISE)].format(0, 1), *lines]))
    noise = {"p": 0, "noise": ("si1000", "uniform")[seed % 2]}
    if seed % 3 == 0:
        noise = {"noise": stimflow.NoiseModel.uniform_depolarizing(0)}
    check = "teleport" if seed % 4 == 0 else None
    circuit = transversal_circuit(logical, distance=3, loss_check=check, **noise)
    assert not circuit.compile_detector_sampler().sample(100).any()
    assert outcome_shares(circuit) == pytest.approx(outcome_shares(logical), abs=0.02)


def test_depolarizing_needs_no_approximate_model():
    logical = read("R 0; DEPOLARIZE1(0.3) 0; M 0; OBSERVABLE_INCLUDE(0) rec[-1]")
    dem = transversal_circuit(logical, distance=3, p=0).detector_error_model()
    priors, detectors, _ = read_errors(dem)
    assert (priors, detectors.nnz) == (pytest.approx([0.2]), 0)


@pytest.mark.parametrize(
    "text",
    long(
        "RY 0 1; CX 0 1; MX 0; M 1; OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]",
        "RX 0; R 1; CX 0 1; MY 0 1; OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]",
    ),
)
def test_entangled_y_states_have_the_full_distance(text):
    assert not has_four_faults_or_fewer(transversal_circuit(read(text), distance=5, p=0.001))


def test_y_measurements_share_their_rounds_and_take_none_if_they_need_none():
    def rounds(text):
        circuit = transversal_circuit(read(text), distance=5, p=0.001)
        return sum(step.name == "SHIFT_COORDS" for step in circuit)

    both = "OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    assert rounds(f"RY 0; RY 1; TICK; MY 0; MY 1; {both}") == 2 + 1 + 2
    assert rounds(f"R 0 1; RY 2; TICK; MY 2; M 0 1; {both}") == 1


def test_a_check_is_an_observable_that_the_layout_selects(command):
    layout = transversal_layout(CHECKED, distance=3)
    circuit = transversal_circuit(CHECKED, distance=3, p=1e-5)
    assert (layout.checks, circuit.num_observables) == ([1], 2)
    options = {"by": "tag", "decoder": "pcwd-fast", "failures": 400, "seed": 0}
    mask = layout.postselected_observables_mask
    budget = error_budget(circuit, postselected_observables_mask=mask, **options)
    kept = 0.95**2 + 0.05**2
    assert budget.error_rate.kept_share == pytest.approx(kept, abs=0.015)
    assert budget.error_rate.best == pytest.approx(0.05 * 0.95 / kept, rel=0.15)
    assert budget.shares["input"].best == pytest.approx(1, abs=0.05)
    assert {*budget.sensitivities} == {"input", "fan", "wait", "untagged"}
    assert next(iter(budget.regrouped("kind").sensitivities)) == "correlated error"
    with pytest.warns(UserWarning, match="logical checks.*index >= 1"):
        error_budget(circuit, **options)
    CHECKED.to_file("c.stim")
    assert "'index >= 1'" in command("gen --logical c.stim --d 3 --p 0.001 --out c")[2]


def test_tags_are_kept_unless_released_statistics_would_not_resume(command):
    logical = read(r"R[a\Cb] 0; TICK; H[turn] 0; MX 0; OBSERVABLE_INCLUDE[out](0) rec[-1]")
    options = {"distance": 3, "p": 0.001}
    with pytest.warns(UserWarning, match="keep_tags"):
        plain = transversal_circuit(logical, **options)
    assert plain == transversal_circuit(logical.without_tags(), **options)
    tagged = transversal_circuit(logical, keep_tags=True, **options)
    assert {step.tag for step in tagged} == {"", "a]b", "turn", "out"}
    assert model_of(tagged.without_tags()).approx_equals(model_of(plain), atol=1e-12)
    logical.to_file("t.stim")
    line = "gen --logical t.stim --d 3 --p 0.001 --bias 3 --out c"
    assert "--keep_tags" in command(line)[2]
    _, path, said = command(f"{line} --keep_tags")
    assert (said, "PAULI_CHANNEL_1[turn]" in str(stim.Circuit.from_file(path.strip()))) == (
        "",
        True,
    )


@pytest.mark.parametrize("rounds", [1, 2, 3])
@pytest.mark.parametrize("noise", ["uniform", "si1000"])
def test_a_pauli_on_a_whole_patch_is_logical_wherever_the_state_was_teleported(rounds, noise):
    logical = read("R 0 1; TICK; M[first] 0; TICK; M 1; OBSERVABLE_INCLUDE(0) rec[-1]")
    options = {"distance": 3, "loss_check": "teleport"}
    circuit = transversal_circuit(
        logical, p=0, noise=noise, rounds=rounds, keep_tags=True, **options
    )
    with pytest.warns(UserWarning, match="holds only at the start"):
        layout = transversal_layout(logical.without_tags(), **options)
    place = next(i for i, step in enumerate(circuit) if (step.name, step.tag) == ("M", "first"))
    circuit.insert(place + 1, stim.CircuitInstruction("X_ERROR", layout.qubits[1], [1]))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(8, separate_observables=True)
    assert flips.all()
    assert not events.any()


@pytest.mark.filterwarnings("ignore:.*holds only at the start")
@pytest.mark.parametrize("check", [None, "teleport"])
def test_patches_lie_where_their_coordinates_say(check):
    logical = read("QUBIT_COORDS(0, 1) 7; QUBIT_COORDS(0, 0) 2; R 7 2 4; TICK; M 7 2 4")
    circuit = add_loss(transversal_circuit(logical, distance=3, p=0.001, loss_check=check))
    layout, places = (
        transversal_layout(logical, distance=3, loss_check=check),
        circuit.get_final_qubit_coordinates(),
    )
    assert sorted(q for own in layout.qubits.values() for q in own) == sorted(places)
    heights = {patch: [places[q][1] for q in own] for patch, own in layout.qubits.items()}
    assert max(heights[2]) < min(heights[7]) <= max(heights[7]) < min(heights[4])
    first = next(step for step in circuit if step.name == "R").targets_copy()
    assert {t.value for t in first} == {q for own in layout.data_qubits.values() for q in own}
    colours = {(x, y % 5, kind) for x, y, _, kind in circuit.get_detector_coordinates().values()}
    assert len(colours) == len({own[:2] for own in colours})
