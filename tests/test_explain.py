"""`explain` on circuits. Stim replays the faults that it names."""

import re
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import long

from sinter_pcwd import add_loss, explain, superdense_circuit, triangular_code

CIRCUIT = superdense_circuit(3, p=0.004, rounds=2)


def effects(faults):
    found = set()
    for fault in faults:
        found ^= {*(f"D{d}" for d in fault.detectors), *(f"L{o}" for o in fault.observables)}
    return found


def replayed(circuit, description):
    """What the words alone do to the circuit: a Pauli error at the end of a tick."""
    tick, paulis = re.match(r"tick (\d+): (\S+) at", description).groups()
    layers = str(circuit.flattened().without_noise()).split("TICK")
    layers[int(tick)] += f"\nE(1) {paulis.replace('*', ' ')}\n"
    error = stim.Circuit("TICK".join(layers)).detector_error_model()[0]
    return {*map(str, error.targets_copy())}


@pytest.mark.parametrize("seed", [0, *long(1, 2, 3)])
def test_a_random_shot_fails_by_a_logical_operator(seed):
    figure = explain(CIRCUIT, decoder="pcwd-fast", seed=seed)
    report, events = figure.report, {f"D{d}" for d in figure.report.events}
    assert effects(report.faults) - {"L0"} == effects(report.correction) - {"L0"} == events
    assert effects(report.logical_operator) == {"L0"}
    assert str(figure).startswith("The shot failed.")
    paulis = [own for own in report.faults + report.correction if "result" not in own.description]
    assert paulis
    for fault in paulis:
        assert replayed(CIRCUIT, fault.description) == effects([fault])


def test_a_measured_shot_gets_faults_only_if_it_is_known_to_have_failed():
    failed = explain(CIRCUIT, seed=0).report
    events = np.isin(np.arange(CIRCUIT.num_detectors), failed.events)
    assert explain(CIRCUIT, syndrome=events).report.faults is None
    flips = np.array([len(failed.flips)], np.uint8)  # As a decoder gives them.
    report = explain(CIRCUIT, syndrome=failed.events, flips=flips).report
    assert report.flips == failed.flips
    assert (report.faults_are_inferred, report.correction) == (True, failed.correction)
    assert effects(report.logical_operator) == {"L0"}


def test_a_shot_with_loss_names_the_lost_qubits():
    circuit = add_loss(superdense_circuit(3, p=1e-4, rounds=2, loss_check="ideal"), gate=0.02)
    report = explain(circuit, decoder="pcwd-fast", seed=0).report
    assert any("loss of qubit" in fault.description for fault in report.logical_operator)
    assert effects(report.logical_operator) == {"L0"}
    again = explain(circuit, decoder="pcwd-fast", syndrome=report.events, lost=report.lost).report
    assert again.correction == report.correction
    for options in ({"syndrome": report.events}, {"error": [10**4]}):
        with pytest.raises(ValueError, match="loss"):
            explain(circuit, **options)


def test_odd_noise_without_coordinates():
    circuit = stim.Circuit("""
        HERALDED_ERASE[gone](0.1) 0
        PAULI_CHANNEL_1(0.1, 0, 0) 1
        MPAD(0.1) 0
        MPP(0.1) Z0 Z1*Z2
        DETECTOR rec[-4]
        DETECTOR rec[-3]
        DETECTOR rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-2]
    """)
    text = str(explain(circuit, syndrome=[0, 1, 2], flips=[0]))
    assert "a wrong result at measurement MPAD; flips D1" in text
    assert "at idle qubit 0 [gone]" in text


@pytest.mark.parametrize(
    ("subject", "options", "words"),
    [
        (CIRCUIT, {"p": 0.1}, "p goes with a code"),
        (CIRCUIT, {"flips": [0]}, "goes with syndrome"),
        (CIRCUIT, {"decoder": "pymatching"}, "choose from"),
        (CIRCUIT, {"syndrome": np.zeros(3, bool)}, "one shot of"),
        (CIRCUIT.detector_error_model(), {}, "give a stim.Circuit"),
        (triangular_code(3), {"p": 0.1, "error": [0], "seed": 1}, "goes with a circuit"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_refusals(subject, options, words):
    with pytest.raises(ValueError, match=words):
        explain(subject, **options)


def test_the_command_reads_a_shot_of_a_file(command):
    CIRCUIT.to_file("c.stim")
    events = CIRCUIT.compile_detector_sampler(seed=3).sample(40)
    stim.write_shot_data_file(data=events, path="e.b8", format="b8", num_detectors=events.shape[1])
    shot, line = events.sum(axis=1).argmax(), "explain --circuit c.stim --in e.b8 --in_format b8"
    code, out, _ = command(f"{line} --shot {shot} --flips --out s.svg --crumble")
    assert (code, "MARK" in out) == (0, True)
    assert f"events: {' '.join(f'D{d}' for d in np.flatnonzero(events[shot]))}\n" in out
    assert "Detection event" in Path("s.svg").read_text()
    assert "has 40, counted from 0" in command(f"{line} --shot 40")[2]
