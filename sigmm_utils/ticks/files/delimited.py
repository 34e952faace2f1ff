"""Delimited text as frames of the columns that matter, indexed by line number.

Arrow parses every chunk. A chunk that it cannot take as it stands is split line by line and kept
as text, so that a bad cell can be named with its line.
"""

import csv
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from sigmm_utils._support.files import PathLike
from sigmm_utils._support.threads import ahead_in_threads
from sigmm_utils.ticks.files import text
from sigmm_utils.ticks.files.columns import decimal_mark
from sigmm_utils.ticks.files.faults import Fault
from sigmm_utils.ticks.files.layouts import UNKNOWN_COLUMNS, UNTYPED, Columns, is_number, recognise
from sigmm_utils.ticks.files.text import LONGEST_LINE

SEPARATORS = ",;\t| "
MAX_TITLE_LINES = 100
FIRST_LINES = 200  # lines that show the decimal mark and the type of the times
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but for a spreadsheet's #N/A or #DIV/0!
_LINE_END = re.compile("\r\n?|\n")
_LABEL = pa.dictionary(pa.int32(), pa.string())
_COUNTS = pa.int64(), pa.uint64(), pa.float64()
_STAMPS = pa.timestamp("ns"), pa.timestamp("ns", "UTC")


class Delimited:
    """A table of text: its header, or a vendor's first bare row, below any title; then its rows."""

    def __init__(self, path: PathLike, columns: Columns, decimal: str | None) -> None:
        chunks = (chunk for chunk, _ in text.chunks(Path(path)))
        first = next(chunks, b"")
        head = first[:LONGEST_LINE].decode("utf-8-sig", "replace")
        lines = _LINE_END.split(head + "\n" * (len(first) < LONGEST_LINE))[:-1]
        if not head.strip():
            raise Fault("is empty")
        if "\0" in head[:100] or not lines:
            raise Fault("is not a table of text or Parquet; load it, and pass the DataFrame")
        above = self._find_header(lines, columns) + self.layout.has_header
        rows = [row for row in map(self._split, lines[above : above + FIRST_LINES]) if len(row) > 1]
        # Either the header or the rows may end in a separator that the other lacks.
        uneven = rows and abs(len(rows[0]) - len(self.header)) == 1
        ends_blank = uneven and not max(rows[0], self.header, key=len)[-1].strip()
        self.width = len(rows[0] if ends_blank else self.header)
        self._sample = [row for row in rows if len(row) == self.width]
        places = [at for role, at in self.layout.positions.items() if is_number(role)]
        places += [self.layout.positions.get("time", places[0])]
        numbers = [row[at] for row in self._sample for at in places]
        self.decimal = decimal or decimal_mark(numbers, self.separator)
        body = b"".join(re.split(rb"\r\n?|\n", first, maxsplit=above)[above:]) if above else first
        self._chunks = self._numbered(chain([body], chunks), above + 1)

    def _find_header(self, lines: list[str], columns: Columns) -> int:
        for number, line in enumerate(lines[:MAX_TITLE_LINES]):
            below = "".join(lines[number + 1 : number + 4]).strip()
            for self.separator in SEPARATORS:
                self.header = self._split(line)
                fits = len(self.header) > 1 and (not below or self.separator in below)
                if fits and (layout := recognise(self.header, columns)):
                    self.layout = layout
                    return number
        raise Fault(UNKNOWN_COLUMNS.format(next(filter(str.strip, lines), "")[:80]))

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.separator)
        cut = line[:LONGEST_LINE]  # the module refuses longer cells
        return next(csv.reader([cut], delimiter=self.separator, skipinitialspace=True))

    def frames(self) -> Generator[pd.DataFrame, None, None]:
        """One frame a chunk, with a column for each role."""
        types = {at: self._type_of(role, at) for role, at in self.layout.positions.items()}
        yield from ahead_in_threads(lambda numbered: self._parse(*numbered, types), self._chunks)

    def _type_of(self, role: str, position: int) -> pa.DataType:
        if role not in UNTYPED:
            return pa.float64() if is_number(role) else _LABEL
        cells = [row[position].strip().replace(",", ".") for row in self._sample]
        for kind in _COUNTS[:1] if role != "time" else _STAMPS if ":" in str(cells) else _COUNTS:
            with suppress(pa.ArrowInvalid):
                return pa.array(cells, pa.string()).cast(kind).type
        return pa.string()

    def _parse(self, chunk: bytes, lines: Any, types: dict[int, pa.DataType]) -> pd.DataFrame:
        names = [str(at) for at in range(self.width)]
        with suppress(pa.ArrowInvalid):
            table = read_csv(
                pa.py_buffer(chunk),
                ReadOptions(use_threads=False, block_size=len(chunk), column_names=names),
                ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                ConvertOptions(
                    column_types={names[at]: kind for at, kind in types.items()},
                    include_columns=[names[at] for at in types],
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=self.decimal,
                ),
            )
            table = pa.table({role: table[names[at]] for role, at in self.layout.positions.items()})
            if len(table) == len(lines):  # or else a quotation has run over the end of a line
                if all(column.null_count for column in table.columns):
                    filled = np.any([column.is_valid() for column in table.columns], axis=0)
                    table, lines = table.filter(filled), pd.Index(lines)[filled]
                return table.to_pandas(split_blocks=True, use_threads=False).set_axis(lines)
        return self._parse_untidy(chunk, lines[0])

    def _parse_untidy(self, chunk: bytes, first_line: int) -> pd.DataFrame:
        """The chunk's rows as text, without empty ones, comments and repeated headers."""
        rows = {}
        for number, line in enumerate(_LINE_END.split(chunk.decode(errors="replace")), first_line):
            cells = self._split(line.lstrip("\ufeff"))
            is_blank = not line.strip(' \t"`\x1a' + self.separator) or _COMMENT.match(line)
            if is_blank or (self.layout.has_header and cells == self.header):
                continue
            if len(cells) < self.width or "".join(cells[self.width :]).strip():
                cause = "; the file may be cut off" if len(cells) < self.width else ""
                raise Fault(f"has {len(cells)} of the {self.width} fields expected{cause}", number)
            rows[number] = [cells[at] or None for at in self.layout.positions.values()]
        return pd.DataFrame(list(rows.values()), list(rows), list(self.layout.positions))

    def _numbered(self, chunks: Iterator[bytes], line: int) -> Iterator[tuple[bytes, range]]:
        mark = self.separator.encode()
        for chunk in filter(None, chunks):
            end = line + int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            # A last field that is empty on this line alone, with no line end after it, was cut off.
            above, _, last = chunk[-LONGEST_LINE:].rpartition(b"\n")
            if last.endswith(mark) and last.strip(mark) and mark not in above[-2:]:
                raise Fault("ends before its last field; the file may be cut off", end)
            yield chunk, range(line, end + bool(last))
            line = end
