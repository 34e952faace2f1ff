"""Delimited text as frames of the columns that matter, indexed by line number.

pandas parses every chunk. A chunk that it cannot take as it stands first loses its harmless lines,
and is then read as text, so that a bad cell can be named with its line.
"""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigmm_utils._support.threads import ahead_in_threads
from sigmm_utils.ticks.files.cells import decimal_mark
from sigmm_utils.ticks.files.iso import ISO, ISO_STAMP, iso_times
from sigmm_utils.ticks.files.layouts import UNTYPED, Columns, Layout, is_number, recognise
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


def sniff(chunk: bytes, columns: Columns, decimal: str | None) -> Dialect:
    """Find the header, or a vendor's first bare row, below any title."""
    text = chunk[: 8 * LONGEST_LINE].decode(errors="replace")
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


def frames(chunks: Iterable[bytes], dialect: Dialect) -> Generator[pd.DataFrame, None, None]:
    """One frame a chunk, with a column for each role."""

    def parse(chunk: tuple[bytes, range]) -> pd.DataFrame:
        frame = _as_numbers(*chunk, dialect)
        return _as_text(*chunk, dialect) if frame is None else frame

    yield from ahead_in_threads(parse, _number_lines(chunks, dialect))


def labels(chunk: bytes, dialect: Dialect, positions: dict[str, int]) -> Iterator[pd.DataFrame]:
    """Other columns of a file's first chunk than those of its layout."""
    layout = dialect.layout._replace(positions=positions)
    return iter(list(frames([chunk], dialect._replace(layout=layout))))


def _number_lines(chunks: Iterable[bytes], dialect: Dialect) -> Iterator[tuple[bytes, range]]:
    line = 1 + dialect.skipped
    for number, chunk in enumerate(chunks):
        if number == 0:
            chunk = b"".join(chunk.split(b"\n", dialect.skipped)[dialect.skipped :])
        if chunk and not chunk.endswith(b"\n"):
            _check_last_line(chunk.decode(), line, dialect.separator)
            chunk += b"\n"
        lines = range(line, line + _count(chunk, "\n"))
        yield chunk, lines
        line = lines.stop


def _check_last_line(chunk: str, first_line: int, separator: str) -> None:
    """A last field that is empty on this line alone, with no line end after it, was cut off."""
    above, _, last = chunk.rpartition("\n")
    if last.endswith(separator) and last.strip(separator) and not above.endswith(separator):
        raise Fault(
            "ends before its last field; the file may be cut off", first_line + chunk.count("\n")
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


def _parse(encoded: bytes, dialect: Dialect, **options: Any) -> pd.DataFrame:
    positions = dialect.layout.positions
    frame = pd.read_csv(
        io.BytesIO(encoded),
        sep=dialect.separator,
        header=None,
        usecols=list(positions.values()),
        keep_default_na=False,
        low_memory=False,
        **options,
    )
    return pd.DataFrame({role: frame[column] for role, column in positions.items()}, copy=False)


def _as_numbers(
    encoded: bytes, lines: range, dialect: Dialect, try_iso: bool = True
) -> pd.DataFrame | None:
    """The chunk with its cells converted, or None unless every line is a sound row."""
    positions, width = dialect.layout.positions, len(dialect.first_row)
    if _count(encoded, dialect.separator) != len(lines) * (width - 1) or b"\0" in encoded:
        return None
    numeric = list(filter(is_number, positions))
    typed = (role for role in positions if role not in UNTYPED)
    kinds = {role: "float64" if role in numeric else "category" for role in typed}
    first_row = encoded[: encoded.find(b"\n")].split(dialect.separator.encode())
    if "time" in positions and try_iso and len(first_row) == width:
        kinds |= {"time": ISO_STAMP} if ISO.fullmatch(first_row[positions["time"]]) else {}
    try:
        frame = _parse(
            encoded,
            dialect,
            decimal=dialect.decimal,
            dtype={positions[role]: kind for role, kind in kinds.items()},
            na_values={positions[role]: [""] for role in numeric},
            # Only where needed, for it makes the parser half as slow again.
            skipinitialspace=dialect.first_row[-1].startswith(" "),
        )
    except (ValueError, OverflowError):
        return None
    if "time" in kinds:
        if (stamps := iso_times(frame["time"])) is None:
            return _as_numbers(encoded, lines, dialect, try_iso=False)
        frame["time"] = stamps
    blanks = [np.isnan(frame[role].to_numpy()) for role in numeric]
    has_bare_row = blanks and np.logical_and.reduce(blanks).any()
    return None if has_bare_row or len(frame) != len(lines) else frame.set_axis(lines)


def _as_text(encoded: bytes, lines: range, dialect: Dialect) -> pd.DataFrame:
    """The chunk's cells as they are written, without empty lines, comments and headers."""
    width, separator = len(dialect.first_row), dialect.separator
    header = dialect.first_row if dialect.layout.has_header else None
    needed = width - (not dialect.first_row[-1].strip())
    rows = {}
    # pandas would end a cell at a NUL, and so read a damaged number as a shorter one.
    for number, line in zip(lines, encoded.decode().replace("\0", "?").split("\n"), strict=False):
        if not line.strip(' \t"`\x1a' + separator) or _COMMENT.match(line):
            continue
        cells = _split(line := line.lstrip("\ufeff"), separator, number)
        if cells == header:  # files that were joined end to end
            continue
        if len(cells) < needed or "".join(cells[width:]).strip():
            cause = "; the file may be cut off" if len(cells) < needed else ""
            raise Fault(f"has {len(cells)} of the {width} fields expected{cause}", number)
        if '"' in line:  # an unclosed quotation must not run on into the next line
            line = separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)
        rows[number] = line + separator * (width - len(cells))
    if not rows:
        return pd.DataFrame(columns=list(dialect.layout.positions), dtype=object)
    text = "\n".join(rows.values()).encode()
    frame = _parse(text, dialect, dtype=object, skipinitialspace=separator != " ")
    return frame.set_axis(list(rows))
