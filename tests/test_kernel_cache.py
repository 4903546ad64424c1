"""Compiled kernels on a shared home folder."""

import pytest
from helpers import long, shell

from sinter_pcwd.validation import tested_with as guard

KERNELS = """
import numpy as np
from sinter_pcwd.ensemble.bp import lanes
from sinter_pcwd.kernels.jit import kernel

@kernel
def fill(rows, row):
    lanes.store(rows, row, lanes.splat(7))

rows = lanes.lane_rows(3)
fill(rows[:2], {row})
print(rows.sum())
"""
NOTICE = "sinter-pcwd: compiling kernels, once for each feature on this CPU\n"


@pytest.fixture
def run(tmp_path):
    def compiles(row=0, prefix="", **variables):
        (tmp_path / "k.py").write_text(KERNELS.format(row=row))
        variables |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = shell(f"{prefix} python k.py", tmp_path, check=False, **variables)
        assert (done.stdout, done.stderr) in (("224\n", ""), ("224\n", NOTICE)), done.stderr
        return done.stderr == NOTICE

    return compiles


def test_damaged_files_and_other_cpus_are_misses(run, tmp_path):
    assert [run(), run()] == [True, False]
    (file,) = (tmp_path / "cache").rglob("*.kernel")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-9], whole[:999] + bytes(99) + whole[1098:]):
        file.write_bytes(damaged)
        assert run()
    assert [run(NUMBA_CPU_NAME="generic"), run(), run(NUMBA_CPU_NAME="generic")] == [1, 0, 0]


def test_kernels_of_other_versions_are_removed(run, tmp_path):
    run(row=0)
    (old,) = (tmp_path / "cache").rglob("*.kernel")
    old.with_name("k.fill.0123456789abcdef01234567.kernel").touch()  # As version 0.2 named them.
    run(row=1)
    (new,) = (tmp_path / "cache").rglob("*.kernel")
    assert new != old


def test_a_disabled_jit_is_named(tmp_path):
    done = shell(
        "python -c 'import sinter_pcwd.decoder'", tmp_path, check=False, NUMBA_DISABLE_JIT="1"
    )
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "pip install" not in done.stderr


def test_a_full_quota_is_a_miss(run, tmp_path):
    assert run(prefix="ulimit -f 1;")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_vector_access_is_bounds_checked_on_request(run):
    run(row=2)
    with pytest.raises(AssertionError, match="IndexError"):
        run(row=2, NUMBA_BOUNDSCHECK="1")


@pytest.mark.parametrize("name", ["pcwd", *long("pcwd-correlated"), "pcwd-fast-gap", "pcwd-stream"])
def test_no_kernel_loads_within_sinters_seconds(tmp_path, name):
    (tmp_path / "run.py").write_text(f"""
import sinter, sinter_pcwd as pcwd
from noisy_circuits import deformed, erased_circuit
from sinter_pcwd.cluster.sinter_internals import sampler_for
from sinter_pcwd.kernels.cache import KernelStore

load, late = KernelStore.load, []
for circuit in (
    pcwd.memory_circuit(pcwd.toric_code(2), p=0.12),
    pcwd.memory_circuit(pcwd.triangular_code(5), p=0.02, rounds=60),
    erased_circuit(3, rounds=3, p=0.01, erasure=0.05),
    deformed(pcwd.triangular_code(7), 0.15, 0.005),
):
    model = circuit.detector_error_model(approximate_disjoint_errors=True)
    task = sinter.Task(circuit=circuit, decoder="{name}", detector_error_model=model)
    sampler = sampler_for(task, {{}}, None)
    KernelStore.load = lambda store, key: late.append(store._name) or load(store, key)
    for shots in (1, 40):
        sampler.sample(shots)
    KernelStore.load = load
print(late)
""")
    assert shell("python run.py", tmp_path).stdout == "[]\n"


def test_a_missing_private_name_says_what_to_install(tmp_path):
    script = "import numba.core.cgutils as c; del c.do_boundscheck; import sinter_pcwd.decoder"
    assert "pip install numba==" in shell(f'python -c "{script}"', tmp_path, check=False).stderr
    with pytest.raises(ImportError, match=r"sinter 9.*sinter==1"), guard("sinter", "9", "1"):
        raise AttributeError
