"""Delimited text as frames of the columns that matter, indexed by line number.

A block of bare digits takes the quick way, and another regular one goes through pandas' parser. The
rest are split line by line, which skips what is harmless and finds the line of what is not.
"""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sigmm_utils._support.threads import ahead_in_threads
from sigmm_utils.ticks.files.cells import decimal_mark
from sigmm_utils.ticks.files.digits import parse_digits
from sigmm_utils.ticks.files.layouts import Columns, Layout, is_number, recognise
from sigmm_utils.ticks.files.text import LONGEST_LINE, Fault

SEPARATORS = ",;\t| "
MAX_TITLE_LINES = 100
SAMPLE = 200  # lines that show the decimal mark
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but for a spreadsheet's #N/A or #DIV/0!
UNKNOWN_COLUMNS = (
    "has neither time and price nor time, bid and ask among its columns ({}); "
    "say which is which with columns"
)


class Dialect(NamedTuple):
    layout: Layout
    first_row: list[str]  # the header, if there is one
    separator: str
    decimal: str
    skipped: int  # lines above the data


def sniff(block: bytes, columns: Columns, decimal: str | None) -> Dialect:
    """Find the header, or a vendor's first bare row, below any title."""
    text = block[: 8 * LONGEST_LINE].decode(errors="replace")
    lines = (text + "\n")[: 4 * LONGEST_LINE].split("\n", MAX_TITLE_LINES + SAMPLE)[:-1]
    if not text.strip():
        raise Fault("is empty")
    if "\0" in text[:LONGEST_LINE] or not lines:
        raise Fault("is not a table of text")
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        for separator in SEPARATORS:
            cells = _split(line, separator, number + 1)
            layout = recognise(cells, columns) if len(cells) > 1 else None
            below = [row for row in lines[number + 1 : number + 4] if row.strip()]
            if layout and (not below or any(separator in row for row in below)):
                skipped = number + layout.has_header
                mark = decimal or decimal_mark(
                    _sample(lines[skipped:], separator, layout), separator
                )
                return Dialect(layout, cells, separator, mark, skipped)
    raise Fault(UNKNOWN_COLUMNS.format(text.lstrip()[:80].partition("\n")[0]))


def frames(blocks: Iterable[bytes], dialect: Dialect) -> Generator[pd.DataFrame, None, None]:
    """One frame a block, with a column for each role."""

    def parse(block: tuple[bytes, range]) -> pd.DataFrame:
        marks = dialect.separator + dialect.decimal
        frame = parse_digits(*block, len(dialect.first_row), dialect.layout.positions, marks)
        frame = _parse_regular(*block, dialect) if frame is None else frame
        return _parse_by_line(*block, dialect) if frame is None else frame

    yield from ahead_in_threads(parse, _number_lines(blocks, dialect))


def _number_lines(blocks: Iterable[bytes], dialect: Dialect) -> Iterator[tuple[bytes, range]]:
    line = 1 + dialect.skipped
    for number, block in enumerate(blocks):
        if number == 0:
            block = b"".join(block.split(b"\n", dialect.skipped)[dialect.skipped :])
        if block and not block.endswith(b"\n"):
            _check_last_line(block.decode(), line, dialect.separator)
            block += b"\n"
        lines = range(line, line + _count(block, "\n"))
        yield block, lines
        line = lines.stop


def _check_last_line(block: str, first_line: int, separator: str) -> None:
    """A last field that is empty on this line alone, with no line end after it, was cut off."""
    above, _, last = block.rpartition("\n")
    if last.endswith(separator) and last.strip(separator) and not above.endswith(separator):
        raise Fault(
            "ends before its last field; the file may be cut off", first_line + block.count("\n")
        )


def _count(encoded: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(encoded, np.uint8) == ord(character)))


def _split(line: str, separator: str, number: int) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    except csv.Error as error:
        raise Fault(f"cannot be split into fields ({error})", number) from None


def _sample(lines: list[str], separator: str, layout: Layout) -> list[str]:
    wanted = [at for role, at in layout.positions.items() if role == "time" or is_number(role)]
    if separator == "," and not any('"' in line for line in lines):
        return []  # no cell can hold a comma
    rows = (_split(line, separator, 0) for line in lines[:SAMPLE])
    return [row[position] for row in rows for position in wanted if position < len(row)]


def _parse_regular(encoded: bytes, lines: range, dialect: Dialect) -> pd.DataFrame | None:
    positions, width = dialect.layout.positions, len(dialect.first_row)
    separators = _count(encoded, dialect.separator)
    if separators != len(lines) * (width - 1) or b"\0" in encoded:
        return None
    numeric = list(filter(is_number, positions))
    kinds = {role: "float64" if role in numeric else "category" for role in positions}
    kinds.pop("time", None)
    try:
        frame = pd.read_csv(
            io.BytesIO(encoded),
            sep=dialect.separator,
            decimal=dialect.decimal,
            header=None,
            usecols=list(positions.values()),
            dtype={column: kinds[role] for role, column in positions.items() if role in kinds},
            keep_default_na=False,
            na_values={positions[role]: [""] for role in numeric},
            # Only where needed, for it makes the parser half as slow again.
            skipinitialspace=dialect.first_row[-1].startswith(" "),
            low_memory=False,
        )
    except (ValueError, OverflowError):
        return None
    frame = pd.DataFrame({role: frame[column] for role, column in positions.items()}, copy=False)
    numbers = [frame[role].to_numpy() for role in numeric]
    has_bare_row = np.logical_and.reduce([np.isnan(column) for column in numbers]).any()
    return None if has_bare_row or len(frame) != len(lines) else frame.set_axis(lines)


def _parse_by_line(encoded: bytes, lines: range, dialect: Dialect) -> pd.DataFrame:
    width, positions = len(dialect.first_row), dialect.layout.positions
    header = dialect.first_row if dialect.layout.has_header else None
    needed = width - (not dialect.first_row[-1].strip())
    rows = {}
    for number, line in zip(lines, encoded.decode().split("\n"), strict=False):
        if not line.strip(' \t"`\x1a' + dialect.separator) or _COMMENT.match(line):
            continue
        cells = _split(line.lstrip("\ufeff"), dialect.separator, number)
        if cells == header:  # files that were joined end to end
            continue
        if len(cells) < needed or "".join(cells[width:]).strip():
            cause = "; the file may be cut off" if len(cells) < needed else ""
            raise Fault(f"has {len(cells)} of the {width} fields expected{cause}", number)
        rows[number] = [cells[position] for position in positions.values()]
    return pd.DataFrame(list(rows.values()), list(rows), list(positions), dtype=object)
