"""Each rule of the tracked queue, on a scene small enough to follow by hand.

The maker quotes from time 0, when the market is 100 at 102 with 500 shown on each side. Most
scenes look at the ask, and each is played again in a mirror, where it is a scene of the bid.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm
from sigmm_utils.ticks import Ticks

HORIZON = 20.0
OPENING = (0, 100, 102, 500, 500)
WIDER = [(0.5, 99, 103, 500, 500)]  # with room to improve both sides


def scene(buys, quotes=(), sizes=True, mirrored=False):
    """`buys` are (time, price, size), and `quotes` are (time, bid, ask, bid size, ask size)."""
    names = ["time", "bid", "ask", "bid_size", "ask_size"]
    book = pd.DataFrame([OPENING, *quotes], columns=names, dtype=float)
    prints = pd.DataFrame(buys, columns=["time", "price", "size"], dtype=float).assign(side=1)
    if mirrored:
        book = book.set_axis(["time", "ask", "bid", "ask_size", "bid_size"], axis=1)
        book[["bid", "ask"]] = 202 - book[["bid", "ask"]]
        prints = prints.assign(price=202 - prints["price"], side=-1)
    book = book if sizes else book[names[:3]]
    orders = prints.drop_duplicates("time")
    return Ticks(orders, book, np.array([[0, HORIZON]]), pd.Timestamp(0), "scene", prints=prints)


def behind_best(ticks, cap=5):
    return replace(sm.always_join(HORIZON, cap), distances=np.array([float(ticks)]))


JOIN = behind_best(0)


@pytest.fixture(params=[False, True], ids=["ask", "bid"])
def fills(request):
    """Plays a scene, and gives the time, price and cause of each fill on the side it is about."""
    mirrored = request.param

    def play(buys, quotes=(), policy=JOIN, latency=0.0, sizes=True):
        ticks = scene(buys, quotes, sizes, mirrored)
        filled = sm.replay(ticks, policy, tick=1.0, latency=latency).fills
        filled = filled[filled["side"] == ("bid" if mirrored else "ask")]
        prices = 202 - filled["price"] if mirrored else filled["price"]
        return list(zip(filled["time"], prices, filled["cause"], strict=True))

    return play


def test_rule_1_an_order_arrives_two_latencies_after_the_event_that_it_answers(fills):
    sweeps = [(time, 103, 1) for time in (0.9, 1.0, 1.1, 2.0, 2.1, 2.2)]
    assert [time for time, *_ in fills(sweeps, latency=0.5)] == [1.1, 2.2]


def test_rule_1_the_old_order_can_be_hit_until_its_move_arrives(fills):
    rise = [(5, 101, 104, 500, 500)]
    assert fills([(5.9, 103, 1)], rise, latency=0.5) == [(5.9, 102, "through")]
    assert fills([(6.1, 103, 1)], rise, latency=0.5) == []


def test_rule_1_a_move_of_an_order_that_has_filled_does_not_break_the_cap(fills):
    buys, rise = [(5.5, 103, 1), (6.2, 110, 1), (9, 110, 1)], [(5, 101, 104, 500, 500)]
    assert fills(buys, rise, behind_best(0, cap=1), latency=0.5) == [(5.5, 102, "through")]


def test_rule_1_an_order_that_would_cross_on_arrival_is_rejected(fills):
    jump = [(0.5, 103, 105, 500, 500)]
    assert fills([(1.2, 106, 1), (1.6, 106, 1)], jump, latency=0.5) == [(1.6, 105, "through")]


def test_rule_2_it_joins_behind_the_size_shown(fills):
    assert fills([(1, 102, 500)]) == []
    assert fills([(1, 102, 501)]) == [(1, 102, "queue")]


def test_rule_2_it_is_first_where_it_improves_the_best_quote(fills):
    assert fills([(1, 102, 1)], WIDER, behind_best(-1)) == [(1, 102, "queue")]


def test_rule_2_behind_the_best_quote_it_takes_the_size_that_its_price_comes_to_show(fills):
    slow = {"policy": behind_best(1), "latency": 1.0}  # so that it is still at 103 until time 7
    assert fills([(3, 103, 10_000)], **slow) == []
    rise = [(5, 101, 103, 500, 40)]
    assert fills([(5.5, 103, 40), (6, 103, 1)], rise, **slow) == [(6, 103, "queue")]


def test_rule_3_trades_use_up_the_size_ahead(fills):
    buys = [(1, 102, 300), (2, 102, 100), (2, 102, 100), (3, 102, 1)]
    assert fills(buys) == [(3, 102, "queue")]


def test_rule_3_only_the_prints_at_its_price_count(fills):
    assert fills([(1, 101, 10_000), (1, 102, 500)]) == []


def test_rule_3_the_size_ahead_falls_with_the_size_shown_and_never_rises(fills):
    shown = [(1, 100, 102, 500, 200), (2, 100, 102, 500, 9_000)]
    assert fills([(3, 102, 200), (4, 102, 1)], shown) == [(4, 102, "queue")]


def test_rule_3_a_trade_and_the_quote_that_shows_it_count_once(fills):
    assert fills([(1, 102, 300), (2, 102, 200)], [(1, 100, 102, 500, 200)]) == []


def test_rule_3_fractions_that_add_up_to_the_size_ahead_do_not_fill(fills):
    buys = [(2, 102, 0.1), (3, 102, 0.1), (4, 102, 0.1), (5, 102, 0.001)]
    assert fills(buys, [(1, 100, 102, 500, 0.3)]) == [(5, 102, "queue")]


def test_rule_4_it_fills_at_its_own_price_when_traded_through_or_crossed(fills):
    assert fills([(1, 105, 1)]) == [(1, 102, "through")]
    assert fills([], [(1, 102, 103, 500, 500)]) == [(1, 102, "crossed")]
    assert fills([], [(1, 107, 109, 500, 500)]) == [(1, 102, "crossed")]
    assert fills([], [(1, 101, 103, 500, 500)]) == []


def test_rule_5_a_move_loses_the_place_and_staying_keeps_it(fills):
    buys = [(1, 102, 400), (5, 102, 101)]
    other_side_moves = [(2, 99, 102, 500, 500), (3, 100, 102, 500, 500)]
    own_side_moves = [(2, 100, 101, 500, 500), (3, 100, 102, 500, 500)]
    assert fills(buys, other_side_moves) == [(5, 102, "queue")]
    assert fills(buys, own_side_moves) == []


def test_rule_6_without_sizes_only_rule_4_fills_and_the_result_says_so(fills):
    assert fills([(1, 102, 10_000), (2, 103, 1)], sizes=False) == [(2, 102, "through")]
    assert fills([(1, 102, 1)], WIDER, behind_best(-1), sizes=False) == [(1, 102, "queue")]
    for sizes in (False, True):
        result = sm.replay(scene([(1, 102, 1)], sizes=sizes), JOIN, tick=1.0, latency=0)
        assert ("no sizes" in repr(result)) == ("no sizes" in result._repr_html_()) != sizes
    unsized = sm.replay(scene([(1, 102, np.nan)]), JOIN, tick=1.0, latency=0)
    assert unsized.fills.empty and "trades have no sizes" in repr(unsized)


def test_a_crossing_loses_at_once_in_the_accounts():
    ticks = scene([], [(4, 107, 109, 500, 500)])
    result = sm.replay(ticks, JOIN, tick=1.0, fee=-0.25, taker_fee=0.1, latency=0)
    assert result.episodes.iloc[0].to_dict() == pytest.approx(
        {
            "start": 0,
            "profit": 102 - 109 + 0.25 - 0.1,
            "spread": 1,
            "inventory": -7,
            "closing": -1,
            "fees": 0.15,
            "fills": 1,
            "exposure": 16,
        }
    )
    assert (result.markouts["mean"] == -7).all()


def test_a_size_of_zero_is_unknown_and_does_not_clear_the_queue(fills):
    blank = [(1, 100, 102, 0, 0)]
    assert fills([(2, 102, 400)], blank) == []
    assert fills([(2, 102, 400), (3, 102, 101)], blank) == [(3, 102, "queue")]
    result = sm.replay(scene([(2, 102, 400)], blank), JOIN, tick=1.0, latency=0)
    assert result.notes[0].startswith("50% of the quotes have no sizes")


@pytest.mark.parametrize(("scale", "tick"), [(0.9873, 1.0), (1.0, 0.3), (1 / 7, 0.142857)])
def test_quotes_that_are_not_whole_ticks_are_refused(scale, tick):
    ticks = scene([(2, 102, 1)])
    ticks.quotes[["bid", "ask"]] *= scale
    with pytest.raises(ValueError, match="needs quotes that are whole ticks"):
        sm.replay(ticks, JOIN, tick=tick, latency=0)


@pytest.mark.parametrize("tick", [0.5, 6.0])
def test_a_finer_tick_or_a_multiple_of_the_quotes_own_is_taken(tick):
    assert len(sm.replay(scene([(2, 110, 1)]), JOIN, tick=tick, latency=0).fills) == 1


def test_a_book_policy_never_puts_both_orders_at_the_mid():
    keen = replace(
        JOIN,
        distances=np.array([-1.0, 0.0]),
        rates=np.tile([10.0, 1.0], (2, 1)),
        markouts=np.ones((2, 2)),
    )
    assert keen.start().update(0.0, book=(100, 102)) == (0.0, 1.0)
    keener_to_buy = replace(keen, values=np.arange(11)[None] / 10)
    assert keener_to_buy.start().update(0.0, book=(100, 102)) == (1.0, 0.0)


def test_the_venue_rejects_an_order_that_would_meet_the_makers_other_one():
    market = sm.Market(horizon=HORIZON)
    at_the_mid = sm.SignaturePolicy.for_market(market, sm.Features(1), np.zeros((2, 4)))
    filled = [
        len(sm.replay(scene([(2, 102, 1)], (), True, side), at_the_mid, tick=1, latency=0).fills)
        for side in (False, True)
    ]
    assert filled == [1, 0]


@pytest.mark.parametrize("book", [(101, 99), (0, 100.01, 0, 5), (-5.0, 0, 5, 0)])
def test_the_live_quoter_refuses_a_crossed_or_half_empty_book(book):
    with pytest.raises(ValueError, match="two sides that do not cross"):
        JOIN.start().update(0.0, book=book)


def test_rounding_costs_no_episode():
    ticks = sm.read_ticks(*sm.simulate_ticks(sm.Market(), 6000), hours=("00:10", "01:10"))
    assert [len(sm.replay(half, sm.always_join()).episodes) for half in ticks.split(0.5)] == [6, 6]
