"""What each learner earns with its defaults, as a share of the exact optimum, seed by seed.

`python -m benchmarks.accuracy [paper|scales|memory|trends ...]` prints docs/results.md's tables.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

import sigmm_utils as sm
from sigmm_utils.learning import METHODS
from sigmm_utils.studies.claims import markdown_table

POISSON, HAWKES, TREND = sm.Market(), sm.Market(sm.Hawkes()), sm.Market(price=sm.HiddenTrend())
WATCHING = {"price_letter": True, "memory": (1, 4, 16), "requote_interval": 0.25}
HEADER = ["", "Runs", "Worst (%)", "Median (%)", "Error", "Deviation", "Worst episode (%)"]

Case = tuple[sm.Market, int]  # and the seed to train it with
Line = list[str]


def scores(cases: Iterable[Case], method: str, episodes: int, **options: Any) -> list[sm.Score]:
    return [
        sm.evaluate(market, sm.train(market, method, seed=seed, **options).policy, episodes, seed)
        for market, seed in cases
    ]


def line(name: str, results: list[sm.Score]) -> Line:
    """The deviation is the reward's, over that of the optimum's policy; the largest is given."""
    optima = {market: sm.solve(market) for market in {score.market for score in results}}
    stds = {m: sm.evaluate(m, best.policy, 50_000).std for m, best in optima.items()}
    shares, errors, worst = np.transpose(
        [100 * np.array([s.mean, s.stderr, s.worst]) / optima[s.market].value for s in results]
    )
    return [
        name,
        str(len(results)),
        *(f"{number:.2f}" for number in (shares.min(), np.median(shares), errors.max())),
        f"{max(score.std / stds[score.market] for score in results):.2f}",
        f"{worst.min():.0f}",
    ]


def seeds(market: sm.Market, count: int) -> list[Case]:
    return [(market, seed) for seed in range(count)]


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def poisson_market(random: np.random.Generator) -> sm.Market:
    horizon, fill_decay = log_uniform(random, 1, 600), log_uniform(random, 0.2, 40)
    rate, volatility = log_uniform(random, 100, 600) / horizon, log_uniform(random, 0.01, 3)
    risk_aversion = log_uniform(random, 1e-4, 0.2) * rate / (fill_decay * volatility**2)
    cap = int(random.integers(5, 31))
    return sm.Market(
        sm.Poisson(rate), sm.Bachelier(volatility), fill_decay, horizon, risk_aversion, cap
    )


def trend_market(random: np.random.Generator) -> sm.Market:
    def around(value: float) -> float:
        return log_uniform(random, value / 2, value * 2)

    price = sm.HiddenTrend(around(2.0), around(1.0), around(0.05))
    flow, cap = sm.Poisson(around(0.517)), int(random.integers(5, 16))
    return sm.Market(flow, price, around(0.2), log_uniform(random, 100, 300), around(0.05), cap)


def paper() -> Iterator[Line]:
    for name, market in (("Poisson", POISSON), ("Hawkes", HAWKES)):
        for method, count in (("reinforce", 5), ("ppo", 5), ("natural", 10)):
            yield line(f"{name}, `{method}`", scores(seeds(market, count), method, 1_000_000))


def scales() -> Iterator[Line]:
    random = np.random.default_rng(2026)
    cases = [(poisson_market(random), seed) for seed in range(12)]
    for method in METHODS:
        yield line(f"Other Poisson markets, `{method}`", scores(cases, method, 100_000))


def memory() -> Iterator[Line]:
    priced = scores(seeds(POISSON, 5), "natural", 50_000, price_letter=True)
    yield line("Poisson, with the price letter", priced)
    cases, clock = seeds(HAWKES, 5), {"requote_interval": 0.25}
    without = scores(cases, "natural", 400_000, **clock)
    fading = scores(cases, "natural", 400_000, memory=(0.25, 1, 4), **clock)
    yield line("Hawkes, requoting each 0.25 s", without)
    yield line("The same, with `memory=(0.25, 1, 4)`", fading)
    gains = ", ".join(map(str, map(sm.compare, fading, without)))
    print(f"Paired gain from memory in the Hawkes market, by seed: {gains}\n")


def trends() -> Iterator[Line]:
    yield line("The hidden trend", scores(seeds(TREND, 5), "natural", 100_000, **WATCHING))
    random = np.random.default_rng(2027)  # the defaults were chosen on draws from 2026
    cases = [(trend_market(random), seed) for seed in range(8)]
    yield line("Other trend markets", scores(cases, "natural", 100_000, **WATCHING))


STUDIES: dict[str, Callable[[], Iterator[Line]]] = {
    study.__name__: study for study in (paper, scales, memory, trends)
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or STUDIES:
        print(markdown_table(HEADER, list(STUDIES[chosen]())), end="\n\n", flush=True)
