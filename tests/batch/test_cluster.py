"""A real scheduler and two workers, on loopback, in a folder that holds none of our files."""

import json
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sigmm_utils.batch.notebooks import read_notebook
from sigmm_utils.batch.worker import run_point

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(here, start, wait_for, monkeypatch, tmp_path_factory):
    monkeypatch.setenv("GATE", str(here / "gate"))
    elsewhere = tmp_path_factory.mktemp("cluster")
    card = elsewhere / "scheduler.json"
    quiet = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    scheduler = start(
        "dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", card, **quiet
    )
    wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    address = json.loads(card.read_text())["address"]
    worker = ("dask", "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny")
    workers = [start(*worker, **quiet) for _ in range(2)]
    return address, scheduler, {process.pid: process for process in workers}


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


def test_a_worker_with_other_code_refuses_the_run(here):
    outcome = run_point(read_notebook(here / "toy.ipynb"), {}, {}, "another digest", threads=1)
    assert outcome == ({}, "the worker has another version of sigmm than the driver")
