"""The solver against the simulator, which shares none of its code. `pytest -s` shows the shares."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.market import by_side
from sigmm_utils.optimum import solve

STOCK = {"price": sm.Bachelier(0.02), "fill_decay": 21.0, "risk_aversion": 1.0}
MARKETS = {
    "the paper's Poisson": sm.Market(),
    "half the risk aversion": sm.Market(risk_aversion=0.025),
    "no risk aversion": sm.Market(risk_aversion=0.0),
    "a trading day": sm.Market(sm.Poisson(0.168), horizon=23_400.0, **STOCK),
    "ten seconds": sm.Market(horizon=10.0),
    "unequal sides": sm.Market(sm.Poisson((0.8, 0.4)), fill_decay=(0.2, 0.4)),
    "a power law": sm.Market(fill_law=sm.PowerLaw()),
    "the paper's Hawkes": sm.Market(sm.Hawkes()),
    "nearly critical": sm.Market(sm.Hawkes(jump=1.8), max_inventory=5),
    "cross-excited": sm.Market(sm.Hawkes((0.3, 0.5), (0.6, 0.4), (2.0, 1.0), (0.5, 0.2))),
    "a stock's bursts": sm.Market(sm.Hawkes(0.2, 5.0, 10.0), max_inventory=5, **STOCK),
}


def orders_expected(paths):
    """∫(μ + X)dt over each step, by side."""
    flow = paths.market.flow
    decay = by_side(flow.decay)
    faded = np.exp(-paths.duration[..., None] * decay)
    kicks = (paths.side[..., None] == np.arange(2)) @ flow.jumps.T
    excitation = np.zeros_like(faded)
    for step in range(faded.shape[1] - 1):
        excitation[:, step + 1] = excitation[:, step] * faded[:, step] + kicks[:, step]
    return by_side(flow.baseline) * paths.duration[..., None] + excitation * (1 - faded) / decay


def rewards_without_luck(paths):
    """Less a martingale of mean zero: each surprise fill, at what the optimum finds one worth."""
    k, share = by_side(paths.market.fill_decay), paths.market.fill_law.share
    depth = np.minimum(paths.offsets * k, 100.0)
    surprise = (paths.side[..., None] == np.arange(2)) - orders_expected(paths) * share(depth)
    worth = 1e-6 * share(depth) / (share(depth) - share(depth + 1e-6)) / k
    return paths.reward.sum(axis=1) - (worth * surprise).sum(axis=(1, 2))


@pytest.mark.parametrize("name", MARKETS)
def test_the_policy_earns_the_value(name):
    market, optimum = MARKETS[name], solve(MARKETS[name])
    interval = optimum.policy.requote_interval
    steps = market.typical_orders + market.horizon / (interval or np.inf)
    paths = sm.simulate(market, optimum.policy, episodes=int(5e5 / steps))
    share = sm.Estimate.of(100 * rewards_without_luck(paths) / optimum.value)
    print(f"{name}: value {optimum.value:.4f}, interval {interval}, share {share}")
    assert share.mean - 2 * share.stderr > 99.8
    assert share.mean < 100 + 4 * share.stderr


@pytest.mark.parametrize("price", [sm.HiddenTrend(), sm.HiddenTrend(1.0, 0.5, 0.2)])
def test_the_filtering_policy_earns_the_value(price):
    market = sm.Market(price=price, horizon=30.0)
    optimum = solve(market)
    score = sm.evaluate(market, optimum.policy, episodes=20_000)
    assert score.mean == pytest.approx(optimum.value, abs=3 * score.stderr)
    blind = solve(sm.Market(price=sm.Bachelier(price.volatility), horizon=30.0))
    assert score.mean - 3 * score.stderr > blind.value


def test_quotes_are_renewed_only_where_they_would_go_stale():
    def interval(market):
        return solve(market).policy.requote_interval

    assert interval(sm.Market()) is None
    assert interval(sm.Market(horizon=10.0)) < 10
    assert interval(sm.Market(price=sm.HiddenTrend())) < 0.25
