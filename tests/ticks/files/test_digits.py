"""The quick parser against Python's own reading of numbers. It may give up, but never err."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.ticks.files.digits import parse_digits

POSITIONS = {"time": 0, "price": 2, "side": 3}
ROWS = st.tuples(
    st.integers(-(10**6), 42 * 10**17).map(str),
    st.text("ab 1.é", max_size=12),
    st.from_regex(r"-?([0-9]{1,7}\.?|[0-9]{0,7}\.[0-9]{1,8})", fullmatch=True),
    st.sampled_from(["buy", "SELL", "", "-1", " b", "é", "unknown"]),
)


def parse(rows, marks=",."):
    text = "".join(marks[0].join(row) + "\n" for row in rows)
    return parse_digits(text.encode(), range(2, 2 + len(rows)), 4, POSITIONS, marks)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(ROWS, min_size=1, max_size=8), st.sampled_from([",.", ";,", "\t.", "|,"]))
def test_bare_cells_are_read_to_the_last_bit(rows, marks):
    frame = parse([[cell.replace(".", marks[1]) for cell in row] for row in rows], marks)
    times, _, prices, sides = zip(*rows, strict=True)
    assert list(frame.index) == list(range(2, 2 + len(rows)))
    assert frame["time"].tolist() == [int(time) for time in times]
    assert frame["price"].tolist() == [float(price) for price in prices]
    assert frame["side"].tolist() == list(sides)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("0123456789" * 3 + "-+.e ", max_size=24))
def test_any_number_is_right_or_left_to_pandas(cell):
    frame = parse([("1", "", cell, "buy")])
    assert frame is None or frame["price"].iloc[0] == float(cell)


@pytest.mark.parametrize(
    "row",
    [
        *(("1", "", price, "buy") for price in ["", "-", ".", "1e3", "nan", "1.2.3", '"1"', " 1"]),
        ("1", "", "0.12345678901234567", "buy"),
        ("9223372036854775808", "", "1", "buy"),
        ("18446744073709551617", "", "1", "buy"),
        ("2024-01-15 09:30:00", "", "1", "buy"),
        ("09:30:00", "", "1", "buy"),
        ("1", '"a', '1"', "buy"),
        ("1", "", "1", "undefined"),
        ("1", "", "1", "b\0"),
        ("1", "", "1"),
        ("1", "", "1", "buy", "more"),
        ("",),
    ],
)
def test_anything_else_is_left_to_pandas(row):
    plain = ("1", "", "1", "buy")
    assert parse([plain, row]) is None
    assert parse([row, plain]) is None


STAMP = r"(19[67]|2[01][0-9])[0-9]-[01][0-9]-[0-3][0-9][ T][012][0-9]:[0-6][0-9]:[05][0-9]"


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.from_regex(STAMP + r"(\.[0-9]{1,9})?Z?", fullmatch=True))
def test_an_iso_time_is_read_as_pandas_reads_it(cell):
    frame, expected = (
        parse([(cell, "", "1", "buy")]),
        pd.to_datetime([cell], format="ISO8601", errors="coerce")[0],
    )
    if pd.isna(expected) or expected.year < 1970:
        assert frame is None
    else:
        assert frame["time"].iloc[0] == expected
