"""How time grows with the level, what the largest calls hold in memory, and what starting costs."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import sigmm_utils as sm
from benchmarks.engine import MARKET, linear_rule
from benchmarks.informed import INFORMED
from benchmarks.measuring import best_seconds, cores, in_new_process, peak_bytes, timed
from benchmarks.table import Row, show

LONG = replace(MARKET, horizon=10 * MARKET.horizon)
FIRST_USE = "import sigmm_utils as sm; sm.train(sm.Market(), 'natural').policy.start()"


def level_cost(level: int, episodes: int = 20_000) -> Row:
    playing, training = best_seconds(
        partial(sm.evaluate, MARKET, linear_rule(level), episodes),
        partial(sm.train, MARKET, "natural", level, audit=False),
        repeats=2,
    )
    cost = f"{playing / episodes * 1e6:.1f} µs an episode; {training:.2f} s to train"
    return Row(f"Level {level}, {len(sm.Features(level))} words", cost)


def seconds_and_bytes(work: partial) -> tuple[float, int]:
    return timed(work), peak_bytes()


def footprint(name: str, work: partial) -> Row:
    seconds, peak = in_new_process(seconds_and_bytes, work)
    return Row(name, f"{seconds:.1f} s, {peak / 1e6:.0f} MB")


def footprints() -> list[Row]:
    million = partial(sm.evaluate, MARKET, linear_rule(), 1_000_000)
    return [
        footprint("A million episodes", million),
        footprint("`ppo` at ten times the horizon", partial(sm.train, LONG, "ppo")),
        footprint("`train` on informed flow", partial(sm.train, INFORMED)),
    ]


def starting() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def python(code: str) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)

        first = timed(partial(python, FIRST_USE))
        compiled = time.time()
        imported, second = best_seconds(
            partial(python, "import sigmm_utils"), partial(python, FIRST_USE), repeats=3
        )
        again = sum(file.stat().st_mtime > compiled for file in Path(cache).rglob("*.nbc"))
    return [
        Row("A process that imports `sigmm_utils`", f"{imported:.2f} s"),
        Row(
            "A second process that trains and quotes",
            f"{second:.1f} s, {again} kernels compiled",
            f"the first, which compiles: {first:.1f} s",
        ),
    ]


def measure() -> list[Row]:
    with cores(1):
        rows = [*map(level_cost, (1, 3, 4))]
    return [*rows, *footprints(), *starting()]


if __name__ == "__main__":
    show(measure())
