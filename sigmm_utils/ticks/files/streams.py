"""Tables as two clean streams in time order, prints and quotes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.ticks.files import joining, vendors
from sigmm_utils.ticks.files.book import best_quotes, is_absent
from sigmm_utils.ticks.files.cells import SAMPLE, Arrays, take
from sigmm_utils.ticks.files.clock import SECOND
from sigmm_utils.ticks.files.layouts import SIGNAL
from sigmm_utils.ticks.files.options import QUOTE_COLUMNS, Notes, Options
from sigmm_utils.ticks.files.table import TickTable
from sigmm_utils.ticks.files.text import Fault, faults_of
from sigmm_utils.ticks.files.vendors import OTHER, TRADE

_LABELS = ("symbol", "instrument", "venue")


class Streams(NamedTuple):
    prints: Arrays  # time, side, price, size
    quotes: Arrays  # time, bid, ask, and both sizes or neither
    pauses: NDArray[np.int64]  # rows of start and end: halts, rolls, the wait for a first signal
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
        for name in options.signals
    }
    halts = np.concatenate([vendors.halts(table.arrays) for table in trades]) + trade_delay
    printed = [_print_rows(table, options.keep_off_exchange, notes) for table in trades]
    quoted = [_quote_rows(table) for table in quotes]
    for group in trades, quotes:
        joining.refuse_overlaps(group)
    _describe(tables, notes)
    for table in tables:
        table.arrays = {}  # they are the bulk of the memory
    with faults_of(joining.name_of(trades)):
        prints = _delayed(joining.join(printed), trade_delay)
        rolls = joining.find_rolls(prints, notes)
        prints = _priced(prints, notes)
    with faults_of(joining.name_of(quotes)):
        book = _delayed(joining.join(quoted), quote_delay)
        rolls = np.r_[rolls, joining.find_rolls(book, notes)]
        book = best_quotes(book, quotes[0].layout, notes)
    waits = [(book["time"][0] - 1, signal["time"][0]) for signal in signals.values()]
    pauses = np.concatenate([halts, rolls, np.array(waits, np.int64).reshape(-1, 2)])
    return Streams(prints, book, pauses[pauses[:, 1] > pauses[:, 0]], signals)


def _describe(tables: Sequence[TickTable], notes: Notes) -> None:
    """One line for each group of files that were read alike."""
    groups: dict[tuple[str, ...], list[TickTable]] = {}
    for table in tables:
        reading = (table.layout.vendor, *table.remarks, table.describe_columns())
        groups.setdefault(reading, []).append(table)
    for (vendor, *remarks, columns), alike in groups.items():
        facts = [f"{vendor} layout", f"{sum(table.rows for table in alike):,} rows", *remarks]
        notes.remarks.append(f"{joining.name_of(alike, False)}: {', '.join(facts)}; {columns}")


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
    roles = ("time", "price", "size", "side", *_LABELS)
    prints = {role: arrays[role] for role in roles if role in arrays}
    if "side" not in prints:
        prints["side"] = np.zeros(table.rows, np.int8)
    wanted = arrays["event"] == TRADE if "event" in arrays else np.ones(table.rows, bool)
    if "size" in prints and (sized := np.abs(prints["size"], out=prints["size"]) > 0).any():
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
        notes.warnings.append(
            "many rows repeat the last trade while the quote moves, and each counts as a trade, so "
            "the rate is too high; give the trades in a file of their own, or the repeats size 0"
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
        elsewhere = notes.dropped["prints made off the exchanges"]
        advice = " made on an exchange; keep_off_exchange keeps the rest" if elsewhere else ""
        raise Fault(f"holds no trades{advice}")
    return take({role: prints[role] for role in ("time", "side", "price", "size")}, ~unpriced)


def _quote_rows(table: TickTable) -> Arrays:
    arrays = table.arrays
    quotes = {role: arrays[role] for role in (*QUOTE_COLUMNS, *_LABELS) if role in arrays}
    if "event" not in arrays:
        return quotes
    is_trade = arrays["event"] == TRADE
    if not is_trade.all():
        return take(quotes, ~(is_trade & np.isnan(quotes["bid"]) & np.isnan(quotes["ask"])))
    # As in Databento's tbbo, a quote on a trade's own row is the one that the trade met.
    table.remarks.append("each row's quote taken to precede its trade")
    return _delayed(take(quotes, np.r_[True, np.diff(quotes["time"]) > 0]), -1)


def with_signals(quotes: Arrays, signals: dict[str, Arrays]) -> Arrays:
    """The quotes with each signal's latest value, and a row of their own where only it changes."""
    if not signals:
        return quotes
    quoted = quotes["time"]
    changes = [s["time"][np.diff(s["value"], prepend=np.nan) != 0] for s in signals.values()]
    extra = np.unique(np.concatenate(changes))
    after = np.searchsorted(quoted, extra, "right")
    is_new = (after > 0) & (quoted[after - 1] != extra)
    rows = np.insert(np.arange(len(quoted)), after[is_new], after[is_new] - 1)
    times = np.insert(quoted, after[is_new], extra[is_new])
    known = times >= max(signal["time"][0] for signal in signals.values())
    quotes = take(quotes, rows[known]) | {"time": times[known]}
    for name, signal in signals.items():
        quotes[name] = signal["value"][np.searchsorted(signal["time"], times[known], "right") - 1]
    return quotes
