"""A table as one array a role, and the samples of it that checks look at."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

SAMPLE = 100_000  # rows that a check looks at, so that none slows the reading of a large file
RUNS = 20  # stretches of a file that such a sample comes from

Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray]
Spans = NDArray[np.int64]  # rows of start and end, in nanoseconds
NEVER: Spans = np.empty((0, 2), np.int64)


def take(arrays: Arrays, rows: slice | NDArray) -> Arrays:
    if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
        return arrays
    return {role: values[rows] for role, values in arrays.items()}


def stack(parts: Iterable[Arrays], expected: int) -> Arrays:
    """Parts end to end. Each is copied as it comes, into room for the rows `expected`."""
    whole: Arrays = {}
    end = 0
    for part in parts:
        start, end = end, end + len(next(iter(part.values())))
        for role, values in part.items():
            if (held := whole.get(role, values[:0])).size < end or role not in whole:
                whole[role] = np.empty(max(expected, end + start), values.dtype)
                whole[role][: len(held)] = held
            whole[role][start:end] = values
    return take(whole, slice(end))


def even_sample(values: NDArray, count: int = 20_000) -> NDArray:
    """At most `count` of the values, evenly spaced. An odd step sees both of alternating rows."""
    return values[:: len(values) // count + 1 | 1]


def sample_runs(rows: int, count: int = SAMPLE) -> NDArray[np.intp]:
    """All of so many rows, or `count` of them in runs of neighbours from all over."""
    if rows <= count:
        return np.arange(rows)
    return (np.arange(RUNS)[:, None] * rows // RUNS + np.arange(count // RUNS)).ravel()


def runs_of(flags: NDArray[np.bool_], shortest: int) -> NDArray[np.intp]:
    """The start and the end of each run of at least `shortest` true flags, one run a row."""
    runs = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= shortest]
