"""Vendors' samples, where SIGMM_TICKS names their folder. They are not ours to distribute."""

import numpy as np
import pandas as pd
import pytest

from sigmm_utils.ticks import calibrate, read_ticks
from sigmm_utils.ticks.fit import hawkes, likelihood

AMZN = "lobster/*_34200000_*"


@pytest.mark.parametrize(
    ("pattern", "orders"),
    [
        (AMZN, 8158),
        ("lobster/*_44553639_*", 4786),
        ("binance/*", 1834),
        ("databento/*_raw*", 120),
        ("databento/*_pretty*", 120),
        ("plain/IBM_2013-10-07_*", 11_513),
        ("plain/BAC_*", 6994),
    ],
)
def test_sound_samples_give_their_orders_and_leave_no_doubt(samples, pattern, orders):
    ticks = read_ticks(*samples(pattern))
    assert len(ticks.orders) == pytest.approx(orders, rel=0.06)
    assert not ticks.doubts


def test_amzn(samples):
    ticks = read_ticks(*samples(AMZN))
    fit = calibrate(ticks)
    assert 0.016 < fit.volatility < 0.025 and 18 < fit.fill_decay < 45
    reaching = [(ticks.orders["depth"] > depth - 1e-9).sum() for depth in (0.04, 0.06, 0.08, 0.1)]
    rates = np.array(reaching) / (2 * ticks.duration)
    assert rates == pytest.approx([0.0937, 0.0528, 0.0271, 0.0124], rel=0.06)


@pytest.mark.parametrize(("window", "decay"), [(0, 215), (0.001, 45), (0.01, 2.6), (0.1, 0.23)])
def test_amzn_hawkes_decay_follows_the_merging_window(samples, window, decay):
    """These decays are for a steady baseline, which takes the busy open for slow excitation."""
    ticks = read_ticks(*samples(AMZN), merge_within=window)
    events = hawkes._events(ticks)
    steady = events._replace(activity=np.ones(len(events.time)))
    fit, steady_fit = (
        likelihood.maximise(each, likelihood.starting_points(each)[1], likelihood.SIDES_ALIKE)
        for each in (events, steady)
    )
    assert steady_fit.point[-1] == pytest.approx(decay, rel=0.2)
    assert fit.gain_over(steady_fit) > 100
    assert steady_fit.point[-1] < np.mean(calibrate(ticks).hawkes.flow.decay) < 2.5 * decay


def test_ibm_volatility(samples):
    fit = calibrate(read_ticks(*samples("plain/IBM_2013-10-07_*")))
    assert fit.volatility == pytest.approx(0.0095, rel=0.1)


def test_an_hour_between_the_clocks_is_noticed(samples):
    quotes, trades = (pd.read_csv(p, parse_dates=["time"]) for p in samples("plain/IBM*-07_*"))
    with pytest.raises(ValueError, match="time zone"):
        read_ticks(trades.assign(time=trades["time"] + pd.Timedelta(hours=1)), quotes)


def test_binance_orders_meet_the_quote_before_them(samples):
    ticks = read_ticks(*samples("binance/*"))
    past_the_best = ticks.orders["depth"] > ticks.orders["spread"] / 2 + 1e-6
    assert past_the_best.mean() == pytest.approx(0.184, abs=0.001)


def test_bac_gets_no_k_but_the_reason(samples):
    fit = calibrate(read_ticks(*samples("plain/BAC_*")))
    assert fit.fill_decay is None
    assert "99.9% of the orders stop within 0.005 of the mid" in str(fit)


def test_databento_raw_and_pretty_agree(samples):
    pretty, raw = (read_ticks(path).orders for path in samples("databento/*"))
    pd.testing.assert_frame_equal(pretty, raw)


def test_tardis_files_of_different_months_are_read_and_refused(samples):
    with pytest.raises(ValueError, match=r"trades \(2020-03.*quotes \(2020-05.*do not overlap"):
        read_ticks(*samples("tardis/*"))


def test_three_days_of_lean_in_one_call(samples):
    ticks = read_ticks(samples("lean/ibm/*_trade.zip"), samples("lean/ibm/*_quote.zip"))
    times_of_day = (ticks.origin.timestamp() + ticks.sessions) % 86_400
    np.testing.assert_allclose(times_of_day, [[34_200, 57_600]] * 3, atol=5)
    assert (ticks.quotes[["bid_size", "ask_size"]] >= 100).all(axis=None) and ticks.tick == 0.01
    first_day = ticks.between(*ticks.sessions[0])
    assert calibrate(first_day).volatility == pytest.approx(0.0095, rel=0.05)


@pytest.mark.parametrize("stock", ["aig", "bac"])
def test_lots_are_measured_where_the_spread_is_one_tick(samples, stock):
    ticks = read_ticks(samples(f"lean/{stock}/20131007_*"), hours=("10:00", "12:00"))
    trades, quotes = ticks.prints.drop(columns="side"), ticks.quotes
    lots = quotes.assign(**quotes[["bid_size", "ask_size"]] / 100)
    mended = read_ticks(trades, lots).quotes["bid_size"]
    assert not ticks.doubts and mended.to_numpy() == pytest.approx(quotes["bid_size"])
