"""The same ticks give the same fit, however they were saved."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from sigmm_utils.ticks import calibrate, read_ticks
from sigmm_utils.ticks.files import text

MIDNIGHT = pd.Timestamp("2024-03-04")


def dates(frame):
    return MIDNIGHT + pd.to_timedelta((frame["time"] * 1000).round().astype(int), unit="ms")


def epoch(frame, per_second):
    return dates(frame).dt.as_unit("ns").astype("int64") // (10**9 // per_second)


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def timed(frame, spelling):
    return csv(frame.assign(time=dates(frame).dt.strftime(spelling)))


def scaled(frame):
    """Epoch ms in the first half and µs in the second, as when a vendor changes its unit."""
    early = np.arange(len(frame)) < len(frame) / 2
    return csv(frame.assign(time=np.where(early, epoch(frame, 10**3), epoch(frame, 10**6))))


SPELLINGS = {
    "dates": lambda f: csv(f.assign(time=dates(f))),
    "zoned": lambda f: timed(f, "%Y-%m-%dT%H:%M:%S.%f-05:00"),
    "dotted dates": lambda f: timed(f, "%d.%m.%Y %H:%M:%S.%f"),
    "month names": lambda f: timed(f, "%d %b %Y %I:%M:%S.%f %p"),
    "kdb": lambda f: timed(f, "%Y.%m.%dD%H:%M:%S.%f"),
    "durations": lambda f: csv(f.assign(time=dates(f) - MIDNIGHT)),
    "time of day": lambda f: timed(f, "%H:%M:%S.%f"),
    "date column": lambda f: timed(f.assign(date=20240304), "%H:%M:%S.%f"),
    "spreadsheet date": lambda f: timed(f.assign(date=45_355), "%H:%M:%S.%f"),
    "date and seconds": lambda f: csv(f.assign(date="2024-03-04")),
    "epoch s": lambda f: csv(f.assign(time=epoch(f, 10**3) / 1000)),
    "epoch ms": lambda f: csv(f.assign(time=epoch(f, 10**3))),
    "epoch us": lambda f: csv(f.assign(time=epoch(f, 10**6))),
    "epoch ns": lambda f: csv(f.assign(time=epoch(f, 10**9))),
    "unit changes": scaled,
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "thousands": lambda f: csv(f.assign(time=f["time"].map("{:,.3f}".format))),
    "bom and crlf": lambda f: "\ufeff" + csv(f).replace("\n", "\r\n"),
    "cr": lambda f: csv(f).replace("\n", "\r"),
    "cr twice": lambda f: csv(f).replace("\n", "\r\r\n"),
    "cr, then lf": lambda f: csv(f).replace("\n", "\r", 9),
    "utf-16 with tabs": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda f: csv(f).encode("utf-16-le"),
    "cp1252": lambda f: ("Société €\n" + csv(f.assign(venue="Zürich"))).encode("cp1252"),
    "title": lambda f: "Time and price, bid and ask\n\nExported,today\n" + csv(f),
    "empty rows": lambda f: csv(f).replace("\n", "\n\n,,\n", 40) + "\n \n",
    "no last line end": lambda f: csv(f).rstrip(),
    "headers": lambda f: csv(f.rename(columns=lambda name: f" {name.upper()} ")),
    "spaces": lambda f: csv(f).replace(",", ", "),
    "space-separated": lambda f: csv(f, sep=" "),
    "bars": lambda f: csv(f, sep="|"),
    "newest first": lambda f: csv(f[::-1]),
    "joined files": lambda f: csv(f[:100]) + csv(f[100:]),
    "joined files with marks": lambda f: csv(f[:100]) + "\ufeff" + csv(f[100:]),
    "comments": lambda f: csv(f).replace("\n", "\n# a remark, or two\n", 3),
    "rows end in a separator": lambda f: csv(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "header ends in a separator": lambda f: csv(f).replace("\n", ",\n", 1),
    "an unclosed quotation": lambda f: csv(f.assign(note="x")).replace("x\n", '"x\n', 2),
    "accents in two forms": lambda f: csv(f.assign(symbol=np.resize(["é", "e\u0301"], len(f)))),
    "no side": lambda f: csv(f.drop(columns="side", errors="ignore")),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
}


def save(folder, frames, spell):
    paths = [folder / "trades.csv", folder / "quotes.csv"]
    for path, frame in zip(paths, frames, strict=True):
        content = spell(frame)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return paths


def values(ticks):
    fit = calibrate(ticks)
    return np.array([len(ticks.orders), fit.rate, fit.fill_decay, fit.volatility])


@pytest.fixture(scope="module")
def expected(tape):
    return values(read_ticks(*tape))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_fit(tmp_path, monkeypatch, tape, expected, spelling):
    monkeypatch.setattr(text, "CHUNK_BYTES", 30_000)  # several blocks a file
    paths = save(tmp_path, tape, SPELLINGS[spelling])
    assert values(read_ticks(*paths)) == pytest.approx(expected, rel=1e-9)


def test_files_in_either_order_and_in_different_units(tmp_path, tape, expected):
    trades, quotes = tape
    frames = trades.assign(time=epoch(trades, 10**3) / 1000), quotes.assign(time=dates(quotes))
    paths = save(tmp_path, frames, csv)
    assert values(read_ticks(*paths[::-1])) == pytest.approx(expected, rel=1e-9)


def test_zip_archives(tmp_path, tape, expected):
    for name, frame in zip("tq", tape, strict=True):
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data/ticks.csv", csv(frame))
            archive.writestr("__MACOSX/data/._ticks.csv", "finder")
    assert values(read_ticks(tmp_path / "t.zip", tmp_path / "q.zip")) == pytest.approx(expected)


def test_one_file_with_rows_of_both_kinds(tmp_path, tape, expected):
    pd.concat(tape).sort_values("time", kind="stable").to_csv(tmp_path / "both.csv", index=False)
    assert values(read_ticks(tmp_path / "both.csv")) == pytest.approx(expected)


def test_frames_indexed_by_time_are_read_and_left_alone(tape, expected):
    frames = [f.drop(columns="time").set_axis(pd.DatetimeIndex(dates(f).values)) for f in tape]
    copies = [frame.copy() for frame in frames]
    assert values(read_ticks(*frames)) == pytest.approx(expected)
    for frame, copy in zip(frames, copies, strict=True):
        pd.testing.assert_frame_equal(frame, copy)


def test_single_precision_prices_stay_on_the_tick_grid(tape):
    ticks = read_ticks(tape[0].astype({"price": "f4"}), tape[1].astype({"bid": "f4", "ask": "f4"}))
    assert ticks.tick == 0.01
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(*tape).orders, check_exact=True)


def test_columns_by_name_and_by_position(tmp_path, tape, expected):
    names = {"time": "Zeit", "price": "Kurs", "bid": "Geld", "ask": "Brief"}
    paths = save(tmp_path, tape, lambda f: csv(f.rename(columns=names)))
    assert values(read_ticks(*paths, columns=names)) == pytest.approx(expected)
    paths = save(tmp_path, tape, lambda f: csv(f, header=False))
    pair = {"time": 0, "price": 1}, {"time": 0, "bid": 1, "ask": 2}
    assert values(read_ticks(*paths, columns=pair)) == pytest.approx(expected)


def test_a_three_day_gap_is_not_time_observed(tape, expected):
    def interrupted(frame):
        later = (frame["time"] > 34_500).astype(int)
        moved = {name: frame[name] + 5 * later for name in ("price", "bid", "ask") if name in frame}
        return frame.assign(time=dates(frame) + pd.Timedelta(days=3) * later, **moved)

    ticks = read_ticks(*map(interrupted, tape))
    assert len(ticks.sessions) == 2
    assert values(ticks) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("spell", "message", "option"),
    [
        (lambda f: timed(f, "%d/%m/%Y %H:%M:%S.%f"), "set day_first", {"day_first": True}),
        (
            lambda f: csv(f.assign(time=(f["time"] * 1000).round().astype(int))),
            "set time_unit",
            {"time_unit": "ms"},
        ),
        (
            lambda f: csv(f.assign(time=45_355 + f["time"] / 86_400)),
            "set time_unit",
            {"time_unit": "days"},
        ),
        (
            lambda f: csv(pd.concat([f.assign(symbol="AA"), f[::2].assign(symbol="BB")])),
            "AA, BB.*choose one with symbol",
            {"symbol": "AA"},
        ),
        (
            lambda f: csv(f.assign(time=dates(f)), sep="\t", decimal=",", float_format="%.3f"),
            "set decimal",
            {"decimal": ","},
        ),
        (
            lambda f: csv(f).replace("buy", "ask").replace("sell", "bid"),
            "map side to None",
            {"columns": {"side": None}},
        ),
    ],
)
def test_what_is_ambiguous_names_its_option(tmp_path, tape, expected, spell, message, option):
    paths = save(tmp_path, tape, spell)
    with pytest.raises(ValueError, match=f"trades.csv.*{message}"):
        read_ticks(*paths)
    assert values(read_ticks(*paths, **option)) == pytest.approx(expected, rel=1e-3)
