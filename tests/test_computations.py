"""Logical circuits: Y errors without bases, bundles, regions, and a gap for each observable."""

import itertools
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import (
    ENSEMBLES,
    as_integers,
    assert_same_rate,
    assert_valid,
    build,
    class_probabilities,
    failed,
    model_of,
    priors_of,
    repetition,
    replay,
    rewritten,
    sample,
)
from logical_circuits import mirror_circuit
from other_codes import bicycle
from scipy.special import expit
from workloads import FAMILIES

from sinter_pcwd import memory_circuit, superdense_circuit, toric_code, triangular_code
from sinter_pcwd.ensemble.decomposition import with_best_decomposition
from sinter_pcwd.ensemble.first_pass import runner
from sinter_pcwd.ensemble.logicals.nodes import find_nodes
from sinter_pcwd.ensemble.regions import layout
from sinter_pcwd.model.structure import analyse_dem


@cache
def computation(kind="clifford", patches=8, layers=8, distance=3, p=0.0005):
    circuit = mirror_circuit(kind, patches, layers, distance, p)
    return circuit, model_of(circuit)


@cache
def decoder_of(name, *size):
    return build(computation(*size)[1], name)


def plan_of(decoder):
    return decoder._solver.engine.plan


def promised(gaps):
    return expit(-gaps).sum(axis=0)


@pytest.mark.parametrize("kind", ["clifford", "cz"])
def test_y_errors_are_found_without_bases(kind):
    structure = with_best_decomposition(analyse_dem(computation(kind, 2, 4, 5)[1]))
    errors, (y_errors, halves) = structure.model.errors, structure.y_errors
    assert len(y_errors) > 2 * len(structure.component_errors)
    assert not np.isin(halves, y_errors).any()
    for matrix in errors[1:]:
        assert ((matrix[halves[:, 0]] != matrix[halves[:, 1]]) != matrix[y_errors]).nnz == 0


def test_one_or_two_bases_keep_their_y_errors():
    memories = superdense_circuit(5, p=0.001), FAMILIES["repetition"](9, 0.01)
    for dem in (computation("cx", 2, 4, 5)[1], *map(model_of, memories)):
        structure = analyse_dem(dem)
        assert (
            with_best_decomposition(structure).y_errors.errors.tolist()
            == structure.y_errors.errors.tolist()
        )


def test_bundles_make_a_round_before_a_gate_as_narrow_as_a_memory():
    components = analyse_dem(computation("cx", 2, 4, 5)[1]).components
    nodes = find_nodes(components.detectors, components.priors)
    assert (nodes.rows @ nodes.detectors != components.detectors).nnz == 0
    broad = [
        components.priors[np.diff(m.indptr) > 3].sum() for m in (components.detectors, nodes.rows)
    ]
    assert broad[1] < 0.02 * components.priors.sum() < 0.2 * broad[0]


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize("kind", ["cx", "cz"])
def test_every_single_error_of_a_computation_is_corrected(name, kind):
    dem = computation(kind, 2, 4, 5)[1]
    assert not failed(decoder_of(name, kind, 2, 4, 5), *replay(dem, np.eye(dem.num_errors))).any()


@pytest.mark.long
def test_the_search_does_not_grow_with_the_width_or_the_depth():
    def sizes(*size):
        plan = plan_of(decoder_of("pcwd-fast", "clifford", *size))
        assert not plan.first_pass.model.eliminates
        problem = plan.first_pass.model.problem
        nodes = len(problem.strings.neighbours.starts) / len(problem.graph.components_of.starts)
        return np.array([nodes, len(problem.regions_of.targets) / len(plan.assessor.budget.shares)])

    assert (np.maximum(sizes(24, 8), sizes(8, 24)) < 1.4 * sizes(8, 8)).all()


@pytest.mark.long
def test_regions_lose_nothing_and_need_neither_coordinates_nor_an_order(monkeypatch):
    (circuit, dem), decoder = computation(), decoder_of("pcwd-correlated")
    events, flips = sample(circuit, 3000)
    assert_valid(dem, decoder, events[:100])
    order = np.random.default_rng(0).permutation(dem.num_detectors)
    blind = build(rewritten(dem, order=order, annotate=lambda _: []), "pcwd-correlated")
    assert min(len(plan_of(own).assessor.budget.shares) for own in (decoder, blind)) > 4
    wrong = failed(decoder, events, flips)
    assert_same_rate(wrong, failed(blind, events[:, np.argsort(order)], flips))
    monkeypatch.setattr(layout, "WHOLE_SHARE", 0)
    assert_same_rate(wrong, failed(build(dem, "pcwd-correlated"), events, flips))


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize(
    ("patches", "shots"), [(4, 5000), pytest.param(8, 12_000, marks=pytest.mark.long)]
)
def test_the_gaps_of_a_computation_promise_its_failures(name, patches, shots):
    circuit, dem = computation(patches=patches)
    decoder, (events, flips) = build(dem, name), sample(circuit, shots)
    found, together = decoder.decode_batch(events, return_gaps=True)
    same, each = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
    assert (found == same).all()
    assert each.shape == flips.shape
    assert (each >= together[:, None] - 1e-9).all()
    wrong = found != flips
    assert 1 / 1.5 < wrong.any(axis=1).sum() / promised(together) < 1.5
    assert (np.abs(np.log(wrong.sum(axis=0) / promised(each))) < np.log(2)).all()
    # They tell which observable it is that failed.
    assert wrong[each > 5].mean() < 0.2 * wrong.mean()


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.parametrize(
    "circuit", [memory_circuit(toric_code(2), p=0.07), bicycle(72, 0.03)], ids=["torus", "bicycle"]
)
def test_each_gap_holds_where_observables_share_a_place(name, circuit):
    decoder, (events, flips) = build(model_of(circuit), name), sample(circuit, 6000)
    found, each = decoder.decode_batch(events, return_gaps=True, gap_observables="each")
    wrong = found != flips
    assert (np.abs(np.log(wrong.sum(axis=0) / promised(each))) < np.log(2)).all()
    assert wrong[each > 4].sum() < 3 * promised(each[each > 4]) + 5


def test_gaps_depend_on_neither_the_batch_nor_the_question(monkeypatch):
    decoder, (events, _) = decoder_of("pcwd-correlated"), sample(computation()[0], 200)

    def gaps(shots, chosen):
        return decoder.decode_batch(shots, return_gaps=True, gap_observables=chosen)[1]

    each = gaps(events, "each")
    assert (each[7::-1] == np.vstack([gaps(shot[None], "each") for shot in events[7::-1]])).all()
    np.testing.assert_allclose(gaps(events, [3]), each[:, 3])
    assert (gaps(events, [1, 3]) <= each[:, [1, 3]].min(axis=1) + 1e-9).all()
    assert gaps(events[:0], "each").shape == (0, 8)
    monkeypatch.setattr(runner.FirstPass, "_room", lambda *_: (1, 1))
    assert (gaps(events, "each") == each).all()


@pytest.mark.parametrize("name", ENSEMBLES)
def test_separate_codes_keep_their_own_gaps(name):
    """A model's gaps are those of its pieces, each alone, and their odds add up."""
    pieces = [repetition(9, 0.1, first=8 * k, observable=k) for k in range(70)]
    dem = stim.DetectorErrorModel("".join(pieces) + "logical_observable L70")
    events = dem.compile_sampler(seed=0).sample(200)[0]
    decoder, alone = build(dem, name), build(pieces[0], name)
    each = decoder.decode_batch(events, return_gaps=True, gap_observables="each")[1]
    exact = alone.decode_batch(events.reshape(-1, 8), return_gaps=True)[1].reshape(200, 70)
    assert np.isinf(each[:, 70]).all()
    assert (each[:, :70] < exact + 1e-3).all()
    assert promised(each[:, :70].ravel()) < 2 * promised(exact.ravel())
    together = decoder.decode_batch(events, return_gaps=True)[1]
    np.testing.assert_allclose(together, -np.log(np.exp(-each).sum(axis=1)).clip(max=0), atol=1e-6)


@pytest.mark.parametrize("name", ENSEMBLES)
def test_each_gap_is_exact_in_a_small_model(name):
    dem = model_of(memory_circuit(triangular_code(3), p=0.1))
    syndromes = np.array(list(itertools.product((0, 1), repeat=6)))
    found, each = build(dem, name).decode_batch(syndromes, return_gaps=True, gap_observables="each")
    table = class_probabilities(dem, list(range(6))).reshape(2, 2, -1)[..., as_integers(syndromes)]
    for observable in (0, 1):
        unflipped, flipped = table.sum(axis=observable)
        truth = np.log(unflipped / flipped) * (1 - 2.0 * found[:, observable])
        np.testing.assert_allclose(each[:, observable], truth.clip(0), atol=1e-6)


@pytest.mark.parametrize("name", ENSEMBLES)
def test_errors_that_no_search_sees_count_for_their_own_observable(name):
    pieces = [repetition(31, 0.01, first=30 * k, observable=k) for k in range(3)]
    decoder = build("".join(pieces) + "error(0.001) L0\nerror(0.001) D40 D41 L1", name)
    quiet = np.zeros((1, 90))
    (each,) = decoder.decode_batch(quiet, return_gaps=True, gap_observables="each")[1]
    np.testing.assert_allclose(each[:2], [np.log(999), np.log(999 * 99)], atol=0.01)
    assert each[2] > 20


@pytest.mark.parametrize("name", ENSEMBLES)
def test_a_shots_priors_reach_each_region_and_observable(name):
    """The errors of a logical operator are made free. Just its observables are then in doubt."""
    decoder, dem = decoder_of(name), computation()[1]
    structure, known = decoder._solver._structure, plan_of(decoder).operators
    operators = known.components[np.unique(known.regions, return_index=True)[1]].tocoo()
    entries = operators.row, structure.model.sources[structure.component_errors[operators.col]]
    priors = sp.csr_matrix(
        (np.full(operators.nnz, 0.5), entries), (operators.shape[0], dem.num_errors)
    )
    events, flips = replay(dem, priors.toarray() > 0)
    assert not events.any()
    options = {"return_gaps": True, "gap_observables": "each"}
    each = decoder.decode_batch(events, priors=priors, **options)[1]
    assert each[flips].max() < 0.5 < 3 < each[~flips].min()
    events, _ = sample(computation()[0], 50)
    unchanged = decoder.decode_batch(events, priors=np.tile(priors_of(dem), (50, 1)))
    assert (unchanged == decoder.decode_batch(events)).all()


def test_predict_writes_a_gap_for_each_observable(command):
    circuit = memory_circuit(triangular_code(5), p=0.08)
    dem, (events, _) = model_of(circuit), sample(circuit, 20)
    dem.to_file("m.dem")
    stim.write_shot_data_file(data=events, path="in", format="01", num_detectors=18)
    line = (
        "predict --dem m.dem --in in --out out --decoder pcwd-fast --gaps_out g --gap_observables"
    )
    assert command(f"{line} each")[0] == 0
    decoder = build(dem, "pcwd-fast")
    each = decoder.decode_batch(events, return_gaps=True, gap_observables="each")[1]
    np.testing.assert_allclose(np.loadtxt("g"), each, atol=1e-3)
    assert "not both" in command(f"{line} each 1")[2]
    assert "nor each" in command(f"{line} all")[2]
    with pytest.raises(ValueError, match='give "each"'):
        decoder.decode_batch(events, return_gaps=True, gap_observables="all")
