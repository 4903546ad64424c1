"""Stretches of a folded model against Stim's own flattening, and where rounds begin."""

import numpy as np
import pytest
import stim
from helpers import model_of, rewritten

from sinter_pcwd import superdense_circuit
from sinter_pcwd.model.dem import read_errors
from sinter_pcwd.model.later_errors import LaterErrors
from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.streaming.rounds import Rounds


def random_block(rng, depth):
    lines = []
    for _ in range(rng.integers(2, 7)):
        kind, detectors = rng.integers(5), rng.integers(0, 9, rng.integers(1, 4))
        if kind == 0 and depth:
            lines += [f"repeat {rng.integers(0, 14)} {{", random_block(rng, depth - 1), "}"]
        elif kind == 1:
            lines.append(f"shift_detectors(0, 0, 1) {rng.integers(4)}")
        else:
            targets = " ".join(f"D{detector}" for detector in np.unique(detectors))
            lines.append(f"error({rng.uniform(0.01, 0.2)}) {targets}" + " L0" * int(kind == 2))
    return "\n".join([*lines, f"shift_detectors {rng.integers(3)}"])


def random_model(seed):
    rng = np.random.default_rng(seed)
    body = random_block(rng, 2)
    return stim.DetectorErrorModel(
        f"{random_block(rng, 1)}\nrepeat 20 {{\n{body}\n}}\nerror(0.1) D0 L0"
    )


def content(stretch):
    priors, detectors, observables = stretch.errors
    return priors.tolist(), detectors.toarray().tolist(), observables.toarray().tolist()


@pytest.mark.parametrize("seed", range(25))
def test_stretches_are_those_of_the_flat_model_and_of_their_earliest_repetition(seed):
    dem, rng = random_model(seed), np.random.default_rng(seed)
    timeline, flat = Timeline.of_dem(dem), read_errors(dem.flattened())
    firsts = flat.extents()[0]
    for start in rng.integers(dem.num_detectors, size=12).tolist():
        end = min(start + int(rng.integers(1, 12)), dem.num_detectors)
        stretch, rows = (
            timeline.stretch(start, end),
            np.flatnonzero((firsts >= start) & (firsts < end)),
        )
        assert stretch.numbers.tolist() == rows.tolist()
        assert (stretch.errors.detectors.indices + start).tolist() == flat.detectors[
            rows
        ].indices.tolist()
        assert (stretch.errors.observables != flat.observables[rows]).nnz == 0
        earliest = timeline.folded(start, end)
        assert content(timeline.stretch(earliest, earliest + end - start)) == content(stretch)


def test_coordinates_are_stims():
    dem = model_of(superdense_circuit(3, p=0.001, rounds=40))
    expected = np.array([*dem.get_detector_coordinates().values()])
    found = Timeline.of_dem(dem).coordinates(100, 190)
    np.testing.assert_array_equal(found[:, :4], expected[100:190])
    assert np.isnan(found[:, 4]).all()


@pytest.mark.parametrize(
    "annotate",
    [lambda c: c, lambda c: c[2::-1], lambda c: [c[2]], lambda c: [*c[:2], c[2] + 0.5]],
    ids=["stim", "time first", "time alone", "halves"],
)
def test_rounds_begin_at_each_new_time(annotate):
    dem = rewritten(model_of(superdense_circuit(5, p=0.001, rounds=12)), annotate=annotate)
    rounds = Rounds(Timeline.of_dem(dem))
    assert [rounds.later(0, count) for count in (1, 2, 7, 20)] == [9, 27, 117, 216]
    assert [rounds.earlier(117, count) for count in (1, 6, 7, 20)] == [99, 9, 0, 0]


@pytest.mark.parametrize("annotate", [lambda c: [], lambda c: c[:2]], ids=["none", "space"])
def test_without_a_time_rounds_follow_from_the_errors(annotate):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=5, rounds=40, after_clifford_depolarization=0.01
    )
    rounds = Rounds(Timeline.of_dem(rewritten(model_of(circuit), annotate=annotate)))
    place = rounds.later(0, 10)
    assert rounds.later(place, 10) - place == 10 * 24
    assert 10 * 24 <= place + 48 - rounds.earlier(place + 48, 10) <= 12 * 24


def test_the_first_declaration_of_a_detector_holds_as_in_stim():
    dem = stim.DetectorErrorModel("""
        detector(1) D2
        repeat 3 {
            detector(2) D0
            detector(3) D1
            shift_detectors(10) 1
        }
        detector(4) D0
        detector(5) D1
    """)
    expected = [own[0] for _, own in sorted(dem.get_detector_coordinates().items())]
    assert Timeline.of_dem(dem).all_coordinates()[:, 0].tolist() == expected == [2, 3, 1, 23, 35]


@pytest.mark.parametrize("seed", range(25))
def test_later_errors_sum_as_in_the_flat_model(seed):
    dem = random_model(seed)
    dem = stim.DetectorErrorModel(str(dem).replace("error(0.1", "error(0.7")) + dem * 2
    later, flat = LaterErrors(Timeline.of_dem(dem)), read_errors(dem.flattened())
    flat = flat.take(flat.observables.nonzero()[0])
    firsts = flat.extents()[0]
    assert later.last_places.tolist() == [firsts.max()]
    for start in np.random.default_rng(seed).integers(dem.num_detectors, size=12).tolist():
        totals, priors = later.totals(start), flat.priors[firsts >= start]
        assert totals.detectable == pytest.approx([np.log(abs(1 - 2 * priors)).sum()])
        assert (totals.undetectable, totals.presumed) == (0, (priors > 0.5).sum())
