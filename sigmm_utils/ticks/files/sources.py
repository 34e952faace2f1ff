"""What the user gave as trades or quotes: lists and globs of files, and tables in memory."""

import os
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from sigmm_utils._support.files import PathLike, matching_files
from sigmm_utils.ticks.files import text
from sigmm_utils.ticks.files.faults import Fault, faults_of
from sigmm_utils.ticks.files.layouts import UNKNOWN_COLUMNS, Columns, recognise

Source: TypeAlias = PathLike | pd.DataFrame | Any  # Any: a table of polars, Arrow or the like
BATCH = 1 << 19  # rows
_INDEX = "__index_level_0__"  # what pandas calls an index without a name


def expand(source: Source, argument: str) -> list[Source]:
    """Each file or table that `source` stands for. A file that is named twice counts once."""
    if isinstance(source, list | tuple) and source:
        found = [each for part in source for each in expand(part, argument)]
        named = {os.path.realpath(each) if is_path(each) else id(each): each for each in found}
        return list(named.values())
    if is_path(source) and os.fspath(source):
        if not (files := matching_files(source)):
            raise ValueError(f"{os.fspath(source)}: cannot be read: no file is found there")
        return [*files]
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):  # polars' LazyFrame
        return [source.collect()]
    if isinstance(source, pd.DataFrame) or hasattr(source, "__arrow_c_stream__"):
        return [source]
    given = repr(source) if isinstance(source, str | list | tuple) else type(source).__name__
    raise ValueError(f"{argument} must be a path, a DataFrame or a list of them, got {given}")


def is_path(source: Source) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


def is_parquet(path: PathLike) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def check_size(sources: Sequence[Source]) -> int:
    """Judge every file by its first part, so that too much data is refused before any is read.

    Returns about how many rows the files hold.
    """
    size = rows = 0.0
    for path in [Path(source) for source in sources if is_path(source) and os.path.isfile(source)]:
        with faults_of(str(path)), closing(text.chunks(path, text.CHUNK_BYTES // 4)) as chunks:
            if is_parquet(path):  # its own sizes are those of its encodings, not of the values
                facts = _opened(path).metadata
                size, rows = size + 8 * facts.num_columns * facts.num_rows, rows + facts.num_rows
            else:
                first, read = next(chunks, (b"", 1))
                parts = path.stat().st_size / read
                size, rows = size + parts * len(first), rows + parts * first.count(b"\n")
            text.refuse_past_limit(size)
    return round(rows)


def _opened(source: Source) -> Any:
    try:
        return (pyarrow.parquet.ParquetFile if is_path(source) else pa.table)(source)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise Fault(f"is cut off, damaged or no table ({error!s:.80})") from None


class Columnar:
    """A DataFrame, an Arrow table or a Parquet file: its header, then its rows."""

    def __init__(self, source: Source, columns: Columns, decimal: str | None) -> None:
        if isinstance(source, pd.DataFrame):
            self._source = _without_index(source)
            self.header = [str(label) for label in self._source.columns]
        else:
            self._source = _opened(source)
            self._schema = self._source.schema_arrow if is_path(source) else self._source.schema
            self.header = [
                "time" if each.name == _INDEX and "time" in str(each.type) else each.name
                for each in self._schema
            ]
        if (layout := recognise(self.header, columns)) is None:
            raise Fault(UNKNOWN_COLUMNS.format(", ".join(self.header)[:80]))
        self.layout, self.decimal = layout, decimal or "."

    def frames(self) -> Generator[pd.DataFrame, None, None]:
        """Frames with a column for each role, indexed by row number."""
        positions, first = self.layout.positions, 0
        if isinstance(self._source, pd.DataFrame):
            frame = self._source.iloc[:, list(positions.values())]
            yield frame.set_axis(list(positions), axis=1).reset_index(drop=True)
            return
        names = {role: self._schema.names[position] for role, position in positions.items()}
        try:
            for batch in self._batches(list(dict.fromkeys(names.values()))):
                columns = {role: _to_pandas(batch[name]) for role, name in names.items()}
                yield pd.DataFrame(columns, copy=False).set_axis(range(first, first + len(batch)))
                first += len(batch)
        except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
            raise Fault(f"is damaged, or has a column of a rare type ({error!s:.80})") from None

    def _batches(self, names: Sequence[str]) -> Any:
        if hasattr(self._source, "iter_batches"):
            return self._source.iter_batches(BATCH, columns=names)
        return self._source.select(names).combine_chunks().to_batches(BATCH)


def _to_pandas(column: pa.Array) -> pd.Series:
    if pa.types.is_decimal(column.type):  # through its digits, to stay on the tick grid
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_time(column.type):
        column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    column.validate(full=True)
    return column.to_pandas()


def _without_index(frame: pd.DataFrame) -> pd.DataFrame:
    timed = frame.index.dtype.kind in "mM" and frame.index.name != "ts_recv"
    if timed or any(frame.index.names):
        return frame.reset_index(names="time" if timed else None, allow_duplicates=True)
    return frame
