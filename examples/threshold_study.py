"""Estimates the threshold of the restriction decoder on the torus."""

import sinter

import sinter_pcwd as pcwd

if __name__ == "__main__":  # Sinter's workers import this file.
    tasks = [
        sinter.Task(
            circuit=pcwd.memory_circuit(pcwd.toric_code(L), p=p),
            json_metadata={"d": 4 * L, "p": p},
        )
        for L in (2, 4)
        for p in (0.10, 0.115, 0.13, 0.145, 0.16)
    ]
    stats = sinter.collect(
        tasks=tasks,
        decoders=["restriction"],
        custom_decoders=pcwd.sinter_decoders(),
        max_shots=10_000,
        num_workers=2,
    )
    fit = pcwd.fit_threshold(stats)
    print(f"threshold {fit.threshold:.3f} ({fit.low:.3f} to {fit.high:.3f})")
