"""A real scheduler and real workers, on loopback, in a folder that holds none of our files."""

import json
import os
import pickle
import pickletools
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.grid import read_grid
from sigmm_utils.batch.provenance import PACKAGE

pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# Until the file "go" is there, it leaves a sign with its worker's number, and waits.
READER = """\
import costs, glob, os, pathlib, time
if not os.path.exists({here!r} + "/go"):
    os.mkdir({here!r} + f"/waiting.{{os.getppid()}}")
while not os.path.exists({here!r} + "/go"):
    time.sleep(0.05)
files = [*sorted(glob.glob(trades)), quotes[0], *pathlib.Path(quotes[1]).iterdir()]
assert not any(str(file).startswith({here!r}) for file in files)
seen = [*(open(file).read() for file in files), str(costs.FEE)]
pathlib.Path("seen").write_text(" ".join(seen))
"""


@pytest.fixture
def bare(python_without, tmp_path_factory):
    """How to start a process that cannot import sigmm."""
    return {
        "python": python_without("sigmm"),
        "env": {name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
        "cwd": tmp_path_factory.mktemp("cluster"),
        "stderr": subprocess.DEVNULL,
    }


@pytest.fixture
def scheduler(request, bare, start, wait_for):
    """It needs no sigmm, and has none unless a test asks."""
    card = bare["cwd"] / "scheduler.json"
    own = {"python": sys.executable, "env": None} if getattr(request, "param", "") else {}
    command = ("dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", card)
    process = start(*command, **bare | own)
    wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    return json.loads(card.read_text())["address"], process


def worker_command(address):
    return "dask", "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"


def test_a_sweep_outlives_a_worker_and_names_a_lost_scheduler(
    here, scheduler, bare, notebook, table, start, wait_for, capsys
):
    address, process = scheduler
    quiet = {"cwd": bare["cwd"], "stderr": subprocess.DEVNULL}
    workers = {each.pid: each for each in (start(*worker_command(address), **quiet) for _ in "12")}
    sources = {"a/x.csv": "1", "b/x.csv": "22", "c[1].csv": "333", "fees/maker.py": "FEE = 4"}
    for file, content in (sources | {"costs.py": "from fees.maker import FEE"}).items():
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text(content)
    notebook('trades = ""; quotes = []', READER.format(here=str(here)))
    Path("grid.yml").write_text(
        "notebook: own.ipynb\nparameters: {trades: '*/x.csv', quotes: ['c[1].csv', a]}"
    )
    sweep = ["sweep", "grid.yml", "--out", "out", "--scheduler", address]

    def status_after(disturb):
        """Sweep, and `disturb` the cluster once a run has begun in the worker that is passed."""
        with ThreadPoolExecutor() as pool:
            status = pool.submit(main, sweep)
            (sign,) = wait_for(lambda: list(here.glob("waiting.*")))
            sign.rmdir()
            disturb(workers[int(sign.suffix[1:])])
            return status.result(timeout=120)

    def kill(worker):
        worker.kill()
        Path("go").touch()

    assert status_after(kill) == 0
    assert Path("out", table("out")[0]["folder"], "seen").read_text() == "1 22 333 1 4"
    assert main(sweep) == 0
    assert "0 run, 1 already done" in capsys.readouterr().out

    Path("go").unlink()
    Path("fees/maker.py").write_text("FEE = 50")  # so the run is due again
    assert status_after(lambda worker: process.kill()) == 2
    assert capsys.readouterr().err == f"lost the scheduler at {address}; rerun to resume\n"


def test_an_unreachable_scheduler_gets_one_line(grid, refusal, monkeypatch):
    monkeypatch.setattr("sigmm_utils.batch.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        line = refusal("sweep", grid("{}"), "--out", "out", "--scheduler", address)
    assert line.startswith(f"cannot reach a Dask scheduler at {address}")


@pytest.mark.parametrize("address", ["127.0.0.1:port", "pigeon://127.0.0.1:8786"])
def test_a_malformed_address_gets_one_line(grid, refusal, address):
    assert address in refusal("sweep", grid("{}"), "--out", "out", "--scheduler", address)


@pytest.mark.parametrize("scheduler", ["scheduler with sigmm"], indirect=True)
def test_an_unfit_worker_gets_one_line_even_if_it_joins_late(
    scheduler, bare, grid, start, wait_for, capsys
):
    address, _ = scheduler
    command = ["sweep", grid("{seed: [0, 1]}"), "--out", "out", "--scheduler", address]
    with ThreadPoolExecutor() as pool:
        status = pool.submit(main, command)
        assert wait_for(lambda: capsys.readouterr().err).startswith("waiting for a worker")
        start(*worker_command(address), **bare)
        assert status.result(timeout=120) == 2
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert line.startswith("the Dask worker at tcp://127.0.0.1:")
    assert "No module named 'sigmm_utils'" in line and "pip install" in line

    shutil.copytree(PACKAGE, bare["cwd"] / "sigmm_utils")  # in the worker's folder
    (bare["cwd"] / "sigmm_utils" / "newer.py").touch()
    assert main(command) == 2
    assert "another version of sigmm" in capsys.readouterr().err


def test_a_task_has_only_built_in_types(grid):
    """A Path made on Windows cannot be unpickled on Linux, nor the other way round."""
    read = read_grid(Path(grid("{trades: toy.ipynb}")))
    pickled = pickle.dumps([read.task(name) for name in read.points], protocol=3)
    assert not [name for op, name, _ in pickletools.genops(pickled) if op.name == "GLOBAL"]
