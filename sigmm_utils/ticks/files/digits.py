"""The quick way through a block whose wanted cells are bare decimals, ISO times or short labels.

Parsing is most of the cost of reading and calibrating. This parser makes one pass, in under half
the time that pandas or pyarrow takes, and knows only the plainest spelling: at anything else it
gives up, and pandas takes over.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.ticks.files.layouts import is_label

Bytes = NDArray[np.uint8]

_SKIPPED, _NUMBER, _LABEL, _STAMP = range(4)
_NEWLINE, _SPACE, _QUOTE, _MINUS, _ZERO, _COLON, _T, _Z = b'\n "-0:TZ'
_DAYS_BEFORE = np.arange("1970-01", "2200-01", dtype="datetime64[M]").astype("M8[D]").astype(int)
_POWERS = np.array([float(10**places) for places in range(20)])
_EXACT = 2**53  # below it a whole number is a float, and one division rounds a decimal correctly


def parse_digits(
    encoded: bytes, lines: range, width: int, positions: Mapping[str, int], marks: str
) -> pd.DataFrame | None:
    """A column for each role, or None. `marks` is the separator and then the decimal mark."""
    shares_a_column = len(set(positions.values())) < len(positions)
    if not lines or "date" in positions or shares_a_column or marks[0] == marks[1]:
        return None
    kinds, rows = np.full(width, _SKIPPED), np.zeros(width, np.intp)
    for row, (role, position) in enumerate(positions.items()):
        kinds[position], rows[position] = _LABEL if is_label(role) else _NUMBER, row
    first_row = encoded[: encoded.index(b"\n")].split(marks[0].encode())
    if "time" in positions and b":" in b"".join(first_row[positions["time"] :][:1]):
        kinds[positions["time"]] = _STAMP
    digits = np.empty((len(positions), len(lines)), np.int64)
    places = np.empty(digits.shape, np.uint8)
    separator, mark = marks.encode()
    if not _scan(np.frombuffer(encoded, np.uint8), separator, mark, kinds, rows, digits, places):
        return None
    columns = {}
    for role, whole, shift in zip(positions, digits, places, strict=True):
        if kinds[positions[role]] == _STAMP:
            if shift.min() != shift.max():
                return None
            stamps = pd.DatetimeIndex(whole.view("datetime64[ns]"))
            columns[role] = stamps.tz_localize("UTC") if shift[0] else stamps
        elif is_label(role):
            codes, packed = pd.factorize(whole)
            labels = [int(label).to_bytes(8).lstrip(b"\0").decode() for label in packed]
            columns[role] = pd.Categorical.from_codes(codes, labels)
        elif role == "time" and not shift.any():
            columns[role] = whole
        elif max(-whole.min(), whole.max()) < _EXACT:
            columns[role] = whole / _POWERS.take(shift)
        else:
            return None
    return pd.DataFrame(columns, lines, copy=False)


@kernel
def _scan(
    text: Bytes,
    separator: int,
    mark: int,
    kinds: NDArray[np.intp],
    rows: NDArray[np.intp],
    digits: NDArray[np.int64],
    places: Bytes,
) -> bool:
    """Every line of `text` must end in a newline, which stops each of the loops here."""
    at = 0
    for line in range(digits.shape[1]):
        for field in range(len(kinds)):
            row = rows[field]
            if kinds[field] == _NUMBER:
                at, digits[row, line], places[row, line] = _number(text, at, mark)
            elif kinds[field] == _STAMP and separator != _SPACE:
                at, digits[row, line], places[row, line] = _stamp(text, at, mark)
            elif kinds[field] == _STAMP:
                return False
            elif kinds[field] == _LABEL:
                at, digits[row, line] = _label(text, at, separator)
            else:
                at = _skip(text, at, separator)
            if at < 0 or _byte(text, at) != (separator if field < len(kinds) - 1 else _NEWLINE):
                return False
            at += 1
    return True


@inline
def _byte(text: Bytes, at: int) -> int:
    # An unsigned index, so that numba need not test for a negative one.
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@inline
def _digits(text: Bytes, at: int, whole: int) -> tuple[int, int]:
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        at, whole = at + 1, 10 * whole + (_byte(text, at) - _ZERO)
    return at, whole


@inline
def _number(text: Bytes, at: int, mark: int) -> tuple[int, int, int]:
    """Where it ends, or −1; its digits as a whole number; and how many follow the mark."""
    negative = _byte(text, at) == _MINUS
    start = at + negative
    point, whole = _digits(text, start, 0)
    end, places = point, 0
    if _byte(text, point) == mark:
        end, whole = _digits(text, point + 1, whole)
        places = end - point - 1
    count = point - start + places
    fits = count < 19 or (count == 19 and _ZERO <= _byte(text, start) < _ZERO + 9)
    return end if count > 0 and fits else -1, -whole if negative else whole, places


@inline
def _stamp(text: Bytes, at: int, mark: int) -> tuple[int, int, int]:
    """Where 2024-01-15T09:30:00.5Z ends, or −1; its nanoseconds; and whether it has the Z."""
    if at + 19 >= len(text):
        return -1, 0, 0
    century, year = _two(text, at, 21), _two(text, at + 2, 99)
    month, day = _two(text, at + 5, 12), _two(text, at + 8, 31)
    hour, minute, second = _two(text, at + 11, 23), _two(text, at + 14, 59), _two(text, at + 17, 59)
    months = 12 * (100 * century + year - 1970) + month - 1
    if (
        min(year, month - 1, day - 1, hour, minute, second, months) < 0
        or months + 1 >= len(_DAYS_BEFORE)
        or _DAYS_BEFORE[months] + day > _DAYS_BEFORE[months + 1]
        or not _byte(text, at + 4) == _byte(text, at + 7) == _MINUS
        or not _byte(text, at + 13) == _byte(text, at + 16) == _COLON
        or _byte(text, at + 10) not in (_SPACE, _T)
    ):
        return -1, 0, 0
    seconds = ((24 * (_DAYS_BEFORE[months] + day - 1) + hour) * 60 + minute) * 60 + second
    end, fraction = at + 19, 0
    if _byte(text, end) == mark:
        end, fraction = _digits(text, end + 1, 0)
        if not at + 20 < end <= at + 29:
            return -1, 0, 0
        for _ in range(end, at + 29):
            fraction *= 10
    zoned = int(_byte(text, end) == _Z)
    return end + zoned, seconds * 10**9 + fraction, zoned


@inline
def _two(text: Bytes, at: int, highest: int) -> int:
    """The number of two digits, or −1."""
    tens, ones = _byte(text, at) - _ZERO, _byte(text, at + 1) - _ZERO
    return 10 * tens + ones if tens >= 0 and 0 <= ones <= 9 and 10 * tens + ones <= highest else -1


@inline
def _label(text: Bytes, at: int, separator: int) -> tuple[int, int]:
    """Where it ends, or −1, and its letters packed into one number."""
    end, packed = _skip(text, at, separator), 0
    if end - at > 7:
        return -1, 0
    for letter in range(at, end):
        packed = packed << 8 | _byte(text, letter)
    return end, packed


@inline
def _skip(text: Bytes, at: int, separator: int) -> int:
    """To the field's end, or to a byte that needs a real parser."""
    while _byte(text, at) >= _SPACE and _byte(text, at) not in (separator, _QUOTE):
        at += 1
    return at
