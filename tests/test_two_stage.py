import re
from collections import Counter
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from helpers import assert_valid, build, failed, model_of, sample, shell

from sinter_pcwd import Decoder, TwoStageSettings, memory_circuit, toric_code, triangular_code
from sinter_pcwd.kernels.graph import Adjacency, independent_graph
from sinter_pcwd.model.check_matrix import read_check_matrix
from sinter_pcwd.model.structure import analyse
from sinter_pcwd.paper import published
from sinter_pcwd.sampling.pauli_errors import PauliChannel
from sinter_pcwd.two_stage import highs, region_decoder, spa
from sinter_pcwd.two_stage.pool import Pool
from sinter_pcwd.two_stage.sector_decoder import SectorDecoder
from sinter_pcwd.two_stage.select import select, solve_unproved
from sinter_pcwd.two_stage.short_paths import short_paths

CODE = toric_code(2)
# Where the paper's figure puts its vertices 1 to 15.
PLACES = [20, 30, 31, 32, 42, 3, 23, 33, 43, 53, 4, 14, 24, 34, 25]
LABELS = {place // 10 + 6 * (place % 10): label for label, place in enumerate(PLACES, 1)}
TABLE_OF_PATHS = {
    "red": {(12, 15): 0.7405, (3, 1, 15): 0.2196, (10, 11, 12): 0.2196, (3, 4, 9, 10): 0.2002},
    "green": {(13, 15): 0.7405, (3, 2, 15): 0.2196, (8, 14, 13): 0.2196, (3, 5, 9, 8): 0.2002},
    "blue": {(12, 13): 0.7405, (8, 7, 13): 0.2196, (10, 6, 12): 0.2196, (8, 4, 5, 10): 0.2002},
}
TABLE_OF_GENERALIZED_PATHS = [
    {(1, 2, 3), (1, 2, 15)},
    {(6, 11, 12), (6, 10, 11)},
    {(7, 8, 14), (7, 13, 14)},
    {(12, 13, 15)},
    {(3, 4, 5), (4, 8, 9), (5, 9, 10)},
]


def labelled(vertices):
    return tuple(LABELS.get(vertex, 0) for vertex in vertices)


def rows_of(lists):
    return np.split(lists.targets, lists.starts[1:-1])


@pytest.mark.parametrize("literal", [True, False])
def test_worked_example(literal):
    errors = read_check_matrix(CODE.check_matrix, 2 * published.EXAMPLE_P / 3, None)
    sector = analyse(errors, CODE.colours).sectors[0]
    decoder = SectorDecoder(sector, TwoStageSettings(literal=literal), Counter())
    syndrome = np.array([LABELS.get(v) in (3, 8, 10, 12, 13, 15) for v in range(36)], np.uint8)
    beliefs = decoder.stage_one(syndrome)
    steps = decoder.stage_two(syndrome, beliefs)

    for paths, expected in zip(steps.paths, TABLE_OF_PATHS.values(), strict=True):
        found = {}
        for length, vertices, _, weight in zip(*paths, strict=True):
            walk = labelled(vertices[: length + 1])
            found[walk] = found[walk[::-1]] = round(weight, 4)
        assert expected.items() <= found.items()
    pool = [
        {tuple(sorted(labelled(CODE.faces[face]))) for face in faces}
        for faces in rows_of(steps.pool.components_of)
    ]
    assert all(path in pool for path in TABLE_OF_GENERALIZED_PATHS)
    assert sorted((pool[i] for i in steps.selected), key=len) == TABLE_OF_GENERALIZED_PATHS[3:]
    assert tuple(np.flatnonzero(steps.correction)) == published.EXAMPLE_ERROR
    # Stage one converges late, on a heavy answer, which only the literal reading takes.
    assert decoder.decode(syndrome).sum() == (16 if literal else 4)


@pytest.mark.parametrize(
    "faces",
    [
        [(21, 31, 32), (31, 32, 42), (41, 42, 52), (51, 1, 2)],
        [(21, 31, 32), (32, 42, 43), (43, 53, 54)],
    ],
    ids=["defeats Delfosse", "defeats Kubica and Delfosse"],
)
def test_patterns_that_defeat_the_earlier_decoders(faces):
    wanted = [{place // 10 + 6 * (place % 10) for place in face} for face in faces]
    error = np.array([set(face) in wanted for face in CODE.faces.tolist()], np.uint8)
    assert error.sum() == len(faces)
    checks = CODE.check_matrix
    correction = Decoder.from_check_matrix(checks, priors=0.02).decode(checks @ error % 2)
    assert not (checks @ (correction ^ error) % 2).any()
    assert correction.sum() <= error.sum()


@pytest.mark.parametrize(("size", "weight"), [(1, 1), (2, 1), (2, 2), (2, 3)])
def test_light_errors_are_corrected(size, weight):
    circuit = memory_circuit(toric_code(size), p=0.0251)
    channel = PauliChannel(circuit)
    if weight == 3:
        errors = channel.sample(3000, np.random.default_rng(3), weight)
    else:
        qubits = combinations(range(channel.num_qubits), weight)
        cases = np.array(list(product(qubits, product((1, 2, 3), repeat=weight))))
        errors = np.zeros((len(cases), channel.num_qubits), np.uint8)
        np.put_along_axis(errors, cases[:, 0], cases[:, 1], axis=1)
    assert not failed(build(model_of(circuit), "pcwd"), *channel.measure(errors)).any()


@pytest.mark.parametrize(("size", "point", "shots"), [(1, 2, 20_000), (2, 2, 2500), (3, 1, 300)])
def test_word_error_rate_is_the_papers(size, point, shots):
    circuit = memory_circuit(toric_code(size), p=published.PROBABILITIES[point])
    limit = 1.1 * published.WORD_ERROR_RATES[size][point] * shots
    failures = failed(build(model_of(circuit), "pcwd"), *sample(circuit, shots)).sum()
    assert failures < limit + 3 * np.sqrt(limit)


@pytest.mark.parametrize("code", [CODE, triangular_code(7), triangular_code(7, tiling="4.8.8")])
def test_lifted_paths_alone_nearly_always_suffice(code):
    circuit = memory_circuit(code, p=0.08)
    decoder = build(model_of(circuit), TwoStageSettings(literal=True))
    assert_valid(model_of(circuit), decoder, sample(circuit, 200)[0])
    assert decoder.diagnostics["no_selection"] < 0.1 * decoder.diagnostics["stage_two"]


@pytest.mark.parametrize("triangles", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_selection_equals_brute_force(seed, triangles):
    rng = np.random.default_rng(seed)
    covers, faces = (rng.random((10, size)) < 0.25 for size in (5, 7))
    covers[np.arange(10), rng.integers(5, size=10)] = True
    costs = rng.integers(1, 9, 10) << 16
    lists = [
        Adjacency(np.r_[0, m.sum(1).cumsum()], np.nonzero(m)[1].copy()) for m in (faces, covers)
    ]
    choices = np.array(list(product((0, 1), repeat=10)))
    allowed = (choices @ covers == 1).all(axis=1)
    for trio in combinations(range(10), 3) if triangles else ():
        if all((faces[i] & faces[j]).any() for i, j in combinations(trio, 2)):
            allowed &= choices[:, trio].sum(axis=1) <= 1
    syndrome = np.ones(5, np.uint8)
    chosen = select(Pool(*lists, costs), syndrome, triangles=triangles, diagnostics=Counter())
    if allowed.any():
        assert (covers[chosen].sum(axis=0) == 1).all()
        assert costs[chosen].sum() == (choices[allowed] @ costs).min()
    else:
        assert chosen is None


def test_zero_and_repeated_syndromes_reach_no_solver():
    circuit = memory_circuit(CODE, p=0.1)
    decoder = build(model_of(circuit), "pcwd")
    decoder.decode(np.zeros(72, bool))
    assert not decoder.diagnostics
    events, _ = sample(circuit, 200)
    decoder.decode_batch(events)
    first = decoder.diagnostics
    decoder.decode_batch(events)
    assert first["lp_calls"] > 0
    assert decoder.diagnostics == first


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_never_costs_the_optimum(seed):
    rng = np.random.default_rng(seed)
    covers = np.vstack([np.eye(7, dtype=bool), rng.random((7, 7)) < 0.3])
    covers[np.arange(7, 14), rng.integers(7, size=7)] = True
    costs = (rng.integers(1, 5, 14) << 16) + seed % 2 * (rng.integers(64, size=14) << 10)
    lists = Adjacency(np.r_[0, covers.sum(1).cumsum()], np.nonzero(covers)[1].copy())
    choices = np.array(list(product((0, 1), repeat=14)))
    singles = np.arange(14)[None] < 7
    f = solve_unproved(Pool(lists, lists, costs), singles, 7, Counter(), integer=True).round()
    assert (f @ covers == 1).all()
    assert f @ costs == (choices[(choices @ covers == 1).all(axis=1)] @ costs).min()


def test_short_paths_are_all_the_connected_ones():
    code, rng = triangular_code(5), np.random.default_rng(0)
    faces = code.check_matrix.T.toarray()
    graph = independent_graph(code.check_matrix.T.tocsr(), np.full(19, 0.1))
    for syndrome in rng.integers(2, size=(20, 9), dtype=np.uint8):
        paths = short_paths(graph, syndrome, 3)
        found = {frozenset(p) for p in np.split(paths.items, paths.lengths.cumsum()[:-1])}

        def inside(components, syndrome=syndrome):
            return (faces[list(components)].sum(axis=0) % 2 <= syndrome).all()

        assert all(map(inside, found))
        for components in (c for size in (1, 2, 3) for c in combinations(range(19), size)):
            smaller = (
                c for size in range(1, len(components)) for c in combinations(components, size)
            )
            assert (
                frozenset(components) in found
                or not inside(components)
                or any(map(inside, smaller))
            )


def test_regions_cost_no_accuracy(monkeypatch):
    circuit = memory_circuit(triangular_code(7), p=0.012, rounds=40)
    dem, (events, _) = model_of(circuit), sample(circuit, 60)
    assert_valid(dem, build(dem, "pcwd"), events)
    in_regions = build(dem, "pcwd").decode_batch_to_errors(events).sum()
    monkeypatch.setattr(region_decoder, "SETUP_VARIABLES", np.inf)
    assert in_regions <= 1.005 * build(dem, "pcwd").decode_batch_to_errors(events).sum()


def test_only_the_solvers_stray_line_is_dropped(tmp_path):
    (tmp_path / "run.py").write_text("""
import ctypes, os
from sinter_pcwd.two_stage.highs import STRAY_LINE, without_line
for _ in range(2):
    with without_line(STRAY_LINE):
        print("python", flush=True)
        os.system("echo child")
        ctypes.CDLL(None).printf(STRAY_LINE + b"c\\n")
""")
    done = shell("python run.py", tmp_path)
    assert (sorted(done.stdout.split()), done.stderr) == (sorted(["python", "child", "c"] * 2), "")


def test_the_stray_line_is_the_one_that_highs_holds():
    folder = Path(scipy.optimize.__file__).parent
    binaries = [file.read_bytes() for file in folder.glob("_highspy/_core*") if file.is_file()]
    lines = {line for data in binaries for line in re.findall(rb"[ -~]*tmpSolver[ -~]*", data)}
    if not lines:
        pytest.skip("this SciPy's HiGHS has no such line")
    assert {line + b"\n" for line in lines} == {highs.STRAY_LINE}


def test_a_fork_amid_another_threads_solve(tmp_path):
    (tmp_path / "run.py").write_text("""
import ctypes, os, signal, threading
import sinter_pcwd as pcwd
from sinter_pcwd.two_stage.highs import STRAY_LINE, without_line

code = pcwd.triangular_code(3)
decoder = pcwd.Decoder.from_check_matrix(code.check_matrix, priors=0.1)
inside, leave, libc = threading.Event(), threading.Event(), ctypes.CDLL(None)

def solve():
    with decoder._solver._lock, without_line(STRAY_LINE):
        inside.set()
        leave.wait()

threading.Thread(target=solve).start()
inside.wait()
if os.fork() == 0:
    signal.alarm(60)
    with without_line(STRAY_LINE):
        libc.printf(b"%d\\n", int(decoder.decode([1, 1, 1]).sum()))
    libc.fflush(None)
    os._exit(0)
print(os.wait()[1], flush=True)
leave.set()
""")
    assert shell("python run.py", tmp_path).stdout == "1\n0\n"


def test_forced_paths_reach_no_solver():
    lists = Adjacency(np.array([0, 2, 4, 5]), np.array([0, 1, 1, 2, 2]))
    pool, diagnostics = Pool(lists, lists, np.ones(3, np.int64)), Counter()
    chosen = select(pool, np.ones(3, np.uint8), triangles=False, diagnostics=diagnostics)
    assert chosen.tolist() == [0, 2]
    assert not diagnostics


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
def test_beliefs_that_are_not_finite(monkeypatch, poison):
    class Poisoned(spa.BpDecoder):
        @property
        def log_prob_ratios(self):
            llrs = super().log_prob_ratios
            llrs[::3] = poison
            return llrs

    monkeypatch.setattr(spa, "BpDecoder", Poisoned)
    circuit = memory_circuit(triangular_code(5), p=0.1)
    assert_valid(model_of(circuit), build(model_of(circuit), "pcwd"), sample(circuit, 40)[0])
