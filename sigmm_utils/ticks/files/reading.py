"""`read_ticks`: from the user's files to market orders."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils.ticks.files.clock import EPOCH, SECOND, UNITS, Nanoseconds
from sigmm_utils.ticks.files.layouts import SIGNAL, Columns, check_columns, unused_names
from sigmm_utils.ticks.files.orders import to_orders
from sigmm_utils.ticks.files.sessions import find_sessions, keep_hours, within
from sigmm_utils.ticks.files.streams import Streams, take, to_streams
from sigmm_utils.ticks.files.table import (
    UNSIGNED,
    Arrays,
    Source,
    Spelling,
    Table,
    blaming,
    read_table,
)
from sigmm_utils.ticks.files.text import Fault
from sigmm_utils.ticks.tape import Ticks


def read_ticks(
    trades: Source | Sequence[Source],
    quotes: Source | Sequence[Source] | None = None,
    *,
    columns: Columns | tuple[Columns, Columns] | None = None,
    merge_within: float = 0.0,
    max_gap: float | None = None,
    symbol: str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    hours: tuple[str, str] | None = None,
    signals: Sequence[str] = (),
    keep_off_exchange: bool = False,
) -> Ticks:
    """Read trades and quotes from one or two files (plain, gzip or zip) or DataFrames.

    Plain, LOBSTER, Binance, Databento and Tardis layouts are recognised, in either order. For
    any other, `columns` maps roles to names or positions, as in {"time": "Stamp", "price": 2};
    give a pair of mappings if the two files need different ones.

    Prints of one side at most `merge_within` seconds apart are one market order. A silence of
    trades or of quotes past `max_gap` seconds is not time observed; the default follows the data.
    `symbol`, `time_unit`, `day_first` and `decimal` settle what a file leaves open.
    """
    merge_within = checks.between("merge_within", merge_within, 0, 60)
    max_gap = None if max_gap is None else checks.between("max_gap", max_gap, 1e-3, 1e9)
    spelling = Spelling(
        checks.one_of("time_unit", time_unit, (*UNITS, None)),
        None if day_first is None else checks.flag("day_first", day_first),
        checks.one_of("decimal", decimal, (".", ",", None)),
        None if symbol is None else str(symbol),
    )
    tables = _read_tables({"trades": trades, "quotes": quotes}, columns or {}, spelling, signals)
    name = " and ".join(table.name for table in tables)
    dropped: Counter[str] = Counter()
    streams = to_streams(tables, dropped, keep_off_exchange)
    if missing := [signal for signal in signals if signal not in streams.signals]:
        raise ValueError(f"{name}: no column of numbers holds the signal {missing[0]!r}")
    recognised = [f"{Path(table.name).name}: {', '.join(table.remarks)}" for table in tables]
    del tables  # their arrays are the bulk of the memory
    with blaming(name):
        sessions = find_sessions(streams, max_gap)
        if len(sessions) == 0:
            raise Fault(_no_overlap(streams))
        if hours is not None:
            opening, closing = (pd.Timestamp(f"1970-01-01 {hour}").value for hour in hours)
            sessions = keep_hours(sessions, (opening, closing))
            if len(sessions) == 0:
                raise Fault(f"nothing was recorded within the hours {hours}")
        known = max((signal["time"][0] for signal in streams.signals.values()), default=0)
        book = take(streams.quotes, streams.quotes["time"] >= known) if signals else streams.quotes
        for signal in signals:
            times, values = streams.signals[signal].values()
            book[signal] = values[np.searchsorted(times, book["time"], "right") - 1]
        observed = within(streams.prints["time"], sessions)
        dropped["prints outside the time observed"] += int(np.count_nonzero(~observed))
        prints = take(streams.prints, observed)
        described = _describe(prints, merge_within)
        prints["side"] = prints["side"].copy()
        orders = to_orders(prints, book, merge_within, dropped)
    origin = int(sessions[0, 0])
    return Ticks(
        orders=_frame(orders, origin, "side", "price", "size", "mid", "spread", "depth"),
        quotes=_frame(book, origin, *list(book)[1:]),
        sessions=(sessions - origin) / SECOND,
        origin=pd.Timestamp(origin),
        name=name,
        recognised=(*recognised, *described),
        dropped=dict(+dropped),
        prints=_frame(take(prints, prints["side"] != UNSIGNED), origin, "side", "price", "size"),
        signals=tuple(signals),
    )


def _read_tables(
    sources: dict[str, Source | Sequence[Source] | None],
    columns: Columns | Sequence[Columns],
    spelling: Spelling,
    signals: Sequence[str],
) -> list[Table]:
    pair = columns if isinstance(columns, Sequence) and len(columns) == 2 else [columns] * 2
    mappings = [check_columns(mapping) for mapping in pair]  # type: ignore[arg-type]
    tables = [
        read_table(each, argument, {**mapping, **{SIGNAL + s: s for s in signals}}, spelling)
        for (argument, source), mapping in zip(sources.items(), mappings, strict=True)
        if source is not None or argument == "trades"
        for each in _expand(source)
    ]
    headers = [name for table in tables for name in table.header]
    for mapping in mappings:
        if unused := unused_names(mapping, headers):
            names = " and ".join(table.name for table in tables)
            raise ValueError(f"{names}: no column is called {unused[0]!r}, as columns has it")
    return tables


def _expand(source: Any) -> list[Source]:
    if isinstance(source, list | tuple):
        return [each for part in source for each in _expand(part)]
    if isinstance(source, str | os.PathLike) and not os.path.exists(source):
        return [*sorted(glob.glob(os.path.expanduser(source)))] or [source]
    return [source]


def _frame(arrays: Arrays, origin: int, *roles: str) -> pd.DataFrame:
    seconds = np.subtract(arrays["time"], origin, out=np.empty(len(arrays["time"])))
    seconds /= SECOND
    return pd.DataFrame({"time": seconds} | {role: arrays[role] for role in roles}, copy=False)


def _describe(prints: Arrays, merge_within: float) -> list[str]:
    unsigned = np.count_nonzero(prints["side"] == UNSIGNED)
    window = f"within {merge_within:g} s" if merge_within else "with one time stamp"
    lines = [
        f"{len(prints['time']):,} prints, merged when on one side and {window}"
        + (f"; {unsigned:,} signed by their side of the mid" if unsigned else "")
    ]
    if not (prints["time"][:1000] % SECOND).any():
        lines.append("time stamps are whole seconds: orders merge, and quotes are up to 1 s old")
    return lines


def _no_overlap(streams: Streams) -> str:
    trades, quotes = streams.prints["time"], streams.quotes["time"]
    if trades[0] == trades[-1]:
        return "too few orders: all the trades have one time stamp"
    return f"the trades ({_span(trades)}) and the quotes ({_span(quotes)}) do not overlap in time"


def _span(times: Nanoseconds) -> str:
    if times[0] < EPOCH[0]:
        return f"{times[0] / SECOND:,.0f} s to {times[-1] / SECOND:,.0f} s"
    return " to ".join(f"{pd.Timestamp(time):%Y-%m-%d %H:%M:%S}" for time in times[[0, -1]])
