"""What the natural gradient earns in markets beyond the paper's, with automatic memory.

`python -m benchmarks.beyond [switching|trends|reverting|closing]` prints the rows of
docs/results.md.
"""

import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

import sigmm_utils as sm
from sigmm_utils.market import Floats
from sigmm_utils.studies.intervals import markdown_table

CLOCK = {"memory": "auto", "requote_interval": 0.25, "level": 2}
VARIANCE, PRICE = {"letters": ["quadratic_variation"], **CLOCK}, {"letters": ["price"], **CLOCK}
HEADER = ["", "Runs", "Worst (%)", "Median (%)", "Error", "Each run (%)"]

Line = list[str]


@dataclass(frozen=True)
class Reverting(sm.PriceModel):
    """dS = −κS dt + σ dW, written as a user would write it: sigmm is told nothing about it."""

    reversion: float = 0.1
    volatility: float = 2.0

    def paths(self, times: Floats, episodes: int, rng: np.random.Generator) -> Floats:
        kept = math.exp(-self.reversion * times[1])
        shocks = rng.standard_normal((episodes, len(times)))
        shocks *= self.volatility * math.sqrt((1 - kept**2) / (2 * self.reversion))
        shocks[:, 0] = 0.0
        return lfilter([1], [1, -kept], shocks)


def best_value(market: sm.Market) -> float:
    """A reverting price's drift, −κS, has the law of the filtered trend whose Kalman gain is κ.

    The value depends on the price only through that law and σ, so the two optima are equal.
    """
    if isinstance(price := market.price, Reverting):
        trend_std = price.volatility * math.sqrt(1.5 * price.reversion)
        market = replace(market, price=sm.HiddenTrend(price.volatility, trend_std, price.reversion))
    return sm.solve(market).value


def line(name: str, markets: Iterable[sm.Market], episodes: int, **options: Any) -> Line:
    """Each market is trained and tested with its own seed, counted from 0."""
    found = []
    for seed, market in enumerate(markets):
        policy = sm.train(market, "natural", seed=seed, audit=False, **options).policy
        score = sm.evaluate(market, policy, episodes, seed)
        found.append(100 * np.array([score.mean, score.stderr]) / best_value(market))
        print(name, seed, found[-1].round(2), file=sys.stderr, flush=True)
    shares, errors = np.transpose(found)
    digits = 3 if errors.max() < 0.02 else 2
    summary = (f"{x:.{digits}f}" for x in (shares.min(), np.median(shares), errors.max()))
    return [name, str(len(shares)), *summary, ", ".join(f"{x:.{digits - 1}f}" for x in shares)]


def around(random: np.random.Generator, value: float) -> float:
    return value * 2 ** random.uniform(-1, 1)


def other_market(random: np.random.Generator, price: sm.PriceModel) -> sm.Market:
    flow, cap = sm.Poisson(around(random, 0.517)), int(random.integers(5, 16))
    horizon = random.uniform(150, 300)
    return sm.Market(flow, price, around(random, 0.2), horizon, around(random, 0.05), cap)


def switching_markets(seed: int, count: int) -> list[sm.Market]:
    random = np.random.default_rng(seed)

    def price() -> sm.SwitchingVolatility:
        calm, storm, *durations = (around(random, value) for value in (1, 8, 120, 40))
        return sm.SwitchingVolatility((calm, storm), tuple(durations))

    return [other_market(random, price()) for _ in range(count)]


def switching() -> Iterator[Line]:
    yield line("Six switching markets, linear", switching_markets(1, 6), 20_000, **VARIANCE)


def trends() -> Iterator[Line]:
    random, speeds = np.random.default_rng(2), (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
    prices = [sm.HiddenTrend(around(random, 2), around(random, 1), speed) for speed in speeds]
    markets = [sm.Market(price=price) for price in prices]
    yield line("Hidden trends, κ doubling from 0.01 to 0.32", markets, 40_000, **PRICE)


def reverting() -> Iterator[Line]:
    yield line("A reverting price, κ = 0.1", [sm.Market(price=Reverting())] * 3, 30_000, **PRICE)
    others = [sm.Market(price=Reverting(*each)) for each in ((0.03, 3.0), (0.25, 1.5))]
    yield line("The same, (κ, σ) = (0.03, 3) and (0.25, 1.5)", others, 30_000, **PRICE)


def closing() -> Iterator[Line]:
    name = 'Poisson, level 3, `letters=("closing",)`'
    yield line(name, [sm.Market()] * 10, 2_000_000, letters=("closing",))


STUDIES = {study.__name__: study for study in (switching, trends, reverting, closing)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or STUDIES:
        print(markdown_table(HEADER, list(STUDIES[chosen]())), end="\n\n", flush=True)
