"""Gradients in a scenario and through hidden units, against finite differences; and training."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

import sigmm_utils as sm
from benchmarks.defaults import BUSY_OPTIMUM, BusyOpenAndClose
from benchmarks.informed import PapersMarket
from sigmm_utils.learning import natural, reinforce
from sigmm_utils.learning.critic import Critic, solve_critic
from sigmm_utils.learning.critic_features import order_features
from sigmm_utils.learning.gradient import fills, scores
from sigmm_utils.learning.hidden import HiddenPolicy, Weights
from sigmm_utils.learning.network import Adam
from sigmm_utils.learning.objective import Objective
from sigmm_utils.simulation.records import LANES
from sigmm_utils.simulation.simulator import Simulator

KEY = np.uint64(7)
ORDERS = np.array([0, 1, 1, -1, 0, 1, -1, -1])
MOVES = np.array([0, 2, -1, -3, 2, 1, -2, 1])


@dataclass
class Repeating(sm.Scenario):
    def episode(self, horizon, rng):
        return {"time": np.arange(8.0), "price": MOVES.cumsum(), "order": ORDERS}


def exact_reward(base, skew, risk_aversion):
    """The mean reward of ask, bid = base ∓ skew·Q on `Repeating`, over the inventory's law."""
    held = np.arange(-8, 9)
    law, reward = 1.0 * (held == 0), 0.0
    for order, move in zip(ORDERS, MOVES, strict=True):
        offsets = base - order * skew * held
        filled = law * np.exp(-0.2 * offsets) * abs(order)
        law = law - filled + np.roll(filled, -order)
        reward += filled @ offsets + law @ (held * move - risk_aversion * (held * move) ** 2)
    return reward


def assert_agree(sample, truth, truth_error=0.0):
    estimate = sm.Estimate.of(np.array(sample))
    error = np.hypot(estimate.stderr, truth_error)
    assert abs(estimate.mean - truth) < 4 * error
    assert abs(truth) > 8 * error  # or the comparison would say little


def test_a_scenarios_gradient_agrees_with_finite_differences(linear_rule):
    market = sm.Market(scenario=Repeating(), horizon=8, risk_aversion=0.1)
    policy = linear_rule(market, base=3.0, skew=0.5, level=1)
    direction, step = np.array([[1, 0, 1, -1], [1, 0, -1, 1]]), 1e-5
    up, down = (exact_reward(3 + sign * step, 0.5 + sign * step, 0.1) for sign in (1, -1))
    blocks = list(Simulator(market, policy).record(KEY, range(150 * LANES)))

    sums = [reinforce.measure(block, Objective(market, sm.Recipe()).valuation) for block in blocks]
    baseline = sum(each.reward for each in sums) / (150 * LANES)
    plain = [each.explicit + each.rewarded_score - baseline * each.score for each in sums]
    critic = Critic(order_features(policy.features, 8), 1.0, market.holding_time)
    sums = [natural.measure(market, critic, block) for block in blocks]
    weights = solve_critic(sum(each.critic for each in sums))
    for gradients in (plain, [each.scored_traces @ weights for each in sums]):
        along = [np.sum(gradient * direction) / LANES for gradient in gradients]
        assert_agree(along, (up - down) / (2 * step))


@pytest.mark.parametrize("moved", Weights._fields)
def test_the_gradient_through_hidden_units_agrees_with_finite_differences(linear_rule, moved):
    market, random = sm.Market(horizon=20), np.random.default_rng(1)
    line = linear_rule(market, base=2.5, skew=0.4, requote_interval=0.5, level=1)
    whitening = np.array([[1, 0, 0, 0], [-1, 0.1, 0, 0], [0, 0, -0.5, 0.5]])
    hidden = HiddenPolicy(line, whitening, market)
    weights = Weights(np.zeros((2, 3)), random.normal(size=(3, 3)), random.normal(0, 0.2, (2, 3)))

    gradients = []
    for block in Simulator(market, hidden.policy(weights)).record(KEY, range(300 * LANES)):
        rewards = block.episodes["reward"]
        surprise = (rewards - rewards.mean()) * LANES / (LANES - 1)
        derivatives = fills(block.steps) + surprise * scores(block.steps)
        gradient = hidden.sample(block, derivatives, weights).gradient(weights)
        gradients.append(getattr(gradient, moved) / LANES)
    direction = np.sign(np.mean(gradients[:50], axis=0))

    up, down = (
        hidden.policy(weights._replace(**{moved: getattr(weights, moved) + step * direction}))
        for step in (0.02, -0.02)
    )
    rise = sm.compare(sm.evaluate(market, up, 100_000), sm.evaluate(market, down, 100_000))
    assert_agree([np.sum(g * direction) for g in gradients[50:]], *np.divide(rise, 0.04))


@pytest.mark.parametrize("method", ["reinforce", "ppo", "natural"])
def test_every_learner_nears_the_optimum_of_a_copy_of_the_papers_market(method):
    paper = sm.Market(horizon=30)
    copy = replace(paper, scenario=PapersMarket())
    run = sm.train(copy, method, level=1, iterations=40, batch_size=128, audit=False)
    assert sm.evaluate(paper, run.policy, 20_000).mean > 0.95 * sm.solve(paper).value


@pytest.mark.parametrize("flow", [sm.Poisson(), sm.Hawkes()])  # by the exact sum, and by a critic
def test_hidden_units_bend_where_a_line_cannot(flow):
    market = sm.Market(flow, horizon=10, risk_aversion=1.0)
    seen = {"level": 1, "requote_interval": 0.5, "audit": False}
    seen |= {"iterations": 40, "batch_size": 256}
    line, bent = (sm.train(market, "natural", hidden=units, **seen).policy for units in (0, 4))
    gain = sm.compare(*(sm.evaluate(market, policy, 50_000) for policy in (bent, line)))
    assert bent.hidden == 4
    assert gain.mean > 4 * gain.stderr


def test_hidden_units_keep_a_skew_that_follows_the_volatility():
    market = sm.Market(price=sm.SwitchingVolatility((1.0, 12.0), (30.0, 30.0)), horizon=60)
    line = sm.train(market, "natural", 1, iterations=30, batch_size=256, audit=False).policy
    seen = {"letters": ["quadratic_variation"], "memory": (1, 4), "requote_interval": 0.5}
    bent = sm.train(market, "natural", 1, hidden=4, iterations=10, audit=False, **seen).policy
    gain = sm.compare(*(sm.evaluate(market, policy, 2_000) for policy in (bent, line)))
    assert gain.mean > 0.1 * sm.solve(market).value


@dataclass
class GoodAndBadDays(sm.Scenario):
    """On a bad day, as a signal tells, each order moves the price its way by 8/k."""

    bad_share: float = 0.5

    def episode(self, horizon, rng):
        rows, bad = PapersMarket().episode(horizon, rng), float(rng.random() < self.bad_share)
        impacts = 40.0 * bad * rows["order"].cumsum()
        return rows | {"price": rows["price"] + impacts, "bad": np.full(len(impacts), bad)}


def test_hidden_units_trade_on_good_days_though_the_best_line_hardly_trades():
    good_day = sm.Market(horizon=60, risk_aversion=0.002)
    market = replace(good_day, scenario=GoodAndBadDays())
    seen = {"letters": ["signal:bad"], "hidden": 4, "audit": False}
    run = sm.train(market, "natural", level=1, iterations=40, batch_size=32, **seen)
    score = sm.evaluate(replace(market, scenario=GoodAndBadDays(bad_share=0)), run.policy, 2_000)
    assert score.mean > 0.95 * sm.solve(good_day).value


def test_the_natural_gradient_goes_back_when_high_words_lead_it_downhill():
    market = sm.Market(scenario=BusyOpenAndClose())
    run = sm.train(market, "natural", level=2, audit=False)
    assert "went back" in run.summary
    assert sm.evaluate(market, run.policy, 2_000).mean > 0.965 * BUSY_OPTIMUM


def test_hidden_units_resume_from_their_best_batch_after_a_ruinous_step(monkeypatch):
    sound, count = Adam.steps, itertools.count()

    def steps(adam, gradients):
        return [step + 10 * (next(count) == 900) for step in sound(adam, gradients)]

    monkeypatch.setattr(Adam, "steps", steps)
    market = sm.Market(horizon=30)
    run = sm.train(market, "natural", level=1, hidden=4, iterations=40, batch_size=256, audit=False)
    best = sm.solve(market).value
    assert run.history["reward"].min() < 0.7 * best
    assert sm.evaluate(market, run.policy, 20_000).mean > 0.97 * best


@pytest.mark.parametrize(
    ("given", "name"), [({"hidden": -1}, "hidden"), ({"hidden": 2, "epochs": 3}, "epochs")]
)
def test_bad_settings_of_hidden_units_are_refused_by_name(given, name):
    with pytest.raises(ValueError, match=name):
        sm.train(sm.Market(), "ppo", **given)
