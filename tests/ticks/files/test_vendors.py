"""Each vendor's layout, written from made-up ticks, gives those ticks back."""

import numpy as np
import pandas as pd
import pytest

from sigmm_utils.ticks import read_ticks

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
