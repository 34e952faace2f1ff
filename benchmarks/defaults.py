"""What `sm.train(market)` earns with no settings.

`python -m benchmarks.defaults [known|fresh]` prints those tables of docs/results.md.
"""

import functools
import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

import sigmm_utils as sm
from benchmarks.informed import INFORMED, Spells, Yardstick
from benchmarks.random_markets import log_uniform
from sigmm_utils.learning.choosing import held_out
from sigmm_utils.market import Floats
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.unquoted import fine_clock

TEST_KEY = seed_key(77, EVALUATION)
BUSY_OPTIMUM = 534.64  # tests/learning/test_choosing.py derives it from the HJB equation


@dataclass(frozen=True)
class BusyOpenAndClose(sm.Scenario):
    """Orders come at calm + rush·(2t/T − 1)² a second, and the price moves once a second."""

    calm: float = 0.3
    rush: float = 2.7

    def rate(self, elapsed: Any) -> Any:
        return self.calm + self.rush * (2 * elapsed - 1) ** 2

    def episode(self, horizon: float, rng: np.random.Generator) -> dict[str, Floats]:
        times = rng.uniform(0, horizon, rng.poisson(self.rate(0) * horizon))
        times = times[self.rate(0) * rng.random(len(times)) < self.rate(times / horizon)]
        seconds = np.arange(horizon // 1 + 1)
        moves = np.append(rng.normal(0, 2, len(seconds)), 0 * times)
        orders = np.append(0 * seconds, rng.choice([-1, 1], len(times)))
        rows = (times := np.append(seconds, times)).argsort()
        return {"time": times[rows], "price": moves[rows].cumsum(), "order": orders[rows]}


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


@dataclass(frozen=True)
class Foretold(sm.Scenario):
    """Each order carries news of the next move in the price, and a signal that is noise."""

    strength: float
    signals = ("noise", "news")

    def episode(self, horizon: float, rng: np.random.Generator) -> dict[str, Floats]:
        times = np.sort(rng.uniform(0, horizon, rng.poisson(horizon)))
        news, noise, luck = rng.normal(size=(3, len(times)))
        moves = self.strength * np.append(0, news)[:-1] + luck
        rows = {"time": times, "price": moves.cumsum(), "order": rng.choice([-1, 1], len(times))}
        return rows | {"news": news, "noise": noise}


KNOWN = {
    "The paper's Poisson market": sm.Market(),
    "The paper's Hawkes market": sm.Market(sm.Hawkes()),
    "`Poisson((1, 0.035))`, T = 90, η = 1": sm.Market(
        sm.Poisson((1, 0.035)), horizon=90, risk_aversion=1
    ),
    "`Poisson(0.01)`, T = 200, η = 0.1": sm.Market(
        sm.Poisson(0.01), horizon=200, risk_aversion=0.1
    ),
    "`ExponentialUtility(0.5)`, T = 60": sm.Market(horizon=60, utility=sm.ExponentialUtility(0.5)),
    "`HiddenTrend()`": sm.Market(price=sm.HiddenTrend()),
    "`SwitchingVolatility()`": sm.Market(price=sm.SwitchingVolatility()),
    "`SwitchingVolatility((1, 15))`": sm.Market(price=sm.SwitchingVolatility((1, 15))),
    "`InformedFlow()`, η = 0.003": INFORMED,
    "`InformedFlow()`, η = 0.05": replace(INFORMED, risk_aversion=0.05),
    "A busy open and close": sm.Market(scenario=BusyOpenAndClose()),
}


solve = functools.cache(sm.solve)


def percents(market: sm.Market, policy: sm.Policy) -> Floats:
    """Each test episode's reward, in percent of the optimum or the bound."""
    if isinstance(market.scenario, sm.InformedFlow):
        return Yardstick(market).of_policy(policy)
    best = BUSY_OPTIMUM if market.scenario else solve(market).value
    episodes = 10_000 if market.typical_orders > 10 else 200_000
    return 100 * held_out(market, policy, TEST_KEY, episodes) / best


def known() -> Iterator[str]:
    for name, market in KNOWN.items():
        runs = [sm.train(market, seed=seed) for seed in range(3)]
        line = runs[0].choices.arguments[0]
        policies = [sm.train(market, audit=False, **line).policy, *(run.policy for run in runs)]
        line, *shares = (sm.Estimate.of(percents(market, policy)) for policy in policies)
        earned, error = ", ".join(f"{each.mean:.1f}" for each in shares), shares[0].stderr
        yield f"| {name} | {line.mean:.1f} | {earned} | {error:.2f} |"


def fresh_markets() -> Iterator[tuple[str, sm.Market, tuple[str, ...]]]:
    """Two markets of each of ten kinds, with the letters that one who knew the kind would give."""
    random = np.random.default_rng(2032)

    def around(value: float, factor: float = 2.0) -> float:
        return float(f"{log_uniform(random, value / factor, value * factor):.2g}")

    for _ in range(2):
        rates = around(0.517, 4), around(0.517, 4)
        poisson, decay = sm.Poisson(rates), around(2)
        hawkes = sm.Hawkes(tuple(0.6 * rate for rate in rates), around(0.35) * decay, decay)
        storms = sm.SwitchingVolatility((around(1), around(8)), (around(60), around(20)))
        spells = Spells(around(0.517), around(6), around(1), (around(40), around(40)), 0.001)
        kinds: list[tuple[str, dict[str, Any], tuple[str, ...]]] = [
            ("Poisson, with a cost", {"flow": poisson, "fill_cost": around(1)}, ()),
            ("Hawkes", {"flow": hawkes, "terminal_penalty": around(0.5)}, ()),
            ("A coarse tick", {"flow": poisson, "tick": around(8)}, ()),
            ("A utility", {"flow": poisson, "utility": sm.ExponentialUtility(around(0.2, 4))}, ()),
            ("A trend", {"price": sm.HiddenTrend(around(2), around(1), around(0.05))}, ("price",)),
            ("A reverting price", {"price": Reverting(around(0.1), around(2))}, ("price",)),
            ("Storms, a power law", {"price": storms, "fill_law": sm.PowerLaw(around(4))}, ("qs",)),
            ("Hawkes, in storms", {"flow": hawkes, "price": storms}, ("qs",)),
            (
                "Informed flow",
                {"scenario": spells, "risk_aversion": around(0.005)},
                ("order_flow", "price"),
            ),
            ("A signal, and noise", {"scenario": Foretold(around(2))}, ("signal:news",)),
        ]
        for name, settings, letters in kinds:
            maker = {"fill_decay": around(0.2), "risk_aversion": around(0.05, 4)}
            yield name, sm.Market(horizon=around(80), **maker | settings), letters


def by_hand(market: sm.Market, letters: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    """The right letters, with the linear learner and with more units for longer."""
    seen: dict[str, Any] = {"letters": ("closing", *letters), "nested": len(letters) > 1}
    seen |= {"memory": "auto"} if letters or market.excitation else {}
    seen |= {} if market.scenario else {"requote_interval": fine_clock(market)}
    if not (market.utility or market.scenario):
        yield seen | {"method": "natural", "level": 2}
    if market.excitation:
        yield seen | {"method": "natural", "level": 2, "hidden": 8}
    else:
        yield seen | {"method": "exact", "hidden": 32, "iterations": 500}


def fresh() -> Iterator[str]:
    """The default beside a plain line and the best settings by hand, in percent of the latter."""
    for seed, (name, market, letters) in enumerate(fresh_markets()):
        plain = {"method": "reinforce" if market.utility else "natural", "level": 1}
        with warnings.catch_warnings(record=True, action="always") as caught:
            line = sm.train(market, seed=seed, **plain)
        hand = [sm.train(market, seed=seed, audit=False, **e) for e in by_hand(market, letters)]
        ours, straight, *others = (
            held_out(market, run.policy, TEST_KEY, 8_000)
            for run in (sm.train(market, seed=seed), line, *hand)
        )
        best = max(others, key=np.mean)
        ahead = (sm.Estimate.of(100 * (ours - each) / best.mean()) for each in (straight, best))
        warned = any(each.category is sm.PoorPolicyWarning for each in caught)
        yield f"| {name} | {' | '.join(map(str, ahead))} | {'yes' if warned else 'no'} |"


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("known", "fresh"):
        for row in {"known": known, "fresh": fresh}[chosen]():
            print(row, flush=True)
