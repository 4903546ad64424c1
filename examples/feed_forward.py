"""Feed-forward: measure one half of a logical Bell pair, and use the outcome to reset the other.

A Stim simulator takes the place of the machine.
"""

import numpy as np
import stim

import sinter_pcwd as pcwd

logical = stim.Circuit("""
    RX 0
    R 1
    TICK
    CX 0 1
    TICK
    M 0    # This outcome is random. If it is 1, the machine is to apply X to qubit 1.
    TICK
    M 1
""")
circuit = pcwd.transversal_circuit(logical, distance=5, p=0.0005, noise="uniform", rounds=10)

# A logical measurement is an M on the 19 data qubits of a patch. Its detectors follow it.
middle, end = (i for i, op in enumerate(circuit) if op.name == "M" and len(op.targets_copy()) == 19)
measured, other = ([target.value for target in circuit[i].targets_copy()] for i in (middle, end))
pause = next(i for i in range(middle, end) if circuit[i].name == "TICK")
before, after = circuit[:pause], circuit[pause:]
for index, part in enumerate((before, after)):
    part.append("OBSERVABLE_INCLUDE", [stim.target_rec(-1 - n) for n in range(19)], index)

# Stim takes only deterministic observables. So declare where the randomness comes from: both
# outcomes repeat the logical Z of patch 0, which is random from its RX on. An observable that also
# includes that Pauli is deterministic, and it flips when errors make the outcome differ from it.
prepared = next(i for i, op in enumerate(before) if op.name == "RX") + 1
for index in (0, 1):
    source = [stim.target_z(qubit) for qubit in measured]
    before.insert(prepared, stim.CircuitInstruction("OBSERVABLE_INCLUDE", source, [index]))

stream = pcwd.Stream.from_detector_error_model((before + after).detector_error_model())
read_so_far, read_all = before.compile_m2d_converter(), (before + after).compile_m2d_converter()
ones = failures = 0
for seed in range(300):
    machine = stim.TableauSimulator(seed=seed)
    machine.do(before)
    record = np.array([machine.current_measurement_record()])
    stream.feed(read_so_far.convert(measurements=record, append_observables=False)[0])
    outcome = record[0, -19:].sum() % 2 ^ stream.peek()[0]
    if outcome:
        machine.x(*other)  # A logical X changes no detector.

    machine.do(after)
    record = np.array([machine.current_measurement_record()])
    events = read_all.convert(measurements=record, append_observables=False)[0]
    stream.feed(events[before.num_detectors :])
    ones += outcome
    failures += record[0, -19:].sum() % 2 ^ stream.finish()[1]

print(f"the outcome was 1 in {ones} of 300 shots")
print(f"the reset of the other qubit went wrong in {failures} shots")
