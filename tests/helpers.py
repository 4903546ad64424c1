"""Independent truths, and shortcuts that many tests use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim

from sinter_pcwd import Decoder

ROOT = Path(__file__).parent.parent
GENERAL = ["pcwd", "pcwd-correlated", "pcwd-fast"]
ENSEMBLES = GENERAL[1:]
BASELINES = ["projection", "restriction"]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": os.pathsep.join(str(ROOT / folder) for folder in ("tests", "benchmarks")),
}


def long(*values):
    """Parameters for which a test runs only in `make test-long`."""
    return [pytest.param(value, marks=pytest.mark.long) for value in values]


def long_case(*values):
    """Likewise, for one case of several parameters."""
    return pytest.param(*values, marks=pytest.mark.long)


def shell(line, cwd, *, check=True, **variables):
    done = subprocess.run(
        line,
        shell=True,
        cwd=cwd,
        env=ENVIRONMENT | variables,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert not check or done.returncode == 0, done.stderr
    return done


def model_of(circuit):
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def priors_of(dem):
    return np.array([e.args_copy()[0] for e in dem.flattened() if e.type == "error"])


def build(dem, decoder, **options):
    dem = stim.DetectorErrorModel(dem) if isinstance(dem, str) else dem
    return Decoder.from_detector_error_model(dem, decoder=decoder, **options)


def sample(circuit, shots, seed=1):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


def failed(decoder, events, flips):
    return (decoder.decode_batch(events) != flips).any(axis=1)


def replay(dem, errors):
    """The detection events and flips of these errors, according to Stim."""
    events, flips, _ = dem.compile_sampler().sample(
        len(errors), recorded_errors_to_replay=errors.astype(bool)
    )
    return events, flips


def assert_valid(dem, decoder, events):
    """Each correction explains its shot, and flips the observables that are predicted."""
    explained, flips = replay(dem, decoder.decode_batch_to_errors(events))
    np.testing.assert_array_equal(explained, events)
    np.testing.assert_array_equal(flips, decoder.decode_batch(events))


def assert_same_rate(first, second):
    """McNemar's test at four standard deviations, for failures on the same shots."""
    assert abs(int(first.sum()) - int(second.sum())) <= 4 * np.sqrt((first != second).sum())


def as_integers(bits):
    return bits @ (1 << np.arange(bits.shape[1]))


def class_probabilities(dem, detectors):
    """P(syndrome on these detectors, observables), exactly, as [observables, syndrome]."""
    errors = [e for e in dem.flattened() if e.type == "error"]
    events, flips = replay(dem, np.eye(len(errors)))
    masks = as_integers(np.hstack([events[:, detectors], flips]))
    table = np.zeros(2 ** (len(detectors) + dem.num_observables))
    table[0] = 1
    states = np.arange(len(table))
    for error, mask in zip(errors, masks, strict=True):
        table += error.args_copy()[0] * (table[states ^ mask] - table)
    return table.reshape(2**dem.num_observables, -1)


def rewritten(dem, *, order=None, annotate=lambda coordinates: coordinates):
    """The model with detector d renamed to order[d], and with other coordinates."""
    order = range(dem.num_detectors) if order is None else order
    lines = [f"logical_observable L{dem.num_observables - 1}"]
    for detector, coordinates in dem.get_detector_coordinates().items():
        values = ",".join(map(str, annotate(coordinates)))
        lines.append(f"detector{f'({values})' if values else ''} D{order[detector]}")
    for error in (e for e in dem.flattened() if e.type == "error"):
        targets = [
            f"D{order[t.val]}" if t.is_relative_detector_id() else str(t)
            for t in error.targets_copy()
        ]
        lines.append(f"error({error.args_copy()[0]}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


def repetition(distance, p, *, first=0, observable=0):
    """A repetition code at code capacity, as the text of a model, from that detector on."""
    last = first + distance - 2
    inner = [f"error({p}) D{d} D{d + 1}" for d in range(first, last)]
    return "\n".join([f"error({p}) D{first} L{observable}", *inner, f"error({p}) D{last}\n"])
