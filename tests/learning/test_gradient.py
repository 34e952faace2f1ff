"""The score and each learner's gradient, against finite differences of the simulated reward."""

from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning import natural, ppo, reinforce
from sigmm_utils.learning.critic import Critic, solve_critic
from sigmm_utils.learning.critic_features import tailored_features
from sigmm_utils.learning.gradient import along_features, fisher, scores
from sigmm_utils.learning.objective import Objective
from sigmm_utils.learning.whitening import gram_schmidt
from sigmm_utils.simulation.records import LANES
from sigmm_utils.simulation.simulator import Simulator

EPISODES = 400 * LANES


def blocks_of(market, policy, episodes=EPISODES):
    return list(Simulator(market, policy).record(np.uint64(7), range(episodes)))


def direction(policy):
    """Widens the ask with time and the bid with inventory, and moves a word of level 2."""
    change = np.zeros_like(policy.coefficients)
    column = policy.features.names.index
    change[0, [column("1"), column("t")]] = 0.5, 0.05
    change[1, [column("b"), column("a"), column("t b")]] = 0.4, -0.4, 0.02
    return change


def finite_difference(market, policy, step=0.2):
    up, down = (
        replace(policy, coefficients=policy.coefficients + sign * step * direction(policy))
        for sign in (1, -1)
    )
    episodes = 30_000 if isinstance(market.price, sm.HiddenTrend) else 300_000
    rise = sm.compare(sm.evaluate(market, up, episodes), sm.evaluate(market, down, episodes))
    return sm.Estimate(rise.mean / (2 * step), rise.stderr / (2 * step))


def along(policy, gradients):
    return sm.Estimate.of(np.array([np.sum(g * direction(policy)) / LANES for g in gradients]))


def reinforce_gradient(market, policy, blocks):
    value = Objective(market, sm.Recipe()).valuation
    sums = [reinforce.measure(block, value) for block in blocks]
    baseline = sum(each.reward for each in sums) / EPISODES
    return along(policy, (s.explicit + s.rewarded_score - baseline * s.score for s in sums))


def natural_gradient(market, policy, blocks):
    critic = Critic(tailored_features(policy.features, market.horizon), gae_lambda=1.0)
    sums = [natural.measure(market, critic, block) for block in blocks]
    weights = solve_critic(sum(each.critic for each in sums))
    return along(policy, (each.scored_traces @ weights for each in sums))


def assert_agree(estimate, truth):
    error = np.hypot(estimate.stderr, truth.stderr)
    assert abs(estimate.mean - truth.mean) < 4 * error
    assert abs(truth.mean) > 8 * error  # or the comparison would say little


def test_the_score_has_mean_zero(market, linear_rule):
    blocks = blocks_of(market, linear_rule(market, requote_interval=4.0))
    sums = np.array([along_features(block, scores(block.steps)) for block in blocks])
    errors = sums.std(axis=0) / np.sqrt(len(sums))
    assert (np.abs(sums.mean(axis=0)) < 4.5 * errors).all()


def test_the_gradient_agrees_with_finite_differences(market, linear_rule):
    policy = linear_rule(market, base=2.5, skew=0.4)
    truth, blocks = finite_difference(market, policy), blocks_of(market, policy)
    assert_agree(reinforce_gradient(market, policy, blocks), truth)
    assert_agree(natural_gradient(market, policy, blocks), truth)


@pytest.mark.parametrize(("base", "flag"), [(-2.0, "crossed"), (3.0, "bounded")])
def test_the_gradient_is_right_where_quotes_meet_a_limit(linear_rule, base, flag):
    market = sm.Market(horizon=20)
    policy = linear_rule(market, base, skew=1.0)
    policy = replace(policy, bounds=np.clip(policy.bounds, -20, 3.5))
    blocks = blocks_of(market, policy)
    assert blocks[0].steps[flag].mean() > 0.1
    assert_agree(reinforce_gradient(market, policy, blocks), finite_difference(market, policy, 0.1))


@pytest.mark.parametrize("band", [1.0, 0.4])
@pytest.mark.parametrize("flow", [sm.Poisson(), sm.Hawkes(excited_by="orders")])
def test_the_gradient_is_right_where_a_quote_is_a_mix_of_two_ticks(linear_rule, flow, band):
    market = sm.Market(flow, horizon=20, max_inventory=3, tick=6.0, fill_cost=1.0)
    policy, key = linear_rule(market, base=3.0, skew=0.4), np.uint64(7)
    simulator = Simulator(market, policy)
    simulator.rounding_band = band
    blocks, rewards = list(simulator.record(key, range(EPISODES))), []
    for step in (0.05, -0.05):
        moved = policy.coefficients + step * direction(policy)
        simulator.follow(replace(policy, coefficients=moved))
        rewards.append(simulator.totals(key, range(300_000))["reward"])
    truth = sm.Estimate.of((rewards[0] - rewards[1]) / 0.1)
    assert_agree(reinforce_gradient(market, policy, blocks), truth)
    assert_agree(natural_gradient(market, policy, blocks), truth)


@pytest.mark.parametrize("method", ["natural", "reinforce", "ppo"])
def test_a_learner_finds_the_optimum_on_a_coarse_tick(method):
    market = sm.Market(sm.Poisson(), sm.Bachelier(0.4 / 300), 300, risk_aversion=75, tick=0.01)
    policy = sm.train(market, method, level=1, audit=False).policy
    assert sm.evaluate(market, policy, 20_000).mean > 0.98 * 0.142831
    assert policy.start().update(1.0, "bid") in [(0.0, 0.01), (0.01, 0.01)]


class Lumpy(sm.Scenario):
    """The Poisson market's orders with sizes of 1 and 3, and a price that never moves."""

    def episode(self, horizon, rng):
        times = np.sort(rng.uniform(0, horizon, rng.poisson(1.034 * horizon)))
        return {"time": times, "price": 0 * times, "order": rng.choice([-3, -1, 1, 3], len(times))}


SIZED = sm.Market(horizon=20, max_inventory=5, order_sizes={1: 0.5, 3: 0.5}, initial_inventory=2)


@pytest.mark.parametrize("flow", [sm.Poisson(), sm.Hawkes(), sm.Hawkes(excited_by="orders")])
def test_the_gradient_is_right_with_sizes_and_a_first_position(linear_rule, flow):
    market = replace(SIZED, flow=flow)
    policy = linear_rule(market, base=3.0, skew=0.4)
    truth, blocks = finite_difference(market, policy), blocks_of(market, policy)
    assert_agree(reinforce_gradient(market, policy, blocks), truth)
    assert_agree(natural_gradient(market, policy, blocks), truth)


@pytest.mark.parametrize("method", ["exact", "natural", "reinforce", "ppo"])
@pytest.mark.parametrize("drawn", [False, True])
def test_every_learner_takes_sizes(method, drawn):
    market = replace(SIZED, risk_aversion=0.0, terminal_penalty=0.1)
    played = replace(market, scenario=Lumpy(), order_sizes={1: 1}) if drawn else market
    batch = {} if method == "exact" else {"batch_size": 128}
    policy = sm.train(played, method, level=1, iterations=40, audit=False, **batch).policy
    score = sm.evaluate(market, replace(policy, requote_interval=0.25), 5_000)
    assert score.mean > 0.95 * sm.solve(market).value


def test_the_fisher_matrix_is_the_variance_of_the_score(linear_rule):
    market = sm.Market(sm.Hawkes(), horizon=20)
    blocks = blocks_of(market, linear_rule(market, level=1), 2000 * LANES)
    sums = np.array([along_features(block, scores(block.steps))[0] for block in blocks])
    exact = np.mean([fisher(block)[0] for block in blocks], axis=0)
    assert np.cov(sums.T) == pytest.approx(exact, rel=0.15)


def test_ppo_climbs_its_clipped_surrogate(linear_rule):
    market = sm.Market(horizon=20)
    policy = linear_rule(market)
    (block,) = blocks_of(market, policy, LANES)
    batch = ppo.minibatch(block, np.random.default_rng(0).normal(0, 5, block.steps.size))

    def surrogate(change):
        shift = batch.free * (change @ batch.features)
        rates = np.exp(-0.2 * shift)
        ratio = np.prod(rates**batch.fills * np.exp(batch.exposure * (1 - rates)), axis=0)
        advantages = batch.advantages + np.sum(batch.fills * shift, axis=0)
        return np.minimum(ratio * advantages, ratio.clip(0.8, 1.2) * advantages).sum() / LANES

    moved = direction(policy)
    slope = (surrogate(moved * (1 + 1e-6)) - surrogate(moved * (1 - 1e-6))) / 2e-6
    gradient = ppo.surrogate_gradient(batch, moved, 0.2, explicit_term=True)
    assert np.sum(gradient * moved) == pytest.approx(slope, rel=1e-5)
    assert not np.allclose(gradient, ppo.surrogate_gradient(batch, moved, 9.0, True))


def test_whitening_is_orthonormal_and_keeps_the_order_of_the_words():
    rows = np.random.default_rng(1).normal(size=(50, 6)) * 10.0 ** np.arange(6)
    gram = rows.T @ rows
    basis = gram_schmidt(gram)
    assert basis.T @ gram @ basis == pytest.approx(np.eye(6), abs=1e-8)
    assert np.allclose(np.tril(basis, -1), 0)
