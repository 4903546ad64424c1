"""Answers in the middle of a shot: failures beside whole shots, and times beside a commit."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import timing
import workloads
from pages import OVER_PREDICTED, duration, rounded, table
from samplers import MILLION, Tallying
from scipy.special import expit
from store import Count
from workloads import PRESETS

from sinter_pcwd import Decoder, Stream, superdense_circuit

CASES = (5, 0.002), (7, 0.003)
ROUNDS, PLACES, STEPS_AT_A_PLACE = 10**6, 10, 10


@dataclass
class AfterAMeasurement(Tallying):
    """The failures of observable 0, which is measured once so many detectors have come."""

    detectors: int

    def tally_for(self, task):
        dem, sampler = task.detector_error_model, task.circuit.compile_detector_sampler()
        whole = Decoder.from_detector_error_model(dem, decoder=PRESETS[0])
        stream = Stream.from_detector_error_model(dem)

        def peek(shot):
            stream.reset()
            stream.feed(shot[: self.detectors])
            return [own[0] for own in stream.peek(return_gaps=True)]

        def tally(shots):
            events, flips = sampler.sample(shots, separate_observables=True)
            found, gaps = np.transpose([peek(shot) for shot in events])
            return {
                "whole": (whole.decode_batch(events) != flips)[:, 0].sum(),
                "peek": (found != flips[:, 0]).sum(),
                "promised": MILLION * expit(-gaps).sum(),
            }

        return tally


def peek_failures(results):
    rows = []
    for d, p in CASES:
        sampler = AfterAMeasurement(workloads.measured_early(d, p)[1])
        (own,) = results.counts(Count(f"early-measurement:{d}:{p}", "peek", 1000, sampler=sampler))
        failed, promised = own.custom_counts["peek"], own.custom_counts["promised"]
        counts = (f"{n:,}" for n in (own.shots, own.errors, failed))
        ratios = f"{failed / own.errors:.2f}", rounded(MILLION * failed / promised)
        rows.append([f"d={d}, p={p}", *counts, *ratios])
    header = "patches", "shots", "failures of whole shots", "of `peek`", "ratio", OVER_PREDICTED
    yield "peek_failures", table(header, rows)


def times_of_a_long_shot(d):
    """Mean seconds, at places all along it. There a peek follows each round. The last figure is
    the mean at the round of a step at which a peek with gaps is slowest."""
    circuit = superdense_circuit(d, p=0.001, rounds=ROUNDS)
    stream = Stream.from_detector_error_model(workloads.model_of(circuit))
    shot = circuit.compile_detector_sampler(seed=timing.SEED).sample(1)[0]
    size, times, by_round = len(shot) // ROUNDS, defaultdict(list), defaultdict(list)
    for stretch in np.split(shot, PLACES):
        timed = STEPS_AT_A_PLACE * stream.commit
        stream.feed(stretch[: -timed * size])
        for piece in np.split(stretch[-timed * size :], timed):
            committed, seconds = stream.committed, timing.seconds_of(stream.feed, piece)
            times["feed"] += [seconds] * (stream.committed > committed)
            times["peek"].append(timing.seconds_of(stream.peek))
            times["gaps"].append(timing.seconds_of(stream.peek, return_gaps=True))
            by_round[(stream._received - stream.committed) // size].append(times["gaps"][-1])
    slowest = max(np.mean(own) for own in by_round.values() if len(own) >= PLACES)
    return [*(np.mean(times[name]) for name in ("feed", "peek", "gaps")), slowest]


def peek_times(results):
    rows = []
    for d in (3, 5, 7):
        feed, *peeks = results.value(times_of_a_long_shot, d)
        rows.append([d, duration(feed), *(f"{rounded(own / feed)}x" for own in peeks)])
    header = "d", "a `feed` that commits", "`peek`", "with gaps", "with gaps, in the slowest round"
    yield "peek_times", table(header, rows)


PARTS = peek_failures, peek_times
