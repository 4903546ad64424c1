"""Circuits that change along time or across space, for streams. The tests use them too."""

import numpy as np
import stim

from sinter_pcwd import transversal_circuit, triangular_code


def measured_checks(checks, logicals, rounds, p, *, is_due=None, clock=None, p_result=None):
    """A Z memory with noise on the data and on the results.

    Args:
        checks: Pairs of a basis and some qubits.
        logicals: The qubits of each observable.
        is_due: From a check's number and a round, whether it is measured then; by default always.
        clock: From the same, its time coordinate; by default the round.
    """
    qubits = " ".join(map(str, range(1 + max(max(own) for _, own in checks))))
    flip = "DEPOLARIZE1" if any(basis == "X" for basis, _ in checks) else "X_ERROR"
    lines, count = [], 0
    last = {number: [] for number, (basis, _) in enumerate(checks) if basis == "Z"}

    def detect(number, time, records):
        if number in last:
            targets = " ".join(f"rec[{record - count}]" for record in records + last[number])
            lines.append(
                f"DETECTOR({number}, 0, {clock(number, time) if clock else time}) {targets}"
            )
        last[number] = records

    for time in range(rounds):
        lines.append(f"{flip}({p}) {qubits}")
        for number, (basis, own) in enumerate(checks):
            if is_due is None or is_due(number, time):
                lines.append(f"MPP({p_result or p}) " + "*".join(f"{basis}{q}" for q in own))
                count += 1
                detect(number, time, [count - 1])
    lines.append(f"M({p}) {qubits}")
    first, count = count, count + len(qubits.split())
    for number, (basis, own) in enumerate(checks):
        if basis == "Z":
            detect(number, rounds, [first + q for q in own])
    for index, own in enumerate(logicals):
        targets = " ".join(f"rec[{first + q - count}]" for q in own)
        lines.append(f"OBSERVABLE_INCLUDE({index}) {targets}")
    return stim.Circuit("\n".join(lines))


def repetition_codes(distances, rounds, p, **options):
    """Side by side, with an observable each."""
    firsts = np.cumsum([0, *distances[:-1]]).tolist()
    pairs = (
        q for first, d in zip(firsts, distances, strict=True) for q in range(first, first + d - 1)
    )
    return measured_checks(
        [("Z", [q, q + 1]) for q in pairs], [[q] for q in firsts], rounds, p, **options
    )


def merges(distance, rounds, p, period=24):
    """Two repetition codes, which one check joins for four rounds in each period. A detector
    compares each merge with the one before."""
    joint = distance - 1
    return repetition_codes(
        [2 * distance], rounds, p, is_due=lambda check, time: check != joint or time % period < 4
    )


def own_clocks(patches, distance, rounds, p):
    """Each patch's time starts again from 0, after a number of rounds of its own."""
    periods = [11 + 3 * patch for patch in range(patches)]
    return repetition_codes(
        [distance] * patches,
        rounds,
        p,
        clock=lambda check, time: time % periods[check // (distance - 1)],
    )


def alternating_checks(distance, rounds, p, period=8):
    """A colour code in which, as around a dead qubit, three faces measure X for so many rounds and
    then Z."""
    code = triangular_code(distance)
    faces = [row.indices.tolist() for row in code.check_matrix.tocsr()]
    around = code.check_matrix.toarray()
    slow = np.flatnonzero(around[:, around.sum(axis=0).argmax()])

    def is_due(check, time):
        return check % len(faces) not in slow or time // period % 2 == check // len(faces)

    checks = [(basis, face) for basis in "XZ" for face in faces]
    logicals = [np.flatnonzero(code.logicals[0]).tolist()]
    return measured_checks(checks, logicals, rounds, p, is_due=is_due)


def stability(checks, rounds, p, p_result):
    """A ring of checks, whose product is known. Only a wrong result in each round flips it."""
    ring = " ".join(f"X{q}*X{(q + 1) % checks}" for q in range(checks))
    results = " ".join(f"rec[{-1 - number}]" for number in range(checks))
    detectors = "\n".join(
        f"DETECTOR({n}, 0, 0) rec[{n - checks}] rec[{n - 2 * checks}]" for n in range(checks)
    )
    return stim.Circuit(f"""
        MPP({p_result}) {ring}
        OBSERVABLE_INCLUDE(0) {results}
        REPEAT {rounds - 1} {{
            Z_ERROR({p}) {" ".join(map(str, range(checks)))}
            MPP({p_result}) {ring}
            SHIFT_COORDS(0, 0, 1)
            {detectors}
        }}
    """)


def early_measurement(distance, p, before, after, rounds_since_gate=0):
    """Two patches meet in a CX, and one is then measured for observable 0. The other goes on.

    Also returns the number of detectors up to that measurement.
    """
    idle = "TICK\n"
    first = f"RX 0 1\n{idle * before}CX 0 1\n{idle * rounds_since_gate}MX 0\n"
    first += "OBSERVABLE_INCLUDE(0) rec[-1]\n"
    second = f"{idle * after}MX 1\nOBSERVABLE_INCLUDE(1) rec[-1]"
    options = {"distance": distance, "p": p, "noise": "uniform"}
    whole, until = (
        transversal_circuit(stim.Circuit(text), **options) for text in (first + second, first)
    )
    return whole, until.num_detectors
