"""One file or DataFrame as checked arrays, one a role."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.files import PathLike
from sigmm_utils.ticks.files import delimited, text
from sigmm_utils.ticks.files.cells import refuse, to_codes, to_numbers
from sigmm_utils.ticks.files.clock import Clock
from sigmm_utils.ticks.files.layouts import NUMBERS, SIGNAL, Columns, Layout, recognise
from sigmm_utils.ticks.files.text import Fault

Source: TypeAlias = PathLike | pd.DataFrame
Arrays = dict[str, NDArray]

BUY, SELL, UNSIGNED = 1, -1, 0
OTHER, TRADE, HALT = 0, 1, 2
SIDES = (
    dict.fromkeys(["buy", "b", "buyer", "1", "+1"], BUY)
    | dict.fromkeys(["sell", "s", "seller", "-1"], SELL)
    | dict.fromkeys(["", "0", "n", "unknown"], UNSIGNED)
)
VENDOR_SIDES = {"Databento": SIDES | {"a": SELL}, "LOBSTER": {"-1": BUY, "1": SELL, "0": UNSIGNED}}
BUYER_IS_MAKER = {"true": SELL, "1": SELL, "false": BUY, "0": BUY, "": UNSIGNED}
EVENTS = dict.fromkeys("1236acmrfn", OTHER) | dict.fromkeys("45t", TRADE) | {"7": HALT}
SIGN_FROM_QUOTES = "to sign trades from the quotes, map side to None in columns"


class Spelling(NamedTuple):
    """What the user has settled. None is left to the file."""

    time_unit: str | None
    day_first: bool | None
    decimal: str | None
    symbol: str | None


@dataclass
class Table:
    name: str
    layout: Layout
    header: list[str]
    arrays: Arrays = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


@contextmanager
def blaming(name: str, unit: str = "line") -> Iterator[None]:
    """Turn a Fault into the one line that users see."""
    try:
        yield
    except Fault as fault:
        place = "" if fault.line is None else f", {unit} {fault.line}"
        cause = "".join(letter if letter.isprintable() else " " for letter in str(fault))
        raise ValueError(f"{name}{place}: {cause}") from None


def read_table(source: Source, argument: str, columns: Columns, spelling: Spelling) -> Table:
    if isinstance(source, pd.DataFrame):
        with blaming(name := f"the {argument} DataFrame", "row"):
            return _read_frame(source, name, columns, spelling)
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        found = "no name" if isinstance(source, str) else type(source).__name__
        raise ValueError(f"{argument} must be a path or a DataFrame, got {found}")
    path = Path(os.path.expanduser(source))
    with blaming(os.fspath(source)), closing(text.blocks(path)) as blocks:
        first = next(blocks, "")
        dialect = delimited.sniff(first, columns, spelling.decimal)
        table = Table(os.fspath(source), dialect.layout, dialect.first_row)
        frames = delimited.frames(chain([first], blocks), dialect)
        return _fill(table, frames, spelling._replace(decimal=dialect.decimal))


def _read_frame(frame: pd.DataFrame, name: str, columns: Columns, spelling: Spelling) -> Table:
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) or frame.index.name:
        timed = frame.index.dtype.kind in "mM"
        frame = frame.reset_index(names="time" if timed else None, allow_duplicates=True)
    header = [str(label) for label in frame.columns]
    layout = recognise(header, columns)
    if layout is None:
        raise Fault(delimited.UNKNOWN_COLUMNS.format(", ".join(header)[:80]))
    frame = frame.iloc[:, list(layout.positions.values())].set_axis(list(layout.positions), axis=1)
    return _fill(Table(name, layout, header), [frame.reset_index(drop=True)], spelling)


def _fill(table: Table, frames: Iterable[pd.DataFrame], spelling: Spelling) -> Table:
    unit = spelling.time_unit or ("ms" if table.layout.vendor == "Lean" else None)
    clock = Clock(unit, spelling.day_first)
    symbols: set[str] = set()
    buffers: Arrays = {}
    rows = 0
    for frame in frames:
        if "symbol" in frame:
            frame = _one_symbol(frame, spelling.symbol, symbols)
        if len(frame):
            part = _convert(frame, table.layout, clock, spelling.decimal or ".")
            for role, values in part.items():
                buffers[role] = _append(buffers.get(role, values[:0]), rows, values)
            rows += len(frame)
    if not rows:
        raise Fault(
            f"has no rows of {spelling.symbol}, only {_some(symbols)}" if symbols else "has no rows"
        )
    table.arrays = {role: values[:rows] for role, values in buffers.items()}
    table.remarks.append(f"{table.layout.vendor} layout, {rows:,} rows")
    if clock.spellings:
        table.remarks.append(f"time in {' and '.join(sorted(clock.spellings))}")
    if spelling.decimal == ",":
        table.remarks.append("decimal commas")
    return table


def _append(buffer: NDArray, used: int, values: NDArray) -> NDArray:
    """Write after the `used` rows, in a larger buffer if need be. Spare room is never paged in."""
    end = used + len(values)
    if end > len(buffer):
        kept, buffer = buffer[:used], np.empty(max(end, 4 * used), buffer.dtype)
        buffer[:used] = kept
    buffer[used:end] = values
    return buffer


def _some(symbols: set[str]) -> str:
    return ", ".join(sorted(symbols)[:5]) + (", ..." if len(symbols) > 5 else "")


def _one_symbol(frame: pd.DataFrame, wanted: str | None, seen: set[str]) -> pd.DataFrame:
    labels = {label: str(label).strip() for label in frame["symbol"].dropna().unique()}
    seen.update(filter(None, labels.values()))
    if wanted is not None:
        return frame[frame["symbol"].isin([raw for raw in labels if labels[raw] == wanted])]
    if len(seen) > 1:
        raise Fault(f"holds several instruments ({_some(seen)}); choose one with symbol")
    return frame


def _convert(frame: pd.DataFrame, layout: Layout, clock: Clock, decimal: str) -> Arrays:
    arrays: Arrays = {}
    if "time" in frame:
        arrays["time"] = clock.read(frame["time"], frame.get("date"), decimal)
    for role in frame:
        if role in NUMBERS or role.startswith(SIGNAL):
            arrays[role] = to_numbers(frame[role], decimal).to_numpy(float)
    if not layout.has_trades:
        return arrays
    if "venue" in frame:
        arrays["off_exchange"] = (frame["venue"] == "D").to_numpy(bool)
    if "event" in frame:
        arrays["event"] = to_codes(frame["event"], EVENTS, f"is no {layout.vendor} event")
    elif layout.has_quotes:
        arrays["event"] = np.where(np.isnan(arrays["price"]), OTHER, TRADE).astype(np.int8)
    is_trade = arrays.get("event", TRADE) == TRADE
    refuse(np.isnan(arrays["price"]) & is_trade, frame["price"], "is not a number")
    if "buyer_is_maker" in frame:
        arrays["side"] = to_codes(frame["buyer_is_maker"], BUYER_IS_MAKER, "is not true or false")
    elif "side" in frame:
        codes = VENDOR_SIDES.get(layout.vendor, SIDES)
        arrays["side"] = to_codes(frame["side"], codes, f"is not buy or sell; {SIGN_FROM_QUOTES}")
    return arrays
