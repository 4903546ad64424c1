"""Feed-forward: measure one half of a logical Bell pair, and use the outcome to reset the other.

A Stim simulator takes the place of the machine.
"""

import stim

import sinter_pcwd as pcwd

# The tags in brackets mark the instructions that we need to find in the physical circuit.
logical = stim.Circuit("""
    RX[prepare] 0
    R 1
    TICK
    CX 0 1
    TICK
    M[first] 0    # This outcome is random. If it is 1, the machine is to apply X to qubit 1.
    TICK
    M[second] 1
""")
circuit = pcwd.transversal_circuit(
    logical, distance=5, p=0.0005, noise="uniform", rounds=10, keep_tags=True
)
patches = pcwd.transversal_layout(logical, distance=5).qubits


def find(name: str, tag: str) -> tuple[int, list[int]]:
    """The position just after that physical instruction, and the data qubits that it acts on."""
    index = next(i for i, op in enumerate(circuit) if (op.name, op.tag) == (name, tag))
    return index + 1, [target.value for target in circuit[index].targets_copy()]


# Declare each outcome as an observable: the parity of the results of the patch's data qubits.
# Stim takes only deterministic observables, but the RX leaves the logical Z of patch 0 random.
# Without errors, each outcome equals the value that this Z had just after the RX. So we add that
# Z to each observable, which makes it deterministic. See "Declare a random outcome" in the guide.
for index, tag in enumerate(("first", "second")):
    place, data = find("M", tag)
    records = [stim.target_rec(-1 - n) for n in range(len(data))]
    circuit.insert(place, stim.CircuitInstruction("OBSERVABLE_INCLUDE", records, [index]))
    place, data = find("RX", "prepare")
    logical_z = [stim.target_z(qubit) for qubit in data]
    circuit.insert(place, stim.CircuitInstruction("OBSERVABLE_INCLUDE", logical_z, [index]))

# The machine pauses at the first TICK after the measurement. By then its detectors are complete.
pause = next(i for i in range(find("M", "first")[0], len(circuit)) if circuit[i].name == "TICK")
before, after = circuit[:pause], circuit[pause:]

stream = pcwd.Stream.from_circuit(circuit)
ones = failures = 0
for seed in range(300):
    machine = stim.TableauSimulator(seed=seed)
    machine.do(before)
    stream.feed(machine.current_measurement_record())
    assert stream.measured[0], "the machine paused before the outcome was measured"
    if stream.peek()[0]:
        ones += 1
        # X on every data qubit is a logical X. The patch's other qubits are about to be reset,
        # so it does no harm to flip them too.
        machine.x(*patches[1])

    machine.do(after)
    stream.feed(machine.current_measurement_record()[before.num_measurements :])
    failures += int(stream.finish()[1])

print(f"the outcome was 1 in {ones} of 300 shots")
print(f"the reset of the other qubit went wrong in {failures} shots")
