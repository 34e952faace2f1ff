"""Plain ISO time stamps, read quickly. Any other spelling is left to `clock.py`."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel

ISO_STAMP = "S32"  # bytes enough for 2024-01-15T09:30:00.123456789Z
ISO = re.compile(rb"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:[\d.]{2,12}Z?")
_MINUTES = re.compile(rb"(?:(?:19|20|21)\d\d-\d\d-\d\d[ T]\d\d:\d\d)*")
_MINUTE = len("2024-01-15T09:30")
_ZERO, _NINE, _COLON, _POINT, _UTC = b"09:.Z"
# What the digits of ":00.123456789" are worth, in nanoseconds.
_PLACES = np.array([0, 10**10, 10**9, 0, *10 ** np.arange(8, -1, -1)])


def iso_times(column: pd.Series) -> pd.DatetimeIndex | None:
    """NumPy reads the calendar, once for each run of one minute. None unless all are plain."""
    cells = np.ascontiguousarray(column, ISO_STAMP)
    in_utc, nanoseconds = cells[0].endswith(b"Z"), np.empty(len(cells), np.int64)
    if not _read_seconds(cells.view(np.uint8).reshape(len(cells), -1), in_utc, nanoseconds):
        return None
    front, back = cells.view(np.uint64).reshape(len(cells), -1).T[:2]  # the minute's two halves
    firsts = np.flatnonzero(np.r_[True, (front[1:] != front[:-1]) | (back[1:] != back[:-1])])
    minutes = cells[firsts].astype(f"S{_MINUTE}")
    if not _MINUTES.fullmatch(minutes.tobytes()):
        return None
    try:
        starts = minutes.astype("datetime64[ns]").repeat(np.diff(firsts, append=len(cells)))
    except ValueError:
        return None
    return pd.DatetimeIndex(starts + nanoseconds.view("m8[ns]"), tz="UTC" if in_utc else None)


@kernel
def _read_seconds(cells: NDArray[np.uint8], in_utc: bool, nanoseconds: NDArray[np.int64]) -> bool:
    """What follows each minute. False if one has more than seconds and, `in_utc`, a Z."""
    for row in range(len(cells)):
        rest, total, end = cells[row, _MINUTE:], 0, 1
        while end < len(_PLACES):
            if not (_ZERO <= rest[end] <= _NINE if _PLACES[end] else rest[end] == _POINT):
                break
            total += _PLACES[end] * (np.int64(rest[end]) - _ZERO)
            end += 1
        ends_well = rest[end] == _UTC * in_utc and not rest[end + 1]
        if not (rest[0] == _COLON and end > 2 and total < 60 * 10**9 and ends_well):
            return False
        nanoseconds[row] = total
    return True
