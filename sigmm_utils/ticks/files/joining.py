"""Many tables as one run of time: each put on the common clock, then laid end to end."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from sigmm_utils.ticks.files import clock, vendors, zones
from sigmm_utils.ticks.files.arrays import NEVER, Arrays, Spans, stack, take
from sigmm_utils.ticks.files.clock import ASK_FOR_UNIT, DAY, EPOCH, HOUR, SECOND
from sigmm_utils.ticks.files.faults import Fault, faults_of, printable
from sigmm_utils.ticks.files.options import Notes, Options, abridged
from sigmm_utils.ticks.files.strays import steps_back
from sigmm_utils.ticks.files.table import TickTable, name_of

OVERLAP = 0.02  # the share of a file's time that its neighbour may cover too, as late rows do
NIGHT = 4 * HOUR


def trades_and_quotes(tables: Sequence[TickTable]) -> tuple[list[TickTable], list[TickTable]]:
    """The tables to take trades from, and those to take quotes from, in any order given."""
    both = [table for table in tables if table.has_quotes and "price" in table.arrays]
    trades = [table for table in tables if not table.has_quotes]
    quotes = [table for table in tables if "price" not in table.arrays]
    if trades and quotes and both:
        raise ValueError(f"{both[0].name}: holds both trades and quotes, unlike the other files")
    if not trades and not quotes and not _follow_each_other(both):
        quotes = [table for table in both if table.argument == "quotes"]
        trades = [table for table in both if table.argument == "trades"]
    if not both and not (trades and quotes):
        held, lacking = ("trades", "quotes") if trades else ("quotes", "trades")
        raise ValueError(f"{name_of(tables)}: only {held} found; give a file of {lacking} too")
    return trades or both, quotes or both


def _follow_each_other(tables: Sequence[TickTable]) -> bool:
    spans = sorted((table.arrays["time"].min(), table.arrays["time"].max()) for table in tables)
    return all(earlier[1] < later[0] for earlier, later in pairwise(spans))


def put_on_one_clock(tables: Sequence[TickTable], options: Options, notes: Notes) -> None:
    """Give each table dates, UTC where the zone is known, prices in their unit, and time order."""
    _times_from_messages(tables)
    unclear = [table.name for table in tables if table.clock.maybe_finer]
    if unclear and all(table.clock.whole_seconds for table in tables):
        raise ValueError(f"{unclear[0]}: the times may be seconds or milliseconds; {ASK_FOR_UNIT}")
    undated = [table for table in tables if table.arrays["time"][0] < EPOCH[0]]
    all_named = all(zones.midnight_in_name(table.name) for table in undated)
    for table in tables:
        with faults_of(table.name):
            arrays = table.arrays
            if arrays["time"][0] < EPOCH[0]:
                symbols = set(notes.names(np.unique(arrays.get("symbol", [])))) - {""}
                if len(symbols) > 1:  # without dates, they cannot be shown to follow each other
                    raise _several_instruments(symbols)
                if all_named:
                    arrays["time"] = arrays["time"] + zones.midnight_in_name(table.name)
            if options.time_zone and arrays["time"][0] >= EPOCH[0] and not table.clock.universal:
                arrays["time"], placed = zones.to_universal(arrays["time"], options.time_zone)
                notes.count("rows in an hour that the clocks showed twice, or never", ~placed)
                if not placed.any():
                    raise Fault("all its rows lie in an hour that the clocks repeated or skipped")
                arrays = take(arrays, placed)
        vendors.normalise(table.layout.vendor, arrays, notes)
        rows = clock.put_in_order(arrays["time"], arrays.pop("sequence", None))
        if not isinstance(rows, slice) and table.layout.vendor != "Binance":  # it keeps no order
            notes.doubt(*(f"in {name_of([table])}, {why}" for why in steps_back(arrays)))
        table.arrays = take(arrays, rows)
    _describe(tables, notes)


def _describe(tables: Sequence[TickTable], notes: Notes) -> None:
    """One line for each group of files that were read alike. Its span is a check on the stamps."""
    groups: dict[tuple[str, ...], list[TickTable]] = {}
    for table in tables:
        groups.setdefault((table.layout.vendor, table.describe_columns()), []).append(table)
    for (vendor, columns), alike in groups.items():
        span = clock.show_span(np.sort([each.arrays["time"][[0, -1]] for each in alike], None))
        facts = f"{vendor} layout, {sum(table.rows for table in alike):,} rows from {span}"
        notes.remarks.append(f"{name_of(alike)}: {facts}; {columns}")


def _times_from_messages(tables: Sequence[TickTable]) -> None:
    """LOBSTER's book has no times: its row n is the state after message n."""
    by_name = sorted(tables, key=lambda table: Path(table.name).name)
    books = [table for table in by_name if "time" not in table.arrays]
    messages = [t for t in by_name if t.layout.vendor == "LOBSTER" and "price" in t.arrays]
    if books and len(books) != len(messages):
        raise ValueError(
            f"{books[0].name}: has no time column; say which it is with columns, or give each of "
            "LOBSTER's order books its messages"
        )
    for book, pair in zip(books, messages, strict=False):
        if book.rows != pair.rows:
            raise ValueError(
                f"{book.name}: has {book.rows:,} rows for the {pair.rows:,} messages of "
                f"{pair.name}; one is cut off, or they are not a pair"
            )
        book.arrays["time"], book.clock = pair.arrays["time"].copy(), pair.clock


def refuse_overlaps(tables: Sequence[TickTable]) -> None:
    """Two files of one time would count their rows twice, unless they are of different venues."""
    for first, second in pairwise(sorted(tables, key=lambda table: table.arrays["time"][0])):
        (start, end), (next_start, next_end) = (t.arrays["time"][[0, -1]] for t in (first, second))
        shared = min(end, next_end) - next_start
        if shared <= max(OVERLAP * min(end - start, next_end - next_start), SECOND):
            continue
        venues, others = (set(np.unique(t.arrays.get("venue", []))) for t in (first, second))
        if venues & others or not venues or not others:
            raise ValueError(
                f"{first.name} and {second.name}: cover the same time; give the files of one "
                "instrument, each once, and to those with no dates a name like 2024-01-15"
            )


def join(parts: list[Arrays]) -> Arrays:
    """One stream in time order, with the roles that all its parts have. Empties `parts`."""
    if len(parts) == 1:
        return parts.pop()
    parts.sort(key=lambda part: part["time"][:1].tolist())
    roles = [role for role in parts[0] if all(role in part for part in parts)]
    rows = sum(len(part["time"]) for part in parts)
    joined = stack(({role: part.pop(role) for role in roles} for part in parts), rows)
    return take(joined, clock.put_in_order(joined["time"]))


def _several_instruments(names: Iterable[str]) -> Fault:
    return Fault(f"holds several instruments ({abridged(names)}); choose one with symbol")


def find_rolls(stream: Arrays, notes: Notes) -> Spans:
    """Rows of the last time of one contract and the first of the next. Removes their labels.

    Instruments that follow each other are a roll. Instruments that take turns are refused.
    """
    rolls, has_symbol = NEVER, "symbol" in stream
    for role in "symbol", "instrument":
        if (codes := stream.pop(role, None)) is None:
            continue
        named = take({"time": stream["time"], "code": codes}, codes != notes.labels.get(""))
        times, codes = named["time"], named["code"]
        changes = np.flatnonzero(codes[1:] != codes[:-1])
        if not len(changes):
            continue
        names = notes.names(np.unique(codes[np.r_[0, changes + 1]]))
        last, first = times[changes], times[changes + 1]
        # A vendor's number for an instrument holds for one day only.
        overnight = (role == "instrument") & ((first // DAY > last // DAY) | (first - last > NIGHT))
        if np.count_nonzero(~overnight) >= len(names):
            if role == "instrument" and has_symbol and np.ptp(stream.get("venue", 0)):
                continue  # each venue has its own number for the symbol
            raise _several_instruments(names)
        rolls = np.r_[rolls, np.column_stack([np.minimum(last, first - 1), first])]
        if not overnight.all():
            notes.warnings.append(
                f"one instrument follows another ({printable(abridged(names))}), which is taken "
                "for a roll and not for a price move; symbol reads one alone"
            )
    return rolls
