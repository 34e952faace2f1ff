"""`read_ticks`: from the user's files to market orders."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.threads import in_threads
from sigmm_utils.ticks.files.arrays import Arrays, take
from sigmm_utils.ticks.files.book import quote_met
from sigmm_utils.ticks.files.clock import EPOCH, SECOND
from sigmm_utils.ticks.files.diagnosis import diagnose
from sigmm_utils.ticks.files.faults import faults_of, printable
from sigmm_utils.ticks.files.layouts import Columns
from sigmm_utils.ticks.files.options import Notes, Options
from sigmm_utils.ticks.files.orders import to_orders
from sigmm_utils.ticks.files.sessions import Spans, find_sessions, observed_prints, within
from sigmm_utils.ticks.files.signals import with_instrument, with_signals
from sigmm_utils.ticks.files.sizes import check_units
from sigmm_utils.ticks.files.sources import Source
from sigmm_utils.ticks.files.streams import to_streams
from sigmm_utils.ticks.files.table import TickTable, name_of, read_tables
from sigmm_utils.ticks.files.vendors import LEAN_HOURS, UNSIGNED
from sigmm_utils.ticks.files.zones import open_hours
from sigmm_utils.ticks.tape import Ticks


def read_ticks(
    trades: Source | Sequence[Source],
    quotes: Source | Sequence[Source] | None = None,
    *,
    columns: Columns | tuple[Columns, Columns] | None = None,
    merge_within: float | None = None,
    max_gap: float | None = None,
    symbol: str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    time_zone: str | None = None,
    hours: tuple[str, str] | str | None = None,
    quote_delay: float = 0.0,
    signals: Sequence[str] | Mapping[str, Any] = (),
    keep_off_exchange: bool = False,
    quote_lot: float | None = None,
) -> Ticks:
    """Read recorded trades and quotes, and turn the trades into market orders.

    Files with plain column names are recognised, and so are the layouts of LOBSTER, Lean, Binance,
    Databento, Tardis and TAQ. The trades and the quotes are checked against each other. What they
    leave open is refused, or warned of, with the name of the option that settles it.

    Parameters
    ----------
    trades, quotes
        Each is a file (CSV, packed or not, or Parquet), a glob, a folder, a pandas, polars or
        Arrow table, or a list of these. Their order does not matter, and `trades` may hold both.
        The files may hold 4 GB together, unpacked.
    columns
        Maps roles to names or positions, as in ``{"time": "Stamp", "price": 2}``. None ignores a
        column. A pair of mappings gives `trades` and `quotes` each its own.
    merge_within
        Prints of one side at most this many seconds apart are one market order. By default these
        are the prints of one time stamp, and those of sweeps that clearly stand apart.
    max_gap
        A silence of the trades or of the quotes longer than this many seconds is not time
        observed. The default follows the data.
    symbol
        The instrument to keep, in files that hold several. A share class is "BRK.B".
    time_unit
        "s", "ms", "us", "ns" or "days": the unit of numeric times, where their size leaves it open.
    day_first
        Whether 01/02/2024 is the first of February.
    decimal
        The decimal mark, "." or ",".
    time_zone
        The market's zone, such as "America/New_York". It is the zone of `hours`, and of the time
        stamps that name none.
    hours
        The part of each day to keep, such as ``("09:35", "16:00")``. The default is all of it, or
        09:30 to 16:00 for Lean's files.
    quote_delay
        The seconds by which the quotes' clock runs later than the trades'. It may be negative.
    signals
        Names of your own numeric columns, to keep as columns of `Ticks.quotes`. A value is known
        from its row's time on. Or a mapping, as in ``{"spy": "spy/*.zip", "lead": None}``, in
        which None stands for such a column, and files for another instrument: its mid, or its last
        price if it has only trades. In place of the files, a dict may hold `files`, a `delay` in
        seconds, and their own `columns`, `symbol`, `time_zone`, `time_unit`, `day_first` or
        `decimal`. The last four default to those of the trades.
    keep_off_exchange
        Keep the prints that the files mark as made off the exchanges, which can fill no quote.
    quote_lot
        How many of the trades' units make one unit of the quotes' sizes: 100 if quotes count round
        lots and trades count shares. By default it is measured where the book plainly shows it.
        1 says that the units are the same, however it may look.

    Returns
    -------
    Ticks
        The orders, prints and quotes. Print it for a report of what was recognised and dropped.

    Examples
    --------
    >>> trades, quotes = sm.simulate_ticks(sm.Market(), 600)   # or the paths of two files
    >>> ticks = sm.read_ticks(trades, quotes, hours=("00:01", "00:06"))
    >>> ticks.duration
    300.0
    """
    options = Options(
        *(merge_within, max_gap, symbol, time_unit, day_first, decimal),
        *(time_zone, hours, quote_delay, signals, keep_off_exchange, quote_lot),
    )
    notes = Notes()
    arguments = {"trades": trades} | ({} if quotes is None else {"quotes": quotes})
    pair = columns if isinstance(columns, Sequence) and len(columns) == 2 else [columns or {}] * 2
    tables = read_tables(arguments, pair, options, notes)  # type: ignore[arg-type]
    streams = to_streams(tables, options, notes)
    for signal, files in options.instruments.items():
        streams = with_instrument(streams, signal, files, options, notes)
    with faults_of(name := name_of(tables)):
        zone = options.time_zone if streams.quotes["time"][0] >= EPOCH[0] else None
        daily = _hours(tables, options, notes)
        ends = np.r_[streams.prints["time"][[0, -1]], streams.quotes["time"][[0, -1]]]
        opened = open_hours(ends.min(), ends.max(), daily, zone) if daily else None
        sessions = find_sessions(streams, options.max_gap, opened, notes)
        prints = observed_prints(streams, sessions, notes)
        book = with_signals(streams.quotes, streams.signals)
        book = book if opened is None else _standing(book, sessions)
        origin = int(sessions[0, 0])
        side_by_side: list[Callable[[], Any]] = [
            lambda: to_orders(prints, book, options.merge_within, notes),
            lambda: _frame(book, origin),
        ]
        (orders, sides), framed_book = in_threads(lambda work: work(), side_by_side)
        if (lot := check_units(orders, streams.quotes, options.quote_lot, notes)) != 1:
            framed_book[["bid_size", "ask_size"]] *= lot
        signed = take(prints | {"side": sides}, sides != UNSIGNED)
        ticks = Ticks(
            quotes=framed_book,
            orders=_frame(orders, origin),
            prints=_frame(signed, origin),
            sessions=(sessions - origin) / SECOND,
            origin=pd.Timestamp(origin, tz=zone),
            name=name,
            recognised=tuple(map(printable, dict.fromkeys(notes.remarks))),
            dropped=dict(+notes.dropped),
            signals=options.signals,
            settings=options.given | ({"columns": columns} if any(pair) else {}),
            instruments=tuple(options.instruments),
        )
        with np.errstate(over="ignore", invalid="ignore"):
            diagnose(ticks, prints, signed, streams.quotes, options.quote_delay, notes)
    warnings, doubts = (tuple(dict.fromkeys(said)) for said in (notes.warnings, notes.doubts))
    checks.settle(ticks, warnings=warnings, doubts=doubts)  # a copy would find its tick again
    return ticks


def _hours(tables: Sequence[TickTable], options: Options, notes: Notes) -> tuple[int, int] | None:
    if options.hours is None and all(table.layout.vendor == "Lean" for table in tables):
        notes.remarks.append("the regular hours are kept, 09:30 to 16:00; hours sets others")
        return LEAN_HOURS
    if options.hours and not options.time_zone and any(table.clock.universal for table in tables):
        notes.warnings.append(
            "hours are taken in UTC, as the time stamps are; time_zone names the market's own zone"
        )
    return options.hours


def _standing(quotes: Arrays, sessions: Spans) -> Arrays:
    """The quotes within the sessions, and the one that stood as each began."""
    kept = within(quotes["time"], sessions)
    kept[quote_met(quotes, sessions[:, 0])] = True
    return take(quotes, kept)


def _frame(arrays: Arrays, origin: int) -> pd.DataFrame:
    seconds = np.subtract(arrays["time"], origin, out=np.empty(len(arrays["time"])))
    seconds /= SECOND
    return pd.DataFrame(arrays | {"time": seconds}, copy=False)
