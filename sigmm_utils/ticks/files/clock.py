"""Time stamps of any spelling, as whole nanoseconds."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, even_sample
from sigmm_utils.ticks.files.columns import to_numbers
from sigmm_utils.ticks.files.faults import Fault, refuse

Nanoseconds = NDArray[np.int64]

SECOND = 10**9
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
NS_PER = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "days": DAY}
EPOCH = (3 * 10**17, 42 * 10**17)  # 1979 to 2103: no two units overlap in this range
SPREADSHEET_1970 = 25_569  # days
SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
LONGEST_STAMP = 100  # characters; a longer cell would make the patterns slow
RARE_STEPS = 0.01  # a file with a greater share of steps back in time is simply unsorted
CLOCK_SECONDS = 20  # so many different seconds of a count all end below 60 once in 30,000 times
_ZONED = r":\d\d([.,]\d+)?\s*([AaPp][Mm])?\s*(Z|UTC|[-+]\d\d(:?\d\d)?)\s*$"
_PACKED = re.compile(  # 20240305 143000 1740000, with any of the gaps closed
    r"^\s*((?:19|20)\d\d)([01]\d)([0-3]\d)[ T_-]?([012]\d)([0-5]\d)([0-5]\d)[ .,]?(\d*)(Z?)\s*$"
)
ASK_FOR_UNIT = "set time_unit to s, ms, us, ns or days"


@dataclass
class TimeParser:
    """Reads one table's times, chunk by chunk."""

    unit: str | None = None
    day_first: bool | None = None
    usual_unit: str | None = None  # of a count from midnight, in this layout
    universal: bool = False  # the stamps are epoch times or name their zone, so they come out UTC
    whole_seconds: bool = False  # the stamps are whole numbers, and only guessed to be seconds
    maybe_finer: bool = False  # as seconds they would be few, and at no usual time of day

    def parse(self, times: pd.Series, decimal: str) -> Arrays:
        """One chunk's `time`, or else its `count`, whose unit only the whole table can show."""
        if times.dtype.kind in "iO" and not self.unit and _is_packed(str(times.iloc[0])):
            times = times.astype(str).str.replace(_PACKED, r"\1-\2-\3 \4:\5:\6.\7\8", regex=True)
            times = times.str.replace(r"\.(?=Z?$)", "", regex=True)
        if times.dtype.kind == "m":
            times = pd.Timestamp(0) + times
        if times.dtype.kind == "M":
            self.universal |= times.dt.tz is not None
            return {"time": _from_dates(times, times)}
        if times.dtype.kind not in "iuf" and _looks_like_dates(times):
            self.universal |= bool(re.search(_ZONED, str(times.iloc[0])[:LONGEST_STAMP]))
            return {"time": self._from_text(times.astype(str))}
        values = to_numbers(times, decimal)
        refuse(pd.isna(values), times, "is missing")
        unit = _epoch_unit(np.quantile(even_sample(values, 9), 0.5, method="lower"))
        if unit is None or self.unit not in (None, unit):
            return {"count": values.astype(float), "line": times.index.to_numpy()}
        self.universal = True
        units = {unit, _epoch_unit(values.min()), _epoch_unit(values.max())}
        if len(units) == 1:
            return {"time": _scale(values, NS_PER[unit])}
        # Vendors change units from one day to the next, and users join the days.
        stamps = np.zeros(len(values), np.int64)
        for each in filter(None, units):
            rows = (values >= EPOCH[0] // NS_PER[each]) & (values < EPOCH[1] // NS_PER[each])
            stamps += _scale(values * rows, NS_PER[each])
        refuse(stamps == 0, times, f"is no epoch time, unlike most others; {ASK_FOR_UNIT}")
        return {"time": stamps}

    def midnights(self, dates: pd.Series) -> Nanoseconds:
        refuse(dates.isna(), dates, "is missing")
        days = dates.drop_duplicates()
        spelt = days.astype(str).str.replace(r"[ T]\d\d:\d\d.*|(?<=^\d{8})\.0$", "", regex=True)
        return self._from_text(spelt + " 00:00")[pd.Index(days).get_indexer(dates)]

    def finish(self, arrays: Arrays) -> None:
        """Turn the whole table's `count` into its `time`, and add the `date` if that has none."""
        if "count" in arrays:
            if "time" in arrays:  # then neither has a value on every row
                raise Fault("has dates or epoch times on some rows, and other numbers on others")
            counts = pd.Series(arrays.pop("count"), arrays.pop("line"), name="time", copy=False)
            arrays["time"] = self._from_counts(counts)
        if (midnights := arrays.pop("date", None)) is not None and arrays["time"].min() < EPOCH[0]:
            arrays["time"] += midnights
        if "time" in arrays and arrays["time"][0] < EPOCH[0]:
            steps = np.diff(arrays["time"])
            if (steps < -HOUR).any() and np.mean(steps < 0) < RARE_STEPS:
                raise Fault("time starts again, and has no date; add one, or sort the day's rows")

    def _from_counts(self, times: pd.Series) -> Nanoseconds:
        values, largest = times.to_numpy(), float(times.abs().max())
        if (clock := _from_clock_digits(values)) is not None:
            return clock
        is_usual = self.usual_unit and largest * NS_PER[self.usual_unit] < 2 * DAY
        unit = self.unit or (self.usual_unit if is_usual else None) or self._seconds(times)
        if unit == "days" and values.min() > SPREADSHEET_DAYS[0]:
            values = values - SPREADSHEET_1970
        refuse(np.abs(values) > EPOCH[1] / NS_PER[unit], times, f"is too large for {unit}")
        return _scale(values, NS_PER[unit])

    def _seconds(self, times: pd.Series) -> str:
        """A count from midnight or from the start is taken for seconds only if it looks so."""
        low, high, is_long = times.min(), times.max(), len(times) > 50
        whole = self.whole_seconds = np.array_equal(times, np.floor(times))
        if whole and is_long and not 3600 <= low <= high <= 86_400:
            self.maybe_finer = 2 * times.nunique() < high - low
        are_days = is_long and SPREADSHEET_DAYS[0] < low < SPREADSHEET_DAYS[1] and high < low + 10
        unclear = are_days | (times.abs() > 86_400 * (2 if whole else 40))
        refuse(unclear, times, f"has no clear unit; {ASK_FOR_UNIT}")
        return "s"

    def _from_text(self, times: pd.Series) -> Nanoseconds:
        refuse(times.str.len() > LONGEST_STAMP, times, "is not a time")
        if found := re.match(r"\s*(\d{4}-\d\d-\d\d).\d|\d\d?:\d\d", str(times.iloc[0])):  # quick
            parsed = _parse_iso(times if found[1] else "1970-01-01 " + times)
            if not parsed.hasnans:
                return _from_dates(parsed, times)
        pattern = r"^\s*(.*?)[\sTD,]*(\d\d?:\d\d[\d:.,]*)\s*([AaPp][Mm])?\s*(\S*)\s*$"
        parts = times.str.extract(pattern).fillna("")
        day, hour, half, zone = (parts[part] for part in range(4))
        refuse(hour == "", times, "is not a time; if another column holds the time of day, map it")
        days = {text: self._iso_day(text, times[day == text]) for text in day.unique()}
        hour = hour.str.replace(",", ".") + zone.replace("UTC", "")
        parsed = _parse_iso(day.map(days) + " " + hour)
        shift = 12 * (half.str.lower() == "pm") - 12 * ((half != "") & hour.str.startswith("12"))
        return _from_dates(parsed + pd.to_timedelta(shift, unit="h"), times)

    def _iso_day(self, text: str, rows: pd.Series) -> str:
        if found := re.fullmatch(r"(\d{0,3})( days?)?", text):  # none, or a duration's days
            return str(np.datetime64(int(found[1] or 0), "D"))
        if re.fullmatch(r"[345]\d{4}", text):
            return str(np.datetime64(int(text) - SPREADSHEET_1970, "D"))
        day_first = False
        if found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2\d{2,4}", text):
            first, second = int(found[1]), int(found[3])
            if self.day_first is None and (found[2] == "." or max(first, second) > 12):
                self.day_first = second <= 12
            if self.day_first is None and first != second:
                refuse(True, rows, "may have the day or the month first; set day_first")
            day_first = bool(self.day_first)
            if (second if day_first else first) > 12:
                refuse(True, rows, f"does not have the {'day' if day_first else 'month'} first")
        with warnings.catch_warnings(action="ignore"):
            day = pd.to_datetime(text, dayfirst=day_first, errors="coerce")
        return "" if pd.isna(day) else str(day.tz_localize(None).asm8.astype("datetime64[D]"))


def _from_dates(parsed: pd.Series, times: pd.Series) -> Nanoseconds:
    index = pd.DatetimeIndex(parsed)
    counts, step = index.asi8, NS_PER[index.unit]
    refuse((counts < -EPOCH[1] // step) | (counts > EPOCH[1] // step), times, "is not a time")
    return counts * step


def put_in_order(times: Nanoseconds, sequence: NDArray | None = None) -> slice | NDArray:
    """What to index rows by to run forward in time. It is a slice if they already do."""
    if sequence is not None and (sequence[1:] < sequence[:-1]).any():
        return np.lexsort((sequence, times))
    back = np.flatnonzero(times[1:] < times[:-1])
    if len(back) == 0:
        return slice(None)
    if len(back) > np.count_nonzero(times[1:] > times[:-1]):
        # Reversed before the sort, so that the last quote of a time stamp is still the last.
        return len(times) - 1 - np.argsort(times[::-1], kind="stable")
    return np.argsort(times, kind="stable")


def _from_clock_digits(values: NDArray) -> Nanoseconds | None:
    """The times, if they are HHMMSS and a fraction. As a count, each minute would last 100 s."""
    for digits in 0, 3, 6, 9:
        clock = (even_sample(values) // 10**digits).clip(-1, 10**6).astype(np.int64)
        minutes, seconds = np.divmod(clock, 100)
        fits = clock.min() >= 0 and clock.max() < 240_000 and (minutes % 100).max() < 60
        if fits and seconds.max() < 60 and np.ptp(minutes) and len(set(seconds)) > CLOCK_SECONDS:
            minutes, rest = np.divmod(_scale(values, SECOND // 10**digits), 100 * SECOND)
            return (minutes // 100 * 60 + minutes % 100) * 60 * SECOND + rest
    return None


def clock_step(times: Nanoseconds) -> float:
    """The seconds between the marks of a clock that all of `times` lie on, or 0."""
    waits = np.diff(times[:SAMPLE]) / SECOND
    waits = waits[waits > 0]
    if len(waits) < 10:
        return 0.0
    step = float(np.quantile(waits, 0.002, method="lower"))
    steps = waits[waits < 20 * step] / step
    on_marks = np.abs(steps - np.rint(steps)) < 0.1
    return step if len(steps) >= 10 and on_marks.mean() > 0.9 else 0.0


def show_time(time: int) -> str:
    """A stamp for a message: a date in UTC or as the file has it, or else a count of seconds."""
    return f"{time / SECOND:,.0f} s" if time < EPOCH[0] else str(pd.Timestamp(time))[:19]


def show_span(times: Nanoseconds) -> str:
    return f"{show_time(times[0])} to {show_time(times[-1])}"


def _is_packed(cell: str) -> bool:
    """Bare digits are a date only if they are no epoch time."""
    return bool(_PACKED.match(cell)) and not (cell.isdecimal() and _epoch_unit(int(cell)))


def _looks_like_dates(times: pd.Series) -> bool:
    return times.head(9).astype(str).str.contains(r":|\d-\d+-|/").mean() > 0.5


def _parse_iso(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, format="ISO8601", utc=True, errors="coerce", cache=False)


def _epoch_unit(value: float) -> str | None:
    units = ("s", "ms", "us", "ns")
    return next(
        (unit for unit in units if EPOCH[0] <= float(value) * NS_PER[unit] < EPOCH[1]), None
    )


def _scale(values: NDArray, unit: int) -> Nanoseconds:
    if values.dtype == np.int64:
        return values * unit
    # A float holds an epoch time to a quarter of a µs. Rounding that noise away keeps equal
    # stamps equal when two files spell them differently.
    grain = min(unit, 1000) if values.max() * unit > 1e15 else 1
    whole = np.floor(values)
    fraction = np.rint((values - whole) * (unit / grain)).astype(np.int64)
    return whole.astype(np.int64) * unit + fraction * grain
