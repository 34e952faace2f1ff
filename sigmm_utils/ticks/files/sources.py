"""What the user gave as trades or quotes: lists and globs of files, and tables in memory."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import pandas as pd

from sigmm_utils._support.files import PathLike, matching_files
from sigmm_utils.ticks.files.text import Fault, SizeLimit, import_pyarrow

Source: TypeAlias = PathLike | pd.DataFrame | Any  # Any: a table of polars, Arrow or the like
BATCH = 1 << 19  # rows


def expand(source: Source, argument: str) -> list[Source]:
    """Each file or table that `source` stands for. A file that is named twice counts once."""
    if isinstance(source, list | tuple):
        if not source:
            raise ValueError(f"{argument} is an empty list")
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
    kind = "no name" if isinstance(source, str) else type(source).__name__
    raise ValueError(f"{argument} must be a path, a DataFrame or a list of them, got {kind}")


def is_path(source: Source) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


def is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False  # reading it as text names the cause


class Columnar:
    """A DataFrame, an Arrow table or a Parquet file: its header, then the columns asked for."""

    def __init__(self, source: Source, limit: SizeLimit) -> None:
        if isinstance(source, pd.DataFrame):
            self._source = _without_index(source)
            self.header = [str(label) for label in self._source.columns]
            return
        arrow = import_pyarrow("Parquet" if is_path(source) else "a polars or Arrow table")
        try:
            self._source = (arrow.parquet.ParquetFile if is_path(source) else arrow.table)(source)
            schema = self._source.schema_arrow if is_path(source) else self._source.schema
            self._names = schema.names
        except (arrow.ArrowException, OSError, ValueError) as error:
            raise Fault(f"is cut off, damaged or no table ({error!s:.80})") from None
        if is_path(source):  # Parquet's own sizes are those of its encodings, not of the values
            self.rows: int = self._source.metadata.num_rows
            limit.expect(Path(source), 8 * len(self._names) * self.rows)
        self.header = [
            "time" if each.name == "__index_level_0__" and "time" in str(each.type) else each.name
            for each in schema
        ]

    def frames(self, positions: dict[str, int]) -> Iterator[pd.DataFrame]:
        """Frames with a column for each role, indexed by row number."""
        if isinstance(self._source, pd.DataFrame):
            frame = self._source.iloc[:, list(positions.values())]
            yield frame.set_axis(list(positions), axis=1).reset_index(drop=True)
            return
        arrow, first = import_pyarrow("Arrow"), 0
        names = {role: self._names[position] for role, position in positions.items()}
        try:
            for batch in self._batches(list(dict.fromkeys(names.values()))):
                columns = {role: _to_pandas(batch[name], arrow) for role, name in names.items()}
                yield pd.DataFrame(columns, copy=False).set_axis(range(first, first + len(batch)))
                first += len(batch)
        except (arrow.ArrowException, OSError, KeyError, UnicodeError) as error:
            raise Fault(f"is damaged, or has a column of a rare type ({error!s:.80})") from None

    def _batches(self, names: Sequence[str]) -> Any:
        if hasattr(self._source, "iter_batches"):
            return self._source.iter_batches(BATCH, columns=names)
        return self._source.select(names).combine_chunks().to_batches(BATCH)


def _to_pandas(column: Any, arrow: Any) -> pd.Series:
    if arrow.types.is_decimal(column.type):  # through its digits, to stay on the tick grid
        column = column.cast(arrow.string()).cast(arrow.float64())
    elif arrow.types.is_time(column.type):
        column = column.cast(arrow.time64("ns")).cast(arrow.int64()).cast(arrow.duration("ns"))
    column.validate(full=True)
    return column.to_pandas()


def _without_index(frame: pd.DataFrame) -> pd.DataFrame:
    timed = frame.index.dtype.kind in "mM" and frame.index.name != "ts_recv"
    if timed or any(frame.index.names):
        return frame.reset_index(names="time" if timed else None, allow_duplicates=True)
    return frame
