"""Columns, quotes and trades in the forms that people have give the clean tape back."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.ticks import calibrate, read_ticks


def some(frame, share):
    return np.random.default_rng(0).random(len(frame)) < share


def in_order(*frames):
    return pd.concat(frames).sort_values("time", kind="stable").reset_index(drop=True)


def widened(quotes, below, above):
    return quotes.assign(bid=(quotes["bid"] - below).round(2), ask=(quotes["ask"] + above).round(2))


@pytest.mark.parametrize(
    ("price", "size", "first"),
    [
        ("{side}_price_{n}", "{side}_size_{n}", 1),
        ("{side}{n}", "{side}Vol{n}", 0),
        ("L{n}-{side}Price", "L{n}-{side}Size", 1),
        ("{side}s[{n}].price", "{side}s[{n}].amount", 0),
        ("{side}_px_{n:02}", "{side}_sz_{n:02}", 0),
    ],
)
def test_the_best_level_is_found_in_any_order(clean, assert_same, price, size, first):
    trades, quotes = clean
    book = {"time": quotes["time"]}
    for level in 2, 10, 0, 1:
        deeper = widened(quotes, level / 100, level / 100)
        for side in "ask", "bid":
            book[size.format(side=side, n=first + level)] = quotes[f"{side}_size"] + level
            book[price.format(side=side, n=first + level)] = deeper[side]
    ticks = read_ticks(trades, pd.DataFrame(book))
    assert_same(ticks)
    assert f"bid={price.format(side='bid', n=first)}" in str(ticks)


@pytest.mark.parametrize(
    ("name", "sale", "purchase"),
    [
        ("buyer_maker", True, False),
        ("isBuyerMaker", "t", "f"),
        ("Was the buyer the maker", "Yes", "No"),
        ("is_seller_maker", 0, 1),
        ("taker_buy", "false", "true"),
    ],
)
def test_spellings_of_the_makers_flag(clean, assert_same, name, sale, purchase):
    trades, quotes = clean
    flags = trades["side"].map({"sell": sale, "buy": purchase})
    ticks = read_ticks(trades.drop(columns="side").assign(**{name: flags}), quotes)
    assert_same(ticks)
    assert "signed by" not in str(ticks) and f"={name}" in str(ticks)


def test_each_side_may_be_best_on_another_venue(clean, assert_same):
    trades, quotes = clean
    halved = quotes.assign(bid_size=quotes["bid_size"] / 2)
    venues = [
        widened(halved, 0, 0.01).assign(EX="N"),
        widened(quotes, 0.01, 0).assign(EX="P"),
        widened(halved, 0, 0.03).assign(EX="Z"),
        quotes[some(quotes, 0.1)].assign(bid=0.0, ask=0.0, EX="M"),
    ]
    ticks = read_ticks(trades, in_order(*venues))
    assert_same(ticks)
    assert "across 4 venues" in str(ticks)
    assert_same(read_ticks(trades, [venues[0], venues[1], venues[2]]))


ROWS = st.tuples(st.integers(0, 2), st.integers(0, 3), st.integers(0, 3), st.integers(1, 9))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(ROWS, min_size=4, max_size=20))
def test_the_book_across_venues_matches_a_slow_one(rows):
    rows, standing, expected = [(3, 3, 3, 1), *rows], {}, []
    for venue, below, above, size in rows:
        standing[venue] = 99 - below, 101 + above, size
        bids, asks, sizes = np.transpose(list(standing.values()))
        at_best = sizes[bids == bids.max()].sum(), sizes[asks == asks.min()].sum()
        expected.append([bids.max(), asks.min(), *at_best])
    quotes = pd.DataFrame(
        [(t, v, 99 - below, 101 + above, n, n) for t, (v, below, above, n) in enumerate(rows)],
        columns=["time", "venue", "bid", "ask", "bid_size", "ask_size"],
    )
    ticks = read_ticks(pd.DataFrame({"time": [0.5, 3.5], "price": 110}), quotes)
    assert ticks.quotes.drop(columns="time").to_numpy().tolist() == expected


def test_a_venue_that_falls_silent_does_not_hold_the_book(clean, right):
    trades, quotes = clean
    silent = widened(quotes[:500], 0.02, 0.02).assign(venue="M")
    ticks = read_ticks(trades, in_order(quotes.assign(venue="N"), silent))
    assert np.mean(ticks.orders["mid"] == right.orders["mid"]) > 0.99


def test_best_quotes_that_only_name_a_venue_are_left_alone(clean, assert_same):
    trades, quotes = clean
    named = quotes.assign(exchange=np.random.default_rng(0).choice(list("NPQ"), len(quotes)))
    assert_same(read_ticks(trades, named))


@pytest.mark.parametrize(("below", "above"), [(2.5, 1.0), (0.3, 0.01)])
def test_venues_in_a_column_of_an_unknown_name_can_be_mapped(clean, assert_same, below, above):
    trades, quotes = clean
    rows = in_order(widened(quotes, below, above).assign(desk="far"), quotes.assign(desk="near"))
    assert_same(read_ticks(trades, rows, columns={"venue": "desk"}))


@pytest.mark.parametrize("blank", [np.nan, 0.0, -1.0, 999_999.99])
def test_one_side_a_row(clean, assert_same, blank):
    trades, quotes = clean
    bids, asks = quotes.assign(ask=blank, ask_size=0), quotes.assign(bid=blank, bid_size=0)
    assert_same(read_ticks(trades, in_order(bids, asks)))


def test_a_column_that_says_which_side_a_row_is(clean, assert_same):
    trades, quotes = clean
    sides = [
        quotes[["time"]].assign(type=side.upper(), price=quotes[side], size=quotes[f"{side}_size"])
        for side in ("bid", "ask")
    ]
    assert_same(read_ticks(trades, in_order(*sides).rename(columns={"type": "side"})))
    assert_same(read_ticks(in_order(*sides, trades.drop(columns="side").assign(type="TRADE"))))


@pytest.mark.parametrize(
    "odd",
    [
        *({"bid": bid} for bid in (-1, 0, 0.01, -9_999_999_999, 92.0)),
        *({"ask": ask} for ask in (-1, 999.99, 99_999, 199_999.99, 2**31 - 1, 1.797e308)),
        {"bid": 99_999.0, "ask": 99_999.99},
        {"bid": 0.01, "ask": 2000},
    ],
    ids=str,
)
def test_absent_sides_and_stubs_are_no_quotes(clean, assert_same, odd):
    trades, quotes = clean
    extra = quotes[some(quotes, 0.03)].assign(**odd)
    ticks = read_ticks(trades, in_order(quotes, extra))
    assert_same(ticks)
    assert sum(ticks.dropped.values()) == len(extra)


@pytest.mark.parametrize("level", [-1.0, 0.0, 9999.0])
def test_a_market_may_really_trade_at_zero_or_at_nines(clean, right, level):
    shift = level - clean[1]["bid"].median().round(2)
    moved = [
        frame.assign(**(frame.filter(["price", "bid", "ask"]) + shift).round(2)) for frame in clean
    ]
    ticks = read_ticks(*moved)
    assert not ticks.dropped and len(ticks.quotes) == len(right.quotes)


@pytest.mark.parametrize(("step", "share"), [(0.005, 0.04), (0.005, 0.25), (0.0001, 0.05)])
def test_a_few_quotes_between_the_ticks_leave_the_tick(clean, step, share):
    trades, quotes = clean
    odd = quotes.assign(ask=(quotes["ask"] + step * some(quotes, share)).round(4))
    assert read_ticks(trades, odd).tick == 0.01


@pytest.mark.parametrize("tick", [0.005, 0.25, 1 / 64, 0.03, 5.0, 1e-8])
def test_a_true_tick_is_kept(clean, tick):
    scaled = [f.assign(**f.filter(["price", "bid", "ask"]) * 100 * tick) for f in clean]
    assert read_ticks(*scaled).tick == tick


@pytest.mark.parametrize("no_size", [0, np.nan])
def test_rows_that_repeat_the_last_price_are_no_trades(clean, assert_same, no_size):
    rows = in_order(clean[1], clean[0].drop(columns="side"))
    assert_same(read_ticks(rows.ffill().assign(size=rows["size"].fillna(no_size))))
    ticks = read_ticks(rows.ffill().dropna())
    assert "dropped rows that repeat the last trade" in str(ticks)
    assert len(ticks.orders) == pytest.approx(len(clean[0]), rel=0.1)


@pytest.mark.parametrize(
    ("column", "on", "off"), [("EX", "N", "D"), ("venue", "ARCA", "FINRA TRF"), ("trf_id", 0, 201)]
)
def test_prints_off_the_exchanges(clean, assert_same, column, on, off):
    trades, quotes = clean
    extra = trades[100:400].assign(time=trades["time"] + 0.05, **{column: off})
    marked = in_order(trades.assign(**{column: on}), extra)
    ticks = read_ticks(marked, quotes)
    assert_same(ticks)
    assert ticks.dropped == {"prints made off the exchanges": 300}
    assert len(read_ticks(marked, quotes, keep_off_exchange=True).orders) == len(trades) + 300


@pytest.mark.parametrize("apart", [2e-6, 4e-5, 3e-4])
def test_a_sweep_is_one_order_and_keeps_its_prints(clean, right, apart):
    trades, quotes = clean
    first = trades.assign(price=right.orders.eval("mid + side * spread / 2").round(2).to_numpy())
    swept = in_order(first, trades.assign(time=trades["time"] + apart))
    ticks = read_ticks(swept, quotes)
    fit, expected = calibrate(ticks), calibrate(right)
    assert (fit.rate, fit.fill_decay) == pytest.approx((expected.rate, expected.fill_decay), 2e-3)
    assert ticks.prints["price"].tolist() == swept["price"].tolist() and not ticks.warnings
    assert len(read_ticks(swept, quotes, merge_within=0).orders) == len(swept)


def test_sweeps_of_no_clear_length_are_left_to_the_option(clean):
    trades, quotes = clean
    apart = 10 ** np.random.default_rng(0).uniform(-6, -1, len(trades))
    swept = in_order(trades, trades.assign(time=trades["time"] + apart))
    assert "with one time stamp (see merge_within)" in str(read_ticks(swept, quotes))
