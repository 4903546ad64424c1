"""Drops the least confident 5% of shots: python post_selection.py [FILE.stim [SHOTS]]"""

import sys

import numpy as np
import stim

import sinter_pcwd as pcwd

if len(sys.argv) > 1:
    circuit = stim.Circuit.from_file(sys.argv[1])
else:
    circuit = pcwd.memory_circuit(pcwd.triangular_code(9), p=0.1)
shots = int(sys.argv[2]) if len(sys.argv) > 2 else 10_000

dem = circuit.detector_error_model(approximate_disjoint_errors=True)
events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
for name in ("pcwd-correlated", "pcwd-fast"):
    decoder = pcwd.Decoder.from_detector_error_model(dem, decoder=name)
    predictions, gaps = decoder.decode_batch(events, return_gaps=True)
    failed = (predictions != flips).any(axis=1)
    kept = np.argsort(gaps, kind="stable")[shots // 20 :]
    print(f"{name}: all shots {failed.mean():.2e}, most confident 95% {failed[kept].mean():.2e}")
