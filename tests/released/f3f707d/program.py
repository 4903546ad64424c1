"""Uses what release f3f707d added to the public API. Never edit it to make it pass."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import stim

import sinter_pcwd as pcwd

assert {"Stream", "transversal_circuit"} <= set(pcwd.__all__)
logical = stim.Circuit("RX 0\nR 1\nTICK\nCX 0 1\nTICK\nM 0 1")
logical.append("OBSERVABLE_INCLUDE", [stim.target_rec(-1), stim.target_rec(-2)], 0)
circuit = pcwd.transversal_circuit(logical, distance=3, p=0.001, noise="uniform", rounds=2)
dem = circuit.detector_error_model(approximate_disjoint_errors=True)
events = circuit.compile_detector_sampler(seed=0).sample(20)
for name in ("pcwd-fast", "pcwd-stream"):
    decoder = pcwd.Decoder.from_detector_error_model(dem, decoder=name)
    flips, gaps, weights = decoder.decode_batch(
        events, return_gaps=True, return_weights=True, gap_observables="each"
    )
    assert (flips.shape, gaps.shape, weights.shape) == ((20, 1), (20, 1), (20,))
    assert (decoder.decode_observables_batch(events) == flips).all()
    assert (decoder.decode_observables(events[0]) == flips[0]).all()
    assert (decoder.decode_errors_batch(events)[0] == decoder.decode_errors(events[0])).all()

decoders = pcwd.sinter_decoders()
assert "pcwd-stream" in decoders
assert decoders["pcwd-stream"] == decoders.get("pcwd-stream") == pcwd.SinterDecoder("pcwd-stream")
packed = np.packbits(events, axis=1, bitorder="little")
compiled = {**decoders}["pcwd-stream"].compile_decoder_for_dem(dem=dem)
assert (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed) == flips).all()

memory = stim.Circuit.generated(
    "repetition_code:memory",
    distance=5,
    rounds=30,
    before_round_data_depolarization=0.01,
    before_measure_flip_probability=0.01,
).detector_error_model()
for choice in ("pcwd-correlated", "pcwd-fast", pcwd.EnsembleSettings(members=2)):
    stream = pcwd.Stream.from_detector_error_model(memory, decoder=choice, commit=5, buffer=4)
    assert (stream.commit, stream.buffer) == (5, 4)
    assert (stream.num_detectors, stream.num_observables) == (124, 1)
    stream.feed([0, 0, 0, 1] + [0] * 31)
    assert (stream.committed, stream.flips.tolist()) == (0, [0])
    stream.feed(np.zeros(1, bool))
    assert (stream.committed, stream.flips.tolist()) == (20, [1])
    stream.feed(np.zeros(88, np.uint8))
    flips, gap = stream.finish(return_gap=True)
    assert (flips.tolist(), stream.committed) == ([1], 0)
    assert gap > 3
    stream.feed([1])
    stream.reset()
    stream.feed([0] * 124)
    assert stream.finish().tolist() == [0]
stream = pcwd.Stream.from_detector_error_model(memory)
assert isinstance(stream.commit, int)
assert isinstance(stream.buffer, int)


def command(line):
    words = [sys.executable, "-m", "sinter_pcwd", *line.split()]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


logical.to_file("bell.stim")
name = command("gen --logical bell.stim --d 3 --p 0.001 --noise uniform --rounds 2 --out c").strip()
assert stim.Circuit.from_file(name) == circuit
dem.to_file("m.dem")
stim.write_shot_data_file(data=events, path="in.01", format="01", num_detectors=dem.num_detectors)
said = command(
    "predict --dem m.dem --in in.01 --decoder pcwd-stream --gaps_out gaps --gap_observables each"
)
assert len(said.split()) == len(Path("gaps").read_text().split()) == 20
saved = Path(__file__).with_name("rare.csv")
Path("rare.csv").write_bytes(saved.read_bytes())
assert "failures a shot" in command("estimate --save_resume_filepath rare.csv --target 0.01")
print("kept")
