"""The fill rule by hand, and the replay against the simulator."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm
from sigmm_utils.ticks import calibrate, read_ticks, simulate_ticks
from sigmm_utils.ticks.plots.ticks import plot_calibration, plot_replays

BURSTY = sm.Hawkes(baseline=0.3, jump=0.8, decay=2.0, cross_jump=0.2, excited_by="orders")
replay = partial(sm.replay, queue="back", latency=0.0)


def linear(market, offset, skew=0.0, requote_interval=None):
    """ask, bid = offset ∓ skew·inventory."""
    features, rows = sm.Features(level=1), [[offset, 0, skew, -skew], [offset, 0, -skew, skew]]
    return sm.SignaturePolicy.for_market(market, features, np.array(rows), requote_interval)


@pytest.fixture
def small():
    """One episode of 10 s from t = 1. The mid is 100 until t = 6, then 101."""
    trades = [(1, 101, "buy"), (2, 102, "buy"), (3, 103, "buy"), (3.1, 104, "buy")]
    trades += [(6.2, 104, "buy"), (8, 95, "sell"), (12, 102, "buy")]
    quotes = [(0, 99, 101), (6, 100, 102), (12, 100, 102)]
    return read_ticks(
        pd.DataFrame(trades, columns=["time", "price", "side"]),
        pd.DataFrame(quotes, columns=["time", "bid", "ask"]),
    )


def fills(result):
    return [
        (round(1 + time, 6), price) for time, price in result.fills[["time", "price"]].to_numpy()
    ]


SHORT = sm.Market(horizon=10.0)


def test_the_accounts_by_hand(small):
    result = replay(small, linear(SHORT, 2.2), fee=0.25)
    assert fills(result) == [(3, 102), (3.1, 102), (6.2, 103), (8, 99)]
    cash = 102 + 102 + 103 - 99 - 2 * 102 - 6 * 0.25  # two are bought back at the last ask
    exposure = 1 * 0.1 + 4 * 3.1 + 9 * 1.8 + 4 * 3
    assert result.episodes.iloc[0].to_dict() == pytest.approx(
        {"start": 0, "profit": cash, "spread": 8, "inventory": -2, "closing": -2, "fees": -1.5}
        | {"fills": 4, "exposure": exposure}
    )
    assert result.markouts["mean"][[1.0, 10.0]].tolist() == [0, -0.5]


def test_the_front_of_the_queue_fills_at_its_own_price(small):
    assert fills(replay(small, linear(SHORT, 2.2), queue="front"))[0] == (2, 102)


def test_latency_leaves_a_hole_after_a_fill_and_a_stale_price_after_a_move(small):
    assert fills(replay(small, linear(SHORT, 2.2), latency=0.5)) == [(3, 102), (6.2, 102), (8, 99)]


def test_the_cap_holds_and_quotes_do_not_cross_the_market(small):
    capped = replace(SHORT, max_inventory=1)
    assert fills(replay(small, linear(capped, 2.2))) == [(3, 102), (8, 99)]
    assert fills(replay(small, linear(SHORT, 2.2, skew=5.0)))[-1] == (8, 101)


def test_a_policy_that_never_fills_earns_nothing(small):
    result = replay(small, linear(SHORT, 50.0))
    assert result.profit.mean == 0 and result.markouts["mean"].isna().all()


def test_on_simulated_ticks_it_agrees_with_evaluate():
    market = sm.Market(BURSTY, risk_aversion=0.01, max_inventory=3)
    policy = linear(market, 5.5, skew=1.2, requote_interval=20.0)
    result = replay(read_ticks(*simulate_ticks(market, 150_000, seed=0)), policy)
    episodes, score = result.episodes, sm.evaluate(market, policy, episodes=20_000)
    reward = sm.Estimate.of(
        (episodes["spread"] - market.inventory_penalty * episodes["exposure"]).to_numpy()
    )
    assert reward.stderr < 0.01 * score.mean
    assert abs(reward.mean - score.mean) < 3 * np.hypot(reward.stderr, score.stderr)
    mean, error = result.summary.loc["inventory"]
    assert abs(mean) < 3 * error


def test_a_horizon_longer_than_any_session_is_refused(small):
    with pytest.raises(ValueError, match="horizon of 300 s gives 0; the longest session has 11 s"):
        replay(small, linear(sm.Market(), 2.0))


def test_the_figures_show_the_results(tape):
    ticks = read_ticks(*tape)
    fit = calibrate(ticks)
    law = plot_calibration(fit).axes[0].lines[-1]
    assert law.get_ydata() == pytest.approx(fit.rate * np.exp(-fit.fill_decay * law.get_xdata()))
    result = replay(ticks, linear(replace(fit.market, horizon=60.0), 0.05))
    bars = plot_replays({"flat": result}).axes[0].patches
    assert bars[-1].get_height() == pytest.approx(result.profit.mean)
