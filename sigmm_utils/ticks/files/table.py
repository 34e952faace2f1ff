"""One file or table as checked arrays, one a role."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.threads import ahead_in_threads
from sigmm_utils.ticks.files import layouts, sources, vendors
from sigmm_utils.ticks.files.arrays import Arrays, stack, take
from sigmm_utils.ticks.files.clock import SECOND, TimeParser
from sigmm_utils.ticks.files.columns import map_labels, to_codes, to_numbers, to_whole_numbers
from sigmm_utils.ticks.files.delimited import Delimited
from sigmm_utils.ticks.files.faults import Fault, faults_of, printable, refuse
from sigmm_utils.ticks.files.layouts import SIGNAL_ROLE, Columns, Layout
from sigmm_utils.ticks.files.options import Notes, Options, abridged
from sigmm_utils.ticks.files.sources import Columnar, Source, is_path
from sigmm_utils.ticks.files.vendors import BUY, HIDDEN, SELL, TRADE, UNSIGNED

SIGN_FROM_QUOTES = "to sign trades from the quotes, map side to None in columns"
TRUTH_CODES = {"": 0} | dict.fromkeys(["true", "t", "yes", "y", "1"], 1)
TRUTH_CODES |= dict.fromkeys(["false", "f", "no", "n", "0"], -1)
QUOTE_SIDES = {"bid": ("bid", "bestbid", "b"), "ask": ("ask", "bestask", "offer", "a")}
TRADE_KINDS = ("trade", "last", "t")
LABELS = ("symbol", "instrument", "venue")  # these are compared across files


@dataclass
class TickTable:
    name: str
    argument: str  # "trades" or "quotes"
    layout: Layout
    header: list[str]
    clock: TimeParser
    arrays: Arrays = field(default_factory=dict)

    @property
    def has_quotes(self) -> bool:
        return "bid" in self.arrays

    @property
    def rows(self) -> int:
        return len(next(iter(self.arrays.values())))

    def column_name(self, role: str) -> str:
        at = self.layout.positions.get(role, self.layout.positions.get("size", 0))
        return printable(self.header[at].strip()) if self.layout.has_header else str(at)

    def describe_columns(self) -> str:
        roles = sorted(self.layout.positions, key=self.layout.positions.__getitem__)
        return "columns " + ", ".join(f"{role}={self.column_name(role)}" for role in roles)


def read_tables(
    arguments: Mapping[str, Source], columns: Sequence[Any], options: Options, notes: Notes
) -> list[TickTable]:
    """Every file and table that the `arguments` stand for. Each argument has its own `columns`."""
    mappings = [layouts.check_columns(mapping) for mapping in columns]
    groups = {argument: sources.expand(source, argument) for argument, source in arguments.items()}
    sources.check_size([each for group in groups.values() for each in group])
    tables: list[TickTable] = []
    for (argument, group), mapping in zip(groups.items(), mappings, strict=False):
        mapping = {**mapping, **{SIGNAL_ROLE + name: name for name in options.signal_columns}}
        need_quotes = argument == list(groups)[-1] and not any(each.has_quotes for each in tables)
        read = partial(_read, argument, mapping, need_quotes, options, notes)
        tables += ahead_in_threads(read, group)
    headers = [name for table in tables for name in table.header]
    if unused := layouts.unused_names(mappings, headers):
        raise ValueError(f"{name_of(tables)}: no column is called {unused[0]!r}, as columns has it")
    if any(table.layout.vendor == "Lean futures" for table in tables):  # only quotes show it
        for table in (table for table in tables if table.layout.vendor.startswith("Lean")):
            table.layout, table.clock.universal = table.layout._replace(vendor="Lean futures"), True
    return tables


def name_of(tables: Sequence[TickTable]) -> str:
    """Without folders, since reports are sent on."""
    names = [Path(table.name).name for table in tables]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"


def _read(
    argument: str,
    columns: Columns,
    need_quotes: bool,
    options: Options,
    notes: Notes,
    source: Source,
) -> TickTable:
    """With `need_quotes`, prices whose side is "bid" or "ask" are quotes, not trades."""
    name = os.fspath(source) if is_path(source) else f"the {argument} DataFrame"
    is_text = is_path(source) and not sources.is_parquet(source)
    with faults_of(name, "line" if is_text else "row"):
        reader = Delimited if is_text else Columnar
        rows = reader(source, columns, options.decimal)
        is_pipe = is_text and not os.path.isfile(source)
        if options.symbol and "symbol" not in {**rows.layout.positions, **columns} and not is_pipe:
            _find_symbol(options.symbol, rows.layout, reader(source, columns, options.decimal))
        clock = TimeParser(options.time_unit, options.day_first, rows.layout.time_unit)
        table = TickTable(name, argument, rows.layout, rows.header, clock)
        symbols: set[str] = set()
        # Left to the garbage collector, the joining of the parser's threads can deadlock.
        with closing(rows.frames()) as frames:
            chosen = (_of_symbol(frame, options.symbol, symbols) for frame in frames)
            usable = filter(len, (vendors.usable_rows(each, rows.layout, notes) for each in chosen))
            if (first := next(usable, None)) is None:
                only = f" of {options.symbol}, only {abridged(symbols)}" if symbols else ""
                raise Fault(f"has no rows{only}")
            sides_in = None if "bid" in first else _quote_sides(first, table, need_quotes)
            convert = partial(_convert, table, rows.decimal, sides_in, notes)
            expected = round(1.2 * sources.check_size([source]))
            arrays = stack(map(convert, chain([first], usable)), expected)
        clock.finish(arrays)
    # A root alone stands for its share classes only where it names no instrument itself.
    if "share_class" in table.layout.positions and options.symbol in symbols:
        arrays = take(arrays, arrays["symbol"] == notes.code(options.symbol))
    if sides_in and not arrays["is_trade"].any():
        del arrays["price"], arrays["is_trade"]
    table.arrays = arrays
    if "subsecond" in arrays:
        _add_fractions(table)
    return table


def _find_symbol(wanted: str, layout: Layout, rows: Delimited | Columnar) -> None:
    """Where no column has a symbol's usual name, take one whose first rows hold the `wanted`."""
    named = {at for at, name in enumerate(rows.header) if name.strip()}
    spare = {str(at): at for at in sorted(named - set(layout.positions.values()))}
    rows.layout = layout._replace(positions=spare)
    # A number or a single letter might be a size or a code.
    if spare and len(wanted) > 1 and not wanted.isdecimal():
        with closing(rows.frames()) as frames:
            for place, cells in next(frames, pd.DataFrame()).items():
                if cells.isin([wanted]).any():
                    layout.positions["symbol"] = spare[place]


def _of_symbol(frame: pd.DataFrame, wanted: str | None, seen: set[str]) -> pd.DataFrame:
    columns = [frame[role] for role in LABELS[:2] if role in frame]
    if "share_class" in frame:
        classes = map_labels(frame["share_class"], lambda name: name and f".{name}", object)
        frame = frame.assign(symbol=map_labels(frame["symbol"], str, object) + classes)  # BRK.B
        columns.insert(0, frame["symbol"])
    if wanted is None or not columns:
        return frame
    seen.update(str(label).strip() for label in columns[0].dropna().unique())
    matches = [map_labels(column, lambda label: label == wanted, bool) for column in columns]
    return frame[np.logical_or.reduce(matches)]


def _convert(
    table: TickTable, decimal: str, sides_in: str | None, notes: Notes, frame: pd.DataFrame
) -> Arrays:
    arrays = table.clock.parse(frame["time"], decimal) if "time" in frame else {}
    for role in frame:
        if layouts.is_number(role):
            arrays[role] = to_numbers(frame[role], decimal).astype(float, copy=False)
        elif role in LABELS:
            arrays[role] = map_labels(frame[role], notes.code, np.int32)
        elif role in ("id", "subsecond"):
            arrays[role] = to_whole_numbers(frame[role])
        elif role == "date":
            arrays[role] = table.clock.midnights(frame[role])
    vendors.apply_quote_marks(frame, arrays)
    if "price" not in frame:
        return arrays
    arrays["off_exchange"] = vendors.off_exchange(frame, table.layout)
    arrays["side"] = np.full(len(frame), UNSIGNED, np.int8)
    if sides_in:
        return arrays | _unfold_quotes(frame[sides_in], arrays)
    return arrays | _trade_marks(frame, table.layout, arrays["price"])


def _add_fractions(table: TickTable) -> None:
    """Join whole seconds and a column of their thousandths, millionths or billionths."""
    fractions, times = table.arrays.pop("subsecond"), table.arrays.get("time")
    if times is None or (times % SECOND).any() or fractions.min() < 0 or fractions.max() >= SECOND:
        del table.layout.positions["subsecond"]
        return
    parts = next(parts for parts in (10**3, 10**6, SECOND) if fractions.max() < parts)
    table.arrays["time"] = times + fractions * (SECOND // parts)


def _trade_marks(frame: pd.DataFrame, layout: Layout, prices: NDArray) -> Arrays:
    """Which rows are trades, and on which side."""
    marks: Arrays = {"is_trade": ~np.isnan(prices) if "bid" in frame else np.ones(len(frame), bool)}
    if "event" in frame:
        events = to_codes(frame["event"], vendors.EVENTS, f"is no {layout.vendor} event")
        marks = {"event": events, "is_trade": (events == TRADE) | (events == HIDDEN)}
    refuse(np.isnan(prices) & marks["is_trade"], frame["price"], "is not a number")
    for role, side in ("buyer_is_maker", SELL), ("buyer_is_taker", BUY):
        if role in frame:
            advice = f"is not true or false; to ignore it, map {role} to None in columns"
            return marks | {"side": side * to_codes(frame[role], TRUTH_CODES, advice)}
    if "side" in frame:
        codes = vendors.VENDOR_SIDES.get(layout.vendor, vendors.SIDE_CODES)
        marks["side"] = to_codes(frame["side"], codes, f"is not buy or sell; {SIGN_FROM_QUOTES}")
    return marks


def _word(label: str) -> str:
    return re.sub(r"[\W_]", "", label.lower())


def _quote_sides(frame: pd.DataFrame, table: TickTable, need_quotes: bool) -> str | None:
    """The role of the column that says which rows are bids and which are asks, if one does."""
    for role in [role for role in ("kind", "side") if role in frame]:
        words = {_word(str(label)) for label in frame[role].unique()}
        has_sides = all(words.intersection(names) for names in QUOTE_SIDES.values())
        if has_sides and (need_quotes or words.intersection(TRADE_KINDS)):
            if "issnapshot" in map(_word, table.header):
                raise Fault("holds changes to the whole book; give a file of the best quotes")
            return role
    return None


def _unfold_quotes(kinds: pd.Series, arrays: Arrays) -> Arrays:
    """Rows that each hold a bid, an ask or a trade, as columns that are blank on other rows."""
    unfolded = {"is_trade": map_labels(kinds, lambda label: _word(label) in TRADE_KINDS, bool)}
    for side, names in QUOTE_SIDES.items():
        rows = map_labels(kinds, lambda label, names=names: _word(label) in names, bool)
        unfolded[side] = np.where(rows, arrays["price"], np.nan)
        if "size" in arrays:
            unfolded[f"{side}_size"] = np.where(rows, arrays["size"], np.nan)
    return unfolded
