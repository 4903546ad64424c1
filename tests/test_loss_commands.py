"""Loss through `gen`, sinter, `predict` and `estimate`, and all that must refuse it."""

from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
import stimflow
from helpers import long, model_of, shell
from lossy_circuits import lossy_memory
from scipy.special import expit

import sinter_pcwd as pcwd
from sinter_pcwd import Decoder, LossSampler, add_loss, superdense_circuit

CIRCUIT = lossy_memory(3, 0.004)
RESULTS, LOST = LossSampler(CIRCUIT, seed=0).sample(128)
PREDICT = "predict --circuit c.stim --out out"


@pytest.fixture(scope="module")
def decoder():
    return Decoder.from_circuit(CIRCUIT)


@pytest.fixture(scope="module")
def rate(decoder):
    results, lost = LossSampler(CIRCUIT, seed=1).sample(20_000)
    return decoder.decode_measurements(results, lost=lost).mean()


@pytest.fixture(autouse=True)
def files(command):
    CIRCUIT.to_file("c.stim")
    letters = np.where(LOST, "-", RESULTS.astype(int).astype(str))
    Path("in.01").write_text("".join("".join(row) + "\n" for row in letters))


def written():
    return stim.read_shot_data_file(path="out", format="01", num_observables=1)


def generated(command, flags):
    code, out, error = command(f"gen --code superdense --d 3 --p 0.001 --out g {flags}")
    assert (code, error) == (0, "")
    return {path: stim.Circuit.from_file(path) for path in out.split()}


def assert_same_model(one, other):
    assert model_of(one).flattened().approx_equals(model_of(other).flattened(), atol=1e-8)


@pytest.mark.parametrize("check", [None, "ideal", "teleport"])
@pytest.mark.parametrize("name", ["uniform", "si1000"])
def test_stimflows_models_give_ours(name, check):
    model = getattr(stimflow.NoiseModel, {"uniform": "uniform_depolarizing"}.get(name, name))(0.001)
    options = {"rounds": 7, "basis": "Z", "loss_check": check}
    ours = superdense_circuit(3, p=0.001, noise=name, **options)
    assert_same_model(ours, superdense_circuit(3, noise=model, **options))
    logical = stim.Circuit("R 0 1\nTICK\nCX 0 1\nTICK\nM 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]")
    both = (
        pcwd.transversal_circuit(logical, distance=3, loss_check=check, **own)
        for own in ({"noise": model}, {"noise": name, "p": 0.001})
    )
    assert_same_model(*both)


def test_a_noise_model_on_a_code_without_gates_and_its_refusals():
    model, code = stimflow.NoiseModel.uniform_depolarizing(0.01), pcwd.triangular_code(3)
    assert pcwd.memory_circuit(code, noise=model, rounds=3) == pcwd.memory_circuit(
        code, p=0.01, rounds=3
    )
    with pytest.raises(ValueError, match="leave p out"):
        superdense_circuit(3, noise=model, p=0.01)
    with pytest.raises(ValueError, match="needs rules"):
        superdense_circuit(3, noise=stimflow.NoiseModel())
    with pytest.raises(ValueError, match="p is None"):
        superdense_circuit(3)


@pytest.mark.parametrize("check", ["ideal", "teleport"])
@pytest.mark.parametrize("rounds", [1, 2, 6, 11])
def test_checks_come_every_so_many_rounds_and_keep_the_distance(check, rounds):
    circuit = superdense_circuit(3, p=0.001, rounds=rounds, loss_check=check, loss_check_every=2)
    plain = superdense_circuit(3, p=0.001, rounds=rounds)
    assert circuit.num_measurements - plain.num_measurements == 7 * ((rounds - 1) // 2)
    lightest = (
        c.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=4,
            dont_explore_edges_with_degree_above=9,
            dont_explore_edges_increasing_symptom_degree=False,
        )
        for c in (circuit, plain)
    )
    assert len(next(lightest)) == len(next(lightest))


@pytest.mark.parametrize("noise", ["uniform", "si1000"])
def test_gen_with_separate_rates_and_bias(command, noise):
    plain = superdense_circuit(3, p=0.001, noise=noise)
    (same,) = generated(
        command, f"--noise {noise} --p_reset {0.001 if noise == 'uniform' else 0.002}"
    ).values()
    assert_same_model(same, plain)
    ((path, other),) = generated(
        command, f"--noise {noise} --p_measure 0.02 --p_idle 0 --bias 49.5"
    ).items()
    assert (
        sinter.comma_separated_key_values(path).items() >= {"p_measure": 0.02, "bias": 49.5}.items()
    )
    arguments = {step.name: step.gate_args_copy() for step in other.flattened()}
    assert arguments["M"] == [0.02]
    assert arguments["PAULI_CHANNEL_1"][2] == pytest.approx(
        99 * arguments["PAULI_CHANNEL_1"][0], rel=1e-5
    )
    assert sum(arguments["PAULI_CHANNEL_2"]) == pytest.approx(0.001, rel=1e-5)


def test_gen_with_loss(command):
    circuits = generated(command, "--noise uniform --loss 0 0.004")
    (_, lossless), (path, lossy) = circuits.items()
    assert (lossy, lossless) == (CIRCUIT, lossy_memory(3, 0))
    assert path.endswith("p=0.001,check=ideal,loss=0.004.stim")
    assert "needs a circuit of gates" in command("gen --L 1 --p 0.1 --loss 0.1 --out g")[2]


def test_add_loss_puts_it_before_each_gate_and_keeps_loops():
    circuit = stim.Circuit("REPEAT 5 {\nCX 0 1 1 2\nTICK\nMR 2\nCX rec[-1] 0\n}")
    expected = stim.Circuit("""REPEAT 5 {
        I_ERROR[leakage](0.1) 0 1
        I_ERROR[correlated_loss:gate0](0.2) 0 1
        CX 0 1
        I_ERROR[leakage](0.1) 1 2
        I_ERROR[correlated_loss:gate1](0.2) 1 2
        CX 1 2
        I_ERROR[loss](0.3) 0 1 2
        TICK
        I_ERROR[loss](0.4) 2
        MR 2
        CX rec[-1] 0
    }""")
    assert add_loss(circuit, leakage=0.1, pair=0.2, idle=0.3, measurement=0.4) == expected
    with pytest.raises(ValueError, match="no place"):
        add_loss(stim.Circuit("MPP X0*X1"), gate=0.1)


def test_sinter_samples_loss_and_plain_decoders_refuse_it(tmp_path, rate):
    collect = "sinter collect --circuits c.stim --processes 1 --max_shots 8000 --quiet --decoders"
    shell(f"{collect} pcwd-correlated-loss --save_resume_filepath s.csv", tmp_path)
    for row in sinter.read_stats_from_csv_files("s.csv"):
        assert row.errors / row.shots == pytest.approx(rate, rel=0.35)
        assert row.custom_counts.total() == row.shots
    for decoder in pcwd.sinter_decoders().values():
        with pytest.raises(ValueError, match="pcwd-correlated-loss"):
            decoder.compile_decoder_for_dem(dem=model_of(CIRCUIT))


def test_a_detector_on_a_loss_check_postselects_on_loss():
    circuit = stim.Circuit("""
        I_ERROR[loss](0.2) 0
        HERALDED_ERASE[loss_check](0) 0
        DETECTOR rec[-1]
        M(0.1) 0
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    mask, sampler = np.ones(1, np.uint8), pcwd.sinter_samplers()["pcwd-fast-loss"]
    for options, errors, discards in (
        ({}, 0.18, 0),
        ({"postselection_mask": mask}, 0.08, 0.2),
        ({"postselected_observables_mask": mask}, 0, 0.18),
    ):
        stats = sampler.compiled_sampler_for_task(sinter.Task(circuit=circuit, **options)).sample(
            20_000
        )
        assert np.array([stats.errors, stats.discards]) / 20_000 == pytest.approx(
            [errors, discards], abs=0.015
        )
    estimate = pcwd.estimate_failure_rate(circuit, postselection_mask=mask, seed=0)
    assert (estimate.best, estimate.kept_share) == pytest.approx((0.1, 0.8), rel=0.15)


def test_a_model_of_the_users_is_not_ignored():
    task = sinter.Task(
        circuit=CIRCUIT, detector_error_model=model_of(lossy_memory(3, 0.004, p=0.002))
    )
    with pytest.raises(ValueError, match="leave that out"):
        pcwd.sinter_samplers()["pcwd-fast-loss"].compiled_sampler_for_task(task)


def test_sinter_is_told_when_loss_is_sampled_approximately(recwarn):
    sampler = pcwd.sinter_samplers()["pcwd-fast-loss"]
    sampler.compiled_sampler_for_task(sinter.Task(circuit=CIRCUIT))
    assert not [own for own in recwarn if "approximately" in str(own.message)]
    cycled = stim.Circuit.generated(
        "color_code:memory_xyz", distance=3, rounds=3, after_clifford_depolarization=0.001
    )
    with pytest.warns(UserWarning, match="sampled approximately"):
        sampler.compiled_sampler_for_task(sinter.Task(circuit=add_loss(cycled, gate=0.001)))


def test_loss_on_dask(rate):
    from distributed import Client

    unmarked = sinter.Task(circuit=CIRCUIT[1:])
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        (row,) = pcwd.collect_on_cluster(
            [unmarked], client, decoders=["pcwd-fast-loss"], max_shots=8000
        )
        with pytest.raises(ValueError, match="pcwd-fast-loss"):
            pcwd.collect_on_cluster([unmarked], client, decoders=["pymatching"], max_shots=9)
    assert row.errors / row.shots == pytest.approx(rate, rel=0.35)


def test_the_estimator_agrees_with_sampling(rate):
    estimate = pcwd.estimate_failure_rate(CIRCUIT, decoder="pcwd-fast-loss", seed=0, replicas=2)
    assert estimate.best == pytest.approx(rate, rel=0.25)
    assert max(faults.max() for faults in estimate.fault_sets) >= model_of(CIRCUIT).num_errors


def test_the_estimator_finds_a_rare_rate_of_loss():
    """Five results vote. Only if all are lost can they be wrong, half of the time."""
    circuit = stim.Circuit(
        "I_ERROR[loss](0.01) 0 1 2 3 4\nM 0 1 2 3 4\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    circuit += stim.Circuit("\n".join(f"DETECTOR rec[{-n}] rec[{-n - 1}]" for n in range(1, 5)))
    assert pcwd.estimate_failure_rate(circuit, seed=0).best == pytest.approx(0.5e-10, rel=0.4)


def test_all_else_refuses_loss(command):
    dem, events = model_of(CIRCUIT), np.zeros((9, CIRCUIT.num_detectors), bool)
    for call in (
        lambda: pcwd.learn_priors(CIRCUIT, events),
        lambda: pcwd.learn_priors(dem, events),
        lambda: pcwd.estimate_failure_rate(dem),
        lambda: pcwd.estimate_failure_rate(CIRCUIT, decoder="pymatching"),
    ):
        with pytest.raises(ValueError, match="loss"):
            call()
    dem.to_file("c.dem")
    for model in ("c.stim", "c.dem"):
        assert "predict --circuit" in command(f"predict --dem {model} --in in.01")[2]
        assert "pcwd-fast-loss" in command(f"inspect {model}")[1]


@pytest.mark.parametrize("name", ["pcwd-correlated", "pcwd-stream"])
def test_predict_reads_dashes(command, decoder, name):
    flags = f"--in in.01 --decoder {name} --gaps_out gaps --gap_observables each"
    assert command(f"{PREDICT} {flags}") == (0, "", "")
    values, gaps = decoder.decode_measurements(RESULTS, lost=LOST, return_gaps=True)
    assert (written() != values).sum() <= 2 * (name == "pcwd-stream")
    assert np.corrcoef(np.loadtxt("gaps"), gaps)[0, 1] > 0.95


@pytest.mark.parametrize("shot_format", ["b8", "dets", *long("01", "r8", "ptb64", "hits")])
def test_predict_reads_stims_formats_with_a_file_of_flags(command, decoder, shot_format):
    for name, table in (("in", RESULTS), ("lost", LOST)):
        stim.write_shot_data_file(data=table, path=name, format=shot_format, num_measurements=39)
    line = f"{PREDICT} --in in --in_format {shot_format}"
    assert command(f"{line} --lost_in lost") == (0, "", "")
    np.testing.assert_array_equal(written(), decoder.decode_measurements(RESULTS, lost=LOST))
    assert "--unflagged" in command(line)[2]
    assert command(f"{line} --unflagged") == (0, "", "")
    np.testing.assert_array_equal(written(), decoder.decode_measurements(RESULTS))


def test_predict_reads_analog_data(command, decoder):
    signals = 1 - 2.0 * RESULTS + 0.5 * np.random.default_rng(0).standard_normal(RESULTS.shape)
    expected = decoder.decode_measurements(
        signals < 0, lost=LOST, flip_probabilities=expit(-8 * abs(signals))
    )
    np.save("lost.npy", LOST)
    for table, flags in ((signals, "--analog_noise 0.5"), (expit(-8 * signals), "")):
        np.save("in.npy", np.where(LOST, np.nan, table))
        assert command(f"{PREDICT} --in in.npy --lost_in lost.npy {flags}") == (0, "", "")
        np.testing.assert_array_equal(written(), expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--in short.01", "not detection events"),
        ("--in signals.npy --unflagged", "--analog_noise"),
        ("--in in.01 --unflagged", "leave --unflagged out"),
        ("--in in.01 --lost_in few.npy", "fewer shots"),
        ("--in few.npy --lost_in signals.npy", "only 1 for a lost result"),
        ("--in in.01 --in_format npy", "np.save"),
        ("--in c.stim", "or - for a lost result"),
        ("--in in.01 --analog_noise 1", "goes with a .npy"),
        ("--in in.01 --gaps_out c.stim", "--circuit"),
    ],
)
def test_predict_refuses_bad_results(command, flags, message):
    Path("short.01").write_text("0101\n")
    np.save("signals.npy", -np.ones((128, 39)))
    np.save("few.npy", LOST[:5])
    code, _, error = command(f"{PREDICT} {flags}")
    assert (code, message in error, Path("out").exists()) == (1, True, False), error
