import gc
import re
from pathlib import Path

import pytest
import stim

from sinter_pcwd.cli.main import main

# Numba keeps millions of objects alive, and each full collection would walk them all.
gc.set_threshold(50_000, 20, 50)


def pytest_addoption(parser):
    parser.addoption("--circuits", type=Path, help="a folder with other projects' circuits")


def pytest_collection_modifyitems(items):
    """The longest test compiles all kernels again. At the end it would leave a worker idle."""
    items.sort(key=lambda item: "generic_cpu" not in item.name)


@pytest.fixture
def outside_circuit(request):
    def load(name):
        folder = request.config.getoption("--circuits")
        if folder is None or not (folder / f"{name}.stim").exists():
            pytest.skip(f"give --circuits a folder that holds {name}.stim")
        return stim.Circuit.from_file(folder / f"{name}.stim")

    return load


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs sinter-pcwd in this process, in a scratch folder: (exit code, output, errors)."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, errors = capsys.readouterr()
        return code, out, re.sub("sinter-pcwd: compiling.*\n", "", errors)

    return run
