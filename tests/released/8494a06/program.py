"""Uses what release 8494a06 added to the public API. Never edit it to make it pass."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import sinter
import stim

import sinter_pcwd as pcwd

assert {"estimate_failure_rate", "learn_priors", "superdense_circuit"} <= set(pcwd.__all__)
circuit = pcwd.superdense_circuit(3, p=0.002, noise="uniform", basis="Z", rounds=2)
dem = circuit.detector_error_model(approximate_disjoint_errors=True)
events = circuit.compile_detector_sampler(seed=0).sample(100, bit_packed=True)
assert pcwd.learn_priors(dem, events, bit_packed_shots=True).num_errors == dem.num_errors

chain = stim.DetectorErrorModel("error(0.05) D0 L0\nerror(0.05) D0 D1\nerror(0.05) D1")
decoder = pcwd.Decoder.from_detector_error_model(chain, decoder="pcwd-fast", heralds=[])
assert decoder.decode_batch([[1, 0]], return_gaps=True, gap_observables=[0])[1] > 0
pcwd.Decoder.from_check_matrix([[1, 1]], priors=0.1, heralds=[])

nothing = np.zeros(1, np.uint8)
for choice, gap in (("pcwd-fast", 0.5), (sinter.BUILT_IN_DECODERS["pymatching"], 0)):
    rate = pcwd.estimate_failure_rate(
        chain,
        decoder=choice,
        seed=1,
        replicas=2,
        population=16,
        max_shots=100_000,
        postselection_mask=nothing,
        postselected_observables_mask=nothing,
        least_gap=gap,
    )
    assert 0 <= rate.low <= rate.best <= rate.high <= 1
    assert 2e-3 < rate.best < 2e-2
    assert (rate.kept_share, len(rate.replicas)) == (1, 2)
    assert rate.reliable == (rate.warnings == ())
    assert rate.shots > 0
    assert all(len(faults) >= 2 for faults in rate.fault_sets)


def command(line, *more):
    words = [sys.executable, "-m", "sinter_pcwd", *line.split(), *more]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


name = command("gen --code superdense --d 3 --p 0.005 --basis Z --rounds 1 --out c").strip()
sampler = stim.Circuit.from_file(name).compile_detector_sampler(seed=0)
sampler.sample_write(100, filepath="events.b8", format="b8")
command(f"learn --circuit {name} --in events.b8 --in_format b8 --out m.dem --plot m.png --quiet")
said = command(
    f"estimate --circuits {name} --decoders pcwd-fast --metadata_func auto --least_gap 0 "
    "--replicas 2 --population 16 --max_shots 100000 --seed 1 --save_resume_filepath r.csv "
    "--target 0.5 --out r.png --processes 1 --quiet --postselected_detectors_predicate index==0 "
    "--postselected_observables_predicate False --custom_decoders_module_function",
    "sinter_pcwd:sinter_decoders",
)
assert "failures a shot" in said
assert all(Path(file).exists() for file in ("m.dem", "m.png", "r.csv", "r.png"))
print("kept")
