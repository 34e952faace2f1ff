"""A real scheduler and real workers, on loopback, in a folder that holds none of our files."""

import json
import os
import pickle
import pickletools
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.grid import read_grid
from sigmm_utils.batch.provenance import PACKAGE

pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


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


@pytest.fixture
def cluster(here, scheduler, bare, start, monkeypatch):
    monkeypatch.setenv("GATE", str(here / "gate"))
    address, process = scheduler
    quiet = {"cwd": bare["cwd"], "stderr": subprocess.DEVNULL}
    workers = [start(*worker_command(address), **quiet) for _ in range(2)]
    return address, process, {worker.pid: worker for worker in workers}


def test_the_numbers_are_the_same_when_a_worker_is_killed(
    here, cluster, grid, table, start, wait_for
):
    address, _, workers = cluster
    Path("trades.csv").write_text("1234567")
    path = grid("{seed: [0, 1, 2, 3], trades: trades.csv}")
    driver = start("sigmm_utils.batch", "sweep", path, "--out", "out", "--scheduler", address)
    waiting = wait_for(lambda: list(here.glob("gate.*")))[0]

    workers[int(waiting.name.split(".")[1])].kill()
    (here / "gate").touch()

    assert driver.wait(timeout=300) == 0
    expected = [(285 + np.random.default_rng(seed).normal(), 7) for seed in range(4)]
    assert [(float(row["reward"]), float(row["result_trades"])) for row in table("out")] == expected


def test_a_scheduler_that_dies_gets_one_line(here, cluster, grid, start, wait_for):
    address, scheduler, _ = cluster
    command = ("sweep", grid("{seed: 2}"), "--out", "out", "--scheduler", address)
    driver = start("sigmm_utils.batch", *command, stderr=subprocess.PIPE, text=True)
    wait_for(lambda: list(here.glob("gate.*")))

    scheduler.kill()

    lines = driver.communicate(timeout=120)[1].splitlines()
    assert [line for line in lines if not line.startswith("waiting for a worker")] == [
        f"lost the scheduler at {address}; rerun to resume"
    ]
    assert driver.returncode != 0


def test_an_unreachable_scheduler_gets_one_line(grid, refusal):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        line = refusal("sweep", grid("{}"), "--out", "out", "--scheduler", address)
    assert line.startswith(f"cannot reach a Dask scheduler at {address}")


@pytest.mark.parametrize("address", ["127.0.0.1:port", "pigeon://127.0.0.1:8786"])
def test_a_malformed_address_gets_one_line(grid, refusal, address):
    assert address in refusal("sweep", grid("{}"), "--out", "out", "--scheduler", address)


@pytest.mark.parametrize("scheduler", ["scheduler with sigmm"], indirect=True)
@pytest.mark.parametrize("edited", [False, True], ids=["no sigmm", "another sigmm"])
def test_an_unfit_worker_gets_one_line_even_if_it_joins_late(scheduler, bare, grid, start, edited):
    address, _ = scheduler
    if edited:
        shutil.copytree(PACKAGE, bare["cwd"] / "sigmm_utils")
        (bare["cwd"] / "sigmm_utils" / "newer.py").touch()
    command = ("sweep", grid("{seed: [0, 1]}"), "--out", "out", "--scheduler", address)
    driver = start("sigmm_utils.batch", *command, stderr=subprocess.PIPE, text=True)
    assert driver.stderr.readline().startswith("waiting for a worker")

    start(*worker_command(address), **bare)

    (line,) = driver.communicate(timeout=120)[1].splitlines()
    assert line.startswith("the Dask worker at tcp://127.0.0.1:")
    assert ("another version of sigmm" if edited else "No module named 'sigmm_utils'") in line
    assert "pip install" in line
    assert driver.returncode == 2


def test_files_and_modules_arrive_whole(cluster, notebook, table, capsys):
    sources = {"a/x.csv": "1", "b/x.csv": "22", "c[1].csv": "333", "fees/maker.py": "FEE = 4"}
    for file, content in (sources | {"costs.py": "from fees.maker import FEE"}).items():
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text(content)
    notebook(
        'trades = ""; quotes = []',
        "import costs, glob, pathlib\n"
        "files = [*sorted(glob.glob(trades)), quotes[0], *pathlib.Path(quotes[1]).iterdir()]\n"
        f"assert not any(str(file).startswith({os.getcwd()!r}) for file in files)\n"
        "seen = [*(open(file).read() for file in files), str(costs.FEE)]\n"
        "pathlib.Path('seen').write_text(' '.join(seen))",
    )
    Path("grid.yml").write_text(
        "notebook: own.ipynb\nparameters: {trades: '*/x.csv', quotes: ['c[1].csv', a]}"
    )
    for fee in 4, 50:
        Path("fees/maker.py").write_text(f"FEE = {fee}")
        assert main(["sweep", "grid.yml", "--out", "out", "--scheduler", cluster[0]]) == 0
        assert Path("out", table("out")[0]["folder"], "seen").read_text() == f"1 22 333 1 {fee}"
    assert main(["sweep", "grid.yml", "--out", "out", "--scheduler", cluster[0]]) == 0
    assert "0 run, 1 already done" in capsys.readouterr().out


def test_a_task_has_only_built_in_types(grid):
    """A Path made on Windows cannot be unpickled on Linux, nor the other way round."""
    read = read_grid(Path(grid("{trades: toy.ipynb}")))
    pickled = pickle.dumps([read.task(name) for name in read.points], protocol=3)
    assert not [name for op, name, _ in pickletools.genops(pickled) if op.name == "GLOBAL"]
