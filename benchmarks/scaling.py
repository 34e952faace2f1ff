"""How time and memory grow with the horizon, episodes and level, and what starting costs."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import sigmm_utils as sm
from benchmarks.beyond import VARIANCE
from benchmarks.engine import MARKET, linear_rule
from benchmarks.informed import INFORMED, POLICIES, SEEN
from benchmarks.measuring import best_seconds, cores, in_new_process, peak_bytes, timed
from benchmarks.table import Row, show

LONG = replace(MARKET, horizon=10 * MARKET.horizon)
FIRST_USE = "import sigmm_utils as sm; sm.train(sm.Market(), 'natural').policy.start()"


def growth(work: str, large: float, small: float) -> Row:
    return Row(work, f"{large:.2f} s", f"{small:.2f} s", f"{large / small:.1f}×")


def random_network(market: sm.Market) -> sm.Policy:
    """It has the terms that training would give it, and costs what a trained one does."""
    features = sm.Features.for_market(market, **SEEN, nested=True)
    coefficients = np.zeros((2, len(features)))
    coefficients[:, :4] = [[10, 0, 4, -4], [10, 0, -4, 4]]
    inputs = np.random.default_rng(0).normal(size=(8, len(features)))
    line = sm.SignaturePolicy.for_market(market, features, coefficients)
    return replace(line, hidden_inputs=inputs, hidden_outputs=np.full((2, 8), 0.1))


def tenfold() -> list[Row]:
    policy = replace(linear_rule(), horizon=LONG.horizon)
    base, longer, more = best_seconds(
        partial(sm.evaluate, MARKET, policy, 20_000),
        partial(sm.evaluate, LONG, policy, 20_000),
        partial(sm.evaluate, MARKET, policy, 200_000),
    )
    trainings = best_seconds(*(partial(sm.train, each, "natural") for each in (LONG, MARKET)))
    longest = replace(INFORMED, horizon=LONG.horizon)
    networks = best_seconds(
        partial(sm.evaluate, longest, random_network(longest), 256),
        partial(sm.evaluate, INFORMED, random_network(INFORMED), 256),
        repeats=3,
    )
    return [
        growth("`evaluate` at ten times the horizon", longer, base),
        growth("`evaluate` at ten times the episodes", more, base),
        growth("The natural gradient at ten times the horizon", *trainings),
        growth("Informed flow and hidden units, at ten times the horizon", *networks),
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
    switching = sm.Market(price=sm.SwitchingVolatility())
    return [
        footprint("A million episodes", million),
        footprint("`ppo` at ten times the horizon", partial(sm.train, LONG, "ppo")),
        footprint("`natural` at ten times the horizon", partial(sm.train, LONG, "natural")),
        footprint(
            "`natural` where the volatility switches",
            partial(sm.train, switching, "natural", **VARIANCE),
        ),
        *(
            footprint(
                f"On informed flow: {name}",
                partial(sm.train, INFORMED, **seen),
            )
            for name, seen in (POLICIES | {"no settings": {}}).items()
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
        rows = [*tenfold(), *map(level_cost, (1, 3, 4))]
    return [*rows, *footprints(), *starting()]


if __name__ == "__main__":
    show(measure())
