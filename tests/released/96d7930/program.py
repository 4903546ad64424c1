"""Uses what release 96d7930 added to the public API. Never edit it to make it pass."""

import numpy as np
import scipy.sparse as sp
import sinter

import sinter_pcwd as pcwd

assert {"Decoder", "sinter_samplers"} <= set(pcwd.__all__) <= set(dir(pcwd))
assert list(pcwd.sinter_samplers())[:2] == ["pcwd-correlated-gap", "pcwd-fast-gap"]
task = sinter.Task(circuit=pcwd.memory_circuit(pcwd.triangular_code(3), p=0.1, noise="erasure"))
for sampler in pcwd.sinter_samplers().values():
    assert sampler.compiled_sampler_for_task(task).sample(50).custom_counts.total() == 50

settings = pcwd.EnsembleSettings(
    members=4, iterations=10, extra_parts=10, max_rounds=20, glance_margin=0.22
)
checks, logical = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
lost = sp.csr_array([[0, 0, 0], [0, 0.5, 0.5]])
for choice in ("pcwd", "pcwd-correlated", "pcwd-fast", settings):
    decoder = pcwd.Decoder.from_check_matrix(
        checks, priors=0.01, observables=logical, decoder=choice
    )
    errors = decoder.decode_batch_to_errors([[1, 0], [1, 0]], priors=lost)
    assert errors.tolist() == [[1, 0, 0], [0, 1, 1]]
flips, gaps = decoder.decode_batch(
    [[1, 0], [1, 0]], priors=np.full((2, 3), 0.02), return_gaps=True, threads=2
)
assert flips.tolist() == [[1], [1]]
assert (gaps > 0).all()
for name in ("screened", "deliberated", "challenged", "forced_rivals"):
    assert decoder.diagnostics[name] >= 0
print("kept")
