"""Tables as two clean streams in time order, prints and quotes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmm_utils.ticks.files import joining, vendors
from sigmm_utils.ticks.files.arrays import NEVER, SAMPLE, Arrays, Flags, Spans, take
from sigmm_utils.ticks.files.book import best_quotes, is_absent
from sigmm_utils.ticks.files.faults import Fault, faults_of
from sigmm_utils.ticks.files.grid import mend_noise
from sigmm_utils.ticks.files.layouts import SIGNAL_ROLE
from sigmm_utils.ticks.files.options import QUOTE_COLUMNS, Notes, Options
from sigmm_utils.ticks.files.sizes import mend_quote_sizes, trade_sizes
from sigmm_utils.ticks.files.strays import without_repeats
from sigmm_utils.ticks.files.table import LABELS, TickTable, name_of


class Stream(NamedTuple):
    rows: Arrays
    pauses: Spans = NEVER  # halts, rolls and gaps in the feed

    def delayed(self, delay: int) -> "Stream":
        rows = self.rows | {"time": self.rows["time"] + delay} if delay else self.rows
        return Stream(rows, self.pauses + delay)


def to_streams(
    tables: Sequence[TickTable], delay: int, options: Options, notes: Notes
) -> tuple[Stream, Stream, dict[str, Stream]]:
    """The prints, the best quotes, and the user's columns. The quotes' tables are used up."""
    trades, quotes = joining.trades_and_quotes(tables)
    joining.put_on_one_clock(tables, options, notes)
    # The stream that is early is delayed, so that nothing is known before its row's time.
    trade_delay, quote_delay = max(delay, 0), max(-delay, 0)
    groups = (quotes, quote_delay), (trades, trade_delay)
    values = {name: _signal(name, *groups) for name in options.signal_columns}
    prints, book = to_prints(trades, options, notes), to_quotes(quotes, notes)
    mend_noise(book.rows, prints.rows)
    return prints.delayed(trade_delay), book.delayed(quote_delay), values


def to_prints(tables: Sequence[TickTable], options: Options, notes: Notes) -> Stream:
    """Rows of time, side, price and size."""
    halts = [vendors.halts(table.arrays) for table in tables]
    parts = [_print_rows(table, options.keep_off_exchange, notes) for table in tables]
    joining.refuse_overlaps(tables)
    with faults_of(name_of(tables)):
        rolls = joining.find_rolls(prints := joining.join(parts), notes)
        prints = without_repeats(prints, notes)
        (unpriced,) = is_absent(prints["price"])
        if unpriced.all():
            raise Fault("holds no trades, or only ones off the exchanges (see keep_off_exchange)")
    notes.count("prints without a price", unpriced)
    prints = {role: prints[role] for role in ("time", "side", "price", "size")}
    return Stream(take(prints, ~unpriced), np.vstack([rolls, *halts]))


def to_quotes(tables: Sequence[TickTable], notes: Notes) -> Stream:
    """Rows of time, bid, ask, and both sizes or neither."""
    gaps = [vendors.bad_books(table.arrays, notes) for table in tables]
    parts = [_quote_rows(table, notes) for table in tables]
    joining.refuse_overlaps(tables)
    for table in tables:
        table.arrays = {}  # they are the bulk of the memory
    with faults_of(name_of(tables)):
        rolls = joining.find_rolls(book := joining.join(parts), notes)
        return Stream(best_quotes(book, tables[0].layout, notes), np.vstack([rolls, *gaps]))


def _signal(name: str, *groups: tuple[Sequence[TickTable], int]) -> Stream:
    role = SIGNAL_ROLE + name
    holding = [group for group in groups if any(role in table.arrays for table in group[0])]
    tables, _ = (holding or groups)[0]
    parts = []
    for table in tables:
        values = table.arrays.get(role)
        if values is None or np.isnan(values).all():
            raise ValueError(f"{table.name}: has no column of numbers for the signal {name!r}")
        parts.append(take({"time": table.arrays["time"], "value": values}, ~np.isnan(values)))
    delay = max(delay for group, delay in groups if group[0] is tables[0])
    return Stream(joining.join(parts)).delayed(delay)


def _print_rows(table: TickTable, keep_off_exchange: bool, notes: Notes) -> Arrays:
    arrays = table.arrays
    roles = ("time", "price", "side", "id", *LABELS)
    prints = {role: arrays[role] for role in roles if role in arrays}
    prints["size"] = sizes = trade_sizes(arrays, notes)
    wanted = arrays["is_trade"]  # changed in place, for the same rows may hold the quotes
    if (sized := sizes > 0).any():
        # Feeds that write a row at each change repeat the last price, with no size.
        empty = wanted & (~sized if table.has_quotes else sizes == 0)
        notes.count("prints of size 0", empty)
        wanted &= ~empty
    else:
        sizes[:] = np.nan
    elsewhere = wanted & arrays["off_exchange"] & (not keep_off_exchange)
    notes.count("prints made off the exchanges", elsewhere)
    if table.has_quotes and wanted.all() and not elsewhere.any():
        wanted &= _is_new_trade(prints, arrays, notes)
    return take(prints, wanted & ~elsewhere)


def _is_new_trade(prints: Arrays, quotes: Arrays, notes: Notes) -> Flags | bool:
    """A new trade seldom has the price and size of the last one once both quotes have moved."""
    price, size = (np.abs(np.diff(prints[role], prepend=np.inf)) > 0 for role in ("price", "size"))
    moved = (np.diff(quotes["bid"][:SAMPLE]) != 0) & (np.diff(quotes["ask"][:SAMPLE]) != 0)
    if moved.sum() <= 100 or (changed := price | size)[1:SAMPLE][moved].mean() >= 0.5:
        return True
    notes.count("rows that repeat the last trade's price and size, as a few trades may", ~changed)
    return changed


def _quote_rows(table: TickTable, notes: Notes) -> Arrays:
    arrays = table.arrays
    if "bid_size" in arrays:
        mend_quote_sizes(table, notes)
    quotes = {role: arrays[role] for role in (*QUOTE_COLUMNS, *LABELS) if role in arrays}
    if (is_trade := arrays.get("is_trade")) is None:
        return quotes
    if not is_trade.all():
        return take(quotes, ~(is_trade & np.isnan(quotes["bid"]) & np.isnan(quotes["ask"])))
    # As in Databento's tbbo, a quote on a trade's own row is the one that the trade met.
    notes.remarks.append("each row's quote is taken to precede its trade")
    return take(quotes | {"time": quotes["time"] - 1}, np.r_[True, np.diff(quotes["time"]) > 0])
