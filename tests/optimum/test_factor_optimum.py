import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from scipy.optimize import brentq

import sigmm_utils as sm
from sigmm_utils.optimum import solve, solver

HAWKES, TREND = sm.Market(sm.Hawkes()), sm.Market(price=sm.HiddenTrend())


@pytest.mark.parametrize(("market", "value"), [(HAWKES, 290.61), (TREND, 558.70)])
def test_values_from_an_independent_program(market, value):
    assert solve(market).value == pytest.approx(value, rel=5e-5)


@pytest.mark.parametrize("small", [0.0, 1e-7])
def test_a_vanishing_factor_leaves_the_poisson_value(small):
    poisson = pytest.approx(solve(sm.Market()).value, rel=1e-6)
    assert solve(sm.Market(sm.Hawkes(baseline=0.517, jump=small))).value == poisson
    assert solve(sm.Market(price=sm.HiddenTrend(trend_std=small))).value == poisson


def test_without_risk_or_cap_the_hawkes_value_is_linear_in_the_excitation():
    """V = gτ + uX/(k·jump) on each side, where u = (jump/β)·exp(u − 1) and g = μ·exp(u − 1)/k."""
    flow = sm.Hawkes(baseline=(0.3, 0.2), jump=(12.0, 0.0), decay=20.0)
    short, long = (
        solve(sm.Market(flow, horizon=horizon, risk_aversion=0.0, max_inventory=1000)).value
        for horizon in (10.0, 40.0)
    )
    u = brentq(lambda u: u - 0.6 * math.exp(u - 1), 0, 1)
    assert (long - short) / 30 == pytest.approx((0.3 * math.exp(u) + 0.2) / math.e / 0.2, rel=1e-4)


def test_swapping_the_sides_mirrors_the_quotes():
    def optimum(order):
        pairs = [(0.3, 0.5), (0.6, 0.1), (2.0, 1.0), (0.5, 0.2)]
        return solve(sm.Market(sm.Hawkes(*(pair[::order] for pair in pairs)), max_inventory=3))

    one, other = optimum(1), optimum(-1)
    assert one.value == pytest.approx(other.value, rel=1e-6)
    mirrored = other.policy.start().update(1.0, fill="bid")[::-1]
    assert one.policy.start().update(1.0, fill="ask") == pytest.approx(mirrored, rel=1e-4)


def test_the_trends_filter_is_kalmans():
    variance = solve_continuous_are(-0.05, 1.0, 2 * 0.05 * 1.0**2, 2.0**2).item()
    (kalman,) = solve(TREND).policy.filters
    assert (kalman.price_gain, kalman.decay) == pytest.approx((variance / 4, 0.05 + variance / 4))


def test_a_rising_price_makes_the_optimum_buy():
    quoter = solve(TREND).policy.start()
    before = quoter.update(0.0, price=100.0)
    assert np.sign(np.subtract(quoter.update(1.0, price=104.0), before)).tolist() == [1, -1]


@pytest.mark.parametrize(
    ("market", "reason"),
    [
        (sm.Market(sm.Hawkes(jump=2.0)), "explode"),
        (sm.Market(sm.Hawkes(jump=1.0, cross_jump=1.5)), "explode"),
        (
            sm.Market(sm.Hawkes(0.3, 0, 2, (0, 10)), fill_decay=(2, 0.1), max_inventory=3),
            "blows up",
        ),
        (sm.Market(sm.Hawkes(baseline=0.01, jump=1.98), max_inventory=4), "cross their own"),
        (sm.Market(sm.Hawkes(excited_by="orders")), "excited_by"),
        (sm.Market(sm.Hawkes(), sm.HiddenTrend()), "HiddenTrend"),
    ],
)
def test_a_market_with_no_exact_answer_is_refused(market, reason):
    with pytest.raises(ValueError, match=reason):
        solve(market)


@pytest.mark.parametrize(
    ("limit", "value", "reason"),
    [("MAX_REFINEMENTS", 1, "not converged"), ("MAX_STATES", 1000, "max_inventory")],
)
def test_a_grid_that_is_too_coarse_gives_no_value(monkeypatch, limit, value, reason):
    monkeypatch.setattr(solver, limit, value)
    with pytest.raises(ValueError, match=reason):
        solve(sm.Market(price=sm.HiddenTrend(trend_std=3.0), risk_aversion=0.0))
