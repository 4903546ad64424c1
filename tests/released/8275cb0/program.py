"""Uses every public name and argument of release 8275cb0. Never edit it to make it pass."""

import numpy as np
import sinter

import sinter_pcwd as pcwd

code = pcwd.triangular_code(5, tiling="6.6.6")
assert isinstance(code, pcwd.ColourCode)
circuit = pcwd.memory_circuit(code, p=0.02, noise="biased", bias=2, rounds=None)
dem = circuit.detector_error_model(approximate_disjoint_errors=True)
singles = np.eye(dem.num_errors, dtype=bool)
events, flips, _ = dem.compile_sampler().sample(len(singles), recorded_errors_to_replay=singles)
packed = np.packbits(events, axis=1, bitorder="little")

ensemble = pcwd.EnsembleSettings(
    members=16, iterations=12, extra_parts=20, max_rounds=24, glance_margin=0.75
)
two_stage = pcwd.TwoStageSettings(max_iterations=100, literal=False)
assert list(pcwd.sinter_decoders())[:5] == [
    *("pcwd", "pcwd-correlated", "pcwd-fast", "projection", "restriction")
]
for choice in [*pcwd.sinter_decoders(), ensemble, two_stage]:
    decoder = pcwd.Decoder.from_detector_error_model(dem, decoder=choice, colours=None)
    assert (decoder.num_detectors, decoder.num_errors, decoder.num_observables) == (18, 57, 2)
    assert (decoder.decode(events[0]) == flips[0]).all()
    assert (decoder.decode_to_errors(events[0]) == singles[0]).all()
    assert (
        decoder.decode_batch_to_errors(packed, bit_packed_shots=True, threads=2) == singles
    ).all()
    found = decoder.decode_batch(packed, bit_packed_shots=True, bit_packed_predictions=True)
    assert (found == np.packbits(flips, axis=1, bitorder="little")).all()
    assert decoder.diagnostics["no_lifting"] == 0
    compiled = pcwd.SinterDecoder(choice).compile_decoder_for_dem(dem=dem)
    assert (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed) == found).all()

decoder = pcwd.Decoder.from_check_matrix(
    code.check_matrix,
    priors=0.01,
    observables=code.logicals,
    decoder=ensemble,
    colours=code.colours,
)
found, gaps = decoder.decode_batch(code.check_matrix.T.toarray(), return_gaps=True, threads=1)
assert (found == code.logicals.T).all()
assert (gaps > 0).all()

torus = pcwd.toric_code(1)
assert pcwd.explain(torus, p=0.1, error=[0], syndrome=None, settings=two_stage).axes
task = sinter.Task(circuit=pcwd.memory_circuit(torus, p=0.1), json_metadata={"weight": 1})
assert pcwd.PauliWeightSampler("restriction").compiled_sampler_for_task(task).sample(9).shots == 9


def row(errors, **metadata):
    return sinter.TaskStats(
        strong_id=str(metadata), decoder="x", json_metadata=metadata, shots=10**5, errors=errors
    )


assert pcwd.estimate_from_weights([row(0, weight=1)], num_qubits=2, p=0.1).best == 0
rows = [
    row(round(20_000 * (p / 0.1) ** (d / 3)), d=d, p=p)
    for d in (3, 5, 7)
    for p in (0.09, 0.095, 0.105, 0.11)
]
fit = pcwd.fit_threshold(rows, size_key="d", p_key="p")
assert 0.098 < fit.low < fit.threshold < fit.high < 0.102
assert callable(pcwd.collect_on_cluster)
print("kept")
