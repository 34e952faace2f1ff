"""Sizes and fees by hand, the list of trades, and what a replay says of its own limits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.ticks import Ticks

JOIN = sm.always_join(20.0, 5)


def by_hand(buys, quotes=()):
    """The market opens 100 at 102, with 500 shown. `buys` are (time, price, size)."""
    rows = [(0, 100, 102), *quotes]
    book = pd.DataFrame(rows, columns=["time", "bid", "ask"], dtype=float)
    prints = pd.DataFrame(buys, columns=["time", "price", "size"], dtype=float).assign(side=1)
    book = book.assign(bid_size=500.0, ask_size=500.0)
    return Ticks(prints, book, np.array([[0, 20.0]]), pd.Timestamp(0), "by hand", prints)


@pytest.fixture(scope="module")
def ticks(tape):
    trades, quotes = tape
    return sm.read_ticks(trades, quotes.assign(bid_size=2, ask_size=2))


def test_an_order_fills_once_the_size_ahead_and_its_own_have_traded():
    def times(buys):
        result = sm.replay(by_hand(buys), JOIN, tick=1, order_size=100)
        return result.fills["time"].tolist()

    assert times([(1, 102, 599)]) == []
    assert times([(1, 102, 600)]) == [1]
    assert times([(1, 102, 540), (2, 102, 30), (3, 102, 30), (4, 102, 599), (5, 102, 1)]) == [3, 5]
    assert times([(1, 103, 1)]) == [1]


@pytest.mark.parametrize(
    ("fees", "paid"),
    [
        ({"fee": -0.1}, [-10, 10]),
        ({"fee": 0.1}, [10, 10]),
        ({"fee": -0.1, "taker_fee": 0.3}, [-10, 30]),
        ({"fee": -0.5, "taker_fee": 7, "fee_unit": "bp"}, [-0.51, 7.28]),
    ],
)
def test_closing_is_a_trade_that_pays_the_takers_fee(fees, paid):
    ticks = by_hand([(1, 103, 600)], [(9, 101, 104)])
    result = sm.replay(ticks, JOIN, tick=1, order_size=100, **fees)
    listed = result.trades[["time", "side", "price", "size", "cause"]].to_numpy().tolist()
    assert listed == [[1, "sell", 102, 100, "through"], [20, "buy", 104, 100, "closing"]]
    assert result.trades["fee"].tolist() == pytest.approx(paid)
    assert result.profit.mean == pytest.approx(-200 - sum(paid))
    assert result.messages == 2 + 1 + 2 + 2  # to open, after the fill, at the move, and to cancel


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    rules=st.fixed_dictionaries(
        {
            "queue": st.sampled_from(["track", "back", "front"]),
            "order_size": st.sampled_from([None, 0.25, 100]),
            "fee": st.floats(-1, 1),
            "taker_fee": st.none() | st.floats(0, 5),
            "fee_unit": st.sampled_from(["price", "bp"]),
        }
    )
)
def test_the_listed_trades_give_the_profit(ticks, rules):
    result = sm.replay(ticks, JOIN, **rules)
    trades = result.trades
    sold = trades["size"].where(trades["side"] == "sell", -trades["size"])
    cash = np.bincount(
        trades["episode"], sold * trades["price"] - trades["fee"], len(result.episodes)
    )
    assert cash == pytest.approx(result.episodes["profit"], abs=1e-8) and len(trades) > 100
    assert not np.bincount(trades["episode"], sold).any()


@pytest.mark.parametrize(
    "bad", [{"order_size": 0}, {"taker_fee": np.nan}, {"fee_unit": "%"}, {"fee": 1e300}]
)
def test_a_bad_size_or_fee_is_refused_by_name(ticks, bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        sm.replay(ticks, JOIN, **bad)


def test_a_fixed_rule_meets_a_tracked_queue_and_a_millisecond(ticks):
    bare, told = sm.replay(ticks, JOIN), sm.replay(ticks, JOIN, queue="track", latency=0.001)
    assert bare.episodes.equals(told.episodes) and "latency=0.001, queue='track'" in repr(bare)
    with pytest.raises(ValueError, match="a rule of replay"):
        sm.replay(ticks, JOIN, latncy=0)


def test_a_replay_says_what_flatters_it_and_nothing_else(ticks):
    assert sm.replay(ticks, JOIN).notes == ()
    queue, latency = sm.replay(ticks, JOIN, queue="back", latency=0).notes
    assert 'queue="back"' in queue and "latency of 0" in latency
    assert "overstated" in sm.replay(ticks, JOIN, order_size=100).notes[0]
    warned = replace(ticks, warnings=("the clock is late",))
    assert sm.replay(warned, JOIN).notes == ("The reader warns: the clock is late.",)


@pytest.mark.parametrize("queue", ["track", "back", "front"])
def test_the_maker_never_quotes_between_the_marks_that_the_quotes_keep_to(ticks, queue):
    improving = replace(JOIN, distances=np.array([-0.001]))
    result = sm.replay(ticks, improving, tick=0.001, queue=queue, latency=0.001)
    assert result.fills.equals(sm.replay(ticks, JOIN, queue=queue, latency=0.001).fills)
    assert any("grid of up to 0.01" in note for note in result.notes)


@pytest.mark.parametrize("queue", ["track", "front"])
@pytest.mark.parametrize("shift", [1e7, 1e9])
def test_the_level_of_the_price_changes_no_fill(ticks, queue, shift):
    def fills(shift):
        quotes, prints = ticks.quotes.copy(), ticks.prints.copy()
        quotes[["bid", "ask"]] = (quotes[["bid", "ask"]] + shift).round(2)
        prints["price"] = (prints["price"] + shift).round(2)
        moved = replace(ticks, quotes=quotes, prints=prints, orders=prints)
        return sm.replay(moved, JOIN, tick=0.01, queue=queue).fills[["time", "side", "cause"]]

    assert fills(shift).equals(fills(0))
