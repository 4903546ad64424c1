import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import GENERAL, assert_same_rate, build, failed, model_of, rewritten, sample
from ldpc.mod2 import rank

from sinter_pcwd import memory_circuit, toric_code, triangular_code
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.structure import INFERRED, analyse_dem

CIRCUITS = [
    memory_circuit(code, p=0.02, rounds=rounds)
    for code in (toric_code(2), triangular_code(5))
    for rounds in (None, 3)
]
DEM = model_of(CIRCUITS[0])


def same_up_to_names(first, second):
    pairs = set(zip(first.tolist(), second.tolist(), strict=True))
    return len(pairs) == len(set(first)) == len(set(second))


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_inference_recovers_the_annotation(circuit):
    dem = model_of(circuit)
    order = np.random.default_rng(0).permutation(dem.num_detectors)
    truth, found = analyse_dem(dem), analyse_dem(rewritten(dem, order=order, annotate=lambda _: []))
    assert (truth.source, found.source) == ("Chromobius coordinates", INFERRED)
    assert same_up_to_names(truth.bases, found.bases[order])
    assert same_up_to_names(
        3 * truth.bases + truth.colours, (3 * found.bases + found.colours)[order]
    )


@pytest.mark.parametrize("distance", [5, 7, 9])
@pytest.mark.parametrize("seed", range(3))
def test_inference_finds_a_proper_colouring_of_4_8_8(distance, seed):
    # Not always the annotated one: near a corner, a symmetry of the code swaps two checks.
    code = triangular_code(distance, tiling="4.8.8")
    dem = model_of(memory_circuit(code, p=0.02))
    order = np.random.default_rng(seed).permutation(dem.num_detectors)
    found = analyse_dem(rewritten(dem, order=order, annotate=lambda _: []))
    assert same_up_to_names(analyse_dem(dem).bases, found.bases[order])
    for colours in np.split(found.colours[order], 2):
        assert colours.min() == 0
        assert (code.check_matrix.T @ np.eye(3)[colours]).max() == 1


def test_five_coordinates_are_not_read_as_chromobius():
    dem = rewritten(DEM, annotate=lambda c: [*c[:3], 2 * (c[3] // 3), c[3] % 3])
    found, truth = analyse_dem(dem), analyse_dem(DEM)
    assert found.source == "color-code-stim coordinates"
    assert (found.colours == truth.colours).all()
    assert (found.bases == truth.bases).all()


@pytest.mark.parametrize(
    "spoil",
    [lambda c: 0, lambda c: c[3] % 3, lambda c: c[3] // 3 * 3 + c[0] % 2, lambda c: c[0] % 6],
)
def test_a_wrong_annotation_is_set_aside(spoil):
    found = analyse_dem(rewritten(DEM, annotate=lambda c: [*c[:3], spoil(c)]))
    assert (found.source, found.rejected) == (INFERRED, ("Chromobius coordinates",))
    assert same_up_to_names(found.bases, analyse_dem(DEM).bases)


@pytest.mark.parametrize("flag", [-1, 6, 9])
def test_flags_have_no_colour_but_still_count(flag):
    extra = stim.DetectorErrorModel(f"detector(0, 0, 0, {flag}) D72\nerror(0.001) D72 L0")
    found = analyse_dem(DEM + extra)
    assert (found.source, found.bases[72], found.colours[72]) == ("Chromobius coordinates", -1, -1)
    assert build(DEM + extra, "pcwd").decode(np.arange(73) == 72).tolist() == [1] + [0] * 7


def test_explicit_colours():
    colours = np.r_[toric_code(2).colours, toric_code(2).colours + 3]
    assert analyse_dem(DEM, colours).source == "the colours argument"
    with pytest.raises(ValueError, match="contradicts"):
        analyse_dem(DEM, np.sort(colours))
    with pytest.raises(ValueError, match="72 integers"):
        analyse_dem(DEM, colours[1:])


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_other_codes_have_no_colouring(task):
    circuit = stim.Circuit.generated(task, distance=5, rounds=4, after_clifford_depolarization=0.01)
    assert (analyse_dem(model_of(circuit)).colours == -1).all()


@pytest.mark.parametrize("name", GENERAL)
def test_order_and_annotation_do_not_change_the_failure_rate(name):
    circuit = memory_circuit(triangular_code(5), p=0.12)
    dem, (events, flips) = model_of(circuit), sample(circuit, 5000)
    order = np.random.default_rng(1).permutation(dem.num_detectors)
    plain = failed(build(dem, name), events, flips)
    shuffled = failed(build(rewritten(dem, order=order), name), events[:, order.argsort()], flips)
    bare = failed(build(rewritten(dem, annotate=lambda _: []), name), events, flips)
    assert_same_rate(plain, shuffled)
    assert_same_rate(plain, bare)


@pytest.mark.parametrize("seed", range(30))
def test_constraints_span_the_left_null_space(seed):
    rng = np.random.default_rng(seed)
    errors = (rng.random((rng.integers(3, 25), 16)) < rng.uniform(0.05, 0.4)).astype(np.uint8)
    rules = syndrome_constraints(sp.csr_matrix(errors)).toarray()
    assert not (errors @ rules % 2).any()
    assert rules.shape[1] == 16 - rank(errors)
    assert rules.shape[1] == 0 or rank(rules) == rules.shape[1]
