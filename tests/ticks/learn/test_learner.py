"""The learner against tapes whose optimum is known, and its parts against independent answers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm
from sigmm_utils.ticks.known_tapes import known_tapes
from sigmm_utils.ticks.learn.depth_profile import DepthProfile
from sigmm_utils.ticks.learn.inventory import Objective, holding_time, inventory_values

# Short episodes give many of them, and so small errors, for few quotes.
MARKET = sm.Market(
    sm.Poisson(2.0), sm.Bachelier(0.1), 4.0, horizon=60.0, risk_aversion=2.0, max_inventory=5
)
TAPES = known_tapes(MARKET)
TAPES["drift"] = replace(TAPES["impact"], market=replace(MARKET, flow=sm.Poisson((2.5, 1.5))))


def recorded(ticks):
    return sm.RecordedMarket(ticks, 60.0, 5, MARKET.inventory_penalty, latency=0.0, queue="back")


@cache
def trained(name):
    return sm.train(recorded(TAPES[name].ticks(6_000, seed=0)))


@pytest.mark.parametrize("name", ["impact", "signal", "drift"])
def test_it_earns_nearly_the_optimum_on_a_fresh_tape(name):
    score = sm.evaluate(recorded(TAPES[name].ticks(18_000, seed=1)), trained(name).policy)
    assert score.stderr < 0.03 * TAPES[name].optimum
    assert abs(score.mean - 0.99 * TAPES[name].optimum) < 3 * score.stderr


def test_it_finds_the_signal_and_sees_none_where_there_is_none():
    words = trained("signal").policy.by_word()
    assert words["bid"]["imbalance"] == -words["ask"]["imbalance"] > 0
    assert "imbalance" in trained("signal").summary
    assert trained("plain").choices["level"] == 0 and "none is used" in trained("plain").summary


def test_it_stands_aside_where_every_fill_loses():
    run, fresh = trained("toxic"), recorded(TAPES["toxic"].ticks(600, seed=1))
    assert run.policy.stands_aside and "does not quote" in run.summary
    assert not fresh.replay(run.policy).episodes["fills"].any()
    assert sm.evaluate(fresh, sm.always_join(60.0, 5)).mean < 0


def test_a_policy_that_fails_its_check_is_kept_and_its_loss_is_told_in_money():
    assert "of spread, then lost" in trained("toxic").summary
    turning = [
        TAPES[name].ticks(seconds, 0) for name, seconds in (("plain", 2_000), ("toxic", 1_000))
    ]
    first, second = ((each.prints.copy(), each.quotes.copy()) for each in turning)
    rise = round(first[1]["bid"].iloc[-1] - second[1]["bid"].iloc[0], 3)
    for table in second:
        table["time"] += 2_000
        table[table.columns.intersection(["price", "bid", "ask"])] += rise
    market = recorded(
        sm.read_ticks(*map(pd.concat, zip(first, second, strict=True)), time_unit="s")
    )
    run = sm.train(market, letters=())
    with pytest.warns(UserWarning, match="trained on these ticks"):
        held_out = sm.evaluate(market, run.rejected).rewards[-round(len(market.starts) / 3) :]
    assert run.policy.stands_aside and run.held_out == sm.Estimate.of_series(held_out)
    assert run.held_out.mean < 0 and "as the price moved" in run.summary


def test_the_level_of_a_signal_changes_nothing():
    trades, quotes = sm.simulate_ticks(MARKET, 3_000, quote_interval=0.25)
    ahead = quotes["bid"].to_numpy()[np.searchsorted(quotes["time"], quotes["time"] + 2) - 1]
    runs = [
        sm.train(
            recorded(sm.read_ticks(trades, quotes.assign(x=ahead + level), signals=["x"])), level=1
        )
        for level in (0, 30_000)
    ]
    explained = [run.forecasts["explained"].max() for run in runs]
    assert explained[0] == pytest.approx(explained[1], rel=1e-6) and explained[0] > 0.2
    assert runs[1].policy.by_word()["bid"]["signal:x"] == 0  # a wandering level is not read


def test_nested_words_are_tried_and_can_be_asked_for():
    assert trained("plain").forecasts["nested"].sum() == 1
    run = sm.train(recorded(TAPES["signal"].ticks(1_500, seed=0)), level=1, nested=True)
    assert run.choices["nested"] and any(
        term.startswith("(") for term in run.policy.by_word()["ask"]
    )


def test_it_stops_quoting_the_one_side_that_does_not_pay():
    trades, quotes = sm.simulate_ticks(MARKET, 6_000, quote_interval=0.1)
    buys = trades[trades["side"] == "buy"]
    depths = buys["price"] - sm.read_ticks(trades, quotes, time_unit="s").mid(buys["time"])
    moved = np.r_[0, (1.5 * depths).round(3).cumsum()]  # each buy moves the mid past its own price
    trades["price"] += moved[np.searchsorted(buys["time"], trades["time"])]
    for side in ("bid", "ask"):
        quotes[side] += moved[np.searchsorted(buys["time"], quotes["time"], "right")]
    policy = sm.train(recorded(sm.read_ticks(trades, quotes, time_unit="s")), letters=()).policy
    ask, bid = policy.start().update(0.0, book=(100.0, 100.001))
    assert ask == np.inf and bid < np.inf


def test_it_learns_from_a_signal_of_the_users_in_any_unit():
    trades, quotes = sm.simulate_ticks(
        MARKET, 6_000, book_size=500, signal_std=0.2, signal_reversion=0.25
    )
    lean = (quotes.pop("bid_size") - quotes.pop("ask_size")).astype(float)
    slopes = []
    for scale, shift in ((1.0, 0.0), (-1e-3, 50.0)):
        frames = (trades, quotes.assign(lead=scale * lean + shift))
        market = recorded(sm.read_ticks(*frames, time_unit="s", signals=["lead"]))
        run = sm.train(market, level=1, memory=())
        slopes.append(scale * run.policy.by_word()["bid"]["signal:lead"])
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-6) and slopes[0] > 0
    assert run.held_out.mean > 1.2 * sm.train(market, letters=()).held_out.mean


def test_it_learns_to_join_where_the_spread_is_one_tick_and_the_queue_decides():
    calm = sm.Market(sm.Poisson(2.0), sm.Bachelier(0.0005), fill_decay=1e4, tick=0.01)
    ticks = sm.read_ticks(*sm.simulate_ticks(calm, 3_000, book_size=3), time_unit="s")
    assert sm.calibrate(ticks).fill_decay is None
    earlier, later = (sm.RecordedMarket(part, 60.0) for part in ticks.split(0.6))
    assert earlier.inventory_penalty > 0
    result = later.replay(sm.train(earlier).policy)
    assert result.profit.mean > 5 * result.profit.stderr > 0
    assert (result.fills["cause"] == "queue").mean() > 0.9
    assert sm.train(replace(earlier, fee=0.006)).policy.stands_aside  # a fee of over half a tick


def test_the_value_of_inventory_is_the_exact_one_on_the_true_rates():
    market, offsets = sm.Market(risk_aversion=0.002), np.arange(0, 60, 0.05)
    rates = np.tile(0.517 * np.exp(-0.2 * offsets), (2, 1))
    profile = DepthProfile(offsets, rates, 0 * rates, np.zeros(1), np.zeros(1), drift=0.0)
    objective = Objective(300.0, 10, market.inventory_penalty, fee=0.0, closing_fee=0.0)
    times, values = inventory_values(profile, objective)
    assert (times[0], times[-1]) == (0, 300)
    assert values[0, 10] == pytest.approx(sm.solve(market).value, rel=1e-4)
    # Where V is −aq², a unit is held for a/φ seconds.
    curvature = values[0, 10] - values[0, 11]
    held = holding_time(profile, objective)
    assert held == pytest.approx(curvature / objective.penalty, rel=0.05)
