"""Scores under a utility, the whole risk, and Avellaneda and Stoikov's own experiment."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm

MARKET = sm.Market(horizon=30, terminal_penalty=0.5)
THEIRS = sm.Market(sm.Poisson(140), sm.Bachelier(2), 1.5, 1, risk_aversion=0, max_inventory=30)


def their_rule(aversion):
    """Half their spread ∓ qγσ²(T − t). By the shuffle identity, qt = bt + tb − at − ta."""
    features, risk = sm.Features(2), aversion * 2.0**2
    half_spread = {"1": risk / 2 + np.log1p(aversion / 1.5) / aversion, "t": -risk / 2}
    skew = {"b": 1, "a": -1, "b t": -1, "t b": -1, "a t": 1, "t a": 1}
    coefficients = [
        [half_spread.get(word, 0) + sign * risk * skew.get(word, 0) for word in features.names]
        for sign in (-1, 1)
    ]
    return sm.SignaturePolicy.for_market(THEIRS, features, coefficients, requote_interval=0.001)


def profit_on_their_grid(policy, episodes=20_000, step=0.005):
    """Their simulation, with at most one fill a side in a step, under the policy's coefficients."""
    random, terms = np.random.default_rng(0), policy.by_word()
    revenue, held = np.zeros((2, episodes))
    for time in np.arange(0, 1, step):
        ask, bid = (
            words["1"] + words["t"] * time + held * (words["b"] + words["b t"] * time)
            for words in (terms["ask"], terms["bid"])
        )
        sold, bought = (
            random.random((2, episodes)) < 140 * np.exp(-1.5 * np.array([ask, bid])) * step
        )
        revenue += sold * ask + bought * bid
        held += 1.0 * bought - sold
    return revenue.mean()  # the gain on inventory has mean zero


@pytest.mark.parametrize(
    ("aversion", "continuous", "in_their_tables"),
    [(0.01, 68.3, 68.6), (0.1, 64.0, 65.0), (1, 30.6, 31.4)],
)
def test_avellaneda_and_stoikovs_rule_is_a_policy_of_level_2(aversion, continuous, in_their_tables):
    policy = their_rule(aversion)
    ask, bid = policy.start().update(0.25, "bid")
    assert (ask - bid) / 2 == pytest.approx(-aversion * 4 * 0.75)  # their reservation price
    assert sm.evaluate(THEIRS, policy, 10_000).mean == pytest.approx(continuous, abs=0.3)
    assert profit_on_their_grid(policy) == pytest.approx(in_their_tables, abs=0.5)


def test_their_rule_falls_short_of_the_exact_certainty_equivalent():
    market = replace(THEIRS, utility=sm.ExponentialUtility(0.1))
    assert sm.evaluate(market, their_rule(0.1), 2_000).mean == pytest.approx(61.4, abs=0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"flow": sm.Poisson((0.7, 0.3)), "fill_decay": (0.3, 0.15)},
        {"flow": sm.Hawkes(cross_jump=0.3), "fill_law": sm.PowerLaw(3)},
        {"flow": sm.Hawkes(excited_by="orders")},
        {"price": sm.HiddenTrend()},
    ],
)
def test_importance_sampling_gives_the_plain_certainty_equivalent(linear_rule, changes):
    utility = sm.ExponentialUtility(0.03)
    market = replace(MARKET, utility=utility, **changes)
    score = sm.evaluate(market, linear_rule(market), 10_000)
    wealth = sm.simulate(market, linear_rule(market), 10_000, seed=2).reward.sum(axis=1)
    plain = -np.log(np.exp(-0.03 * wealth).mean()) / 0.03
    error = np.hypot(score.stderr, sm.Estimate.of(utility.in_money(wealth)).stderr)
    assert abs(score.mean - plain) < 4 * error < (wealth.mean() - plain) / 2
    assert score.whole_risk.std == pytest.approx(wealth.std(), rel=0.05)
    assert "certainty equivalent" in repr(score)


def test_a_comparison_is_of_certainty_equivalents(linear_rule):
    market = replace(MARKET, utility=sm.ExponentialUtility(0.03))
    first, second = (sm.evaluate(market, linear_rule(market, base), 500) for base in (6, 3))
    assert sm.compare(first, second).mean == pytest.approx(first.mean - second.mean)
    with pytest.raises(ValueError, match="a certainty equivalent and a mean reward"):
        sm.compare(first, sm.evaluate(MARKET, linear_rule(MARKET), 500))


def test_a_certainty_equivalent_that_rests_on_a_few_episodes_says_so(linear_rule):
    market = sm.Market(utility=sm.ExponentialUtility(0.1))
    with pytest.warns(RuntimeWarning, match="probably too high"):
        sm.evaluate(market, linear_rule(market, skew=0), 500)


def test_a_function_gets_the_totals_and_travels_with_its_market(linear_rule):
    market = replace(MARKET, utility=lambda revenue, gain, _: revenue - 0.05 * gain**2)
    market, policy = (
        pickle.loads(pickle.dumps(replace(market, risk_aversion=9))),
        linear_rule(MARKET),
    )
    realised = sm.evaluate(MARKET, policy, 200).realised
    assert sm.evaluate(market, policy, 200).rewards == pytest.approx(realised)
    assert sm.simulate(MARKET, policy, 200).at([30]).realised[:, 0] == pytest.approx(realised)


@pytest.mark.parametrize("use", [sm.train, lambda m: sm.evaluate(m, sm.solve(MARKET).policy, 64)])
@pytest.mark.parametrize(
    ("utility", "message"),
    [
        (lambda z, i, q: z.mean(), "<lambda> must return one number for each episode"),
        (lambda z, i, q: np.log(i), "<lambda> must return finite numbers, with no NaN.*gain="),
        (lambda z, i, q: [z, 1], "<lambda> must return one number.*unequal lengths"),
        (lambda z, i, q: z + 1j, "<lambda> must return real numbers"),
    ],
)
def test_what_a_utility_returns_is_checked(use, utility, message):
    with pytest.raises(ValueError, match=message):
        use(replace(MARKET, utility=utility))


@pytest.mark.parametrize(
    "utility", [0.1, "exponential", sm.ExponentialUtility, lambda wealth: wealth]
)
def test_what_is_no_utility_is_refused(utility):
    with pytest.raises(ValueError, match="utility must be an ExponentialUtility"):
        sm.Market(utility=utility)


def test_the_whole_risk_is_the_same_for_a_users_copy_of_our_price(linear_rule):
    class Copy(sm.PriceModel):
        def paths(self, times, episodes, rng):
            return sm.Bachelier().paths(times, episodes, rng)

    ours, copy = (
        sm.evaluate(replace(MARKET, price=price), linear_rule(MARKET), 10_000)
        for price in (sm.Bachelier(), Copy())
    )
    assert copy.worst == copy.rewards.min()
    assert copy.expected_shortfall == pytest.approx(np.sort(copy.rewards)[:100].mean())
    assert ours.rewards.std() < 0.85 * copy.std
    assert ours.std == pytest.approx(copy.std, rel=0.04)
    assert ours.expected_shortfall == pytest.approx(copy.expected_shortfall, rel=0.15)
    assert f"{ours.std:.4g}" in repr(ours)


def test_a_utility_gets_the_third_argument_that_it_names(linear_rule):
    def mean(utility):
        return sm.evaluate(replace(MARKET, utility=utility), linear_rule(MARKET), 50).mean

    assert mean(lambda Z, gain, I2: Z - I2) == mean(lambda Z, gain, Q: Z - gain**2)
    assert mean(lambda Z, gain, Q: Q % 1) == 0
    for unclear in (lambda x, y, z: x, lambda *totals: totals[0], lambda Z, gain, Q2: Z):
        with pytest.raises(ValueError, match="third argument"):
            mean(unclear)
