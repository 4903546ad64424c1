"""15-to-1 distillation on colour-code patches: inputs that are wrong with probability q give an
output that is wrong with probability 35 q^3.

Stim has no T gate, so S takes its place. The circuit detects the same errors.
"""

import matplotlib.pyplot as plt
import numpy as np
import sinter
import stim

import sinter_pcwd

DISTANCE, P = 5, 1e-4
INPUTS = range(1, 16)


def distillation(q: float) -> stim.Circuit:
    """Qubit 0 is entangled with a Reed-Muller code on the others, and ends as the output."""
    circuit = stim.Circuit("RX 0 1 2 4 8\nR 3 5 6 7 9 10 11 12 13 14 15\nTICK")
    for bit in (1, 2, 4, 8):
        circuit.append("CX", [own for k in range(16) if not k & bit for own in (k, k | bit)])
        circuit.append("TICK")
    circuit.append("S", INPUTS)
    circuit.append("Z_ERROR", INPUTS, q, tag="input")
    circuit.append("TICK")
    circuit.append("MX", INPUTS)
    for bit in (1, 2, 4, 8):
        circuit.append("DETECTOR", [stim.target_rec(k - 16) for k in INPUTS if k & bit])
    circuit.append("MY", [0])
    circuit.append("OBSERVABLE_INCLUDE", [stim.target_rec(-k) for k in range(1, 17)], 0)
    return circuit


def task(q: float) -> sinter.Task:
    logical = distillation(q)
    layout = sinter_pcwd.transversal_layout(logical, distance=DISTANCE)
    return sinter.Task(
        # At d=5, an S gate needs two rounds of checks between itself and a measurement.
        circuit=sinter_pcwd.transversal_circuit(logical, distance=DISTANCE, p=P, rounds=2),
        postselected_observables_mask=layout.postselected_observables_mask,
        json_metadata={"q": q},
    )


if __name__ == "__main__":
    stats = sinter.collect(
        tasks=map(task, (0.02, 0.03, 0.05, 0.07, 0.1)),
        decoders=["pcwd-fast"],
        custom_decoders=sinter_pcwd.sinter_decoders(),
        num_workers=2,
        max_shots=300_000,
        max_errors=50,
    )
    for row in sorted(stats, key=lambda row: row.json_metadata["q"]):
        q, kept = row.json_metadata["q"], row.shots - row.discards
        print(f"q={q}: {row.errors / kept:.2e} ({row.errors} of {kept}); 35q^3 = {35 * q**3:.2e}")
    figure, axes = plt.subplots(layout="constrained")
    sinter.plot_error_rate(
        ax=axes,
        stats=stats,
        x_func=lambda row: row.json_metadata["q"],
        group_func=lambda _: f"$d$ = {DISTANCE}, $p$ = {P}",
    )
    inputs = np.array([0.02, 0.1])
    axes.loglog(inputs, 35 * inputs**3, "k--", label="$35 q^3$")
    axes.set(xlabel="Error rate $q$ of an input", ylabel="Error rate of a kept output")
    axes.legend()
    figure.savefig("distillation.png")
    print("plot: distillation.png")
