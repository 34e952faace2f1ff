"""The derivative that a scenario's orders give, against finite differences of the exact reward."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning.judges import Judge, OrderJudge, judge_for
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.simulation.records import LANES

TIMES, IMPACT, NOISE, HORIZON = np.array([0, 4, 6, 8, 9, 9.5, 9.9]), 3.0, 2.0, 10
SIGNS = np.array([0, 1, 0, 1, 0, 1, 0])  # an order of either side, and then a move of its own


@dataclass
class ThreeOrders(sm.Scenario):
    """So few orders that the critic's polynomial can be exact."""

    def episode(self, horizon, rng):
        orders = SIGNS * rng.choice([-1, 1], len(SIGNS))
        moves = IMPACT * orders + NOISE * (1 - SIGNS) * rng.choice([-1, 1], len(SIGNS))
        return {"time": TIMES, "price": moves.cumsum(), "order": orders}


def exact_reward(market, base, skew):
    """The mean reward of ask, bid = base ∓ skew·Q, over the inventory's law."""
    held = np.arange(-3, 4)
    law, reward = 1.0 * (held == 0), 0.0
    for _ in range(3):
        offsets = base - skew * held
        sold = law * np.exp(-market.fill_decay * offsets) / 2
        # A purchase is a sale in the mirror, and the law is its own mirror image.
        change = np.roll(sold, -1) - sold
        law = law + change + change[::-1]
        reward += 2 * sold @ (offsets - IMPACT)
        reward -= market.risk_aversion * (IMPACT**2 + NOISE**2) * law @ held**2
    return reward - market.terminal_penalty * law @ held**2


def gradients(kind, market, policy):
    """Each block's derivative as the base and the skew rise together, under a fitted critic."""
    trainer = Trainer(market, policy.features, None, seed=0)
    trainer.source.follow(policy)
    judge, blocks = kind(trainer, None), list(trainer.source.record(trainer.key, range(9_600)))
    for _ in range(2):  # the first fit has no forecast
        judge.refit([judge.evidence(block) for block in blocks])
    found = []
    for block in blocks:
        (ask, bid), held = judge.derivatives(block, False)[0], block.steps["inventory"]
        found.append(np.sum(ask * (1 - held) + bid * (1 + held)) / LANES)
    return np.array(found)


@pytest.mark.parametrize("terminal_penalty", [0.0, 2.0])
def test_the_derivative_by_orders_agrees_with_finite_differences(linear_rule, terminal_penalty):
    market = sm.Market(scenario=ThreeOrders(), horizon=HORIZON, risk_aversion=0.1)
    market = replace(market, terminal_penalty=terminal_penalty)
    up, down = (exact_reward(market, 4 + step, 1 + step) for step in (1e-5, -1e-5))
    found = gradients(OrderJudge, market, linear_rule(market, base=4.0, skew=1.0, level=1))
    assert found.mean() == pytest.approx((up - down) / 2e-5, rel=0.02)


def test_wide_quotes_learn_more_from_orders_than_from_scores(linear_rule):
    market = sm.Market(scenario=ThreeOrders(), horizon=HORIZON, risk_aversion=0.1)
    wide = linear_rule(market, base=20.0, skew=1.0, level=1)
    assert gradients(OrderJudge, market, wide).std() < 0.2 * gradients(Judge, market, wide).std()


@dataclass
class Orders(sm.Scenario):
    burst: int = 1  # orders that come together
    run: int = 1  # successive orders that share a sign

    def episode(self, horizon, rng):
        times = np.sort(rng.uniform(0, horizon, 60 // self.burst)).repeat(self.burst)
        signs = rng.choice([-1, 1], 60 // self.run, p=[0.2, 0.8]).repeat(self.run)
        return {"time": times, "price": rng.normal(size=60).cumsum(), "order": signs}


@pytest.mark.parametrize(
    ("orders", "kind"), [(Orders(), OrderJudge), (Orders(burst=3), Judge), (Orders(run=3), Judge)]
)
def test_clustered_orders_are_judged_by_the_rewards_that_follow(orders, kind):
    trainer = Trainer(sm.Market(scenario=orders, horizon=60), sm.Features(1), None, seed=0)
    assert type(judge_for(trainer, None)) is kind
