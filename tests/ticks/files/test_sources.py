"""Lists, globs, packings and tables in memory; the limit on size; and the user's signals."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as arrow
import pytest

from sigmm_utils.ticks import read_ticks
from sigmm_utils.ticks.files import delimited, text


def dated(frame):
    elapsed = pd.to_timedelta(np.rint(frame["time"] * 1e6).astype("int64"), unit="us")
    return frame.assign(time=pd.Timestamp("2024-01-15 09:30") + elapsed)


@pytest.mark.parametrize("name", ["{kind}_2024-01-{day}.csv", "202401{day}/{kind}.csv.gz"])
def test_a_file_a_day_with_the_date_only_in_its_name(tmp_path, clean, right, saved, name):
    paths = [
        [saved(frame, name.format(kind=kind, day=day)) for day in (17, 15)]
        for frame, kind in zip(clean, ("trades", "quotes"), strict=True)
    ]
    globs = [tmp_path / name.format(kind=kind, day="*") for kind in ("trades", "quotes")]
    for sources in paths, globs, [tmp_path / "**" / "*.csv*"]:
        ticks = read_ticks(*sources)
        assert ticks.orders["depth"].tolist() == 2 * right.orders["depth"].tolist()
        np.testing.assert_allclose(ticks.sessions, right.sessions + np.c_[[0, 2 * 86_400]])


def test_parts_of_one_day_and_a_folder(tmp_path, clean, assert_same, saved):
    for frame, kind in zip(clean, "tq", strict=True):
        for part, rows in frame.groupby(frame["time"] // 250):
            saved(rows, f"{kind}[{part:.0f}].csv")
    ticks = read_ticks([tmp_path, tmp_path / "t[3].csv"])
    assert_same(ticks)
    assert len(ticks.recognised) == 3


def test_files_of_one_time_are_not_laid_over_each_other(clean, saved):
    trades, quotes = clean
    with pytest.raises(ValueError, match=r"a\.csv and .*b\.csv: cover the same time.*no dates"):
        read_ticks([saved(trades, "a.csv"), saved(trades, "b.csv")], quotes)
    with pytest.raises(ValueError, match="one instrument, each once"):
        read_ticks([dated(trades), dated(trades)], dated(quotes))


@pytest.mark.parametrize(
    ("source", "cause"), [("none/*.csv", "no file is found"), ([], r"got \[\]"), (3, "got int")]
)
def test_no_source(source, cause):
    with pytest.raises(ValueError, match=cause):
        read_ticks(source)


@pytest.mark.parametrize("packing", ["bz2", "xz"])
def test_other_packings(clean, assert_same, saved, packing):
    assert_same(read_ticks(saved(clean[0], f"trades.csv.{packing}"), clean[1]))


def test_parquet_zstd_arrow_and_polars(tmp_path, clean, assert_same):
    polars = pytest.importorskip("polars")
    trades, quotes = map(dated, clean)
    trades.set_index("time").rename_axis(None).to_parquet(tmp_path / "t.parquet")
    with arrow.CompressedOutputStream(str(tmp_path / "q.csv.zst"), "zstd") as packed:
        packed.write(quotes.to_csv(index=False).encode())
    assert_same(read_ticks(tmp_path / "t.parquet", tmp_path / "q.csv.zst"))
    assert_same(read_ticks(arrow.table(trades), polars.from_pandas(quotes).lazy()))
    typed = polars.from_pandas(trades).with_columns(
        polars.col("price").cast(polars.String).cast(polars.Decimal(9, 2)),
        polars.col("side").cast(polars.Categorical),
        date=polars.col("time").dt.date(),
        time=polars.col("time").dt.time(),
    )
    assert_same(read_ticks(typed, quotes))


def test_the_limit_holds_for_the_files_together_before_any_is_parsed(tmp_path, monkeypatch):
    content = b"time,price\n" + b"1.5,2.5\n" * 250_000
    for day in range(5):
        (tmp_path / f"{day}.csv.gz").write_bytes(gzip.compress(content, 0))
    monkeypatch.setattr(text, "MOST_UNPACKED", 3.5 * len(content))
    monkeypatch.setattr(delimited.Delimited, "frames", None)
    with pytest.raises(ValueError, match=r"3\.csv\.gz: brings the files to .*past the limit"):
        read_ticks(tmp_path / "*.gz")


@pytest.mark.parametrize("holder", [0, 1])
@pytest.mark.parametrize("delay", [0.0, 0.001, -0.001])
def test_a_signal_is_known_from_its_rows_time_and_not_before(clean, holder, delay):
    frames = list(clean)
    written = frames[holder]["time"].where(np.arange(len(frames[holder])) % 7 == 6)
    frames[holder] = frames[holder].assign(Lead=written)
    ticks = read_ticks(*frames, signals=["lead"], quote_delay=delay)
    times = ticks.quotes["time"] + ticks.origin.value / 1e9
    late = abs(delay) * (holder == (delay < 0))
    known = written.dropna().to_numpy()
    latest = known[np.searchsorted(known, times - late + 1e-7) - 1]
    assert ticks.signals == ("lead",) and ticks.quotes["lead"].tolist() == latest.tolist()
    assert set(ticks.quotes["lead"]) == set(known)
    assert ticks.sessions[0, 0] >= ticks.quotes["time"].iloc[0]


def test_a_signal_beside_a_trade_and_the_quote_it_met_is_not_known_before_the_trade(right):
    bid, ask = (right.orders.eval(f"mid {sign} spread / 2").round(2) for sign in "-+")
    rows = right.orders[["time", "price"]].assign(bid=bid, ask=ask, count=np.arange(len(bid)))
    ticks = read_ticks(rows, signals="count")
    met = np.searchsorted(ticks.quotes["time"], ticks.orders["time"]) - 1
    assert ticks.quotes["count"].iloc[met].tolist() == rows["count"][:-1].tolist()


@pytest.mark.parametrize(
    ("values", "cause"),
    [("up", 'signal lead "up" is not a number'), (np.nan, "numbers for the signal 'lead'")],
)
def test_a_signal_that_holds_no_numbers_is_refused_by_name(clean, saved, values, cause):
    with pytest.raises(ValueError, match=cause):
        read_ticks(clean[0], saved(clean[1].assign(lead=values), "quotes.csv"), signals=["lead"])


def test_a_signal_must_be_in_every_days_file(clean):
    trades, quotes = clean
    with pytest.raises(ValueError, match="numbers for the signal 'lead'"):
        read_ticks(trades, [quotes[:4000].assign(lead=1.0), quotes[4000:]], signals=["lead"])


def test_a_stretch_of_time_keeps_prints_sizes_and_signals(clean):
    ticks = read_ticks(clean[0], clean[1].assign(lead=1.0), signals=["lead"])
    part = ticks.between(100, 200)
    assert part.sessions.tolist() == [[100, 200]] and part.signals == ("lead",)
    assert list(part.quotes) == ["time", "bid", "ask", "bid_size", "ask_size", "lead"]
    assert part.prints.equals(ticks.prints.query("100 <= time <= 200").reset_index(drop=True))
    with pytest.raises(ValueError, match="nothing was observed"):
        ticks.between(4000, 5000)
