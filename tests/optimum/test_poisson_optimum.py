import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import sigmm_utils as sm
from sigmm_utils.optimum import solve
from sigmm_utils.optimum.closed_form import closed_form, times_left
from sigmm_utils.optimum.hjb import Equation

DAY = sm.Market(sm.Poisson(0.168), sm.Bachelier(0.02), 21.0, 23_400.0, risk_aversion=1.0)


def quotes_at(policy, inventory):
    quoter = policy.start()
    for _ in range(abs(inventory)):
        quoter.update(0.0, fill="bid" if inventory > 0 else "ask")
    return quoter.quotes


@pytest.mark.parametrize(
    ("market", "value"),
    [
        (sm.Market(), 445.3916),
        (sm.Market(risk_aversion=0.025), 481.7448),
        (sm.Market(risk_aversion=0.0), 565.9725),
        (DAY, 112.9615),
    ],
)
def test_values_from_an_independent_program(market, value):
    assert solve(market).value == pytest.approx(value, rel=1e-6)


def test_quotes_from_an_independent_program():
    policy = solve(sm.Market()).policy
    asks, bids = zip(*(quotes_at(policy, inventory) for inventory in range(-2, 3)), strict=True)
    assert asks == pytest.approx([10.875, 8.680, 6.259, 3.742, 1.320], abs=1e-3)
    assert bids == pytest.approx(asks[::-1])
    assert policy.start().update(300.0) == pytest.approx((5.0, 5.0))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    rates=st.tuples(st.floats(0.05, 5), st.floats(0.05, 5)),
    fill_decay=st.floats(0.1, 2),
    horizon=st.floats(0.1, 1e4),
    risk_aversion=st.floats(0, 0.02),
    cap=st.integers(1, 15),
)
def test_the_formula_solves_the_equation(rates, fill_decay, horizon, risk_aversion, cap):
    market = sm.Market(sm.Poisson(rates), sm.Bachelier(), fill_decay, horizon, risk_aversion, cap)
    integrated = Equation(market, ()).integrate(times_left(market))
    assert closed_form(market) == pytest.approx(integrated, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("cap", [40, 100, 1000])
def test_a_cap_that_is_never_reached_changes_nothing(cap):
    optimum = solve(sm.Market(max_inventory=cap))
    assert optimum.value == pytest.approx(solve(sm.Market()).value, rel=1e-7)
    asks = [quotes_at(optimum.policy, inventory)[0] for inventory in (0, 10, cap // 2, cap)]
    assert asks == sorted(asks, reverse=True)


def test_a_huge_penalty_leaves_the_perturbation_limit():
    """ω(±1)/ω(0) is then A/(e·kφ), so the value grows at 2(A/e)²/(k²φ)."""
    market = replace(DAY, risk_aversion=2e3, max_inventory=100)
    growth = 2 * (0.168 / math.e) ** 2 / (21.0**2 * market.inventory_penalty)
    assert solve(market).value == pytest.approx(growth * market.horizon, rel=2e-3)


@pytest.mark.parametrize("law", [sm.ExponentialLaw(), sm.PowerLaw(2.5)])
def test_without_risk_or_cap_each_side_maximises_its_own_revenue(law):
    market = sm.Market(
        sm.Poisson((0.8, 0.2)),
        fill_decay=(0.2, 0.5),
        risk_aversion=0.0,
        max_inventory=1000,
        fill_law=law,
    )
    best = -minimize_scalar(lambda depth: -depth * law.share(depth), bounds=(0, 10)).fun
    assert solve(market).value == pytest.approx(300 * best * (0.8 / 0.2 + 0.2 / 0.5), rel=1e-6)


def test_a_law_with_two_best_quotes_is_refused():
    @dataclass(frozen=True)
    class TwoCrowds(sm.FillLaw):
        def share(self, depth):
            return 0.95 * np.exp(-4 * depth) + 0.05 * np.exp(-depth / 4)

    with pytest.raises(ValueError, match="fill_law"):
        solve(sm.Market(fill_law=TwoCrowds()))


def test_only_a_market_is_solved():
    with pytest.raises(ValueError, match="market must be a Market"):
        solve(sm.Poisson())
