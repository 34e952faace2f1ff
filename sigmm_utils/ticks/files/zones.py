"""Days and time zones: dates in files' names, local clocks, and the hours to keep."""

import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils.ticks.files.clock import DAY, HOUR, RARE_STEPS, SECOND, Nanoseconds
from sigmm_utils.ticks.files.text import Fault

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
    """Local times, in the file's order, as UTC; and which of them could be placed.

    When the clocks go back, an hour comes twice. The rows before the step back are of its first
    pass. If the file shows no step, because it was sorted, the hour's rows cannot be placed.
    """
    first = times.min() // _QUARTER
    quarters = np.arange(first, times.max() // _QUARTER + 1) * _QUARTER
    quarter = times // _QUARTER - first
    early, late = (_localise(quarters, zone, summer, "NaT") for summer in (True, False))
    if (skipped := early.isna()[quarter]).any():
        raise Fault(
            f"the clocks of {zone} never showed {pd.Timestamp(times[skipped][0]):%Y-%m-%d %H:%M}; "
            "check time_zone"
        )
    earlier, later = np.minimum(early.asi8, late.asi8), np.maximum(early.asi8, late.asi8)
    universal, placed = times + (earlier - quarters)[quarter], np.ones(len(times), bool)
    twice = np.flatnonzero((earlier != later)[quarter])
    twice = twice[::-1] if times[0] > times[-1] else twice
    for day in np.unique(times[twice] // DAY):
        rows = twice[times[twice] // DAY == day]
        repeat = (later - earlier)[quarter[rows[0]]]
        steps = np.flatnonzero(np.diff(times[rows]) < -repeat / 4)
        if len(steps) == 1:
            universal[rows[steps[0] + 1 :]] += repeat
        else:
            placed[rows] = False
    return universal, placed


def refuse_repeated_hour(times: Nanoseconds) -> None:
    """Sorting would lay the two passes of the hour over each other."""
    back = np.flatnonzero(times[1:] < times[:-1])
    if len(back) > len(times) / 2:
        times = times[::-1]
        back = np.flatnonzero(times[1:] < times[:-1])
    back = back[times[back] - times[back + 1] > HOUR / 4]
    for row in back if len(back) < RARE_STEPS * len(times) else ():
        step, at_night = times[row] - times[row + 1], (times[row + 1] + HOUR) % DAY < 5 * HOUR
        if at_night and step <= HOUR and (times[row + 1 : row + 5] < times[row]).all():
            raise Fault(
                f"the clock goes back by {step / SECOND / 60:.0f} minutes at "
                f"{pd.Timestamp(times[row]):%Y-%m-%d %H:%M}, as when summer time ends; "
                'set time_zone, for example to "America/New_York"'
            )


def open_hours(
    start: int, end: int, hours: tuple[int, int], zone: ZoneInfo | None
) -> NDArray[np.int64]:
    """Rows of opening and closing, for every day from `start` to `end`."""
    edges = (np.arange(start // DAY - 2, end // DAY + 2)[:, None] * DAY + hours).ravel()
    if zone is not None:
        edges = _localise(edges, zone, True, "shift_forward").asi8
    return edges.reshape(-1, 2)


def _localise(times: Nanoseconds, zone: ZoneInfo, summer: bool, skipped: str) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(times.astype("datetime64[ns]"))
    return index.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent=skipped)
