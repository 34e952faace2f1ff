"""The markets and the estimator that notebook 09 writes, each against a second source."""

import math
from dataclasses import replace

import nbformat
import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.batch.notebooks import find_notebook

HORIZON = 60.0


@pytest.fixture(scope="module")
def notebook():
    """The names that its parameters and its cells tagged "markets" define."""
    namespace = {}
    exec("from dataclasses import replace; import numpy as np, sigmm_utils as sm", namespace)
    for cell in nbformat.reads(find_notebook("where_signatures_pay").text, as_version=4).cells:
        if cell.metadata.get("tags"):
            exec(cell.source, namespace)
            namespace.update(horizon=HORIZON, spell_duration=15.0)
    return namespace


def drawn(scenario, episodes=1_500):
    random = np.random.default_rng(0)
    return [scenario.episode(HORIZON, random) for _ in range(episodes)]


def agrees(sample, expected):
    mean, stderr = sm.Estimate.of(sample)
    return abs(mean - expected) < 4 * stderr


def test_its_informed_market_is_the_one_whose_bound_it_shows(notebook):
    ours = notebook["informed_market"]
    theirs = sm.Market(scenario=notebook["flow"], horizon=HORIZON, risk_aversion=ours.risk_aversion)
    policy = replace(sm.solve(theirs).policy, requote_interval=None)
    rewards, luck = notebook["rewards_and_luck"](ours, policy, 2_000, 1)
    assert agrees(rewards - luck - sm.evaluate(theirs, policy, 2_000, seed=2).rewards, 0)


def test_luck_has_a_mean_of_zero_and_is_most_of_the_noise(notebook):
    """The policy leans on the latest order, so a wrong row for its impact would show as a bias."""
    market = notebook["informed_market"]
    features = sm.Features(1, letters=("order_flow",), memory=(1,))
    coefficients = np.zeros((2, len(features)))
    coefficients[:, :4] = [[7, 0, 1, -1], [7, 0, -1, 1]]
    coefficients[:, features.names.index("order_flow @1")] = [1, -1]
    policy = sm.SignaturePolicy.for_market(market, features, coefficients)
    rewards, luck = notebook["rewards_and_luck"](market, policy, 2_000, 1)
    assert agrees(luck, 0)
    assert np.std(rewards - luck) < np.std(rewards) / 4


def test_its_running_markout_is_the_packages_nested_word(notebook):
    market, (rows,) = notebook["informed_market"], drawn(notebook["Spells"](), 1)
    features = sm.Features(1, letters=("order_flow", "price"), memory=(0.5, 4), nested=True)
    coefficients = np.zeros((2, len(features)))
    coefficients[:, 0], coefficients[0, features.names.index("(order_flow @0.5) s @4")] = 20, 0.01
    quoter = sm.SignaturePolicy.for_market(market, features, coefficients).start()
    asks, before, sides = [], 0.0, {1: "buy", -1: "sell", 0: None}
    for time, price, order in zip(rows["time"], rows["price"], rows["order"], strict=True):
        quoter.update(time, price=before)  # so that the move is a jump, after the wait
        asks.append(quoter.update(time, price=price, order=sides[order])[0])
        before = price
    assert notebook["running_markout"](rows, 0.5, 4) == pytest.approx(100 * (np.array(asks) - 20))


def test_its_long_memory_flow_solves_the_renewal_equation(notebook):
    """The expected count is N(t) = μt + n∫N(t − u)dF(u), where F is the law of the delay."""
    branching, times = notebook["branching_ratio"], np.linspace(0, HORIZON, 6_001)
    delays = -np.diff((1 + times / notebook["delay_scale"]) ** -notebook["tail_exponent"])
    counts = 2 * notebook["rate"] * (1 - branching) * times
    for n in range(1, len(times)):
        counts[n] += branching * delays[:n] @ counts[:n][::-1]
    orders = [np.abs(rows["order"]).sum() for rows in drawn(notebook["LongMemory"]())]
    assert agrees(orders, counts[-1])


@pytest.mark.parametrize("second", [1, 2, 50])
def test_its_rough_price_has_the_stated_law_of_variance(notebook, second):
    """A move is σ·exp(X/2 − Var X/4)·N, and E log N² = −γ − log 2."""
    episodes = drawn(notebook["RoughVolatility"]())
    moves = np.array([np.diff(rows["price"][rows["order"] == 0])[second - 1] for rows in episodes])
    variance = notebook["vol_of_vol"] ** 2 * ((second - 1) / HORIZON) ** (2 * notebook["hurst"])
    logs = np.log((moves / notebook["volatility"]) ** 2) + np.euler_gamma + math.log(2)
    assert agrees(moves, 0)
    assert agrees(logs, -variance / 2)
    assert agrees((logs + variance / 2) ** 2, variance + math.pi**2 / 2)
