"""A small notebook to run in batch, and the ways a user would run it."""

import csv
import subprocess
import sys
import sysconfig
import time
import venv
from pathlib import Path

import nbformat
import pytest

from sigmm_utils.batch.cli import main

PARAMETERS = """\
horizon = 300.0
risk_aversion = 0.05
memory = (1.0, 4.0)
seed = 0
note = ""
trades = ""
quick = False
output_dir = ""
"""

# While the file that GATE names is absent, seeds from 2 on stop here and say so.
BODY = """\
import os, pathlib, sys, time
import numpy as np
from sigmm_utils.batch import Report

report = Report("toy", globals())
gate = os.environ.get("GATE")
if gate and seed >= 2:
    pathlib.Path(f"{gate}.{os.getppid()}.{os.getpid()}").touch()
    while not os.path.exists(gate):
        time.sleep(0.05)
if note == "fail":
    raise RuntimeError("it went\\nwrong")
if note == "die":
    os._exit(1)
noise = np.random.default_rng(seed).normal()
for _ in report.progress(range(3), "steps"):
    report.record("reward", horizon * (1 - risk_aversion) + noise, 0.5)
report.record("trades", len(pathlib.Path(trades).read_text()) if trades else 0)
report.attach("seen", {"note": note, "python": sys.prefix})
report.path("threads.txt").write_text(os.environ["NUMBA_NUM_THREADS"])
report.finish()
"""


@pytest.fixture
def here(tmp_path, tmp_path_factory, monkeypatch):
    """The caller's folder, which holds toy.ipynb."""
    cells = [
        nbformat.v4.new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(BODY),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, tmp_path / "toy.ipynb")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    return tmp_path


@pytest.fixture
def notebook(here):
    """Writes own.ipynb, from its parameters cell and its other cells."""

    def write(parameters, *sources):
        cells = [nbformat.v4.new_code_cell(source) for source in (parameters, *sources)]
        cells[0].metadata.tags = ["parameters"]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        content = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(content, here / "own.ipynb")
        return "own.ipynb"

    return write


@pytest.fixture
def python_without(tmp_path_factory):
    """The interpreter of a new environment, which has every library of ours but the one named."""

    def make(library):
        folder = tmp_path_factory.mktemp(f"without-{library}")
        venv.create(folder, symlinks=True)
        site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if library not in entry.name.lower():
                (site / entry.name).symlink_to(entry)
        return folder / "bin" / "python"

    return make


@pytest.fixture
def refusal(capsys):
    """The one line with which the command refuses these arguments."""

    def refuse(*arguments):
        assert main(arguments) != 0
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return refuse


@pytest.fixture
def grid(here):
    def write(parameters):
        (here / "grid.yml").write_text(f"notebook: toy.ipynb\nparameters: {parameters}\n", "utf-8")
        return "grid.yml"

    return write


@pytest.fixture
def table():
    def read(folder, name="results.csv"):
        with Path(folder, name).open(newline="", encoding="utf-8") as stream:
            return list(csv.DictReader(stream))

    return read


@pytest.fixture
def start():
    """Start a Python module as a process, which is killed when the test ends."""
    processes = []

    def popen(*arguments, python=sys.executable, **options):
        processes.append(subprocess.Popen([python, "-m", *arguments], **options))
        return processes[-1]

    yield popen
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def wait_for():
    def wait(condition):
        for _ in range(3000):
            if value := condition():
                return value
            time.sleep(0.05)
        pytest.fail("gave up waiting")

    return wait
