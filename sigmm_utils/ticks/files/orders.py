"""Prints as market orders: joined to the quote that they met, signed, and merged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, take
from sigmm_utils.ticks.files.clock import SECOND, Nanoseconds
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.strays import far_prints
from sigmm_utils.ticks.files.vendors import BUY, SELL, UNSIGNED

ROUNDING = 1e-12  # prices this close, as a share of their size, are the same price
SWEEP_WINDOWS = (1e-5, 1e-4, 1e-3)  # seconds
FEW_SWEEPS, MANY_SWEEPS = 0.01, 0.05  # shares of the orders: worth merging, and worth a warning
CLEAR_WINDOW = 1.03  # the most by which a window ten times as long may multiply the prints merged


class _Trades(NamedTuple):
    time: Nanoseconds
    side: NDArray[np.int8]
    price: Floats
    size: Floats


class _Quotes(NamedTuple):
    time: Nanoseconds
    bid: Floats
    ask: Floats


def to_orders(
    prints: Arrays, quotes: Arrays, merge_within: float | None, notes: Notes
) -> tuple[Arrays, NDArray[np.int8]]:
    """The market orders, and each print's side, which is UNSIGNED if it is part of none.

    An order has a time, side, price (the farthest), size, mid, spread and depth.
    """
    if merge_within is None:
        first_orders = _merge(take(prints, slice(SAMPLE)), quotes, 0.0)[0]
        merge_within = _sweep_window(first_orders, notes)
    orders, sides, early, at_mid = _merge(prints, quotes, merge_within)
    if (far := far_prints(prints, quotes, orders)).any():
        notes.count("prints far outside a book that did not move", far)
        orders, near_sides, early, at_mid = _merge(take(prints, ~far), quotes, merge_within)
        sides[far], sides[~far] = UNSIGNED, near_sides
    orders["depth"] = orders["price"] - orders["mid"]
    orders["depth"] *= orders["side"]
    notes.dropped["prints before the first quote"] += early
    notes.dropped["unsigned prints at the mid"] += at_mid
    unsigned = np.count_nonzero(prints["side"] == UNSIGNED)
    window = f"within {merge_within:g} s" if merge_within else "with one time stamp"
    notes.remarks.append(
        f"{len(sides):,} prints, merged when on one side and {window}"
        + (f"; {unsigned:,} signed by their side of the mid" if unsigned else "")
    )
    return orders, sides


def _merge(prints: Arrays, quotes: Arrays, window: float) -> tuple[Arrays, NDArray, int, int]:
    room = {role: np.empty_like(values) for role, values in prints.items()}
    mid, spread = np.empty((2, len(prints["time"])))
    sides = prints["side"].copy()
    count, early, at_mid = _gather(
        _Trades(**prints | {"side": sides}),
        _Quotes(quotes["time"], quotes["bid"], quotes["ask"]),
        round(window * SECOND),
        _Trades(**room),
        mid,
        spread,
    )
    return take(room | {"mid": mid, "spread": spread}, slice(count)), sides, early, at_mid


def _sweep_window(orders: Arrays, notes: Notes) -> float:
    """The seconds that hold a sweep's prints, if a window ten times as long would add no more.

    In most real markets the waits come in all lengths, and the window is the user's choice.
    """
    waits = [np.diff(orders["time"][orders["side"] == side]) / SECOND for side in (BUY, SELL)]
    wait = np.concatenate(waits)
    apart = wait[wait > 10 * SWEEP_WINDOWS[-1]]
    if len(wait) < 50 or not len(apart):
        return 0.0
    rate = np.log(2) / np.median(apart)

    def beyond_chance(window: float) -> float:
        close = np.mean(wait <= window)
        return float(close - (1 - close) * np.expm1(rate * window))

    for window in SWEEP_WINDOWS:
        swept = beyond_chance(window)
        is_clear = beyond_chance(10 * window) < CLEAR_WINDOW * swept
        if swept > max(FEW_SWEEPS, 5 / len(wait)) and is_clear:
            return window
    if (swept := beyond_chance(SWEEP_WINDOWS[-1])) > MANY_SWEEPS:
        notes.warnings.append(
            f"{swept:.0%} of the orders come within 1 ms of the last on their side. If those are "
            "the prints of one sweep, the rate is too high: merge_within=0.001 joins them, and "
            "merge_within=0 keeps them apart"
        )
    return 0.0


@kernel
def _gather(
    prints: _Trades, quotes: _Quotes, window: int, orders: _Trades, mids: Floats, spreads: Floats
) -> tuple[int, int, int]:
    """Fill in the orders. Count them, the prints before any quote, and those with no side.

    A print joins the order of the last print on its side, if that is within `window`.
    """
    count = early = at_mid = 0
    met = -1
    buying = selling = (-1, 0)  # each side's latest order, and the time of its last print
    for row, time in enumerate(prints.time):
        # Strictly before: a quote with the trade's own time stamp already shows the trade.
        while met + 1 < len(quotes.time) and quotes.time[met + 1] < time:
            met += 1
        if met < 0:
            early += 1
            prints.side[row] = UNSIGNED
            continue
        price, size = prints.price[row], prints.size[row]
        bid, ask = quotes.bid[met], quotes.ask[met]
        side = prints.side[row] or _side_of_mid(price, (bid + ask) / 2)
        prints.side[row] = side
        if side == UNSIGNED:
            at_mid += 1
            continue
        order, last_print = buying if side == BUY else selling
        if order >= 0 and time - last_print <= window:
            orders.price[order] = side * max(side * price, side * orders.price[order])
            orders.size[order] += size
        else:
            order, count = count, count + 1
            orders.time[order], orders.side[order] = time, side
            orders.price[order], orders.size[order] = price, size
            mids[order], spreads[order] = (bid + ask) / 2, ask - bid
        buying, selling = ((order, time), selling) if side == BUY else (buying, (order, time))
    return count, early, at_mid


@inline
def _side_of_mid(price: float, mid: float) -> int:
    noise = ROUNDING * abs(mid)
    return BUY if price - mid > noise else SELL if mid - price > noise else UNSIGNED
