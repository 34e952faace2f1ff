"""Prints as market orders: joined to the quote that they met, signed, and merged."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.clock import SECOND, Nanoseconds
from sigmm_utils.ticks.files.streams import take
from sigmm_utils.ticks.files.table import BUY, SELL, SIGN_FROM_QUOTES, UNSIGNED, Arrays
from sigmm_utils.ticks.files.text import Fault

ROUNDING = 1e-12  # prices this close, as a share of their size, are the same price
_LAG = 100  # orders, after which a market has forgotten which side of the mid it traded on


class _Trades(NamedTuple):
    time: Nanoseconds
    side: NDArray[np.int8]
    price: Floats
    size: Floats


class _Quotes(NamedTuple):
    time: Nanoseconds
    bid: Floats
    ask: Floats


def to_orders(prints: Arrays, quotes: Arrays, merge_within: float, dropped: Counter[str]) -> Arrays:
    """Time, side, price (the farthest), size, mid, spread and depth of each market order.

    Each print is given its side, which stays UNSIGNED if it is part of no order.
    """
    room = {role: np.empty_like(values) for role, values in prints.items()}
    mid, spread = np.empty((2, len(prints["time"])))
    count, early, at_mid = _gather(
        _Trades(**prints),
        _Quotes(quotes["time"], quotes["bid"], quotes["ask"]),
        round(merge_within * SECOND),
        _Trades(**room),
        mid,
        spread,
    )
    dropped.update({"prints before the first quote": early, "unsigned prints at the mid": at_mid})
    orders = take(room | {"mid": mid, "spread": spread}, slice(count))
    orders["depth"] = orders["price"] - orders["mid"]
    orders["depth"] *= orders["side"]
    _check_match(orders)
    return orders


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


def _persistence(distance: np.ndarray) -> float:
    """Near 0 for a market's own trades, and near 1 if their distance from the mid is a drift."""
    distance = np.clip(distance, *np.quantile(distance, [0.02, 0.98]))
    return (distance[_LAG:] @ distance[:-_LAG]) / (distance[_LAG:] @ distance[_LAG:] or 1.0)


def _check_match(orders: Arrays) -> None:
    """Refuse trades and quotes that cannot be of one market at one time."""
    sample = take(orders, slice(200_000))
    backward = sample["depth"] < -ROUNDING * np.abs(sample["mid"])
    if len(backward) >= 3 * _LAG and _persistence(sample["price"] - sample["mid"]) > 0.7:
        raise Fault(
            "the trades stay on one side of the quotes for long stretches; "
            "check that both have the same instrument, price unit and time zone"
        )
    if len(backward) >= 30 and (wrong := backward.mean()) > 0.35:
        raise Fault(
            f"{wrong:.0%} of the orders buy below the mid or sell above it, so the clocks differ "
            f"or side is not the taker's; {SIGN_FROM_QUOTES}"
        )
