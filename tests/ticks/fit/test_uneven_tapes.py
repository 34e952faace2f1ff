"""Tapes that are lopsided, or busier at some times, give a market as busy as they are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sigmm_utils as sm
from sigmm_utils.market import by_side

STOCK = sm.Market(sm.Poisson(0.5), sm.Bachelier(0.02), fill_decay=20.0, tick=0.01)
DAY = 23_400


def fitted(market, seed=0, duration=DAY, keep=None):
    """`keep` gives the chance that an order stays on the tape, from its time."""
    trades, quotes = sm.simulate_ticks(market, duration, seed)
    if keep:
        trades = trades[np.random.default_rng(seed).random(len(trades)) < keep(trades["time"])]
    return sm.calibrate(sm.read_ticks(trades, quotes))


def rates_in_an_episode(flow, horizon=300.0):
    """Each side's mean orders a second, by integrating the mean excitation from zero."""

    def growth(_, state):
        intensity = by_side(flow.baseline) + state[:2]
        return np.r_[flow.jumps @ intensity - by_side(flow.decay) * state[:2], intensity]

    return solve_ivp(growth, (0, horizon), np.zeros(4), "LSODA", rtol=1e-7).y[2:, -1] / horizon


def recorded_rates(ticks):
    return np.array([(ticks.orders["side"] == side).sum() for side in (1, -1)]) / ticks.duration


UNEVEN = {
    "seven sales in ten": (sm.Poisson((0.3, 0.7)), None),
    "an open that fades": (sm.Poisson(3.0), lambda time: 0.1 + 0.9 * np.exp(-time / 1_200)),
    "five busy opens": (sm.Poisson(2.0), lambda time: np.where(time % 4_680 < 600, 1, 0.15)),
}


@pytest.mark.parametrize("name", UNEVEN)
def test_uneven_poisson_orders_are_not_taken_for_excitation(name):
    flow, keep = UNEVEN[name]
    fit = fitted(replace(STOCK, flow=flow), keep=keep)
    assert fit.hawkes.flow.branching_ratio < 0.3
    assert rates_in_an_episode(fit.hawkes.flow) == pytest.approx(recorded_rates(fit.ticks), 0.03)
    assert any("rate of orders on one side shifts" in line for line in fit.warnings) == bool(keep)


def test_each_side_gets_its_own_rate_and_excitation():
    flow = sm.Hawkes((0.2, 0.5), (1.2, 0.3), 2.0, (0.1, 0.5), excited_by="orders")
    fit = fitted(replace(STOCK, flow=flow))
    assert fit.market.flow.rate == pytest.approx(recorded_rates(fit.ticks))
    for name, errors in fit.hawkes.stderr.items():
        misses = by_side(getattr(fit.hawkes.flow, name)) - by_side(getattr(flow, name))
        assert (np.abs(misses) < 3.5 * by_side(errors)).all() and np.max(errors) < 0.06
    assert ", sales" in str(fit.hawkes) and "for sales" in str(fit)
    assert np.ndim(fit.hawkes.flow.decay) == np.ndim(fit.market.fill_decay) == 0


@pytest.mark.parametrize(("k", "decay"), [((10, 40), (2, 10)), ((24, 18), (60, 0.3))])
def test_each_side_gets_its_own_k_and_decay(k, decay):
    flow = sm.Hawkes(0.3, (decay[0] / 2, decay[1] / 2), decay, excited_by="orders")
    fit = fitted(replace(STOCK, flow=flow, fill_decay=k))
    assert fit.market.fill_decay == pytest.approx(k, rel=0.04)
    assert fit.hawkes.flow.decay == pytest.approx(decay, rel=0.12)
    assert fit.hawkes.flow.baseline == pytest.approx((0.3, 0.3), rel=0.1)
    assert rates_in_an_episode(fit.hawkes.flow) == pytest.approx(recorded_rates(fit.ticks), 0.002)


def test_excitation_is_found_under_a_busy_open():
    flows = [sm.Hawkes(baseline, 0.8, 2.0, 0.2, "orders") for baseline in (1.5, 0.15)]
    opening, quotes = sm.simulate_ticks(replace(STOCK, flow=flows[0]), DAY)
    rest = sm.simulate_ticks(replace(STOCK, flow=flows[1]), DAY, seed=1)[0]
    trades = pd.concat([opening[opening["time"] < 1_800], rest[rest["time"] >= 1_800]])
    trades["price"] = np.interp(trades["time"], quotes["time"], quotes["bid"])
    trades["price"] += np.where(trades["side"] == "buy", 1, -1)
    flow = sm.calibrate(sm.read_ticks(trades, quotes)).hawkes.flow
    assert (flow.branching_ratio, flow.decay) == pytest.approx((0.5, 2.0), rel=0.07)


def test_a_tape_of_buys_alone_gives_a_market_of_buys():
    trades, quotes = sm.simulate_ticks(STOCK, 3_000)
    fit = sm.calibrate(sm.read_ticks(trades[trades["side"] == "buy"], quotes))
    assert fit.market.flow.rate == pytest.approx((0.5, 0), abs=0.04)
    assert rates_in_an_episode(fit.hawkes.flow) == pytest.approx((0.5, 0), abs=0.04)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(0.1, 0.5), st.floats(0, 0.6), st.floats(0, 0.25), st.floats(-1.7, 2))
def test_any_fitted_flow_is_as_busy_as_its_tape(sales, own, cross, log_decay):
    decay = 10**log_decay
    flow = sm.Hawkes((0.3, sales), own * decay, decay, cross * decay, "orders")
    fit = fitted(replace(STOCK, flow=flow), duration=4_000)
    busy = rates_in_an_episode(fit.hawkes.flow).sum()
    assert busy == pytest.approx(recorded_rates(fit.ticks).sum(), rel=0.002)


def test_a_shift_of_volatility_is_named_with_its_levels():
    trades, quotes = sm.simulate_ticks(STOCK, DAY)
    extra = np.random.default_rng(0).normal(0, 0.04, len(quotes)) * (quotes["time"] < 3_600)
    extra = (extra * np.sqrt(quotes["time"].diff().fillna(0))).cumsum().round(2).to_numpy() + 50
    trades["price"] += extra[np.searchsorted(quotes["time"], trades["time"]) - 1]
    quotes[["bid", "ask"]] += extra[:, None]
    (warning,) = sm.calibrate(sm.read_ticks(trades, quotes)).warnings
    assert warning.startswith("the volatility shifts") and "and 0.04" in warning


def test_heavy_bursts_raise_no_warning_and_keep_one_rate_and_one_k():
    flow = sm.Hawkes(0.1, 1.2, 2.0, 0.2, "orders")
    fits = [fitted(replace(STOCK, flow=flow), seed, 5_000) for seed in range(15)]
    assert [fit.warnings for fit in fits] == [()] * 15
    assert all((fit.side_rates, fit.side_decays) == (fit.rate, fit.fill_decay) for fit in fits)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rate", "duration"), [(0.5, 75), ((0.02, 1.0), 80), (0.002, 30_000)])
def test_the_smallest_tapes_give_a_flow_and_errors(rate, duration):
    for seed in range(3):
        fit = fitted(replace(STOCK, flow=sm.Poisson(rate)), seed, duration).hawkes
        assert all(np.min(error) >= 0 for error in fit.stderr.values())
