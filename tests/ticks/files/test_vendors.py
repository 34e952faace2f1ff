"""Each vendor's layout, written from made-up ticks, gives those ticks back."""

import numpy as np
import pandas as pd
import pytest

from sigmm_utils.ticks import calibrate, read_ticks

EPOCH_MS = 1_709_510_400_000


def milliseconds(frame):
    return EPOCH_MS + (frame["time"] * 1000).round().astype("int64")


def fixed(prices, scale):
    return (prices * scale).round().astype("int64")


def events(tape):
    """Trades and quotes as one stream, each row with the book that then stood."""
    rows = pd.concat(tape).sort_values("time", kind="stable").reset_index(drop=True)
    is_trade = rows["price"].notna()
    rows[["bid", "ask"]] = rows[["bid", "ask"]].ffill()
    return rows.assign(price=rows["price"].fillna(rows["bid"])), is_trade, rows["side"] == "buy"


def lobster(tape):
    rows, is_trade, buys = events(tape)
    messages = {"time": rows["time"], "type": np.where(is_trade, 4, 1), "order_id": 7, "size": 1}
    messages |= {"price": fixed(rows["price"], 1e4), "direction": np.where(buys, -1, 1)}
    book = {"ask_price_1": fixed(rows["ask"], 1e4), "ask_size_1": 100}
    book |= {"bid_price_1": fixed(rows["bid"], 1e4), "bid_size_1": 100}
    return [pd.DataFrame(messages), pd.DataFrame(book)]


def binance(tape):
    trades, quotes = tape
    prints = {"id": trades.index, "price": trades["price"], "qty": 1.0, "quote_qty": 2.5}
    prints |= {"time": milliseconds(trades) * 1000, "is_buyer_maker": trades["side"] == "sell"}
    book = {"update_id": quotes.index, "best_bid_price": quotes["bid"], "best_bid_qty": 1.5}
    book |= {"best_ask_price": quotes["ask"], "best_ask_qty": 2.5}
    book |= {"transaction_time": milliseconds(quotes), "event_time": milliseconds(quotes) + 9}
    return [pd.DataFrame(prints), pd.DataFrame(book).sample(frac=1, random_state=0)]


def binance_aggregated(tape):
    prints, book = binance(tape)
    prints = prints.drop(columns="quote_qty").rename(columns={"time": "transact_time"})
    prints.insert(3, "first_trade_id", 5)
    prints.insert(4, "last_trade_id", 6)
    return [prints, book]


def databento(tape):
    rows, is_trade, buys = events(tape)
    stamps = milliseconds(rows) * 10**6
    frame = {"ts_recv": stamps + 10**8, "ts_event": stamps, "action": np.where(is_trade, "T", "A")}
    frame |= {"side": np.where(buys, "B", "A"), "price": fixed(rows["price"], 1e9), "size": 1}
    frame |= {"bid_px_00": fixed(rows["bid"], 1e9), "ask_px_00": fixed(rows["ask"], 1e9)}
    return [pd.DataFrame(frame)]


def databento_tbbo(tape):
    return [frame[frame["action"] == "T"] for frame in databento(tape)]


def tardis(tape):
    def stamped(frame):
        stamps = milliseconds(frame) * 1000
        names = {"size": "amount", "ask": "ask_price", "bid": "bid_price"}
        rest = frame.drop(columns="time").rename(columns=names).iloc[:, ::-1]
        return rest.assign(exchange="x", symbol="Y", timestamp=stamps, local_timestamp=stamps + 99)

    return list(map(stamped, tape))


def lean(tape):
    trades, quotes = (frame.assign(time=milliseconds(frame) - EPOCH_MS) for frame in tape)
    marks = {"exchange": "N", "condition": "1", "suspicious": 0}
    prints = trades[["time"]].assign(price=fixed(trades["price"], 1e4), size=1, **marks)
    blank = quotes[["time"]].assign(bid=0, bid_size=0, ask=0, ask_size=0, **marks)
    bids = blank.assign(bid=fixed(quotes["bid"], 1e4), bid_size=300)
    asks = blank.assign(ask=fixed(quotes["ask"], 1e4), ask_size=500, exchange="P")
    return [prints, pd.concat([bids, asks]).sort_index(kind="stable")]


def read(folder, frames, header=True):
    paths = [folder / f"{number}.csv" for number in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        frame.to_csv(path, index=False, header=header)
    return read_ticks(*paths)


@pytest.mark.parametrize(
    ("write", "header", "vendor"),
    [
        (lobster, True, "LOBSTER"),
        (lobster, False, "LOBSTER"),
        (binance, True, "Binance"),
        (binance, False, "Binance"),
        (binance_aggregated, True, "Binance"),
        (binance_aggregated, False, "Binance"),
        (databento, True, "Databento"),
        (databento_tbbo, True, "Databento"),
        (tardis, True, "Tardis"),
        (lean, False, "Lean"),
    ],
)
def test_layout(tmp_path, tape, write, header, vendor):
    ticks, expected = read(tmp_path, write(tape), header), read_ticks(*tape)
    assert f"{vendor} layout" in str(ticks)
    pd.testing.assert_frame_equal(ticks.orders, expected.orders)


def test_a_lobster_halt_is_not_time_observed_and_an_empty_side_is_no_quote(tmp_path, tape):
    messages, book = lobster(tape)
    halt, resume = 500, 700
    messages.loc[[halt, resume], ["type", "price"]] = [[7, -1], [7, 1]]
    book.loc[900, "ask_price_1"] = 9_999_999_999
    ticks = read(tmp_path, [messages, book], header=False)
    halted = messages["time"][resume] - messages["time"][halt]
    assert ticks.duration == pytest.approx(read_ticks(*tape).duration - halted)
    assert ticks.dropped["quotes with an empty side"] == 1


def test_a_lobster_pair_of_unequal_length_is_refused(tmp_path, tape):
    messages, book = lobster(tape)
    with pytest.raises(ValueError, match=r"1\.csv: has 50 rows for the .* cut off"):
        read(tmp_path, [messages, book[:50]], header=False)


def test_a_known_layout_fixes_the_unit_of_a_few_seconds(tmp_path, tape):
    frames = lobster([frame.assign(time=34_200 + frame["time"] / 100 % 10) for frame in tape])
    assert read(tmp_path, [frame[:100] for frame in frames], header=False).duration < 1


def test_a_hidden_execution_is_signed_from_the_quotes_once_its_side_is_masked(tmp_path, tape):
    messages, book = lobster(tape)
    hidden = (messages["type"] == 4) & (messages.index % 3 == 0)
    messages.loc[hidden, ["type", "direction"]] = 5, 1
    ticks = read(tmp_path, [messages, book], header=False)
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(*tape).orders)


def test_lobster_days_are_paired_by_name(tape, saved):
    days = {"2019-05-02": lobster(tape), "2019-05-01": [frame[:900] for frame in lobster(tape)]}
    messages = [saved(f[0], f"X_{day}_message_1.csv", header=False) for day, f in days.items()]
    books = [saved(f[1], f"X_{day}_orderbook_1.csv", header=False) for day, f in days.items()]
    ticks = read_ticks(messages, books[::-1])
    assert ticks.sessions[:, 0].tolist() == [0, 86_400] and ticks.origin.day == 1


def test_lean_drops_what_met_no_resting_order(tmp_path, tape):
    prints, book = lean(tape)
    odd = prints[50:51].assign(price=10**7, time=prints["time"][50] + 0.5)
    marks = {"exchange": "D"}, {"suspicious": 1}, {"condition": "20000040"}, {"time": 20_000_000}
    marks += {"condition": "4000"}, {"condition": "400001"}  # OutOfSequence and PriceVariation
    prints = pd.concat([prints, *(odd.assign(**mark) for mark in marks)])
    ticks = read(tmp_path, [prints.sort_values("time", kind="stable"), book], header=False)
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(*tape).orders)
    assert ticks.quotes[["bid_size", "ask_size"]].drop_duplicates().values.tolist() == [[300, 500]]
    assert ticks.dropped["prints of auctions, or reported late or at a special price"] == 3


@pytest.mark.parametrize(("tick", "blank"), [(0.25, 0), (1, None)])
def test_lean_futures_keep_their_prices_and_all_their_hours(tmp_path, tape, tick, blank):
    def futures(frame):
        prices = frame.filter(["price", "bid", "ask"])
        prices = (prices // 100 * tick + 15_000).where(prices > 0, blank)
        return frame.assign(**prices.convert_dtypes(), time=frame["time"] - 3e7, exchange="")

    prints, book = map(futures, lean(tape))
    ticks = read(tmp_path, [prints.assign(condition=""), book.drop(columns="condition")], False)
    expected = read_ticks(*tape).orders
    assert "Lean futures layout" in str(ticks) and ticks.tick == tick
    np.testing.assert_allclose(ticks.orders["mid"], expected["mid"] * 100 * tick + 15_000)


@pytest.mark.parametrize(
    ("names", "venue"),
    [
        ("BEST_BID BEST_ASK BEST_BIDSIZESHARES BEST_ASKSIZESHARES", ""),
        ("BEST_BID BEST_ASK Best_BidSizeShares Best_AskSizeShares", "_ _ BEST_BIDSIZ BEST_ASKSIZ"),
        ("BEST_BID BEST_ASK BEST_BIDSIZ BEST_ASKSIZ", "BID ASK BIDSIZ ASKSIZ"),
        ("Best_Bid_Price Best_Offer_Price Best_Bid_Size Best_Offer_Size", "Bid_Price Offer_Price"),
    ],
)
def test_the_best_quotes_of_taq_are_preferred_to_one_venues(clean, assert_same, names, venue):
    trades, quotes = clean
    book = quotes[["bid", "ask", "bid_size", "ask_size"]]
    other = dict(zip(venue.split(), book.add([-0.03, 0.02, 7, 7]).T.to_numpy(), strict=False))
    rows = quotes[["time"]].assign(SYM_ROOT="XYZ", EX=np.resize(list("NNP"), len(book)), **other)
    rows[names.split()] = book
    assert_same(read_ticks(trades, rows))
    if "BID" in other:
        assert_same(read_ticks(trades, rows.assign(QU_COND=np.resize(list("RRL"), len(book)))))
        assert "bid_size" not in read_ticks(trades, rows.iloc[:, :-2]).quotes
        chosen = read_ticks(trades, rows, columns={"bid": "BID", "ask": "ASK", "venue": None})
        assert (chosen.quotes["bid_size"] % 100 == 7).all()


@pytest.mark.parametrize(("suffix", "symbol"), [("A", "XYZ.A"), (None, "XYZ")])
def test_share_classes_are_instruments_of_their_own(clean, assert_same, saved, suffix, symbol):
    def both(frame):
        frame = frame.assign(time=frame["time"] + 34_200)
        dearer = frame.assign(**frame.filter(["price", "bid", "ask"]) + 3, SYM_SUFFIX="B")
        return pd.concat([frame.assign(SYM_SUFFIX=suffix), dearer]).assign(
            SYM_ROOT="XYZ", DATE=20240305
        )

    files = saved(both(clean[0]), "t.csv"), both(clean[1])
    with pytest.raises(ValueError, match=rf"\({symbol}, XYZ.B\); choose one with symbol"):
        read_ticks(*files)
    assert_same(read_ticks(*files, symbol=symbol))
    one_class = [frame.assign(SYM_ROOT="XYZ", SYM_SUFFIX="A") for frame in clean]
    assert_same(read_ticks(*one_class, symbol="XYZ"))


def test_a_databento_bbo_row_is_dated_at_the_end_of_its_interval(tmp_path, tape):
    (events,) = databento(tape)
    trades = events[events["action"] == "T"].drop(columns=["bid_px_00", "ask_px_00"])
    ends = (events["ts_event"] // 10**9 + 1) * 10**9
    bbo = events.assign(ts_recv=ends).drop_duplicates("ts_recv", keep="last").drop(columns="action")
    bbo = bbo.astype({"ts_event": "uint64"})
    bbo.iloc[0, 1] = 2**64 - 1
    ticks = read(tmp_path, [trades, bbo])
    times = ticks.origin.value + np.rint(ticks.quotes["time"] * 1e9).astype("int64")
    assert times.tolist() == bbo["ts_recv"].tolist()
    with pytest.raises(ValueError, match="only quotes found"):
        read(tmp_path, [bbo])


@pytest.mark.parametrize("in_memory", [True, False])
def test_databento_rows_without_a_time_are_dropped_and_the_rest_stay_exact(saved, tape, in_memory):
    (events,) = databento(tape)
    events["ts_event"] = (events["ts_event"] + 1).astype("uint64")
    rows = pd.concat([events[:1].assign(ts_event=np.uint64(2**64 - 1)), events])
    ticks = read_ticks(rows if in_memory else saved(rows, "mbp.csv"))
    assert ticks.dropped == {"rows without a time": 1} and ticks.origin.value % 1000 == 1


def test_databento_publishers_are_venues(tmp_path, tape):
    (events,) = databento(tape)
    far = events[::2].assign(action="A", bid_px_00=10**7, ask_px_00=10**11, publisher_id=39)
    reported = events[::9].assign(action="T", bid_px_00=2**63 - 1, ask_px_00=2**63 - 1)
    rows = pd.concat([events.assign(publisher_id=41), far, reported.assign(publisher_id=82)])
    ticks = read(tmp_path, [rows.sort_index(kind="stable")])
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(*tape).orders)


@pytest.mark.parametrize("symbol", [{}, {"symbol": "ES.c.0"}])
def test_a_new_instrument_id_is_a_roll_and_not_a_price_move(tmp_path, tape, symbol):
    (events,) = databento(tape)
    later = events.index >= len(events) // 2
    moved = events[["price", "bid_px_00", "ask_px_00"]].add(50 * 10**9 * later, axis=0)
    ticks = read(tmp_path, [events.assign(**moved, instrument_id=118 + later, **symbol)])
    fit, expected = calibrate(ticks), calibrate(read_ticks(*tape))
    assert len(ticks.sessions) == 2 and ticks.orders["depth"].abs().max() < 1
    assert fit.volatility == pytest.approx(expected.volatility, rel=0.02)
    with pytest.raises(ValueError, match=r"several instruments \(0, 1\)"):
        read(tmp_path, [events.assign(instrument_id=events.index % 2, **symbol)])


@pytest.mark.parametrize("symbol", [{}, {"symbol": "XYZ"}])
@pytest.mark.parametrize("numbers", [(27, 28, 27), (5, 6, 7)])
def test_an_instrument_id_holds_for_one_day(tmp_path, tape, numbers, symbol):
    days = [
        databento([frame.assign(time=frame["time"] + 86_400 * day) for frame in tape])[0]
        for day in range(3)
    ]
    ticks = read_ticks(
        [rows.assign(instrument_id=n, **symbol) for rows, n in zip(days, numbers, strict=True)]
    )
    assert "roll" not in str(ticks)
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(days).orders)


@pytest.mark.parametrize("publisher", [103, 104, 106])
def test_databento_trades_off_the_market(tmp_path, tape, publisher):
    (events,) = databento(tape)
    blocks = events[::9].assign(action="T", bid_px_00=2**63 - 1, ask_px_00=2**63 - 1)
    rows = pd.concat([events.assign(publisher_id=101), blocks.assign(publisher_id=publisher)])
    ticks = read(tmp_path, [rows.sort_index(kind="stable")])
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(*tape).orders)


def test_a_book_that_databento_marks_as_maybe_bad_is_not_time_observed(tmp_path, tape):
    (events,) = databento(tape)
    ticks = read(tmp_path, [events.assign(flags=128 + 4 * events.index.isin(range(500, 700)))])
    lost = (events["ts_event"][700] - events["ts_event"][500]) / 1e9
    assert ticks.duration == pytest.approx(read_ticks(*tape).duration - lost)
    assert "MAYBE_BAD_BOOK" in ticks.warnings[0] and not ticks.doubts
    assert "MAYBE_BAD_BOOK" in read(tmp_path, [events.assign(flags=132)]).doubts[0]


def test_ts_event_alone_does_not_make_a_file_databentos(tmp_path, tape):
    def stamped(frame, scale):
        prices = fixed(frame.filter(["price", "bid", "ask"]), scale)
        return frame.assign(**prices, ts_event=milliseconds(frame) * 10**6).drop(columns="time")

    assert read(tmp_path, [stamped(frame, 1e8) for frame in tape]).tick == 1e6
    book = stamped(tape[1], 1e9).rename(columns={"bid": "bid_px_00", "ask": "ask_px_00"})
    assert read(tmp_path, [stamped(tape[0], 1e9).assign(rtype=0), book]).tick == 0.01
