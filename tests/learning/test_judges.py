"""The derivative that a scenario's orders give, against finite differences of the exact reward."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning import judges
from sigmm_utils.learning.judges import Judge, OrderJudge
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


MARKET = sm.Market(scenario=ThreeOrders(), horizon=HORIZON, risk_aversion=0.1)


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


def finite_differences(market, base, skew):
    """The exact reward's derivatives in the base and in the skew."""
    point = np.array([base, skew])
    steps = 1e-5 * np.eye(2)
    up, down = (
        [exact_reward(market, *at) for at in each] for each in (point + steps, point - steps)
    )
    return np.subtract(up, down) / 2e-5


def gradients(kind, market, policy, blind=False):
    """Each block's derivatives in the base and in the skew. A `blind` critic values all at 0."""
    trainer = Trainer(market, policy.features, None, seed=0)
    trainer.source.follow(policy)
    judge, blocks = kind(trainer, None), list(trainer.source.record(trainer.key, range(9_600)))
    for _ in range(2):  # the first fit has no forecast
        judge.refit([judge.evidence(block) for block in blocks])
    if blind:
        judge._weights[:-1] = 0
    found = []
    for block in blocks:
        (ask, bid), held = judge.derivatives(block, False)[0], block.steps["inventory"]
        found.append([np.sum(ask + bid), np.sum((bid - ask) * held)])
    return np.array(found) / LANES


@pytest.mark.parametrize("terminal_penalty", [0.0, 2.0])
@pytest.mark.parametrize(("base", "skew", "tolerance"), [(4.0, 1.0, 0.02), (8.0, 3.0, 0.05)])
def test_the_derivative_by_orders_agrees_with_finite_differences(
    linear_rule, terminal_penalty, base, skew, tolerance
):
    """It holds the later quotes as they were, which matters more under a steep skew."""
    market = replace(MARKET, terminal_penalty=terminal_penalty)
    found = gradients(OrderJudge, market, linear_rule(market, base=base, skew=skew, level=1))
    exact = finite_differences(market, base, skew).sum()
    assert found.mean(axis=0).sum() == pytest.approx(exact, rel=tolerance)


def test_the_later_errors_make_up_for_a_critic_that_knows_nothing(linear_rule, monkeypatch):
    monkeypatch.setattr(judges, "_HOLDING_LAMBDA", 1.0)
    market = replace(MARKET, terminal_penalty=2.0)
    flat = linear_rule(market, base=4.0, skew=0.0, level=1)
    _, in_skew = gradients(OrderJudge, market, flat, blind=True).mean(axis=0)
    assert in_skew == pytest.approx(finite_differences(market, 4.0, 0.0)[1], rel=0.05)


def test_wide_quotes_learn_more_from_orders_than_from_scores(linear_rule):
    wide = linear_rule(MARKET, base=20.0, skew=1.0, level=1)
    by_orders, by_scores = (gradients(kind, MARKET, wide)[:, 0] for kind in (OrderJudge, Judge))
    assert by_orders.std() < 0.2 * by_scores.std()
