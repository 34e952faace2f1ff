"""The quick way through a block in which every wanted cell is a bare decimal or a short label.

Parsing is most of the cost of reading and calibrating. This parser makes one pass, and knows only
the plainest spelling: at anything else it gives up, and pandas takes over.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.ticks.files.layouts import LABELS

Bytes = NDArray[np.uint8]

_SKIPPED, _NUMBER, _LABEL = range(3)
_NEWLINE, _SPACE, _QUOTE, _MINUS, _ZERO = b'\n "-0'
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
        kinds[position], rows[position] = _LABEL if role in LABELS else _NUMBER, row
    digits = np.empty((len(positions), len(lines)), np.int64)
    places = np.empty(digits.shape, np.uint8)
    separator, mark = marks.encode()
    if not _scan(np.frombuffer(encoded, np.uint8), separator, mark, kinds, rows, digits, places):
        return None
    columns = {}
    for role, whole, shift in zip(positions, digits, places, strict=True):
        if role in LABELS:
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
