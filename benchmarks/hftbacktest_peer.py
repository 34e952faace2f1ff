"""Always join the best quotes, in hftbacktest. It runs in that package's own environment.

`replay.py` calls it with a file of ticks, and it writes its fills, profit and time into a second
file. It imports nothing of sigmm.
"""

import sys
import time

import hftbacktest as hft
import numpy as np
from numba import njit

SECOND = 10**9
CLOCK = SECOND // 10
REPEATS = 5


def depth_rows(bids: list, asks: list, bid_sizes: list, ask_sizes: list) -> np.ndarray:
    """Best quotes, in ticks, as changes to a full book: (quote, side, price, size).

    A price that the best quote has left behind it keeps the size that it last showed.
    """
    rows = [(0, 1, bids[0], bid_sizes[0]), (0, -1, asks[0], ask_sizes[0])]
    for n in range(1, len(bids)):
        rows.extend([(n, 1, gone, 0.0) for gone in range(bids[n - 1], bids[n], -1)])
        rows.extend([(n, -1, gone, 0.0) for gone in range(asks[n - 1], asks[n])])
        if bids[n] != bids[n - 1] or bid_sizes[n] != bid_sizes[n - 1]:
            rows.append((n, 1, bids[n], bid_sizes[n]))
        if asks[n] != asks[n - 1] or ask_sizes[n] != ask_sizes[n - 1]:
            rows.append((n, -1, asks[n], ask_sizes[n]))
    return np.array(rows)


def events_of(tape: dict) -> np.ndarray:
    """Trades come before the quotes of their time stamp, and the maker sees both late."""
    bids, asks = (np.rint(tape[name] / tape["tick"]).astype(np.int64) for name in ("bid", "ask"))
    columns = (bids, asks, tape["bid_size"], tape["ask_size"])
    quote, side, level, size = depth_rows(*(column.tolist() for column in columns)).T
    kinds = np.repeat([hft.TRADE_EVENT, hft.DEPTH_EVENT], [len(tape["side"]), len(side)])
    sides = np.where(np.r_[tape["side"], side] > 0, hft.BUY_EVENT, hft.SELL_EVENT)
    events = np.zeros(len(kinds), hft.event_dtype)
    events["ev"] = kinds | sides | hft.EXCH_EVENT | hft.LOCAL_EVENT
    events["exch_ts"] = np.rint(np.r_[tape["time"], tape["quote_time"][quote.astype(int)]] * SECOND)
    events["local_ts"] = events["exch_ts"] + round(tape["latency"] * SECOND)
    events["px"], events["qty"] = (
        np.r_[tape["price"], level * tape["tick"]],
        np.r_[tape["size"], size],
    )
    events = events[np.argsort(events["exch_ts"], kind="stable")]
    # The last quote is shown twice more, which leaves time to close the position.
    later = np.repeat(events[events["ev"] & 0xFF == hft.DEPTH_EVENT][-1:], 2)
    later["exch_ts"] = later["local_ts"] = events["local_ts"][-1] + SECOND * np.array([10, 20])
    return np.concatenate([events, later])


@njit
def always_join(backtest, on_clock, size, end, fills):  # noqa: ANN001, ANN201
    """Keep one post-only order at each best quote. Note each fill's time, side and price."""
    ids, count = np.array([0, 1]), 0
    while True:
        status = backtest.elapse(CLOCK) if on_clock else backtest.wait_next_feed(True, 60 * SECOND)
        if status == 1 or backtest.current_timestamp > end:
            return count
        depth, orders = backtest.depth(0), backtest.orders(0)
        for side in range(2):
            best = depth.best_ask if side == 0 else depth.best_bid
            order = orders.get(ids[side])
            if order is not None and order.status in (hft.NONE, hft.NEW):
                if order.cancellable and abs(order.price - best) > depth.tick_size / 2:
                    backtest.modify(0, ids[side], best, size, False)
                continue
            if order is not None and order.status == hft.FILLED:
                fills[count] = order.exch_timestamp / SECOND, float(side), order.exec_price
                count += 1
            ids[side] += 2
            if side == 0:
                backtest.submit_sell_order(0, ids[side], best, size, hft.GTX, hft.LIMIT, False)
            else:
                backtest.submit_buy_order(0, ids[side], best, size, hft.GTX, hft.LIMIT, False)


def run(tape: dict, events: np.ndarray, on_clock: bool) -> tuple[np.ndarray, float, float]:
    latency = round(tape["latency"] * SECOND)
    asset = (
        hft.BacktestAsset()
        .data([events])
        .linear_asset(1.0)
        .constant_order_latency(latency, latency)
        .risk_adverse_queue_model()
        .no_partial_fill_exchange()
        .trading_qty_fee_model(float(tape["fee"]), float(tape["taker_fee"]))
        .tick_size(float(tape["tick"]))
        .lot_size(1.0)
        .roi_lb(0.9 * tape["bid"].min())
        .roi_ub(1.1 * tape["ask"].max())
    )
    backtest, fills = hft.ROIVectorMarketDepthBacktest([asset]), np.empty((len(events), 3))
    began = time.process_time()
    count = always_join(
        backtest, on_clock, float(tape["order_size"]), events["local_ts"][-3], fills
    )
    seconds = time.process_time() - began
    if held := backtest.position(0):
        close = backtest.submit_sell_order if held > 0 else backtest.submit_buy_order
        close(0, 2**40, 0.0, abs(held), hft.GTC, hft.MARKET, True)
    state = backtest.state_values(0)
    assert state.position == 0
    profit = state.balance - state.fee
    backtest.close()
    return fills[:count], seconds, profit


def main(paths: list[str]) -> None:
    for path in paths:
        tape = dict(np.load(path))
        results = {}
        for place, latency in enumerate(tape["latencies"].tolist()):
            tape["latency"] = latency
            events = events_of(tape)
            results[f"fills_{place}"], _, results[f"profit_{place}"] = run(tape, events, False)
            if place == 0:  # it is given the quicker of waking at every event and on a clock
                ways = (False, True) * REPEATS
                results["seconds"] = min(run(tape, events, on_clock)[1] for on_clock in ways)
        np.savez(f"{path}.peer.npz", **results)


if __name__ == "__main__":
    main(sys.argv[1:])
