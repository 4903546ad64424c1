"""On a real scheduler with worker processes, all on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter

import psutil
import pytest
import sinter
from helpers import ENVIRONMENT, ROOT, shell

from sinter_pcwd import collect_on_cluster, memory_circuit, toric_code
from sinter_pcwd.cluster.client import open_client

CIRCUIT = memory_circuit(toric_code(1), p=0.123456789)
FLAGS = (
    "collect --circuits p=0.1.stim --metadata_func auto --save_resume_filepath s.csv "
    "--custom_decoders_module_function toy_decoders:decoders"
)


@pytest.fixture
def folder(tmp_path):
    CIRCUIT.to_file(tmp_path / "p=0.1.stim")
    return tmp_path


def rows_in(folder):
    return (folder / "s.csv").read_text().splitlines()[1:] if (folder / "s.csv").exists() else []


def shots_in(folder):
    (stats,) = sinter.read_stats_from_csv_files(folder / "s.csv")
    return stats.shots


def wait_for_rows(process, folder, count):
    deadline = time.monotonic() + 120
    while len(rows_in(folder)) < count:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_killed_worker_an_interrupt_and_a_cut_line_lose_nothing(folder):
    line = f"sinter-pcwd {FLAGS} --decoders logging --local_workers 2 --max_shots 250001"
    log = folder / "log"
    process = subprocess.Popen(line.split(), cwd=folder, env=ENVIRONMENT | {"TOY_LOG": str(log)})
    try:
        wait_for_rows(process, folder, 6)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        os.kill(int(log.read_text().split()[0]), signal.SIGKILL)
        wait_for_rows(process, folder, len(rows_in(folder)) + 4)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
    kept = rows_in(folder)
    assert 0 < shots_in(folder) < 250_001
    with (folder / "s.csv").open("a") as file:
        file.write(kept[-1][:70])
    shell(line, folder, TOY_LOG=str(log))
    assert rows_in(folder)[: len(kept)] == kept
    assert shots_in(folder) == 250_001

    entries = [entry.split() for entry in log.read_text().splitlines()]
    assert set(Counter(pid for pid, text in entries if text == "compiled").values()) == {1}
    samples = [text for _, text in entries if len(text) == 2 * 3 * 16]
    assert len(set(samples)) == len(samples) > 200


def test_sinter_and_the_cluster_resume_each_other(folder):
    ours, stock = "sinter-pcwd {} --local_workers 1", "sinter {} --processes 1"
    for program, shots in ((ours, 300), (stock, 500), (ours, 777)):
        shell(program.format(f"{FLAGS} --decoders restriction --max_shots {shots}"), folder)
        assert shots_in(folder) == shots


def test_a_decoders_exception_reaches_the_user(folder):
    line = f"sinter-pcwd {FLAGS} --decoders raising --local_workers 1 --max_shots 9 --quiet"
    done = shell(line, folder, check=False)
    assert done.returncode == 1
    assert done.stderr == "sinter-pcwd collect: error: ZeroDivisionError: the toy broke\n"


def test_the_function_and_a_running_scheduler(folder):
    tasks = [sinter.Task(circuit=CIRCUIT), sinter.Task(circuit=CIRCUIT, decoder="perfectionist")]
    with open_client(local_workers=1) as client:
        vacuous, picky = collect_on_cluster(
            tasks, client, decoders=["vacuous"], max_shots=20_000, max_errors=500
        )
        address = client.scheduler.address
        shell(
            f"sinter-pcwd {FLAGS} --decoders vacuous --max_shots 99 --scheduler {address}", folder
        )
        with pytest.raises(ValueError, match="max_shots or max_errors"):
            collect_on_cluster(tasks, client, decoders=["vacuous"])
        with pytest.raises(ValueError, match="choose from"):
            collect_on_cluster(tasks, client, decoders=["nope"], max_shots=1)
    assert 500 <= vacuous.errors < 1000
    assert picky.discards > picky.shots / 2
    assert shots_in(folder) == 99


def test_without_dask_it_says_what_to_install(command, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, error = command(f"{FLAGS} --decoders vacuous --max_shots 9 --local_workers 1")
    assert code == 1
    assert "pip install '.[cluster]'" in error


def test_a_circuit_path_gives_sinters_id_and_resumes_old_files(folder):
    path = folder / "long.stim"
    path.write_text(
        "X_ERROR(0.123456789) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
    )
    options = {"tasks": [sinter.Task(circuit_path=path)], "decoders": ["vacuous"], "max_shots": 40}
    (stock,) = sinter.collect(num_workers=1, **options)
    shutil.copy(ROOT / "tests/released/8275cb0/circuit_path.csv", folder / "s.csv")
    with open_client(local_workers=1) as client:
        (fresh,) = collect_on_cluster(client=client, **options)
        collect_on_cluster(client=client, save_resume_filepath=folder / "s.csv", **options)
    assert fresh.strong_id == stock.strong_id
    assert shots_in(folder) == 40


def test_it_says_that_it_waits_for_workers(capsys):
    with open_client(local_workers=1) as client:
        client.cluster.scale(0)
        while client.nthreads():
            time.sleep(0.05)
        threading.Timer(1, client.cluster.scale, [1]).start()
        task = sinter.Task(circuit=CIRCUIT, decoder="vacuous")
        assert collect_on_cluster([task], client, max_shots=9)[0].shots == 9
    assert "waiting for workers\n" in capsys.readouterr().err
