"""Bad input gets one line with the file, the cause and the line."""

import gzip
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

from sigmm_utils.ticks import calibrate, read_ticks
from sigmm_utils.ticks.files import text
from sigmm_utils.ticks.files.sources import check_size


def message(folder, trades, quotes, **options):
    paths = [folder / "trades.csv", folder / "quotes.csv"]
    for path, content in zip(paths, (trades, quotes), strict=True):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(ValueError) as raised:
        calibrate(read_ticks(*paths, **options))
    assert "\n" not in str(raised.value)
    return str(raised.value).replace(f"{folder}/", "")


def edit(frame, line, new):
    lines = frame.to_csv(index=False).splitlines()
    lines[line - 1] = new
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("34700.5,18l.85,1,buy", 'price "18l.85" is not a number'),
        ("#N/A,2.5,1,buy", 'time "#N/A" is not a number'),
        ("34700.5,,1,buy", "price is blank or NaN"),
        ("34700.5,NaN,1,buy", "price is blank or NaN"),
        ("34700.5,inf,1,buy", 'price "inf" is not a finite number'),
        ("347OO.5,2.5,1,buy", 'time "347OO.5" is not a number'),
        ("34700.5,1,002.5,1,buy", "has 5 of the 4 fields expected"),
        ("34700.5,2.5", "has 2 of the 4 fields expected; the file may be cut off"),
    ],
)
def test_a_bad_row_is_found_in_a_later_block(tmp_path, monkeypatch, tape, row, cause):
    monkeypatch.setattr(text, "CHUNK_BYTES", 5000)
    trades = "A title\n\n" + edit(tape[0], 1039, row)
    assert message(tmp_path, trades, tape[1]) == f"trades.csv, line 1041: {cause}"


@pytest.mark.parametrize("end", ["\n\n", "\r\r\n", "\n,,,\n"])
def test_empty_lines_count_towards_the_line_that_is_named(tmp_path, monkeypatch, tape, end):
    monkeypatch.setattr(text, "CHUNK_BYTES", 5000)
    trades = edit(tape[0], 900, "34700.5,,1,buy").replace("\n", end)
    assert message(tmp_path, trades, tape[1]) == "trades.csv, line 1799: price is blank or NaN"


def test_an_error_leaves_no_thread_running(tmp_path, tape):
    (tmp_path / "trades.csv").write_text(edit(tape[0], 9, "34201,two,1,buy"))
    before = threading.active_count()
    with pytest.raises(ValueError) as kept_with_its_frames:
        read_ticks(tmp_path / "trades.csv", tape[1])
    assert threading.active_count() == before and "line 9" in str(kept_with_its_frames.value)


def test_a_bad_cell_of_a_frame_is_named_by_row(tape):
    trades = tape[0].astype({"price": object})
    trades.loc[7, "price"] = "two"
    with pytest.raises(ValueError, match='the trades DataFrame, row 7: price "two" is not a num'):
        read_ticks(trades, tape[1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,price,size", "has no rows"),
        ("when,what\n1,2\n", "has neither time and price"),
        (bytes(range(256))[::-1] * 2 + bytes(9), "has neither"),
        (bytes(99), "is not a table"),
        ("x" * 5_000_000, "is not a table"),
        (b"ARROW1\0\0 and more", "is not a table of text or Parquet"),
        (b"PK\x03\x04 and no more", "cannot be read: the archive is cut off"),
        (gzip.compress(b"time,price\n1,2\n" * 999)[:-20], "cannot be read: the archive is cut off"),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_table(tmp_path, tape, content, cause):
    assert message(tmp_path, content, tape[1]).startswith(f"trades.csv: {cause}")


@pytest.mark.parametrize("last", ["34800.1", "34800.1,1.7", "34800.1,1.75,"])
def test_a_file_that_stops_within_a_row(tmp_path, tape, last):
    found = message(tmp_path, tape[0], tape[1][:98].to_csv(index=False) + last)
    assert found.startswith("quotes.csv, line 100: ") and "cut off" in found


def test_files_that_do_not_belong_together(tmp_path, tape):
    trades, quotes = tape
    both = "trades.csv and quotes.csv: "
    found = message(tmp_path, trades, quotes.assign(time=quotes["time"] + 5000))
    assert found.startswith(both) and "do not overlap in time" in found
    found = message(tmp_path, trades.assign(price=trades["price"] * 100), quotes)
    assert found.startswith(both) and "same instrument, price unit and time zone" in found
    makers = trades.assign(side=trades["side"].map({"buy": "sell", "sell": "buy"}))
    assert "side is not the taker's" in message(tmp_path, makers, quotes)
    assert message(tmp_path, trades, trades).startswith(f"{both}only trades found")


def test_crossed_quotes_throughout(tmp_path, tape):
    swapped = tape[1].rename(columns={"bid": "ask", "ask": "bid"})
    assert message(tmp_path, tape[0], swapped).startswith("quotes.csv: 100% of the quotes are cro")
    assert len(read_ticks(tape[0], swapped, columns={"bid": "ask", "ask": "bid"}).quotes) > 0


@pytest.mark.parametrize("rows", [1, 2, 20])
def test_too_few_orders(tmp_path, tape, rows):
    found = message(tmp_path, tape[0][:rows], tape[1])
    assert found.startswith("trades.csv and quotes.csv: too few orders")


def test_days_without_dates_are_not_laid_over_each_other(tmp_path, tape):
    day = tape[0].assign(time=tape[0]["time"] * 10)
    assert "time starts again" in message(tmp_path, pd.concat([day, day]), tape[1])


def test_a_misspelt_column_is_not_passed_over(tmp_path, tape):
    assert "no column is called 'Sise'" in message(tmp_path, *tape, columns={"size": "Sise"})


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: cannot be read"):
        read_ticks(tmp_path / "absent.csv")


@pytest.mark.parametrize("packing", ["plain", "gzip", "zip"])
def test_a_file_past_the_limit_is_refused_before_its_first_block(tmp_path, monkeypatch, packing):
    content, path = (
        np.random.default_rng(0).bytes(2_000_000).hex("\n", 8).encode(),
        tmp_path / "large",
    )
    path.write_bytes(gzip.compress(content, 1) if packing == "gzip" else content)
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("large.csv", content)
    monkeypatch.setattr(text, "MOST_UNPACKED", len(content) // 2)
    with pytest.raises(ValueError, match="unpacked, past the limit"):
        check_size([path])


@pytest.mark.parametrize(
    "option",
    [
        {"merge_within": -1},
        {"max_gap": 0},
        {"hours": ("9:35", "25:00")},
        {"hours": 9},
        {"time_zone": "New York"},
        {"quote_delay": "1"},
        {"signals": ["bid"]},
        {"signals": [3]},
        {"keep_off_exchange": "no"},
        {"time_unit": "weeks"},
        {"decimal": ";"},
        {"day_first": "yes"},
        {"columns": {"prize": "p"}},
        {"columns": ["time", "price"]},
    ],
)
def test_a_bad_option_is_named(tape, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read_ticks(*tape, **option)
