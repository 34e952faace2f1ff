"""Days and time zones: dates in files' names, local clocks, and the hours to keep."""

import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils.ticks.files.clock import DAY, HOUR, Nanoseconds

_QUARTER = HOUR // 4  # clocks change only on a quarter of an hour
_DATE = re.compile(r"(?<!\d)((?:19[89]|20\d)\d)([-_.]?)([01]\d)\2([0-3]\d)(?!\d)")


def midnight_in_name(name: str) -> int | None:
    """The date in a file's name, or else in its folder's."""
    for part in Path(name).name, Path(name).parent.name:
        for year, _, month, day in _DATE.findall(part):
            if not pd.isna(date := pd.to_datetime(year + month + day, errors="coerce")):
                return int(date.value)
    return None


def to_universal(times: Nanoseconds, zone: ZoneInfo) -> tuple[Nanoseconds, NDArray[np.bool_]]:
    """Local times as UTC, and which could be placed: not those that came twice, or never."""
    first = times.min() // _QUARTER
    quarters = np.arange(first, times.max() // _QUARTER + 1) * _QUARTER
    placed = pd.DatetimeIndex(quarters).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    rows = times // _QUARTER - first
    return times + (placed.asi8 - quarters)[rows], placed.notna()[rows]


def open_hours(
    start: int, end: int, hours: tuple[int, int], zone: ZoneInfo | None
) -> NDArray[np.int64]:
    """Rows of opening and closing, for every day from `start` to `end`."""
    edges = (np.arange(start // DAY - 2, end // DAY + 2)[:, None] * DAY + hours).ravel()
    if zone is not None:
        local, summer = pd.DatetimeIndex(edges), np.ones(len(edges), bool)
        edges = local.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").asi8
    return edges.reshape(-1, 2)
