"""What Sig-REINFORCE earns under the exponential utility, for the table in docs/results.md."""

import sys
from dataclasses import replace

import numpy as np

import sigmm_utils as sm
from benchmarks.random_markets import log_uniform

AVELLANEDA_STOIKOV = sm.Market(sm.Poisson(140), sm.Bachelier(2), 1.5, 1, max_inventory=30)
EPISODES, SEEDS, OTHER_MARKETS = 20_000, 5, 6


def other_market(random: np.random.Generator, aversion: float) -> sm.Market:
    """Avellaneda and Stoikov's numbers times 1/3 to 3, with sides that differ up to twofold."""
    rate, volatility, fill_decay, horizon = (
        value * log_uniform(random, 1 / 3, 3) for value in (140, 2, 1.5, 1)
    )
    flow = sm.Poisson((rate, rate * log_uniform(random, 1 / 2, 2)))
    cap, utility = int(random.integers(5, 31)), sm.ExponentialUtility(aversion)
    price = sm.Bachelier(volatility)
    return sm.Market(flow, price, fill_decay, horizon, max_inventory=cap, utility=utility)


def line(name: str, market: sm.Market, seeds: range) -> str:
    best = sm.solve(market).value
    runs = [sm.train(market, "reinforce", seed=seed) for seed in seeds]
    earned = [sm.evaluate(market, run.policy, EPISODES) for run in runs]
    shares = ", ".join(f"{100 * each.mean / best:.2f}" for each in earned)
    error = 100 * max(each.stderr for each in earned) / best
    return f"| {name} | {market.utility.risk_aversion:g} | {best:.3f} | {shares} | {error:.2f} |"


def main(draw: int) -> None:
    print("| Market | γ | Exact | Each seed (%) | Standard error |\n|---|---|---|---|---|")
    for aversion in (0.1, 1.0):
        market = replace(AVELLANEDA_STOIKOV, utility=sm.ExponentialUtility(aversion))
        print(line("Avellaneda and Stoikov's", market, range(SEEDS)), flush=True)
    random = np.random.default_rng(draw)
    for number in range(1, OTHER_MARKETS + 1):
        print(line(f"Random, {number}", other_market(random, 0.1), range(1)), flush=True)
    paper = sm.Market(utility=sm.ExponentialUtility(0.1))
    print(line("The paper's Poisson", paper, range(1)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2026)
