"""`python -m benchmarks.released COMMIT` times today's code beside that of an earlier commit."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import best_seconds
from benchmarks.table import Row, show

ROOT = Path(__file__).parents[1]
ROUNDS = 5
WORK = {
    "`evaluate`, Poisson": "sm.evaluate(poisson, rule, 100_000)",
    "`evaluate`, Hawkes": "sm.evaluate(hawkes, rule, 100_000)",
    "`natural`, Poisson": "[sm.train(poisson, 'natural', seed=seed) for seed in range(4)]",
    "`natural`, Hawkes": "[sm.train(hawkes, 'natural', seed=seed) for seed in range(4)]",
    "`reinforce`, Poisson": "sm.train(poisson, 'reinforce')",
    "`ppo`, Poisson": "sm.train(poisson, 'ppo')",
    "`solve`, Hawkes": "sm.solve(hawkes)",
    "`calibrate`": "[sm.calibrate(ticks) for _ in range(10)]",
    "`simulate`, hidden trend": "sm.simulate(sm.Market(price=sm.HiddenTrend()), rule, 2_000)",
    "100,000 live quotes": "[*map(rule.start().update, [n / 1000 for n in range(100_000)])]",
    "`replay`": "[sm.replay(ticks, sm.always_join(), queue='track') for _ in range(5)]",
    "Training on ticks": "sm.train(sm.RecordedMarket(ticks))",
}
PROGRAM = """
import sys
import sigmm_utils as sm

poisson, hawkes = sm.Market(), sm.Market(sm.Hawkes())
skewed = [[6, 0, 1, -1] + [0] * 36, [6, 0, -1, 1] + [0] * 36]
rule = sm.SignaturePolicy.for_market(poisson, sm.Features(3), skewed)
sm.train(poisson, "natural")
ticks = sm.read_ticks(*sm.simulate_ticks(poisson, 15_000, book_size=500))
for work in sys.stdin:
    eval(work)
    print(flush=True)
"""


def worker(folder: str | Path) -> subprocess.Popen[str]:
    """A process that runs each line that it is sent, on one core, with the package in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=folder, env=environment, **pipes)


def run(process: subprocess.Popen[str], work: str) -> None:
    print(work, file=process.stdin, flush=True)
    if not process.stdout.readline():
        raise RuntimeError(f"{work} failed")


def measure(commit: str) -> list[Row]:
    archive = subprocess.run(
        ["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    with tempfile.TemporaryDirectory() as released:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(released, filter="data")
        with worker(ROOT) as ours, worker(released) as theirs:
            times = [
                best_seconds(partial(run, ours, work), partial(run, theirs, work), repeats=ROUNDS)
                for work in WORK.values()
            ]
    return [
        Row(work, f"{now:.2f} s", f"commit {commit}: {then:.2f} s", f"{then / now:.2f}×")
        for work, (now, then) in zip(WORK, times, strict=True)
    ]


if __name__ == "__main__":
    show(measure(sys.argv[1]))
