"""Prints as market orders: joined to the quote that they met, signed, and merged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils._support.threads import in_threads
from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, take
from sigmm_utils.ticks.files.clock import SECOND, Nanoseconds
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.strays import far_prints
from sigmm_utils.ticks.files.vendors import BUY, SELL, UNSIGNED

PRICE_NOISE = 1e-12  # prices this close, as a share of their size, are the same price
SWEEP_WINDOWS = (1e-5, 1e-4, 1e-3)  # seconds
FEW_SWEEPS = 0.01  # the share of the orders from which they are worth merging
CLEAR_WINDOW = 1.03  # the most by which a window ten times as long may multiply the prints merged


class _Orders(NamedTuple):
    time: Nanoseconds
    side: NDArray[np.int8]
    price: Floats  # the farthest
    size: Floats
    mid: Floats
    spread: Floats
    depth: Floats


def to_orders(
    prints: Arrays, quotes: Arrays, merge_within: float | None, notes: Notes
) -> tuple[Arrays, Arrays]:
    """The market orders, and the prints that they are made of, each with its side."""
    if merge_within is None:
        merge_within = _sweep_window(_merge(take(prints, slice(SAMPLE)), quotes, 0.0)[0])
    orders, signed = _merge(prints, quotes, merge_within)
    if (far := far_prints(prints, quotes, orders)).any():
        notes.count("prints far outside a book that did not move", far)
        orders, signed = _merge(take(prints, ~far), quotes, merge_within)
    notes.count("unsigned prints at the mid", at_mid := signed["side"] == UNSIGNED)
    unsigned = np.count_nonzero(prints["side"] == UNSIGNED)
    window = f"within {merge_within:g} s" if merge_within else "with one time stamp"
    notes.remarks.append(
        f"{len(far):,} prints, merged when on one side and {window} (see merge_within)"
        + (f"; {unsigned:,} signed by their side of the mid" if unsigned else "")
    )
    return orders, take(signed, ~at_mid)


def _merge(prints: Arrays, quotes: Arrays, window: float) -> tuple[Arrays, Arrays]:
    # The first touch of fresh memory costs more than the merging, so threads share it.
    room = in_threads(np.ones_like, [prints.get(role, prints["price"]) for role in _Orders._fields])
    orders = dict(zip(_Orders._fields, room, strict=True))
    signed = prints | {"side": prints["side"].copy()}
    book = quotes["time"], quotes["bid"], quotes["ask"]
    count = _gather(tuple(signed.values()), book, round(window * SECOND), _Orders(**orders))
    return take(orders, slice(count)), signed


def _sweep_window(orders: Arrays) -> float:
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
    return 0.0


@kernel
def _gather(prints: tuple, quotes: tuple, window: int, orders: _Orders) -> int:
    """Sign the prints, fill in the orders, and count those. A quote comes before the first print.

    A print joins the order of the last print on its side, if that is within `window`.
    """
    (times, sides, prices, sizes), (quoted, bids, asks) = prints, quotes
    count = met = 0
    buying = selling = (-1, 0)  # each side's latest order, and the time of its last print
    for row, time in enumerate(times):
        # Strictly before: a quote with the trade's own time stamp already shows the trade.
        while met + 1 < len(quoted) and quoted[met + 1] < time:
            met += 1
        side, price, mid = sides[row], prices[row], (bids[met] + asks[met]) / 2
        if side == UNSIGNED and abs(price - mid) > PRICE_NOISE * abs(mid):
            side = sides[row] = BUY if price > mid else SELL
        if side == UNSIGNED:
            continue
        order, last_print = buying if side == BUY else selling
        if order < 0 or time - last_print > window:
            order, count = count, count + 1
            orders.time[order], orders.side[order], orders.size[order] = time, side, 0.0
            orders.mid[order], orders.spread[order] = mid, asks[met] - bids[met]
        else:
            price = side * max(side * price, side * orders.price[order])
        orders.price[order], orders.depth[order] = price, side * (price - orders.mid[order])
        orders.size[order] += sizes[row]
        buying, selling = ((order, time), selling) if side == BUY else (buying, (order, time))
    return count
