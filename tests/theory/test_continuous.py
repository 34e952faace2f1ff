"""Continuous quoting, its score and Algorithm 1, against exact answers and finite differences."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sigmm_utils as sm
from sigmm_utils.optimum import solve
from sigmm_utils.theory.algebra import Functional, MarketPath, objective, pair, word
from sigmm_utils.theory.continuous import (
    ExplosionWarning,
    continuous_rewards,
    simulate_continuous,
)
from sigmm_utils.theory.continuous_score import score
from sigmm_utils.theory.literal import explicit_gradient, terminal_signature, train_literal

POISSON = sm.Market(horizon=20.0, max_inventory=3, fill_decay=(0.2, 0.25))
HAWKES = replace(POISSON, flow=sm.Hawkes(baseline=(0.4, 0.3), cross_jump=0.3))
both_flows = pytest.mark.parametrize("market", [POISSON, HAWKES], ids=["poisson", "hawkes"])
NAMES = sm.Features(2).names
ASK = Functional({"1": 2, "t": 0.5, "a": 1, "b": -1, "t t": -0.05, "b t": -0.02, "t a": 0.03})
BID = Functional({"1": 7, "t": -0.3, "a": -1, "b": 1, "t t": 0.02, "a b": 0.05, "b t": 0.02})


def z_scores(sample, expected=0.0):
    return (sample.mean(axis=0) - expected) / (sample.std(axis=0) / np.sqrt(len(sample)))


def exact_value(market, line):
    """J for offsets of line[side]·(1, t, t²/2, Nᵃ − Nᵇ), from the inventory's forward equation."""
    stock = np.arange(-market.max_inventory, market.max_inventory + 1)

    def change(time, state):
        offsets = (line[:, :3] @ [1, time, time**2 / 2])[:, None] - np.outer(line[:, 3], stock)
        sold, bought = state[:-1] * market.flow.rate * np.exp(-offsets.T * market.fill_decay).T
        sold[0] = bought[-1] = 0.0
        earning = offsets[0] @ sold + offsets[1] @ bought
        moving = np.roll(sold, -1) + np.roll(bought, 1) - sold - bought
        return [*moving, earning - market.inventory_penalty * stock**2 @ state[:-1]]

    start = [*(stock == 0), 0.0]
    return solve_ivp(change, (0, market.horizon), start, rtol=1e-10, atol=1e-12).y[-1, -1]


LINE = np.array([[1.0, 1.2, -0.12, 1.0], [9.0, -0.4, 0.02, -0.5]])  # it moves fast between fills
DIRECTIONS = [word(), word("t"), word("t t"), word("a") - word("b")]


def along_line():
    return [
        sum((x * u for x, u in zip(row, DIRECTIONS, strict=True)), Functional()) for row in LINE
    ]


def test_the_mean_reward_is_the_forward_equations():
    rewards = continuous_rewards(POISSON, *along_line(), episodes=40_000)
    assert abs(z_scores(rewards, exact_value(POISSON, LINE))) < 3.5


def test_hawkes_flow_matches_the_compiled_simulator_where_quotes_do_not_move_in_time():
    ask, bid = Functional({"1": 4, "a": 1, "b": -1}), Functional({"1": 3, "a": -1, "b": 1})
    coefficients = np.array([[4.0, 0, 1, -1], [3.0, 0, -1, 1]])
    held = sm.evaluate(HAWKES, sm.SignaturePolicy.for_market(HAWKES, sm.Features(1), coefficients))
    rewards = continuous_rewards(HAWKES, ask, bid, episodes=10_000)
    assert abs(z_scores(rewards, held.mean)) < 4


@both_flows
def test_the_objective_on_the_mean_signature_is_the_mean_reward(market):
    paths = simulate_continuous(market, ASK, BID, 200)
    functional = objective(ASK, BID, market.risk_aversion)
    on_each = pair(functional.with_unit_jumps(), terminal_signature(paths))
    np.testing.assert_allclose(on_each, paths.realised, rtol=1e-9, atol=1e-9)
    mean = paths.path.expected_signature(functional.letters, functional.level)
    assert pair(functional, mean) == pytest.approx(paths.realised.mean(), rel=1e-11)
    assert np.abs(paths.inventory).max() == market.max_inventory
    np.testing.assert_allclose(paths.duration.sum(axis=1), market.horizon)


def test_the_realised_reward_has_the_same_mean():
    paths = simulate_continuous(POISSON, ASK, BID, 10_000)
    assert abs(z_scores(paths.realised - paths.rewards)) < 3.5


def replay(market, duration, side, quotes):
    """One episode's revenue and log-likelihood under any quotes, by adaptive quadrature."""
    flow, revenue, likelihood = market.flow, 0.0, 0.0
    ends = np.cumsum(duration)
    for step, own in itertools.product(np.flatnonzero(duration), range(2)):
        stock = np.sum(side[:step] == 1) - np.sum(side[:step] == 0)
        if (stock if own else -stock) == market.max_inventory:
            continue
        waits = np.linspace(0, duration[step], 3)
        so_far = MarketPath([[*duration[:step], wait] for wait in waits], [*side[:step], -1])
        offset = np.polynomial.Polynomial.fit(
            waits, pair(quotes[own], so_far.signature("t a b", 2)), 2
        )
        past = np.flatnonzero(side[:step] >= 0)
        ages, jumps = ends[step] - duration[step] - ends[past], flow.jumps[own, side[past]]
        baseline = np.broadcast_to(flow.baseline, 2)[own]

        def rate(wait, offset=offset, ages=ages, jumps=jumps, baseline=baseline, own=own):
            orders = baseline + jumps @ np.exp(-flow.decay * (ages + wait))
            return orders * np.exp(-market.fill_decay[own] * offset(wait))

        likelihood -= quad(rate, 0, duration[step])[0]
        if side[step] == own:
            revenue += offset(duration[step])
            likelihood += np.log(rate(duration[step]))
    return np.array([revenue, likelihood])


@both_flows
def test_both_terms_of_the_gradient_match_finite_differences_on_one_path(market):
    drawn = (simulate_continuous(market, ASK, BID, 1, seed=seed) for seed in range(20))
    paths = next(each for each in drawn if each.fills.sum() > 3)
    terms = np.stack([explicit_gradient(terminal_signature(paths).mean(), 2), score(paths)[0]])
    for direction in np.random.default_rng(0).normal(size=(3, 2, len(NAMES))):
        ask, bid = (Functional(zip(NAMES, 1e-6 * row, strict=True)) for row in direction)
        up, down = (
            replay(market, paths.duration[0], paths.side[0], (ASK + sign * ask, BID + sign * bid))
            for sign in (1, -1)
        )
        np.testing.assert_allclose((terms * direction).sum((1, 2)), (up - down) / 2e-6, rtol=1e-6)


def test_the_whole_gradient_matches_finite_differences_of_the_exact_value():
    paths = simulate_continuous(POISSON, *along_line(), 10_000)
    explicit = np.moveaxis(explicit_gradient(paths.path.signature("t a b", 3), 2), -1, 0)
    gradients = explicit + (paths.rewards - paths.rewards.mean())[:, None, None] * score(paths)
    weights = [[each.terms.get(w.word, 0) for each in DIRECTIONS] for w in sm.Features(2).terms]
    expected = [
        (exact_value(POISSON, LINE + bump) - exact_value(POISSON, LINE - bump)) / 2e-4
        for bump in 1e-4 * np.eye(8).reshape(8, 2, 4)
    ]
    projected = (gradients @ np.array(weights)).reshape(-1, 8)
    assert np.abs(z_scores(projected, expected)).max() < 4
    assert np.abs(z_scores(projected)).max() > 20  # so the comparison has power


@both_flows
def test_the_score_has_mean_zero(market):
    assert np.abs(z_scores(score(simulate_continuous(market, ASK, BID, 5_000)))).max() < 4


@both_flows
def test_the_grid_score_converges_in_the_first_order(market):
    paths = simulate_continuous(market, ASK, BID, 100)
    coarse, fine = (np.abs(score(paths, step) - score(paths)).mean() for step in (0.1, 0.01))
    assert 7 < coarse / fine < 14


def test_the_grid_score_of_a_single_cell_is_the_papers_formula():
    paths = simulate_continuous(POISSON, ASK, BID, 5)
    k = np.array(POISSON.fill_decay)
    surprise = paths.fills.sum(axis=1) - 0.517 * np.exp(-k * [2, 7]) * POISSON.horizon
    np.testing.assert_allclose(score(paths, POISSON.horizon)[..., 0], -k * surprise)


def test_algorithm_1_learns():
    market = sm.Market(horizon=30.0)
    run = train_literal(market, iterations=40)
    assert continuous_rewards(market, run.ask, run.bid, 20_000).mean() > 0.97 * solve(market).value
    assert run.rewards[0] < 0.7 * solve(market).value


def test_one_seed_gives_one_run_and_the_tolerance_stops_it():
    first, second = (train_literal(POISSON, batch_size=32, tolerance=1e6) for _ in range(2))
    assert first.ask == second.ask
    assert first.converged
    assert len(first.rewards) == 1


def test_divergence_is_reported():
    with pytest.raises(sm.DivergenceError, match="learning_rate"):
        train_literal(POISSON, iterations=4, batch_size=64, learning_rate=1e3)


def test_quotes_that_feed_on_their_own_fills_are_stopped_with_a_warning():
    eager = -2 * (word("a") + word("b"))
    with pytest.warns(ExplosionWarning):
        paths = simulate_continuous(POISSON, eager, eager, 10)
    assert paths.fills.sum(axis=(1, 2)).max() == int(3 * POISSON.typical_orders) + 50


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: simulate_continuous(POISSON, word("s"), BID), "ask"),
        (lambda: simulate_continuous(POISSON, ASK, BID, level=1), "level"),
        (lambda: simulate_continuous(POISSON, ASK, word("t t t t t")), "level"),
        (lambda: simulate_continuous(POISSON, ASK, BID, 10**7), "episodes"),
        (lambda: simulate_continuous(POISSON, -1e308 * word("t t"), BID, 2), "ran away"),
        (lambda: simulate_continuous(sm.Market(price=sm.HiddenTrend()), ASK, BID), "price"),
        (lambda: simulate_continuous(sm.Market(fill_law=sm.PowerLaw()), ASK, BID), "fill_law"),
        (lambda: simulate_continuous(sm.Market(scenario=sm.InformedFlow()), ASK, BID), "scenario"),
        (lambda: score(simulate_continuous(POISSON, ASK, BID, 9), 1e-9), "grid_step"),
        (lambda: train_literal(POISSON, level=40), "level"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
