"""Joining, signing and merging, against a slow and plain version."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.ticks import read_ticks

STEPS = st.lists(st.tuples(st.integers(0, 3), st.integers(-4, 4)), min_size=3, max_size=25)


def slow_orders(trades, quotes, window):
    orders, latest = [], {}
    for time, price in trades:
        mid = [mid for when, mid in quotes if when < time][-1]
        if price == mid:
            continue
        side = 1 if price > mid else -1
        if side not in latest or time - latest[side][0] > window:
            orders.append({"time": time, "side": side, "mid": mid, "prices": []})
            latest[side] = time, orders[-1]
        latest[side] = time, latest[side][1]
        latest[side][1]["prices"].append(side * price)
    return [
        (o["time"], o["side"], len(o["prices"]), max(o["prices"]) - o["side"] * o["mid"])
        for o in orders
    ]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(STEPS, STEPS, st.sampled_from([0, 1, 2]))
def test_orders_match_the_slow_version(trade_steps, quote_steps, window):
    def series(first, steps):
        times = first + np.cumsum([0, *(wait for wait, _ in steps)])
        return list(zip(times, [100, *(100 + move for _, move in steps)], strict=True))

    trades, quotes = [*series(1, trade_steps), (90, 110)], [*series(0, quote_steps), (95, 100)]
    ticks = read_ticks(
        pd.DataFrame(trades, columns=["time", "price"]).assign(size=1),
        pd.DataFrame([(t, mid - 1, mid + 1) for t, mid in quotes], columns=["time", "bid", "ask"]),
        merge_within=window,
    )
    orders = ticks.orders.assign(time=ticks.orders["time"] + ticks.origin.timestamp())
    found = list(orders[["time", "side", "size", "depth"]].itertuples(index=False, name=None))
    assert found == slow_orders(trades, quotes, window)


def test_what_is_dropped_is_counted_by_cause(tape):
    trades, quotes = (frame.copy() for frame in tape)
    quotes.loc[10, "bid"] += 1
    quotes.loc[[20, 21], "bid"] = quotes["ask"]
    quotes.loc[[30, 31, 32], "ask"] = [np.nan, 0, np.nan]
    trades.loc[5, "price"] = 0
    assert read_ticks(trades, quotes).dropped == {
        "crossed quotes": 1,
        "locked quotes": 2,
        "quotes with an empty side": 3,
        "prints without a price": 1,
    }


@pytest.mark.parametrize("silent", [0, 1])
def test_a_silence_of_either_file_is_left_out(tape, silent):
    frames = list(tape)
    frames[silent] = frames[silent][~frames[silent]["time"].between(34_400, 34_600)]
    assert read_ticks(*frames).duration == pytest.approx(400, abs=4)
    assert read_ticks(*frames, max_gap=250).duration == pytest.approx(600, abs=4)


def test_split_shares_out_the_orders_and_the_time(tape):
    ticks = read_ticks(*tape)
    early, late = ticks.split(0.25)
    assert late.duration == pytest.approx(3 * early.duration)
    assert late.follows(early) and not early.follows(late) and not late.follows(ticks)
    assert early.quotes["time"].max() < late.sessions[0, 0]
    pd.testing.assert_frame_equal(
        pd.concat([early.orders, late.orders], ignore_index=True), ticks.orders
    )
    assert np.array_equal(late.mid(late.orders["time"]), ticks.mid(late.orders["time"]))


@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.integers(300_000, 300_007), st.sets(st.integers(1, 9), max_size=4))
def test_a_long_file_loses_each_gap_wherever_it_falls(rows, places):
    waits = np.full(rows, 20.0)  # a few of them together are longer than max_gap
    for place in places:
        waits[[place, 150_000 + place, -place]] = 1000.0
    times = 1_700_000_000 + np.cumsum(waits)
    prices = np.random.default_rng(0).choice([99.0, 101.0], rows)
    ticks = read_ticks(
        pd.DataFrame({"time": times, "price": prices}),
        pd.DataFrame({"time": times, "bid": 99.0, "ask": 101.0}),
        max_gap=50,
    )
    assert ticks.duration == 20 * (rows - 1 - 3 * len(places))
