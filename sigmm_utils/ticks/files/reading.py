"""`read_ticks`: from the user's files to market orders."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.compiled import kernel
from sigmm_utils.ticks.files.arrays import Arrays
from sigmm_utils.ticks.files.clock import EPOCH, SECOND, Nanoseconds
from sigmm_utils.ticks.files.diagnosis import diagnose
from sigmm_utils.ticks.files.faults import faults_of, printable
from sigmm_utils.ticks.files.layouts import Columns
from sigmm_utils.ticks.files.options import Notes, Options, check_hours, check_signals
from sigmm_utils.ticks.files.orders import to_orders
from sigmm_utils.ticks.files.sessions import find_sessions, observed_prints, standing_quotes
from sigmm_utils.ticks.files.signals import read_instrument, with_signals
from sigmm_utils.ticks.files.sizes import check_units
from sigmm_utils.ticks.files.sources import Source
from sigmm_utils.ticks.files.streams import to_streams
from sigmm_utils.ticks.files.table import TickTable, name_of, read_tables
from sigmm_utils.ticks.files.vendors import LEAN_HOURS
from sigmm_utils.ticks.tape import Ticks

_RANGES = {"merge_within": (0, 60), "max_gap": (1e-3, 1e9), "quote_lot": (1e-12, 1e12)}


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
        The files may hold 4 GB together, unpacked, and so may each signal's.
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
        stamps that name none. Rows in an hour that its clocks showed twice are dropped.
    hours
        The part of each day to keep, such as ``("09:35", "16:00")``. The default is all of it, or
        09:30 to 16:00 for Lean's equities.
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
        lots, as TAQ's did until November 2025, and trades count shares. By default it is measured
        where the book plainly shows it. 1 says that the units are the same, however it may look.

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
    given = {name: value for name, value in locals().items() if value is not None}
    for name in _RANGES.keys() & given.keys():
        checks.between(name, given[name], *_RANGES[name])
    delay = round(checks.between("quote_delay", quote_delay, -86_400, 86_400) * SECOND)
    daily, signals = None if hours is None else check_hours(hours), check_signals(signals)
    instruments = {name: own for name, own in signals.items() if own is not None}
    named = [name for name in signals if name not in instruments]
    options = Options(symbol, time_unit, day_first, decimal, time_zone, keep_off_exchange, named)
    arguments = {"trades": trades} | ({} if quotes is None else {"quotes": quotes})
    pair = columns if isinstance(columns, Sequence) and len(columns) == 2 else [columns] * 2
    settings = {name: given[name] for name in given if name not in (*arguments, "signals")}

    notes = Notes()
    tables = read_tables(arguments, pair, options, notes)
    traded, quoted, values = to_streams(tables, delay, options, notes)
    for name, own in instruments.items():
        values[name] = read_instrument(name, own, traded, quoted, delay, options, notes)
        settings |= {f"{key} of {name}": own[key] for key in own if key != "files"}
    with faults_of(name := name_of(tables)):
        zone = options.time_zone if quoted.rows["time"][0] >= EPOCH[0] else None
        daily = _hours(tables, daily, options, notes)
        sessions = find_sessions(traded, quoted, values.values(), max_gap, daily, zone, notes)
        book, origin = with_signals(quoted.rows, values), int(sessions[0, 0])
        book = standing_quotes(book, sessions) if daily else book
        prints = observed_prints(traded.rows, quoted.rows, book["time"][0], sessions, notes)
        orders, signed = to_orders(prints, book, merge_within, notes)
        if (lot := check_units(orders, quoted.rows, quote_lot, notes)) != 1:
            book = book | {size: book[size] * lot for size in ("bid_size", "ask_size")}
        seconds = np.diff(sessions).sum() / SECOND
        notes.doubt(*diagnose(orders, prints, signed, quoted.rows, seconds, quote_delay))
    return Ticks(
        orders=_frame(orders, origin),
        prints=_frame(signed, origin),
        quotes=_frame(book, origin),
        sessions=(sessions - origin) / SECOND,
        origin=pd.Timestamp(origin, tz=zone),
        name=name,
        recognised=tuple(map(printable, dict.fromkeys(notes.remarks))),
        dropped=dict(+notes.dropped),
        signals=tuple(signals),
        warnings=tuple(dict.fromkeys(notes.warnings)),
        doubts=tuple(dict.fromkeys(notes.doubts)),
        settings=settings,
        instruments=tuple(instruments),
    )


def _hours(tables: Sequence[TickTable], hours: Any, options: Options, notes: Notes) -> Any:
    if hours is None and all(table.layout.vendor == "Lean" for table in tables):
        notes.remarks.append("the regular hours are kept, 09:30 to 16:00; hours sets others")
        return LEAN_HOURS
    if hours and not options.time_zone and any(table.clock.universal for table in tables):
        notes.warnings.append(
            "hours are taken in UTC, as the time stamps are; time_zone names the market's own zone"
        )
    return hours


def _frame(arrays: Arrays, origin: int) -> pd.DataFrame:
    """The times become seconds where they lie, for fresh memory is slower than the arithmetic."""
    _to_seconds(arrays["time"], origin)
    return pd.DataFrame(arrays | {"time": arrays["time"].view(float)}, copy=False)


@kernel
def _to_seconds(times: Nanoseconds, origin: int) -> None:
    seconds = times.view(np.float64)
    for row in range(len(times)):
        seconds[row] = (times[row] - origin) / SECOND
