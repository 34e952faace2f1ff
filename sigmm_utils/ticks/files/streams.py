"""Tables as two clean streams in time order, prints and quotes. Vendors' habits end here."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.ticks.files.clock import put_in_order, refuse_packed_times
from sigmm_utils.ticks.files.table import HALT, TRADE, Arrays, Table, blaming
from sigmm_utils.ticks.files.text import Fault

# Where a vendor writes whole numbers: how many make one unit, and what marks an empty side.
FIXED_POINT = {"LOBSTER": (1e4, 9_999_999_999), "Databento": (1e9, 9e18)}


class Streams(NamedTuple):
    prints: Arrays  # time, price, size, side
    quotes: Arrays  # time, bid, ask
    halts: NDArray[np.int64]  # rows of start and end


def take(arrays: Arrays, rows: slice | NDArray) -> Arrays:
    if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
        return arrays
    return {role: values[rows] for role, values in arrays.items()}


def to_streams(tables: Sequence[Table], dropped: Counter[str]) -> Streams:
    """Tell the trades from the quotes, in whichever order they were given, and clean both."""
    with_trades = [table for table in tables if table.layout.has_trades]
    with_quotes = [table for table in tables if table.layout.has_quotes]
    if not with_trades or not with_quotes:
        held, lacking = ("trades", "quotes") if with_trades else ("quotes", "trades")
        names = " and ".join(table.name for table in tables)
        raise ValueError(f"{names}: only {held} found; give a file of {lacking} too")
    trades = min(with_trades, key=lambda table: table.layout.has_quotes)
    quotes = next((table for table in with_quotes if table is not trades), trades)
    if "time" not in quotes.arrays:
        _share_times(trades, quotes)
    for table in tables:
        with blaming(table.name):
            _to_price_units(table)
            refuse_packed_times(table.arrays["time"])
            rows, remark = put_in_order(table.arrays["time"], table.arrays.pop("sequence", None))
        table.arrays = take(table.arrays, rows)
        table.remarks += [remark] if remark else []
    with blaming(quotes.name):
        return Streams(_prints(trades, dropped), _quotes(quotes, dropped), _halts(trades))


def _share_times(messages: Table, book: Table) -> None:
    """LOBSTER's book has no times: its row n is the state after message n."""
    if messages.layout.vendor != "LOBSTER":
        raise ValueError(f"{book.name}: has no time column; say which it is with columns")
    rows, expected = len(book.arrays["bid"]), len(messages.arrays["time"])
    if rows != expected:
        raise ValueError(
            f"{book.name}: has {rows:,} rows for the {expected:,} messages of {messages.name}; "
            "one is cut off, or they are not a pair"
        )
    book.arrays["time"] = messages.arrays["time"]


def _to_price_units(table: Table) -> None:
    if table.layout.vendor not in FIXED_POINT:
        return
    scale, empty = FIXED_POINT[table.layout.vendor]
    roles = [role for role in ("price", "bid", "ask") if role in table.arrays]
    for role in roles:
        table.arrays[role][np.abs(table.arrays[role]) >= empty] = np.nan
    sample = np.concatenate([table.arrays[role][:10_000] for role in roles])
    sample = np.abs(sample[~np.isnan(sample)])
    if len(sample) and (sample % 1 == 0).all() and sample.max() >= scale / 1000:
        table.remarks.append(f"prices divided by {scale:,.0f}")
        for role in roles:
            table.arrays[role] /= scale


def _is_placeholder(prices: NDArray) -> NDArray[np.bool_]:
    """A zero stands for no price, unless prices go below zero too."""
    return np.isnan(prices) if (prices < 0).any() else ~(prices > 0)


def _prints(table: Table, dropped: Counter[str]) -> Arrays:
    rows = len(table.arrays["time"])
    prints = {"size": np.full(rows, np.nan), "side": np.zeros(rows, np.int8)}
    prints |= {
        role: table.arrays[role] for role in ("time", "price", *prints) if role in table.arrays
    }
    if "event" in table.arrays:
        prints = take(prints, table.arrays["event"] == TRADE)
    unpriced = _is_placeholder(prints["price"])
    dropped["prints without a price"] += int(unpriced.sum())
    if unpriced.all():
        raise ValueError(f"{table.name}: holds no trades")
    return take(prints, ~unpriced)


def _quotes(table: Table, dropped: Counter[str]) -> Arrays:
    quotes = {role: table.arrays[role] for role in ("time", "bid", "ask")}
    if "event" in table.arrays and (table.arrays["event"] == TRADE).all():
        # As in Databento's tbbo, a quote on a trade's own row is the one that the trade met.
        quotes = take(quotes, np.r_[True, np.diff(quotes["time"]) > 0])
        quotes["time"] = quotes["time"] - 1
        table.remarks.append("each row's quote taken to precede its trade")
    bid, ask = quotes["bid"], quotes["ask"]
    empty = _is_placeholder(bid) | _is_placeholder(ask)
    if empty.all():
        raise Fault("no quote has both a bid and an ask")
    crossed, locked = (bid > ask) & ~empty, (bid == ask) & ~empty
    if np.count_nonzero(crossed) > np.count_nonzero(~empty) / 2:
        raise Fault(
            f"{crossed.sum() / (~empty).sum():.0%} of the quotes are crossed, bid above ask; "
            "if the two are swapped, say so with columns"
        )
    if (empty | crossed | locked).all():
        locked[:] = False  # a file of mids
    reasons = {
        "quotes with an empty side": empty,
        "crossed quotes": crossed,
        "locked quotes": locked,
    }
    dropped.update({reason: int(np.count_nonzero(rows)) for reason, rows in reasons.items()})
    return take(quotes, ~(empty | crossed | locked))


def _halts(table: Table) -> NDArray[np.int64]:
    """LOBSTER's type 7 has a negative price when trading halts, a positive one when it resumes."""
    if "event" not in table.arrays:
        return np.empty((0, 2), np.int64)
    notices = take(table.arrays, table.arrays["event"] == HALT)
    starts = notices["time"][notices["price"] < 0]
    ends = np.r_[notices["time"][notices["price"] > 0], table.arrays["time"][-1]]
    return np.column_stack([starts, ends[np.searchsorted(ends, starts)]])
