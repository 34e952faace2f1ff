"""Tables as two clean streams in time order, prints and quotes. Vendors' habits end here."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.ticks.files.clock import EPOCH, put_in_order, refuse_packed_times
from sigmm_utils.ticks.files.layouts import SIGNAL
from sigmm_utils.ticks.files.table import HALT, TRADE, Arrays, Table, blaming
from sigmm_utils.ticks.files.text import Fault

# Where a vendor writes whole numbers: how many make one unit, and what marks an empty side.
FIXED_POINT = {"LOBSTER": (1e4, 9_999_999_999), "Databento": (1e9, 9e18), "Lean": (1e4, np.inf)}


class Streams(NamedTuple):
    prints: Arrays  # time, price, size, side
    quotes: Arrays  # time, bid, ask
    halts: NDArray[np.int64]  # rows of start and end
    signals: dict[str, Arrays]  # time and value, by name


def take(arrays: Arrays, rows: slice | NDArray) -> Arrays:
    if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
        return arrays
    return {role: values[rows] for role, values in arrays.items()}


def to_streams(tables: Sequence[Table], dropped: Counter[str], keep_off_exchange: bool) -> Streams:
    """Tell the trades from the quotes, in whichever order they were given, and clean both."""
    with_trades = [table for table in tables if table.layout.has_trades]
    with_quotes = [table for table in tables if table.layout.has_quotes]
    if not with_trades or not with_quotes:
        held, lacking = ("trades", "quotes") if with_trades else ("quotes", "trades")
        names = " and ".join(table.name for table in tables)
        raise ValueError(f"{names}: only {held} found; give a file of {lacking} too")
    trades = [table for table in with_trades if not table.layout.has_quotes] or with_trades
    quotes = [table for table in with_quotes if not table.layout.has_trades] or with_quotes
    for messages, book in zip(trades, quotes, strict=False):
        if "time" not in book.arrays:
            _share_times(messages, book)
    _date_by_name(tables)
    for table in tables:
        with blaming(table.name):
            _to_price_units(table)
            refuse_packed_times(table.arrays["time"])
            rows, remark = put_in_order(table.arrays["time"], table.arrays.pop("sequence", None))
        table.arrays = take(table.arrays, rows)
        table.remarks += [remark] if remark else []
    with blaming(quotes[0].name):
        return Streams(
            _join([_prints(table, dropped, keep_off_exchange) for table in trades]),
            _join([_quotes(table, dropped) for table in quotes]),
            np.concatenate([_halts(table) for table in trades]),
            _signals(tables),
        )


def _join(parts: list[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    parts.sort(key=lambda part: part["time"][0])
    roles = [role for role in parts[0] if all(role in part for part in parts)]
    joined = {role: np.concatenate([part[role] for part in parts]) for role in roles}
    return take(joined, put_in_order(joined["time"], None)[0])


def _signals(tables: Sequence[Table]) -> dict[str, Arrays]:
    parts: dict[str, list[Arrays]] = {}
    for table in tables:
        for role, values in table.arrays.items():
            if role.startswith(SIGNAL) and not np.isnan(values).all():
                known = take({"time": table.arrays["time"], "value": values}, ~np.isnan(values))
                parts.setdefault(role.removeprefix(SIGNAL), []).append(known)
    return {name: _join(found) for name, found in parts.items()}


def _date_by_name(tables: Sequence[Table]) -> None:
    undated = [table for table in tables if table.arrays["time"][0] < EPOCH[0]]
    dates = [re.search(r"(20\d\d)-?([01]\d)-?([0-3]\d)", Path(t.name).name) for t in undated]
    if all(dates):
        for table, date in zip(undated, filter(None, dates), strict=True):
            midnight = np.datetime64("-".join(date.groups()), "ns").astype(np.int64)
            table.arrays["time"] = table.arrays["time"] + midnight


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


def _prints(table: Table, dropped: Counter[str], keep_off_exchange: bool) -> Arrays:
    rows = len(table.arrays["time"])
    prints = {"size": np.full(rows, np.nan), "side": np.zeros(rows, np.int8)}
    prints |= {
        role: table.arrays[role] for role in ("time", "price", *prints) if role in table.arrays
    }
    wanted = table.arrays["event"] == TRADE if "event" in table.arrays else np.ones(rows, bool)
    if "off_exchange" in table.arrays and not keep_off_exchange:
        dropped["prints made off the exchanges"] += int(table.arrays["off_exchange"][wanted].sum())
        wanted &= ~table.arrays["off_exchange"]
    prints = take(prints, wanted)
    unpriced = _is_placeholder(prints["price"])
    dropped["prints without a price"] += int(unpriced.sum())
    if unpriced.all():
        raise ValueError(f"{table.name}: holds no trades")
    return take(prints, ~unpriced)


def _quotes(table: Table, dropped: Counter[str]) -> Arrays:
    sized = {"bid_size", "ask_size"} <= table.arrays.keys()
    roles = ("time", "bid", "ask", *(("bid_size", "ask_size") if sized else ()))
    quotes = {role: table.arrays[role] for role in roles}
    if table.layout.vendor == "Lean":
        for side in ("bid", "ask"):
            latest = np.maximum.accumulate(np.arange(len(quotes[side])) * (quotes[side] > 0))
            quotes |= {role: quotes[role][latest] for role in (side, f"{side}_size")}
        quotes = take(quotes, np.r_[np.diff(quotes["time"]) > 0, True])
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
