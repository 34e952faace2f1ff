"""Tables as two clean streams in time order, prints and quotes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.ticks.files import joining, vendors
from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, take
from sigmm_utils.ticks.files.book import best_quotes, is_absent
from sigmm_utils.ticks.files.clock import SECOND
from sigmm_utils.ticks.files.faults import Fault, faults_of
from sigmm_utils.ticks.files.grid import mend_noise
from sigmm_utils.ticks.files.layouts import SIGNAL
from sigmm_utils.ticks.files.options import QUOTE_COLUMNS, Notes, Options
from sigmm_utils.ticks.files.sizes import mend_quote_sizes, mend_trade_sizes
from sigmm_utils.ticks.files.strays import without_repeats
from sigmm_utils.ticks.files.table import LABELS, TickTable, name_of
from sigmm_utils.ticks.files.vendors import OTHER, TRADE

_NEVER = np.empty((0, 2), np.int64)


class Streams(NamedTuple):
    prints: Arrays  # time, side, price, size
    quotes: Arrays  # time, bid, ask, and both sizes or neither
    pauses: NDArray[np.int64]  # rows of start and end: halts, rolls and gaps in the feed
    signals: dict[str, Arrays]  # time and value, by name


def to_streams(tables: Sequence[TickTable], options: Options, notes: Notes) -> Streams:
    """Tell the trades from the quotes, and clean both. The tables give up their arrays."""
    trades, quotes = joining.trades_and_quotes(tables)
    joining.put_on_one_clock(tables, options, notes)
    # The stream that is early is delayed, so that nothing is known before its row's time.
    delay = round(options.quote_delay * SECOND)
    trade_delay, quote_delay = max(delay, 0), max(-delay, 0)
    signals = {
        name: _signal(name, (quotes, quote_delay), (trades, trade_delay))
        for name in options.signal_columns
    }
    prints, book, pauses = _clean(tables, trades, quotes, options, notes)
    mend_noise(book, prints)
    pauses = np.r_[pauses[0] + trade_delay, pauses[1] + quote_delay]
    return Streams(_delayed(prints, trade_delay), _delayed(book, quote_delay), pauses, signals)


def to_prices(
    tables: Sequence[TickTable], options: Options, notes: Notes
) -> tuple[Arrays, NDArray[np.int64], str]:
    """The time and value of the mid, or else of each trade; any pauses; and which price it is."""
    joining.put_on_one_clock(tables, options, notes)
    quotes = [table for table in tables if table.has_quotes]
    prints, book, pauses = _clean(tables, [] if quotes else tables, quotes, options, notes)
    if quotes:
        return {"time": book["time"], "value": (book["bid"] + book["ask"]) / 2}, pauses[1], "mid"
    return {"time": prints["time"], "value": prints["price"]}, pauses[0], "last price"


def _clean(
    tables: Sequence[TickTable],
    trades: Sequence[TickTable],
    quotes: Sequence[TickTable],
    options: Options,
    notes: Notes,
) -> tuple[Arrays, Arrays, list[NDArray[np.int64]]]:
    """The prints, the best quotes, and the pauses that each of the two shows."""
    halts = [vendors.halts(table.arrays) for table in trades]
    gaps = [vendors.bad_books(table.arrays, notes) for table in quotes]
    printed = [_print_rows(table, options.keep_off_exchange, notes) for table in trades]
    quoted = [_quote_rows(table, options.quote_lot, notes) for table in quotes]
    joining.refuse_overlaps(trades)
    joining.refuse_overlaps(quotes)
    _describe(tables, notes)
    for table in tables:
        table.arrays = {}  # they are the bulk of the memory
    prints: Arrays = {}
    book: Arrays = {}
    if trades:
        with faults_of(name_of(trades)):
            halts.append(joining.find_rolls(prints := joining.join(printed), notes))
            prints = _priced(without_repeats(prints, notes), notes)
    if quotes:
        with faults_of(name_of(quotes)):
            gaps.append(joining.find_rolls(book := joining.join(quoted), notes))
            book = best_quotes(book, quotes[0].layout, notes)
    return prints, book, [np.concatenate([_NEVER, *pauses]) for pauses in (halts, gaps)]


def _describe(tables: Sequence[TickTable], notes: Notes) -> None:
    """One line for each group of files that were read alike."""
    groups: dict[tuple[str, ...], list[TickTable]] = {}
    for table in tables:
        reading = (table.layout.vendor, *table.remarks, table.describe_columns())
        groups.setdefault(reading, []).append(table)
    for (vendor, *remarks, columns), alike in groups.items():
        facts = [f"{vendor} layout", f"{sum(table.rows for table in alike):,} rows", *remarks]
        notes.remarks.append(f"{name_of(alike)}: {', '.join(facts)}; {columns}")


def _delayed(stream: Arrays, delay: int) -> Arrays:
    return stream | {"time": stream["time"] + delay} if delay else stream


def _signal(name: str, *groups: tuple[Sequence[TickTable], int]) -> Arrays:
    role = SIGNAL + name
    holding = [group for group in groups if any(role in table.arrays for table in group[0])]
    tables, _ = (holding or groups)[0]
    parts = []
    for table in tables:
        values = table.arrays.get(role)
        if values is None or np.isnan(values).all():
            raise ValueError(f"{table.name}: has no column of numbers for the signal {name!r}")
        parts.append(take({"time": table.arrays["time"], "value": values}, ~np.isnan(values)))
    delay = max(delay for group, delay in groups if group[0] is tables[0])
    return _delayed(joining.join(parts), delay)


def _print_rows(table: TickTable, keep_off_exchange: bool, notes: Notes) -> Arrays:
    arrays = table.arrays
    if "size" in arrays:
        mend_trade_sizes(table, notes)
    roles = ("time", "price", "size", "side", "id", *LABELS)
    prints = {role: arrays[role] for role in roles if role in arrays}
    prints.setdefault("side", np.zeros(table.rows, np.int8))
    wanted = arrays["event"] == TRADE if "event" in arrays else np.ones(table.rows, bool)
    if "size" in prints and (sized := prints["size"] > 0).any():
        # Feeds that write a row at each change repeat the last price, with no size.
        repeats = wanted & (~sized if table.has_quotes else prints["size"] == 0)
        notes.count("prints of size 0", repeats)
        wanted &= ~repeats
        if "event" in arrays:
            arrays["event"][repeats] = OTHER
    else:
        prints["size"] = np.full(table.rows, np.nan)
    if not keep_off_exchange and (elsewhere := wanted & arrays["off_exchange"]).any():
        notes.count("prints made off the exchanges", elsewhere)
        wanted &= ~elsewhere
    if table.has_quotes and wanted.all() and _repeats_last_trade(arrays):
        changes = [np.diff(prints[role], prepend=np.inf) for role in ("price", "size")]
        wanted = np.nansum(np.abs(changes), axis=0) > 0
        notes.count("rows that repeat the last trade", ~wanted)
        arrays["event"][~wanted] = OTHER
        notes.warnings.append(
            "many rows repeat the last trade while the quote moves, and were dropped, with any new "
            "trade of the same price and size; give the trades in a file of their own to keep those"
        )
    return take(prints, wanted)


def _repeats_last_trade(arrays: Arrays) -> bool:
    """A new trade seldom has the price of the last one once both quotes have moved."""
    price, bid, ask = (np.diff(arrays[role][:SAMPLE]) != 0 for role in ("price", "bid", "ask"))
    moved = bid & ask
    if "size" in arrays:
        price |= np.abs(np.diff(arrays["size"][:SAMPLE])) > 0
    return bool(moved.sum() > 100 and price[moved].mean() < 0.5)


def _priced(prints: Arrays, notes: Notes) -> Arrays:
    (unpriced,) = is_absent(prints["price"])
    notes.count("prints without a price", unpriced)
    if unpriced.all():
        raise Fault("holds no trades, or only ones off the exchanges (see keep_off_exchange)")
    return take({role: prints[role] for role in ("time", "side", "price", "size")}, ~unpriced)


def _quote_rows(table: TickTable, lot: float | None, notes: Notes) -> Arrays:
    arrays = table.arrays
    if "bid_size" in arrays:
        mend_quote_sizes(table, lot, notes)
    quotes = {role: arrays[role] for role in (*QUOTE_COLUMNS, *LABELS) if role in arrays}
    if "event" not in arrays:
        return quotes
    is_trade = arrays["event"] == TRADE
    if not is_trade.all():
        return take(quotes, ~(is_trade & np.isnan(quotes["bid"]) & np.isnan(quotes["ask"])))
    # As in Databento's tbbo, a quote on a trade's own row is the one that the trade met.
    table.remarks.append("each row's quote taken to precede its trade")
    return _delayed(take(quotes, np.r_[True, np.diff(quotes["time"]) > 0]), -1)
