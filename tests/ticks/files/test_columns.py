"""Cells of a file against Python's own reading of them, in sound chunks and in untidy ones."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.ticks.files.clock import TimeParser
from sigmm_utils.ticks.files.columns import to_numbers
from sigmm_utils.ticks.files.delimited import Delimited
from sigmm_utils.ticks.files.faults import Fault

DIGITS = st.integers(0, 10**17).map(str)
FORMS = st.sampled_from(["{:.7}.{}", "-{:.7}.{}", "{:.7}", "{:.7}.", "-.{1}", "{:.2}.00{:.9}"])
PRICES = st.builds(str.format, FORMS, DIGITS, DIGITS)
STAMP = r"(19[67]|2[01][0-9])[0-9]-[01][0-9]-[0-3][0-9][ T][012][0-9]:[0-6][0-9]:[05][0-9]"


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("cells") / "trades.csv"

    def frame(rows, end="\n"):
        path.write_text("time,price\n" + "".join(f"{time},{price}{end}" for time, price in rows))
        return next(Delimited(path, {}, ".").frames())

    return frame


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 42 * 10**17), PRICES), min_size=1, max_size=8))
@pytest.mark.parametrize(("end", "step"), [("\n", 1), ("\n\n", 2), ("\n \n", 2)])
def test_numbers_are_read_to_the_last_bit(parse, end, step, rows):
    frame = parse(rows, end)
    assert list(frame.index) == list(range(2, 2 + step * len(rows), step))
    assert to_numbers(frame["time"], ".").tolist() == [time for time, _ in rows]
    assert to_numbers(frame["price"], ".").tolist() == [float(price) for _, price in rows]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.from_regex(STAMP + r"(\.[0-9]{1,9})?(Z|-05:00)?", fullmatch=True))
def test_an_iso_time_is_read_as_pandas_reads_it(parse, cell):
    times = parse([("2024-01-15 09:30:00", 1), (cell, 1)])["time"]
    expected = pd.to_datetime([cell], format="ISO8601", utc=True, errors="coerce")[0]
    if pd.isna(expected) or expected.timestamp() > 4.2e9:
        with pytest.raises(Fault, match="is not a time"):
            TimeParser().parse(times, ".")
    else:
        assert TimeParser().parse(times, ".")["time"][1] == expected.value


def test_a_date_before_the_year_one_is_named():
    with pytest.raises(Fault, match="is not a time"):
        TimeParser().midnights(pd.Series(["-1"]))
