"""One file or table as checked arrays, one a role."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.threads import ahead_in_threads
from sigmm_utils.ticks.files import delimited, text, vendors
from sigmm_utils.ticks.files.cells import (
    Arrays,
    concatenate,
    map_labels,
    refuse,
    take,
    to_codes,
    to_numbers,
    to_whole_numbers,
)
from sigmm_utils.ticks.files.clock import SECOND, TimeParser
from sigmm_utils.ticks.files.layouts import (
    SIGNAL,
    Columns,
    Layout,
    check_columns,
    is_number,
    recognise,
    unused_names,
)
from sigmm_utils.ticks.files.options import Notes, Options, abridged
from sigmm_utils.ticks.files.sources import Columnar, Source, expand, is_parquet, is_path
from sigmm_utils.ticks.files.text import Fault, SizeLimit, faults_of
from sigmm_utils.ticks.files.vendors import BUY, OTHER, SELL, TRADE, UNSIGNED

SIGN_FROM_QUOTES = "to sign trades from the quotes, map side to None in columns"
FLAGS = {"": 0} | dict.fromkeys(["true", "t", "yes", "y", "1"], 1)
FLAGS |= dict.fromkeys(["false", "f", "no", "n", "0"], -1)
QUOTE_SIDES = {"bid": ("bid", "bestbid", "b"), "ask": ("ask", "bestask", "offer", "a")}
TRADE_KINDS = ("trade", "last", "t")
NAMED = ("symbol", "instrument", "venue")  # labels that are compared across files
LIKELY = re.compile("product(id)?|instrument(name)?|contract|security(id)?|pair|coin|ric|isin")


@dataclass
class TickTable:
    name: str
    argument: str  # "trades" or "quotes"
    layout: Layout
    header: list[str]
    clock: TimeParser = field(default_factory=TimeParser)
    arrays: Arrays = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def has_trades(self) -> bool:
        return "price" in self.arrays

    @property
    def has_quotes(self) -> bool:
        return "bid" in self.arrays

    @property
    def rows(self) -> int:
        return len(next(iter(self.arrays.values())))

    def column_name(self, role: str) -> str:
        at = self.layout.positions.get(role, self.layout.positions.get("size", 0))
        return text.printable(self.header[at].strip()) if self.layout.has_header else str(at)

    def describe_columns(self) -> str:
        roles = sorted(self.layout.positions, key=self.layout.positions.__getitem__)
        return "columns " + ", ".join(f"{role}={self.column_name(role)}" for role in roles)


def read_tables(
    arguments: Mapping[str, Source],
    columns: Sequence[Columns],
    options: Options,
    limit: SizeLimit,
    notes: Notes,
) -> list[TickTable]:
    """Every file and table that the `arguments` stand for. Each argument has its own `columns`."""
    mappings = [check_columns(mapping) for mapping in columns]
    sources = {argument: expand(source, argument) for argument, source in arguments.items()}
    reader = TableReader(options, notes, limit)
    check_size([each for group in sources.values() for each in group], limit)
    tables: list[TickTable] = []
    for (argument, group), mapping in zip(sources.items(), mappings, strict=False):
        mapping = {**mapping, **{SIGNAL + name: name for name in options.signal_columns}}
        is_last = argument == list(sources)[-1]
        need_quotes = is_last and not any(table.has_quotes for table in tables)
        read = partial(reader.read, argument=argument, columns=mapping, need_quotes=need_quotes)
        tables += ahead_in_threads(read, group)
    headers = [name for table in tables for name in table.header]
    for mapping in mappings:
        if unused := unused_names(mapping, headers):
            raise ValueError(
                f"{name_of(tables)}: no column is called {unused[0]!r}, as columns has it"
            )
    if all(table.layout.is_guess or table.layout.vendor != "Databento" for table in tables):
        for table in (table for table in tables if table.layout.is_guess):
            table.layout = table.layout._replace(vendor="plain")
    if any(table.layout.vendor == "Lean futures" for table in tables):
        for table in (table for table in tables if table.layout.vendor.startswith("Lean")):
            table.layout, table.clock.universal = table.layout._replace(vendor="Lean futures"), True
    return tables


def name_of(tables: Sequence[TickTable], whole_path: bool = True) -> str:
    names = [table.name if whole_path else Path(table.name).name for table in tables]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"


def check_size(sources: Sequence[Source], limit: SizeLimit) -> int:
    """Judge every file by its first part, so that too much data is refused before any is read.

    Returns about how many rows the files hold.
    """
    rows = 0.0
    for source in filter(is_path, sources):
        with faults_of(os.fspath(source)):
            if is_parquet(path := Path(source)):
                rows += Columnar(path, limit).rows
            elif path.is_file():
                with closing(text.chunks(path, limit, text.CHUNK_BYTES // 16)) as chunks:
                    if first := next(chunks, b""):
                        rows += limit.sizes[path] * first.count(b"\n") / len(first)
    return round(rows)


@dataclass
class TableReader:
    """Reads sources, on several threads at once, with what they share."""

    options: Options
    notes: Notes
    limit: SizeLimit

    def read(self, source: Source, argument: str, columns: Columns, need_quotes: bool) -> TickTable:
        """With `need_quotes`, prices whose side is "bid" or "ask" are quotes, not trades."""
        name = os.fspath(source) if is_path(source) else f"the {argument} DataFrame"
        if not is_path(source) or is_parquet(Path(source)):
            with faults_of(name, "row"):
                columnar = Columnar(source, self.limit)
                layout = recognise(columnar.header, columns)
                if layout is None:
                    raise Fault(delimited.UNKNOWN_COLUMNS.format(", ".join(columnar.header)[:80]))
                table = TickTable(name, argument, layout, columnar.header)
                self._find_symbol(table, columns, columnar.frames)
                frames = columnar.frames(layout.positions)
                return self._fill(table, frames, self.options.decimal or ".", need_quotes)
        with faults_of(name), closing(text.chunks(Path(source), self.limit)) as chunks:
            first = next(chunks, b"")
            dialect = delimited.sniff(first, columns, self.options.decimal)
            table = TickTable(name, argument, dialect.layout, dialect.first_row)
            self._find_symbol(table, columns, partial(delimited.labels, first, dialect))
            # Left to the garbage collector, the joining of the parser's threads can deadlock.
            with closing(delimited.frames(chain([first], chunks), dialect)) as frames:
                return self._fill(table, frames, dialect.decimal, need_quotes)

    def _find_symbol(
        self,
        table: TickTable,
        columns: Columns,
        frames: Callable[[dict[str, int]], Iterator[pd.DataFrame]],
    ) -> None:
        """Where no column has a symbol's usual name, take the one that holds the symbol wanted.

        Failing that, take one that has a likely name and holds several labels.
        """
        wanted, positions = self.options.symbol or "", table.layout.positions
        if "symbol" in {**positions, **columns}:
            return
        likely = [at for at, name in enumerate(table.header) if LIKELY.fullmatch(_word(name))]
        # A number or a single letter might be a size or a code.
        places = likely if len(wanted) < 2 or wanted.isdecimal() else range(len(table.header))
        spare = {str(at): at for at in places if at not in positions.values()}
        labels = {
            spare[place]: set(map(str.strip, cells.dropna().astype(str).unique())) - {""}
            for place, cells in (next(frames(spare), {}).items() if spare else ())
            if cells.dtype.kind == "O" or spare[place] in likely
        }
        found = [at for at in labels if wanted in labels[at]]
        if found := found or [at for at in likely if len(labels.get(at, ())) > 1]:
            positions["symbol"] = found[0]

    def _fill(
        self, table: TickTable, frames: Iterable[pd.DataFrame], decimal: str, need_quotes: bool
    ) -> TickTable:
        layout, symbols = table.layout, set[str]()
        table.clock = TimeParser(self.options.time_unit, self.options.day_first, layout.time_unit)
        parts: list[Arrays] = []
        stamps: list[pd.Series] = []
        sides_in = None
        for frame in frames:
            frame = vendors.usable_rows(self._of_symbol(frame, symbols), layout, self.notes)
            if not len(frame):
                continue
            if not parts and not layout.has_quotes:
                sides_in = _column_of_quote_sides(frame, table.header, need_quotes)
            if "time" in frame:
                stamps.append(table.clock.parse(frame["time"], decimal))
            parts.append(self._convert(frame, table, decimal, sides_in))
        if not parts:
            only = f" of {self.options.symbol}, only {abridged(symbols)}" if symbols else ""
            raise Fault(f"has no rows{only}")
        table.arrays = concatenate(parts)
        if stamps:
            times = table.clock.nanoseconds(pd.concat(stamps), table.arrays.pop("date", None))
            table.arrays["time"] = times
        # A root alone stands for its classes only where it names no instrument itself.
        if "share_class" in layout.positions and self.options.symbol in symbols:
            exact = table.arrays["symbol"] == self.notes.code(self.options.symbol)
            table.arrays = take(table.arrays, exact)
        if "subsecond" in table.arrays:
            _add_fractions(table)
        if sides_in and not table.arrays["event"].any():
            del table.arrays["price"], table.arrays["event"]
        if table.clock.spellings:
            table.remarks.append(f"time in {' and '.join(sorted(table.clock.spellings))}")
        if decimal == ",":
            table.remarks.append("decimal commas")
        return table

    def _of_symbol(self, frame: pd.DataFrame, seen: set[str]) -> pd.DataFrame:
        wanted = self.options.symbol
        columns = [frame[role] for role in NAMED[:2] if role in frame]
        if "symbol" in frame and "share_class" in frame:
            frame = frame.assign(symbol=_with_class(frame["symbol"], frame["share_class"]))
            columns.insert(0, frame["symbol"])
        if wanted is None or not columns:
            return frame
        seen.update(str(label).strip() for label in columns[0].dropna().unique())
        matches = [map_labels(column, lambda label: label == wanted, bool) for column in columns]
        return frame[np.logical_or.reduce(matches)]

    def _convert(
        self, frame: pd.DataFrame, table: TickTable, decimal: str, sides_in: str | None
    ) -> Arrays:
        arrays: Arrays = {}
        if "date" in frame:
            arrays["date"] = table.clock.midnights(frame["date"])
        for role in frame:
            if is_number(role):
                arrays[role] = to_numbers(frame[role], decimal).to_numpy(float)
            elif role in NAMED:
                arrays[role] = map_labels(frame[role], self.notes.code, np.int32)
            elif role in ("id", "subsecond"):
                arrays[role] = to_whole_numbers(frame[role])
        vendors.apply_quote_marks(frame, arrays)
        if table.layout.has_trades:
            arrays["off_exchange"] = vendors.off_exchange(frame, table.layout)
            if sides_in:
                return arrays | _unfold_quotes(frame[sides_in], arrays)
            arrays |= _trade_marks(frame, table.layout, arrays["price"])
        return arrays


def _with_class(roots: pd.Series, classes: pd.Series) -> pd.Series:
    """BRK and B as BRK.B."""
    suffixes = map_labels(classes, lambda name: name and f".{name}", object)
    return pd.Series(map_labels(roots, str, object) + suffixes, roots.index, "category")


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
    marks: Arrays = {}
    if "event" in frame:
        marks["event"] = to_codes(frame["event"], vendors.EVENTS, f"is no {layout.vendor} event")
    elif layout.has_quotes:
        marks["event"] = np.where(np.isnan(prices), OTHER, TRADE).astype(np.int8)
    refuse(
        np.isnan(prices) & (marks.get("event", TRADE) == TRADE), frame["price"], "is not a number"
    )
    for role, side in ("buyer_is_maker", SELL), ("buyer_is_taker", BUY):
        if role in frame:
            advice = f"is not true or false; to ignore it, map {role} to None in columns"
            return marks | {"side": side * to_codes(frame[role], FLAGS, advice)}
    if "side" in frame:
        codes = vendors.VENDOR_SIDES.get(layout.vendor, vendors.SIDES)
        marks["side"] = to_codes(frame["side"], codes, f"is not buy or sell; {SIGN_FROM_QUOTES}")
    return marks


def _word(label: str) -> str:
    return re.sub(r"[\W_]", "", label.lower())


def _column_of_quote_sides(
    frame: pd.DataFrame, header: Sequence[str], need_quotes: bool
) -> str | None:
    for role in [role for role in ("kind", "side") if role in frame]:
        words = {_word(str(label)) for label in frame[role].unique()}
        has_sides = all(words.intersection(names) for names in QUOTE_SIDES.values())
        if has_sides and (need_quotes or words.intersection(TRADE_KINDS)):
            if "issnapshot" in map(_word, header):
                raise Fault("holds changes to the whole book; give a file of the best quotes")
            return role
    return None


def _unfold_quotes(kinds: pd.Series, arrays: Arrays) -> Arrays:
    """Rows that each hold a bid, an ask or a trade, as columns that are blank on other rows."""
    is_trade = map_labels(kinds, lambda label: _word(label) in TRADE_KINDS, bool)
    unfolded: Arrays = {"event": np.where(is_trade, TRADE, OTHER).astype(np.int8)}
    unfolded["side"] = np.full(len(kinds), UNSIGNED, np.int8)
    for side, names in QUOTE_SIDES.items():
        rows = map_labels(kinds, lambda label, names=names: _word(label) in names, bool)
        unfolded[side] = np.where(rows, arrays["price"], np.nan)
        if "size" in arrays:
            unfolded[f"{side}_size"] = np.where(rows, arrays["size"], np.nan)
    return unfolded
