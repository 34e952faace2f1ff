"""How time and memory grow with the horizon, episodes and level, and what starting costs."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import sigmm_utils as sm
from benchmarks.beyond import PRICE, SWITCHING, VARIANCE, Reverting
from benchmarks.engine import MARKET, linear_rule
from benchmarks.measuring import best_seconds, cores, in_new_process, peak_bytes, timed
from benchmarks.table import Row, show
from sigmm_utils.learning import METHODS

LONG = replace(MARKET, horizon=10 * MARKET.horizon)
FIRST_USE = "import sigmm_utils as sm; sm.train(sm.Market(), 'natural').policy.start()"


def growth(work: str, large: float, small: float) -> Row:
    return Row(work, f"{large:.2f} s", f"{small:.2f} s", f"{large / small:.1f}×")


def tenfold() -> list[Row]:
    policy = replace(linear_rule(), horizon=LONG.horizon)
    base, longer, more = best_seconds(
        partial(sm.evaluate, MARKET, policy, 20_000),
        partial(sm.evaluate, LONG, policy, 20_000),
        partial(sm.evaluate, MARKET, policy, 200_000),
    )
    trainings = best_seconds(*(partial(sm.train, each, "natural") for each in (LONG, MARKET)))
    return [
        growth("`evaluate` at ten times the horizon", longer, base),
        growth("`evaluate` at ten times the episodes", more, base),
        growth("The natural gradient at ten times the horizon", *trainings),
    ]


def level_cost(level: int, episodes: int = 20_000) -> Row:
    playing, training = best_seconds(
        partial(sm.evaluate, MARKET, linear_rule(level), episodes),
        partial(sm.train, MARKET, "natural", level),
        repeats=2,
    )
    cost = f"{playing / episodes * 1e6:.1f} µs an episode; {training:.2f} s to train"
    return Row(f"Level {level}, {len(sm.Features(level))} words", cost)


def seconds_and_bytes(work: partial) -> tuple[float, int]:
    return timed(work), peak_bytes()


def footprint(name: str, work: partial) -> Row:
    seconds, peak = in_new_process(seconds_and_bytes, work)
    return Row(f"{name}, all cores", f"{seconds:.1f} s, {peak / 1e6:.0f} MB")


def footprints() -> list[Row]:
    million = partial(sm.evaluate, MARKET, linear_rule(), 1_000_000)
    trend = sm.Market(price=sm.HiddenTrend())
    watching = {"price_letter": True, "memory": (1, 4, 16), "requote_interval": 0.25}
    return [
        footprint("A million episodes", million),
        *(
            footprint(f"`{m}` at ten times the horizon", partial(sm.train, LONG, m))
            for m in METHODS
        ),
        footprint(
            "`natural` on the hidden trend, with fading memory",
            partial(sm.train, trend, "natural", **watching),
        ),
        *(
            footprint(f"`natural` {name}", partial(sm.train, market, "natural", **seen))
            for name, market, seen in (
                ("where the volatility switches, level 2", SWITCHING, VARIANCE),
                (
                    "on a reverting price of the user's, level 2",
                    sm.Market(price=Reverting()),
                    PRICE,
                ),
                ('on the hidden trend, `memory="auto"`, level 3', trend, PRICE | {"level": 3}),
            )
        ),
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
        rows = [*tenfold(), *map(level_cost, range(1, 6))]
    return [*rows, *footprints(), *starting()]


if __name__ == "__main__":
    show(measure())
