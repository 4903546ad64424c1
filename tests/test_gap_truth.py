"""Models on which an estimate of the gap is easily far too sure, against their right values."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
import sinter
import stim
from helpers import (
    ENSEMBLES,
    as_integers,
    build,
    class_probabilities,
    long,
    model_of,
    priors_of,
    repetition,
    sample,
)
from ldpc import mod2
from noisy_circuits import erased_and_depolarized
from other_codes import bicycle, colour_3d
from scipy.special import expit

from sinter_pcwd import (
    Decoder,
    memory_circuit,
    sinter_samplers,
    superdense_circuit,
    toric_code,
    triangular_code,
)
from sinter_pcwd.analysis.postselection import curve_of
from sinter_pcwd.gap import exact
from sinter_pcwd.model.dem import with_new_priors
from sinter_pcwd.model.structure import analyse_dem
from sinter_pcwd.sampling.logical_halves import fault_paths, shortest_logicals

pytestmark = pytest.mark.parametrize("name", ENSEMBLES)
CYCLE = """
error(0.2) D0 D1; error(0.2) D0 D2 L0; error(0.2) D1 D2; error(0.001) D0 D1 D2
error(0.001) D0 L0; error(0.001) D1; error(0.001) D2 L0
""".replace(";", "\n")


@pytest.fixture(params=["exact", "searched"])
def either_way(request, monkeypatch):
    """Small models also stand in for large ones, whose gaps are not summed exactly."""
    if request.param == "searched":
        monkeypatch.setattr(exact, "MAX_BITS", 0)
    return request.param


def gaps_of(decoder, shots, **options):
    return decoder.decode_batch(shots, return_gaps=True, **options)[1]


def test_a_likely_cycle_beside_unlikely_strings(name, either_way):
    gaps = gaps_of(build(CYCLE, name), [[1, 1, 0], [0, 0, 0]])
    np.testing.assert_allclose(gaps, [1.39, 4.16], atol=0.01 if either_way == "exact" else 0.3)
    assert (gaps < [1.4, 4.2]).all()


def test_a_shots_priors_reach_twins(name, either_way):
    decoder = build("error(0.01) D0\nerror(0.0001) D0 L0", name)
    assert gaps_of(decoder, [[1], [0]], priors=[[0.5, 0.5]] * 2).max() < 1e-6


def test_the_4_2_2_code_under_erasure(name, either_way):
    heralds = "".join(f"DETECTOR(0, 0, 0, -1) rec[{q - 4}]\n" for q in range(4))
    products = "MPP X0*X1*X2*X3 Z0*Z1*Z2*Z3 Z0*Z1 Z0*Z2\n"
    circuit = stim.Circuit(
        f"{products}HERALDED_ERASE(0.2) 0 1 2 3\n{heralds}{products}"
        "DETECTOR rec[-4] rec[-12]\nDETECTOR rec[-3] rec[-11]\n"
        "OBSERVABLE_INCLUDE(0) rec[-2]\nOBSERVABLE_INCLUDE(1) rec[-1]"
    )
    events, _ = sample(circuit, 500)
    gaps = gaps_of(build(model_of(circuit), name), events)
    assert ((gaps < 0.1) == (events[:, :4].sum(axis=1) >= 2)).all()


def small_model(seed):
    rng = np.random.default_rng(seed)
    if seed % 4 == 0:
        dem = model_of(memory_circuit(triangular_code(3), p=0.1))
    elif seed % 4 == 1:
        task, noise = "surface_code:rotated_memory_z", {"before_round_data_depolarization": 0.1}
        dem = model_of(stim.Circuit.generated(task, distance=3, rounds=1, **noise))
    else:
        sets = [rng.choice(7, rng.integers(1, 4), replace=False) for _ in range(14)]
        rows = [" ".join(f"D{d}" for d in own) for own in sets + sets[:3]]
        flips = rng.choice(["", "", "L0", "L1"], len(rows))
        lines = [f"error(0.1) {row} {flip}" for row, flip in zip(rows, flips, strict=True)]
        dem = stim.DetectorErrorModel("\n".join([*lines, "logical_observable L1"]))
    first, other = 0.5 * 10 ** rng.uniform(-5.7, 0, (2, dem.num_errors))
    return with_new_priors(dem, first), with_new_priors(dem, other)


def exact_gaps(table, syndromes, predictions):
    classes = table[:, as_integers(syndromes)]
    right = np.arange(len(table))[:, None] == as_integers(predictions)
    with np.errstate(divide="ignore"):
        return np.log((classes * right).sum(axis=0) / (classes * ~right).sum(axis=0)).clip(0)


@pytest.mark.parametrize("by_shot", [False, True])
def test_every_syndrome_of_small_models(name, by_shot, either_way):
    excess, chances = [], []
    for seed in range(24):
        dem, other = small_model(seed)
        truth, count = other if by_shot else dem, dem.num_detectors
        table = class_probabilities(truth, list(range(count)))
        syndromes = np.array(list(itertools.product((0, 1), repeat=count)))
        syndromes = syndromes[table.sum(axis=0)[as_integers(syndromes)] > 0]
        priors = np.tile(priors_of(truth), (len(syndromes), 1)) if by_shot else None
        found, gaps = build(dem, name).decode_batch(syndromes, return_gaps=True, priors=priors)
        excess.append(gaps.clip(max=99) - exact_gaps(table, syndromes, found).clip(max=99))
        chances.append(table.sum(axis=0)[as_integers(syndromes)])
    if either_way == "exact":
        assert np.abs(np.concatenate(excess)).max() < 1e-3
    # No fitted gap can be held to 3% of these syndromes: it is right on average over the shots that
    # happen, and the budget spends nothing on the others, which here are most. So the tight bound
    # is on shots. Priors that differ wildly from the model's are a limit that the docs state.
    too_sure = np.concatenate(excess) > 2
    assert too_sure.mean() < (0.075 if by_shot else 0.045)
    assert np.average(too_sure, weights=np.concatenate(chances)) < (0.06 if by_shot else 0.003)


def test_every_syndrome_with_heralds(name):
    """The truth of a pattern of heralds is the model in which those qubits are fully random."""
    code = triangular_code(3)
    decoder = build(model_of(erased_and_depolarized(code, 0.1, 0.01)), name)
    checks = np.array(list(itertools.product((0, 1), repeat=6)))
    plain = str(memory_circuit(code, p=0.01))
    for erased in np.random.default_rng(0).random((20, 7)) < 0.3:
        qubits = " ".join(map(str, np.flatnonzero(erased)))
        noise = f"X_ERROR(0.5) {qubits}\nZ_ERROR(0.5) {qubits}\nDEPOLARIZE1"
        table = class_probabilities(
            model_of(stim.Circuit(plain.replace("DEPOLARIZE1", noise))), list(range(6))
        )
        found, gaps = decoder.decode_batch(
            np.c_[np.tile(erased, (64, 1)), checks], return_gaps=True
        )
        np.testing.assert_allclose(gaps, exact_gaps(table, checks, found), atol=1e-3)


@pytest.mark.parametrize(
    "code",
    [
        *map(triangular_code, (3, 9, 15)),
        triangular_code(11, tiling="4.8.8"),
        *map(toric_code, (1, 3)),
    ],
    ids=lambda code: f"{code.name}-{code.distance}",
)
def test_under_erasure_the_gap_is_small_just_where_an_operator_is_erased(name, code):
    circuit = memory_circuit(code, p=0.43, noise="erasure")
    (events, _), checks = sample(circuit, 200), code.check_matrix.toarray()
    both = np.vstack([checks, code.logicals])
    erased = events[:, : code.num_qubits]
    lost = [q.any() and mod2.rank(both[:, q]) > mod2.rank(checks[:, q]) for q in erased]
    assert 0 < sum(lost) < len(lost)
    assert (gaps_of(build(model_of(circuit), name), events) < 1).tolist() == lost


@pytest.mark.parametrize(
    "code",
    [
        *(triangular_code(5, tiling=t) for t in ("6.6.6", "4.8.8")),
        toric_code(2),
        *long(*(triangular_code(11, tiling=t) for t in ("6.6.6", "4.8.8")), toric_code(3)),
    ],
    ids=lambda code: f"{code.name}-{code.distance}",
)
def test_any_shortest_operator_that_is_free_is_found(name, code, monkeypatch):
    monkeypatch.setattr(exact, "MAX_BITS", 0)
    operators = shortest_logicals(code, 600, np.random.default_rng(0))
    priors = np.full((len(operators), code.num_qubits), 0.001)
    np.put_along_axis(priors, operators, 0.5, axis=1)
    quiet = np.zeros((len(operators), code.check_matrix.shape[0]))

    def decoder(model):
        options = {"priors": model, "observables": code.logicals, "decoder": name}
        return Decoder.from_check_matrix(code.check_matrix, **options)

    assert gaps_of(decoder(0.001), quiet, priors=priors).max() < 1e-3
    assert max(gaps_of(decoder(model), quiet[:1])[0] for model in priors[:12]) < 1e-3


def test_free_fault_paths_are_found(name):
    dem = model_of(superdense_circuit(5, p=0.001, rounds=3))
    structure = analyse_dem(dem)
    paths = fault_paths(structure, 60, np.random.default_rng(0))
    priors = sp.lil_array((len(paths), dem.num_errors))
    for shot, path in enumerate(paths):
        priors[shot, structure.model.sources[structure.component_errors[path]]] = 0.5
    quiet = np.zeros((len(paths), dem.num_detectors))
    assert gaps_of(build(dem, name), quiet, priors=priors.tocsr()).max() < 1e-3


def test_a_free_y_operator_is_found(name):
    code = triangular_code(7)
    dem, operators = (
        model_of(memory_circuit(code, p=0.003)),
        shortest_logicals(code, 50, np.random.default_rng(0)),
    )
    detectors, checks = (
        analyse_dem(dem).reduction.given.detectors.toarray(),
        code.check_matrix.toarray(),
    )
    ys = [(detectors == np.tile(column, 2)).all(axis=1).argmax() for column in checks.T]
    priors = np.tile(priors_of(dem), (50, 1))
    np.put_along_axis(priors, np.array(ys)[operators], 0.5, axis=1)
    assert gaps_of(build(dem, name), np.zeros((50, 36)), priors=priors).max() < 1e-3


@pytest.mark.parametrize("circuit", [colour_3d(4, 0.01), bicycle(72, 0.03)], ids=["3D", "bicycle"])
def test_codes_whose_operators_are_no_strings(name, circuit):
    events, flips = sample(circuit, 6000)
    found, gaps = build(model_of(circuit), name).decode_batch(events, return_gaps=True)
    sure, wrong = gaps > 3, (found != flips).any(axis=1)
    assert sure.mean() > 0.3
    assert wrong[sure].sum() < 3 * expit(-gaps[sure]).sum() + 5


def test_a_patch_without_observables_has_no_say(name):
    noise = {"after_clifford_depolarization": 0.005, "before_measure_flip_probability": 0.005}
    memory, patch = (
        stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=r, **noise)
        for r in (3, 40)
    )
    patch = stim.Circuit("\n".join(x for x in str(patch).splitlines() if "OBSERVABLE" not in x))
    events, _ = sample(memory + patch, 300)
    alone = gaps_of(build(model_of(memory), name), events[:, : memory.num_detectors])
    np.testing.assert_allclose(gaps_of(build(model_of(memory + patch), name), events), alone)


def test_a_very_long_repetition_code(name):
    dem = stim.DetectorErrorModel(repetition(701, 0.01))
    assert gaps_of(build(dem, name), dem.compile_sampler(seed=0).sample(20)[0]).min() > 100


def test_without_observables_there_is_no_gap(name):
    decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1, decoder=name)
    with pytest.warns(UserWarning, match="observables"):
        assert np.isnan(gaps_of(decoder, [[1, 0]])).all()


def test_gaps_of_chosen_observables(name, either_way):
    dem = model_of(memory_circuit(triangular_code(3), p=0.1))
    decoder, syndromes = build(dem, name), np.array(list(itertools.product((0, 1), repeat=6)))
    found, gaps = decoder.decode_batch(syndromes, return_gaps=True, gap_observables=[1])
    assert (found == decoder.decode_batch(syndromes)).all()
    table = class_probabilities(dem, list(range(6))).reshape(2, 2, -1).sum(axis=1)
    truth = exact_gaps(table, syndromes, found[:, 1:])
    if either_way == "exact":
        np.testing.assert_allclose(gaps, truth, atol=1e-6)
    # A search sees one rival, and at p=0.1 the many others weigh more than it does. So 2 nats
    # bound no single syndrome from above, but only their mean.
    assert -0.6 < (gaps - truth).min() <= (gaps - truth).max() < 3.3
    assert np.abs(gaps - truth).mean() < 1
    with pytest.raises(ValueError, match="model's 2 observables"):
        gaps_of(decoder, syndromes, gap_observables=[2])


def test_a_postselected_observable_hides_no_gap(name, monkeypatch):
    plain = stim.Circuit.compile_detector_sampler
    monkeypatch.setattr(stim.Circuit, "compile_detector_sampler", lambda c: plain(c, seed=1))
    lines = [
        "X_ERROR(0.12) 0 1 2 3 4 5 6",
        "X_ERROR(0.4) 7 8 9",
        "M " + " ".join(map(str, range(10))),
    ]
    lines += [f"DETECTOR rec[{q - 10}] rec[{q - 9}]" for q in (0, 1, 2, 3, 4, 5, 7, 8)]
    lines += ["OBSERVABLE_INCLUDE(0) rec[-10]", "OBSERVABLE_INCLUDE(1) rec[-1]"]
    mask = {"postselected_observables_mask": np.array([2], np.uint8)}
    task = sinter.Task(circuit=stim.Circuit("\n".join(lines)), **mask)
    stats = sinter_samplers()[f"{name}-gap"].compiled_sampler_for_task(task).sample(100_000)
    row = sinter.TaskStats(strong_id="", decoder="", json_metadata=None) + stats
    curve = curve_of(row)
    assert curve.failures[np.argmax(curve.kept < 0.85 * curve.kept[0])] < 0.1 * stats.errors
