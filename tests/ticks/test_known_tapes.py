"""Simulated tapes hold what they were asked for, and their optima match independent values."""

from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.ticks.known_tapes import KnownTape, known_tapes

STILL = sm.Market(price=sm.Bachelier(0.0))


@pytest.mark.parametrize(
    ("name", "value"), [("plain", 445.11), ("impact", 174.43), ("signal", 580.08), ("toxic", 0.0)]
)
def test_the_optima_of_the_papers_market(name, value):
    assert known_tapes(sm.Market())[name].optimum == pytest.approx(value, rel=3e-4, abs=1e-6)


def test_without_impact_the_optimum_is_the_solvers_where_no_offset_is_negative():
    market = sm.Market(
        sm.Poisson((1.0, 0.8)), fill_decay=(0.2, 0.3), risk_aversion=1e-4, max_inventory=1
    )
    market = replace(market, fill_law=sm.PowerLaw(6.0))
    assert KnownTape(market).optimum == pytest.approx(sm.solve(market).value, rel=1e-4)


def test_with_no_risk_each_order_is_worth_its_best_quote():
    market = replace(STILL, horizon=2.0, max_inventory=12)
    kept, cost = 1 - 0.4, 0.4 + 0.2 * 1.5  # a fill at depth d gains kept·d − cost, times 1/k
    worth = kept / 0.2 * np.exp(-1 - cost / kept)
    tape = KnownTape(market, impact=1.5, depth_impact=0.4)
    assert tape.optimum == pytest.approx(2 * 0.517 * 2.0 * worth, rel=1e-4)


def test_each_order_moves_the_mid_by_its_impact():
    ticks = KnownTape(STILL, impact=4.0, depth_impact=1.5).ticks(500)
    orders = ticks.orders
    moved = orders["side"] * (ticks.mid(orders["time"] + 2e-6) - orders["mid"])
    assert np.allclose(moved, 4.0 + 1.5 * orders["depth"], atol=0.03)
    assert np.allclose(orders["spread"], 0.02)


def test_the_imbalance_shows_the_drift():
    _, quotes = sm.simulate_ticks(STILL, 20_000, quote_interval=0.25, signal_std=0.8)
    imbalance = (quotes["bid_size"] - quotes["ask_size"]) / 1000
    drift = 4 * 0.8 * imbalance.to_numpy()
    foreseen = np.r_[0, np.cumsum(drift[:-1] * np.diff(quotes["time"]))]
    assert np.polyfit(np.diff(foreseen[::40]), np.diff(quotes["bid"][::40]), 1)[0] == (
        pytest.approx(1, abs=0.01)
    )
    assert drift.std() == pytest.approx(0.8, rel=0.1)
    on_clock = np.interp(np.arange(0, 20_000, 20.0), quotes["time"], drift)
    assert np.corrcoef(on_clock[1:], on_clock[:-1])[0, 1] == pytest.approx(np.exp(-1), abs=0.1)


def test_orders_have_the_markets_sizes_which_no_known_optimum_covers():
    market = sm.Market(order_sizes={1: 0.75, 5: 0.25})
    shares = sm.simulate_ticks(market)[0]["size"].value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx({1: 0.75, 5: 0.25}, abs=0.01)
    with pytest.raises(ValueError, match="order_sizes"):
        known_tapes(market)


@pytest.mark.parametrize(
    "option",
    [
        {"impact": -1},
        {"depth_impact": "1"},
        {"signal_std": np.nan},
        {"signal_reversion": 0},
        {"spread_ticks": 0},
        {"book_size": 0.5},
        {"quote_interval": 0},
    ],
)
def test_a_bad_option_is_refused_by_name(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        sm.simulate_ticks(sm.Market(), **option)
