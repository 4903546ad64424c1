"""The rare-failure estimator against exact rates, and its command."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import as_integers, build, class_probabilities, model_of, repetition, replay
from scipy.stats import binom

from sinter_pcwd import estimate_failure_rate, memory_circuit, triangular_code
from sinter_pcwd.analysis.footprint import Point, footprint
from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import Replica, combine

QUICK = {"seed": 1, "replicas": 8, "population": 64}


def estimate(text, decoder="pymatching", **options):
    dem = stim.DetectorErrorModel(text) if isinstance(text, str) else text
    return estimate_failure_rate(dem, decoder=decoder, **QUICK | options)


def assert_near(rate, truth):
    assert rate.reliable
    assert rate.low / 1.15 < truth < rate.high * 1.15
    assert rate.high < 8 * rate.low


@pytest.mark.parametrize(("distance", "p"), [(5, 0.2), (7, 0.01), (21, 0.005)])
def test_repetition_codes(distance, p):
    dem = stim.DetectorErrorModel(repetition(distance, p))
    rate = estimate(dem)
    assert_near(rate, binom.sf(distance // 2, distance, p))
    assert min(map(len, rate.fault_sets)) == distance // 2 + 1


@pytest.mark.parametrize(
    ("name", "least_gap", "masked"),
    [("pcwd-correlated", 0, 0), ("pcwd-fast", 3, 0), ("pcwd-fast", 0, 3), ("projection", 0, 0)],
)
def test_a_colour_code_by_enumeration(name, least_gap, masked):
    dem = model_of(
        memory_circuit(triangular_code(5), p=0.015 if least_gap else 0.002, noise="bit-flip")
    )
    events = np.zeros((512, 18), np.uint8)
    events[:, 9:] = list(itertools.product((0, 1), repeat=9))
    decoder, kept = build(dem, name), as_integers(events[:, 9:]) & masked == 0
    if least_gap:
        kept &= decoder.decode_batch(events, return_gaps=True)[1] >= least_gap
    table = class_probabilities(dem, list(range(9, 18)))[:, as_integers(events[kept, 9:])]
    total = table.sum()
    table[as_integers(decoder.decode_batch(events[kept])), np.arange(kept.sum())] = 0
    mask = np.array([0, masked << 1, 0], np.uint8)
    rate = estimate(dem, name, replicas=6, least_gap=least_gap, postselection_mask=mask)
    assert_near(rate, table.sum() / total)
    assert rate.kept_share == pytest.approx(total, abs=0.005)
    errors = np.array([np.isin(np.arange(19), faults) for faults in rate.fault_sets])
    events, flips = replay(dem, errors)
    assert (decoder.decode_batch(events) != flips).any(axis=1).all()


def test_a_postselected_observable_discards_its_failures():
    text = repetition(5, 0.01) + repetition(3, 0.2, first=4, observable=1)
    rate = estimate(text, postselected_observables_mask=np.array([2], np.uint8))
    assert_near(rate, binom.sf(2, 5, 0.01))
    assert rate.kept_share == pytest.approx(binom.cdf(1, 3, 0.2), abs=0.02)


def test_one_fatal_error_is_not_hidden_by_long_strings():
    assert_near(estimate(repetition(15, 0.005) + "error(1e-9) L0"), 1e-9)


def test_likely_errors_are_presumed():
    assert_near(estimate(repetition(7, 0.99), "pcwd-fast"), binom.sf(3, 7, 0.01))


class Contrary(sinter.Decoder, sinter.CompiledDecoder):
    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return ~bit_packed_detection_event_data & 1


def test_clear_answers_at_the_extremes():
    noiseless = estimate("logical_observable L0\ndetector D0")
    assert (noiseless.best, noiseless.high, noiseless.reliable) == (0, 0, True)
    never = estimate("error(0.01) D0 L0")
    assert never.best == 0 < never.high < 1e-3
    assert "no failure" in never.warnings[0]
    always = estimate("error(0.01) D0 L0", Contrary())
    assert 0.99 < always.low < always.best == 1


def test_doubts_are_said():
    assert "max_shots" in estimate(repetition(21, 0.01), max_shots=20_000).warnings[0]
    unlike = combine([Replica(rate, 9000, 90, 9000, "", 99, 99) for rate in (1e-9, 1e-11, 1e-12)])
    assert "disagree" in unlike.warnings[0]


def test_a_seed_fixes_the_result():
    first, again, other = (estimate(repetition(5, 0.01), seed=seed) for seed in (1, 1, 2))
    assert first == again != other


ERASURE = memory_circuit(triangular_code(3), p=0.1, noise="erasure")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("error(0.1) D0", {}, "no observables"),
        (ERASURE, {}, "HERALDED_ERASE"),
        (model_of(ERASURE), {}, "HERALDED_ERASE"),
        ("error(0.1) D0 L0", {"least_gap": 1}, "pcwd-correlated or pcwd-fast"),
        ("error(0.1) D0 L0", {"decoder": "nobody"}, "choose from pcwd.*pymatching"),
        ("error(0.1) D0 L0", {"postselection_mask": [True]}, "packbits"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(model, **options)


def test_footprints():
    points = [Point(d * d, d, Estimate(*[10.0**-d] * 3), True) for d in (3, 5, 7)]
    assert footprint(points, 2e-5) == (5, 25, "measured")
    assert footprint(points, 1e-12) == (13, 169, "extrapolated from d=3 to 7")
    with pytest.raises(ValueError, match="three reliable sizes"):
        footprint([*points[:2], points[2]._replace(reliable=False)], 1e-6)


def test_the_command_resumes_on_processes_and_on_dask(command):
    for d in (3, 5, 7):
        stim.Circuit.generated(
            "repetition_code:memory", distance=d, rounds=2, before_round_data_depolarization=0.02
        ).to_file(f"d={d},r=2.stim")
    line = (
        "estimate --circuits d=3,r=2.stim d=5,r=2.stim d=7,r=2.stim --decoders pymatching --seed 1 "
        "--metadata_func auto --population 32 --save_resume_filepath r.csv --target 1e-9 "
        "--out p.png"
    )
    assert "9 of 9 replicas" in command(f"{line} --replicas 3 --processes 1")[2]
    before = Path("r.csv").read_text()
    Path("r.csv").write_text(before[:-40])
    code, out, errors = command(f"{line} --replicas 4 --local_workers 1")
    assert (code, "cut short" in errors, "4 of 4 replicas" in errors) == (0, True, True)
    after = Path("r.csv").read_text().splitlines()
    assert (after[:9], len(after)) == (before.splitlines()[:9], 13)
    assert "1e-09 a round takes d=13, 25 qubits (extrapolated from d=3 to 7)" in out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    Path("r.csv").write_text(before.replace("\n1,", "\n2,"))
    assert "format version 2" in command(line)[2]
