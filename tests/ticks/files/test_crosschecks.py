"""Flaws that could show a false profit are mended to the clean tape, or doubted with a remedy."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.ticks import Ticks, read_ticks

PRICES = ["price", "bid", "ask"]
SIZES = ["bid_size", "ask_size"]


class Tape(tuple):
    """Trades and quotes, which are read only once."""

    @cached_property
    def ticks(self):
        return read_ticks(*self)


@pytest.fixture(scope="module")
def tape():
    """A book one cent wide, whose sizes fall with each trade and whose price moves now and then."""
    random, count = np.random.default_rng(11), 6000
    times = 36_000 + np.cumsum(random.integers(20, 600, count)) / 1000
    side, is_trade = random.choice([-1, 1], count), random.random(count) < 0.3
    size, moves = 100 * random.integers(1, 6, count), ~is_trade & (random.random(count) < 0.2)
    bid = 5000 + np.cumsum(side * moves)
    shown = np.empty((count, 2))
    for row in range(count):
        hit = int(side[row] > 0)
        if is_trade[row] and row and shown[row - 1, hit] > size[row]:
            shown[row] = shown[row - 1]
            shown[row, hit] -= size[row]
        else:
            shown[row] = 100 * random.integers(10, 40, 2)
    sides = np.where(side > 0, "buy", "sell")
    trades = {"time": times, "price": (bid + (side > 0)) / 100, "size": size, "side": sides}
    quotes = pd.DataFrame({"time": times, "bid": bid / 100, "ask": (bid + 1) / 100})
    quotes[SIZES] = shown
    return Tape([pd.DataFrame(trades)[is_trade][1:], quotes])


def in_order(*frames):
    return pd.concat(frames).sort_values("time", kind="stable").reset_index(drop=True)


def assert_clean(ticks, tape):
    right = tape.ticks if isinstance(tape, Tape) else read_ticks(*tape)
    assert ticks.warnings == right.warnings == () and ticks.tick == right.tick
    for name in "orders", "prints", "quotes":
        pd.testing.assert_frame_equal(getattr(ticks, name), getattr(right, name), check_exact=True)


def doubt(*frames, **options):
    ticks = read_ticks(*frames, **options)
    (said,) = ticks.doubts
    assert said in ticks.warnings and ticks.split()[1].doubts == ticks.doubts
    return said


def repriced(frames, change):
    return [frame.assign(**change(frame.filter(PRICES), frame["time"])) for frame in frames]


@pytest.mark.parametrize("lot", [5, 100, 1000, 0.01])
def test_the_lot_is_measured_and_quote_lot_settles_it(tape, lot):
    trades, quotes = tape
    lots = quotes.assign(**quotes[SIZES] / lot)
    ticks = read_ticks(trades, lots)
    assert_clean(ticks, tape)
    assert f"quoted sizes multiplied by {lot:g}," in str(ticks)
    assert_clean(read_ticks(trades, lots, quote_lot=lot), tape)
    vouched = read_ticks(trades, lots, quote_lot=1)
    assert not vouched.doubts and vouched.quotes["bid_size"].equals(lots["bid_size"])


def test_lots_are_doubted_in_a_book_that_ignores_the_trades(tape):
    assert "quote_lot=100," in doubt(tape[0], tape[1].assign(bid_size=12, ask_size=12))
    assert not read_ticks(tape[0], tape[1].assign(bid_size=150, ask_size=150)).warnings


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("unit", [1, 0.001])
def test_a_running_total_gives_the_sizes_back(tape, days, unit):
    trades, quotes = tape[0].assign(size=(tape[0]["size"] * unit).round(3)), tape[1].iloc[:, :3]
    day = np.arange(len(trades)) * days // len(trades)
    totals = trades.assign(size=trades.groupby(day)["size"].cumsum())
    assert_clean(read_ticks(totals, quotes), (trades, quotes))


@pytest.mark.parametrize("name", [str, int, "f3a-{}".format])
@pytest.mark.parametrize("rows", [slice(None), slice(40, 45)])
def test_a_trade_whose_id_has_come_before_counts_once(tape, saved, name, rows):
    trades = tape[0].assign(trade_id=[name(10**17 + row) for row in tape[0].index])
    ticks = read_ticks(saved(in_order(trades, trades[rows]), "t.csv"), tape[1])
    assert_clean(ticks, tape)
    assert ticks.dropped == {"prints that repeat an earlier id": len(trades[rows])}


def test_an_id_that_numbers_something_else_drops_nothing(tape):
    assert_clean(read_ticks(tape[0].assign(id=7), tape[1]), tape)


@pytest.mark.parametrize(("factor", "side"), [(1.04, "buy"), (0.99, "sell"), (10, "buy")])
def test_prints_far_from_a_still_book_are_dropped(tape, factor, side):
    trades, quotes = tape
    far = trades[5::50].assign(
        time=trades["time"] + 0.002, price=trades["price"] * factor, side=side
    )
    ticks = read_ticks(in_order(trades, far), quotes)
    assert_clean(ticks, tape)
    assert ticks.dropped == {"prints far outside a book that did not move": len(far)}


def test_prints_a_few_spreads_outside_a_still_book_are_doubted(tape):
    trades, quotes = tape[0].drop(columns="side"), tape[1]
    blocks = trades[5::50].assign(time=trades["time"] + 0.002, price=trades["price"] + 0.08)
    assert "several spreads outside" in doubt(in_order(trades, blocks), quotes)


def test_a_sweep_that_the_book_follows_is_kept(tape):
    sweep = tape[0].query("side == 'buy'")["time"].iloc[300]
    frames = repriced(tape, lambda prices, time: prices.add(0.5 * (time >= sweep), axis=0))
    ticks = read_ticks(*frames)
    assert not ticks.dropped and ticks.orders["depth"].max() == pytest.approx(0.505)


def test_late_reports_and_stale_rows_are_doubted(tape):
    trades, quotes = tape
    late = trades.assign(time=trades["time"] + 20 * (np.arange(len(trades)) % 25 == 0))
    assert "late reports" in doubt(in_order(late), quotes)
    stale = quotes[:-100:100].assign(time=quotes["time"][100::100].to_numpy() - 1e-6)
    assert "stale rows" in doubt(trades, in_order(quotes, stale))


@pytest.mark.parametrize("step", [5, 40_000])
def test_a_clock_that_steps_back_is_doubted(tape, step):
    dated = [f.assign(time=1.7e9 + f["time"] - step * (f["time"] > 37_000)) for f in tape]
    assert re.search(r"steps back by (\d|[34]\d,\d+) s", read_ticks(*dated).doubts[-1])


def test_rows_that_are_merely_unsorted_are_not(tape):
    trades, quotes = tape
    assert_clean(read_ticks(trades, pd.concat([quotes[::2], quotes[1::2]])), tape)
    assert_clean(read_ticks(trades, quotes.iloc[np.r_[:50, 51:90, 50, 90:6000]]), tape)


@pytest.mark.parametrize("role", SIZES)
def test_sizes_with_a_minus_sign(tape, role):
    assert_clean(read_ticks(tape[0], tape[1].assign(**{role: -tape[1][role]})), tape)


@pytest.mark.parametrize("other_side", [0, np.nan])
def test_volume_traded_on_each_side_is_no_queue(tape, other_side):
    rows = pd.merge_asof(tape[0], tape[1].drop(columns=SIZES), "time", allow_exact_matches=False)
    bought = rows["side"] == "buy"
    volumes = {"BidVolume": ~bought, "AskVolume": bought}
    ticks = read_ticks(
        rows.assign(**{k: rows["size"].where(v, other_side) for k, v in volumes.items()})
    )
    assert "bid_size" not in ticks.quotes and "BidVolume and AskVolume" in ticks.warnings[0]


@pytest.mark.parametrize("which", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize("places", [None, 6])
def test_prices_once_held_in_single_precision(tape, saved, which, places):
    noisy = repriced(tape, lambda prices, _: prices.astype("f4").astype(float).round(places or 20))
    frames = [(noisy if number in which else tape)[number] for number in (0, 1)]
    assert_clean(read_ticks(saved(frames[0], "t.csv"), saved(frames[1], "q.csv")), tape)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(
    tick=st.sampled_from([1 / 512, 1 / 1024, 3 / 512, 1 / 96, 0.0025, 1e-5, 0.01, 12.5, 1000]),
    level=st.sampled_from([0, 10**5, 10**7]),
)
def test_the_tick_is_exact(tape, tick, level):
    frames = repriced(tape, lambda prices, _: ((100 * prices).round() + level) * tick)
    assert read_ticks(*frames).tick == tick


def test_the_tick_is_not_doubled_by_a_long_tape():
    cents = 10**4 + np.random.default_rng(0).choice([-1, 1], 240_000).cumsum()
    quotes = pd.DataFrame({"time": np.arange(len(cents)), "bid": cents - 1, "ask": cents + 1})
    empty = quotes[:0].assign(side=0, price=0.0, size=0.0)
    ticks = Ticks(empty, quotes / 100, np.array([[0, 1.0]]), pd.Timestamp(0), "", empty)
    assert ticks.tick == 0.01


@pytest.mark.parametrize("change", [36_200, 36_700, 37_600])
@pytest.mark.parametrize("wider_later", [True, False])
def test_a_tick_that_changes_is_found_with_its_time(tape, change, wider_later):
    level = tape[1].query(f"time < {change}")["bid"].iloc[-1]

    def stretched(prices, time):
        steps = np.where((time >= change) == wider_later, 1, 0.2)
        return ((prices - level).mul(steps, axis=0) + level).round(3)

    ticks = read_ticks(*repriced(tape, stretched))
    around = change - ticks.origin.value / 1e9 + np.array([-20, 20])
    assert ticks.tick_at(around).tolist() == [0.002, 0.01][:: 1 if wider_later else -1]


def test_marks_of_taq(tape):
    trades, quotes = tape[0].assign(TR_CORR="00", TR_SCOND="@F I"), tape[1].assign(QU_COND="R")
    trades.iloc[::7, -2] = "01"
    marks = [{"TR_CORR": code} for code in ("07", "08", "10", "12")]
    marks += [{"TR_SCOND": code} for code in ("Z", "@  W", " 4 B", "O", "@6 X", "  U")]
    void = [trades[9:11].assign(time=trades["time"] + 0.002, **mark) for mark in marks]
    closed = quotes[9:50].assign(time=quotes["time"] + 0.002, bid=49.0, QU_COND="N")
    ticks = read_ticks(in_order(trades, *void), in_order(quotes, closed))
    assert_clean(ticks, tape)
    assert sorted(ticks.dropped.values()) == [8, 12, 41]


def test_a_venue_whose_quote_is_not_firm_leaves_the_book(tape):
    trades, quotes = tape
    twin = quotes[:100].assign(EX="P", QU_COND=["R"] * 99 + ["L"])
    ticks = read_ticks(trades, in_order(quotes.assign(EX="N", QU_COND="R"), twin))
    assert ticks.quotes["bid_size"][99:].tolist() == quotes["bid_size"][99:].tolist()


@pytest.mark.parametrize(("name", "parts"), [("UpdateMillisec", 10**3), ("nanos", 10**9)])
def test_the_fraction_of_a_second_in_a_column_of_its_own(tape, saved, name, parts):
    def split(frame):
        whole, rest = np.divmod((frame["time"] * 1000).round().astype(int), 1000)
        return frame.assign(time=whole, **{name: rest * (parts // 1000)})

    assert_clean(read_ticks(saved(split(tape[0]), "t.csv"), split(tape[1])), tape)


@pytest.mark.parametrize("spelling", ["%Y%m%d %H%M%S %f0", "%Y%m%dT%H%M%S.%fZ", "%Y%m%d%H%M%S%f"])
def test_stamps_without_colons(tape, saved, spelling):
    def packed(frame):
        stamps = pd.to_datetime((1.7e12 + frame["time"] * 1000).round().astype(int), unit="ms")
        return frame.assign(time=stamps.dt.strftime(spelling).str.removesuffix("000"))

    assert_clean(read_ticks(saved(packed(tape[0]), "t.csv"), packed(tape[1])), tape)


def test_one_table_of_bids_asks_and_trades_in_both_places(tape):
    trades, quotes = tape
    sides = [
        quotes[["time"]].assign(type=side, price=quotes[side], size=quotes[f"{side}_size"])
        for side in ("bid", "ask")
    ]
    rows = in_order(trades.drop(columns="side").assign(type="trade"), *sides)
    assert_clean(read_ticks(rows, rows.copy()), tape)


@pytest.mark.parametrize("in_memory", [True, False])
def test_the_symbol_is_found_under_any_name(tape, saved, in_memory):
    trades, quotes = tape
    mixed = in_order(quotes.assign(book="AB"), quotes.assign(book="XY", bid=3.0, ask=3.5))
    assert_clean(
        read_ticks(trades, mixed if in_memory else saved(mixed, "q.csv"), symbol="AB"), tape
    )


@pytest.mark.filterwarnings("error")
def test_a_single_quote_is_read_without_a_warning_from_numpy():
    sides = np.resize([1, -1], 100)
    times = np.random.default_rng(0).uniform(0.1, 1.9, 100).cumsum()
    trades = pd.DataFrame({"time": times, "price": 100 + sides / 100, "side": sides})
    quotes = pd.DataFrame({"time": [0.0], "bid": 99.99, "ask": 100.01})
    assert len(read_ticks(trades, quotes, max_gap=200).orders) == 100


def test_the_delay_advised_includes_the_one_given(clean):
    said = doubt(clean[0].assign(time=clean[0]["time"] + 2.5), clean[1], quote_delay=-1)
    assert float(re.search(r"quote_delay=(\S+)", said)[1]) == pytest.approx(-2.5, rel=0.1)


def test_single_precision_in_one_file_of_several(tape, saved):
    trades, quotes = tape
    last = trades[-200:].assign(price=trades["price"].astype("f4").astype(float))
    assert_clean(read_ticks([trades[:-200], saved(last, "t.csv")], quotes), tape)


@pytest.mark.parametrize("in_memory", [True, False])
@pytest.mark.parametrize(("wanted", "other"), [("F", "T"), (7203, 6758)])
def test_instruments_under_a_likely_name_are_never_mixed(tape, saved, in_memory, wanted, other):
    others = repriced(tape, lambda prices, _: prices - 30)
    mixed = [
        in_order(mine.assign(product=wanted), theirs.assign(product=other))
        for mine, theirs in zip(tape, others, strict=True)
    ]
    mixed = mixed if in_memory else [saved(mixed[0], "t.csv"), saved(mixed[1], "q.csv")]
    assert_clean(read_ticks(*mixed, symbol=wanted), tape)
    with pytest.raises(ValueError, match="holds several instruments"):
        read_ticks(*mixed)
    with pytest.raises(ValueError, match="has no rows of XY"):
        read_ticks(*mixed, symbol="XY")


def test_sizes_signed_by_their_side(tape):
    trades, quotes = tape
    signs = np.where(trades["side"] == "buy", 1, -1)
    assert_clean(read_ticks(trades.assign(size=signs * trades["size"]), quotes), tape)
