"""Coarse ticks, severe utilities and penalties, and values from outside."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sigmm_utils as sm
from sigmm_utils.optimum import hjb

MINUTE = sm.Market(horizon=60)


@pytest.mark.parametrize(
    ("volatility", "horizon", "rate", "fill_decay", "value"),
    [
        (2, 1, 140, 1.5, 68.25583476),
        (1, 1, 100, 1, 73.22586344),
        (1.5, 1, 50, 2, 18.21929052),
        (1.5, 2, 50, 2, 36.32607427),
    ],
)
def test_the_values_that_mbt_gym_prints(volatility, horizon, rate, fill_decay, value):
    flow, price, aversion = sm.Poisson(rate), sm.Bachelier(volatility), 0.01 / volatility**2
    market = sm.Market(flow, price, fill_decay, horizon, aversion, 100, terminal_penalty=0.001)
    assert sm.solve(market).value == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(("k", "value"), [(400, 0.0546704), (300, 0.142831), (100, 0.859302)])
def test_the_optimum_on_a_coarse_tick(k, value):
    market = sm.Market(sm.Poisson(), sm.Bachelier(0.4 / k), k, risk_aversion=k / 4, tick=0.01)
    best = sm.solve(market)
    assert best.value == pytest.approx(value, rel=1e-5)
    assert set(best.policy.start().update(1.0, "ask")) <= {0.0, 0.01, 0.02}


def test_the_best_tick_is_that_of_trying_them_all():
    market = replace(MINUTE, fill_law=sm.PowerLaw(2), fill_decay=(0.2, 0.5), tick=3.0)
    market = replace(market, fill_cost=1.0, utility=sm.ExponentialUtility(0.2), max_inventory=3)
    ticks, held = 3.0 * np.arange(-2, 60), np.arange(-3, 4)

    def best(k, change):
        offsets = ticks[(k * ticks >= -1.5) & (k * ticks <= 32)]
        worth = -np.expm1(-0.2 * (offsets - 1.0 + change[:, None])) / 0.2
        return 0.517 * np.maximum((market.fill_law.share(k * offsets) * worth).max(axis=1), 0)

    def growth(_, value):
        ask, bid = best(0.2, -np.diff(value)), best(0.5, np.diff(value))
        return np.append(0, ask) + np.append(bid, 0) - 0.1 * 2.0**2 * held**2

    exact = solve_ivp(growth, (0, 60), 0.0 * held, rtol=1e-8, atol=1e-8).y[3, -1]
    assert sm.solve(market).value == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("rate", "sigma", "k", "gamma"), [(0.5, 10, 1.2, 2), (0.517, 2, 0.2, 5)])
def test_a_strong_utility_has_the_value_of_the_leading_eigenvector(rate, sigma, k, gamma):
    beside, held = np.eye(21, k=1) + np.eye(21, k=-1), np.arange(-10, 11)
    matrix = rate * (1 + gamma / k) ** -(1 + k / gamma) * beside
    roots, vectors = np.linalg.eigh(matrix - np.diag(k * gamma * sigma**2 / 2 * held**2))
    exact = (300 * roots[-1] + math.log(vectors[10, -1] * vectors[:, -1].sum())) / k
    utility = sm.ExponentialUtility(gamma)
    market = sm.Market(sm.Poisson(rate), sm.Bachelier(sigma), k, utility=utility)
    assert sm.solve(market).value == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("flow", "value"), [(sm.Poisson(), 84.1), (sm.Hawkes(), 53.15)])
@pytest.mark.parametrize("penalty", [1e3, 1e20])
def test_a_maker_who_must_end_flat_loses_only_the_last_moments(flow, value, penalty):
    market = replace(MINUTE, flow=flow, terminal_penalty=penalty, max_inventory=5)
    assert sm.solve(market).value == pytest.approx(value, abs=0.06)


def test_a_refusal_gives_the_true_cause(monkeypatch):
    with pytest.raises(ValueError, match=r"rebate; fill_cost"):
        sm.solve(replace(MINUTE, fill_cost=-7))
    monkeypatch.setattr(hjb, "_MOST_EVALUATIONS", 100)
    with pytest.raises(ValueError, match="penalty is so severe"):
        sm.solve(replace(MINUTE, terminal_penalty=1e20))


def decades(lowest, highest):
    return st.floats(lowest, highest).map(lambda power: 10.0**power)


@settings(max_examples=10, derandomize=True)
@given(
    rate=decades(-1, 1),
    k=decades(-2, 3),
    caution=decades(-3, 2),
    closing=st.just(0.0) | decades(-2, 8),
    tick=st.none() | decades(-1, 0.7),
    cost=st.just(0.0) | st.floats(-0.5, 3),
    law=st.sampled_from([sm.ExponentialLaw(), sm.PowerLaw(3)]),
    has_utility=st.booleans(),
)
def test_the_value_is_earned_and_falls_with_caution_but_not_below_zero(
    rate, k, caution, closing, tick, cost, law, has_utility
):
    """Every amount is drawn in units of 1/k."""

    def market(caution):
        return sm.Market(
            *(sm.Poisson(rate), sm.Bachelier(0.4 / k), k, 20, caution * k, 4, tick and tick / k),
            fill_law=law,
            terminal_penalty=closing / k,
            utility=sm.ExponentialUtility(2 * caution * k) if has_utility else None,
            fill_cost=cost / k,
        )

    best, slack = sm.solve(market(caution)), 1e-4 / k
    assert 0 <= sm.solve(market(2 * caution)).value <= best.value + slack
    score = sm.evaluate(market(caution), best.policy, 200)
    # A loss or a gain too rare for these episodes to meet is not in their error.
    assert abs(score.mean - best.value) < 4 * score.stderr + 0.01 * best.value + 200 * slack
