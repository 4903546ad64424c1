"""Decodes a circuit of your own: python own_circuit.py FILE.stim"""

import sys

import stim

from sinter_pcwd import Decoder

if len(sys.argv) > 1:
    circuit = stim.Circuit.from_file(sys.argv[1])
else:
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=5, after_clifford_depolarization=0.002
    )

dem = circuit.detector_error_model(approximate_disjoint_errors=True)
decoder = Decoder.from_detector_error_model(dem, decoder="pcwd-correlated")
events, flips = circuit.compile_detector_sampler(seed=1).sample(2000, separate_observables=True)
failures = (decoder.decode_batch(events) != flips).any(axis=1).sum()
print(f"{failures} of {len(events)} shots failed")
