"""The exponential utility, the terminal penalty and the bound of the informed flow."""

from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.optimum.closed_form import closed_form, times_left
from sigmm_utils.optimum.hjb import Equation

UTILITY = sm.ExponentialUtility(0.05)
SHORT = sm.Market(horizon=15, max_inventory=4, terminal_penalty=2.0)
INFORMED = sm.Market(scenario=sm.InformedFlow(), risk_aversion=0.003)


@pytest.mark.parametrize(("aversion", "value"), [(0.1, 64.133), (1.0, 45.200)])
def test_certainty_equivalents_from_an_independent_program(aversion, value):
    utility = sm.ExponentialUtility(aversion)
    market = sm.Market(sm.Poisson(140), sm.Bachelier(2), 1.5, 1, max_inventory=30, utility=utility)
    assert sm.solve(market).value == pytest.approx(value, abs=5e-4)
    assert "certainty equivalent" in sm.solve(market)._repr_html_()


@pytest.mark.parametrize("utility", [None, UTILITY])
def test_the_formula_solves_the_equation(utility):
    market = replace(SHORT, flow=sm.Poisson((0.7, 0.3)), utility=utility)
    integrated = Equation(market, ()).integrate(times_left(market))
    assert closed_form(market) == pytest.approx(integrated, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"terminal_penalty": 20.0},  # the last quotes are on the market's bound
        {"flow": sm.Hawkes()},
        {"price": sm.HiddenTrend()},
        {"utility": UTILITY},
        {"utility": UTILITY, "flow": sm.Hawkes()},
        {"utility": UTILITY, "fill_law": sm.PowerLaw(3), "fill_decay": (0.2, 0.3)},
    ],
)
def test_the_policy_earns_the_value(changes):
    market = replace(SHORT, **changes)
    optimum = sm.solve(market)
    score = sm.evaluate(market, optimum.policy, 10_000, requote_interval=0.05)
    assert score.mean == pytest.approx(optimum.value, abs=4 * score.stderr + 0.003 * optimum.value)
    assert sm.solve(replace(market, terminal_penalty=0.0)).value > optimum.value + 8 * score.stderr


def test_a_bound_counts_the_terminal_penalty():
    steady = sm.SwitchingVolatility(volatilities=(2.0, 2.0))
    bound = sm.solve(replace(SHORT, price=steady)).value
    assert bound == pytest.approx(sm.solve(SHORT).value, rel=1e-5)


def test_the_informed_flows_bound_from_an_independent_program():
    optimum = sm.solve(INFORMED)
    assert (optimum.value, optimum.is_bound) == (pytest.approx(251.69, abs=5e-3), True)
    assert 0.6 < sm.evaluate(INFORMED, optimum.policy, 500).mean / optimum.value < 0.8


def test_the_bound_is_earned_where_the_flow_is_always_informed():
    flow = sm.InformedFlow(rate=2.0, jump=3.0, durations=(1e-3, 1e9))
    market = replace(SHORT, scenario=flow, risk_aversion=0.01)
    optimum = sm.solve(market)
    score = sm.evaluate(market, optimum.policy, 5_000)
    assert abs(score.mean - optimum.value) < 4 * score.stderr < 0.06 * optimum.value


class Mine(sm.InformedFlow):
    pass


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"utility": lambda revenue, gain, inventory: revenue}, "the utility <lambda>"),
        ({"utility": UTILITY, "price": sm.HiddenTrend()}, "ExponentialUtility.*HiddenTrend"),
        ({"utility": UTILITY, "scenario": sm.InformedFlow()}, "ExponentialUtility.*InformedFlow"),
        ({"scenario": Mine()}, "the scenario Mine"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        sm.solve(replace(SHORT, **changes))


@pytest.mark.parametrize(("cost", "exact"), [(1.0, 354.433), (-0.5, 498.683)])
def test_a_cost_on_each_fill_is_solved_and_charged(cost, exact):
    market = sm.Market(fill_cost=cost)
    best = sm.solve(market)
    assert best.value == pytest.approx(exact, abs=1e-3)
    score = sm.evaluate(market, best.policy, 4_000)
    assert abs(score.mean - exact) < 4 * score.stderr
    paths = sm.simulate(market, best.policy, 8)
    penalties = market.inventory_penalty * np.sum(paths.inventory**2 * paths.duration, axis=1)
    assert paths.at([300]).revenue[:, 0] - penalties == pytest.approx(score.rewards[:8])
