"""Zones, hours and faulty clocks are each handled, or named with what settles them."""

import re

import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm
from sigmm_utils.ticks import calibrate, read_ticks

NEW_YORK = "America/New_York"


def dated(frame, start, stretch=1):
    elapsed = pd.to_timedelta(np.rint(frame["time"] * 1e6).astype("int64") * stretch, unit="us")
    return frame.assign(time=pd.Timestamp(start) + elapsed)


def local(frame, zone):
    return frame.assign(time=frame["time"].dt.tz_convert(zone).dt.tz_localize(None))


def said(*frames, **options):
    try:
        return " ".join(read_ticks(*frames, **options).warnings)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize(
    ("date", "time", "spelling"),
    [("DATE", "TIME_M", "%Y%m%d"), ("TradeDate", "TradeTime", "%d%b%Y"), ("date", "time", None)],
)
def test_a_date_beside_a_time(clean, assert_same, saved, date, time, spelling):
    def split(frame):
        stamps = dated(frame, "2024-01-15 09:30")["time"].dt
        days = stamps.strftime(spelling) if spelling else stamps.strftime("%Y-%m-%d 00:00:00")
        clock = stamps.strftime("%H:%M:%S.%f").str.removeprefix("0")
        return frame.drop(columns="time").assign(**{date: days, time: clock})

    ticks = read_ticks(split(clean[0]), saved(split(clean[1]), "quotes.csv"))
    assert_same(ticks)
    assert f"{ticks.origin:%Y-%m-%d %H:%M}" == "2024-01-15 09:30"


@pytest.mark.parametrize(
    ("digits", "unit"), [(0, None), (6, None), (6, "us"), (9, None), (9, "ns")]
)
@pytest.mark.parametrize(
    ("opening", "date"), [("04:00", {"date": "2022-03-08"}), ("09:30", {}), ("22:45", {})]
)
def test_a_clock_without_colons_is_read_as_one(clean, assert_same, opening, digits, unit, date):
    def packed(frame):
        clock = dated(frame, f"2022-03-08 {opening}")["time"].dt.strftime("%H%M%S%f").astype(int)
        return frame.assign(time=clock * 10 ** (digits - 6), **date)

    ticks = read_ticks(*map(packed, clean), time_unit=unit)
    assert_same(ticks)
    assert f"{ticks.origin:%Y %H:%M}" == f"{2022 if date else 1970} {opening}"


@pytest.mark.parametrize(("rate", "seconds"), [(2, 80), (0.5, 160), (50, 20)])
def test_a_short_tape_in_whole_milliseconds_is_not_taken_for_seconds(rate, seconds):
    frames = sm.simulate_ticks(sm.Market(sm.Poisson(rate)), seconds)
    frames = [frame.assign(time=(1000 * frame["time"]).round().astype(int)) for frame in frames]
    assert "set time_unit" in said(*frames)
    assert read_ticks(*frames, time_unit="ms").duration == pytest.approx(seconds, rel=0.05)


def test_seconds_around_a_long_break_are_no_clock(clean):
    """In hundreds, these run from 402 to 417 and from 519 to 534, as minutes and seconds might."""
    frames = [f.assign(time=40_200 + f["time"] + 10_200 * (f["time"] > 1500)) for f in clean]
    assert read_ticks(*frames).duration == pytest.approx(3000, rel=0.01)


def test_a_thin_day_in_whole_seconds_after_midnight_needs_no_unit(clean):
    frames = [frame.assign(time=(34_200 + 8 * frame["time"]).astype(int)) for frame in clean]
    assert read_ticks(*frames).duration == pytest.approx(24_000, rel=0.01)


@pytest.mark.parametrize(
    ("zone", "start", "back"),
    [
        (NEW_YORK, "2024-11-03 04:00Z", True),
        ("Europe/London", "2023-10-28 23:00Z", True),
        ("Europe/Berlin", "2024-03-30 23:00Z", False),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_clocks_that_change_for_summer(clean, zone, start, back, step):
    universal = [dated(frame, start, stretch=5) for frame in clean]
    frames = [local(frame, zone)[::step] for frame in universal]
    ticks, expected = read_ticks(*frames, time_zone=zone), read_ticks(*universal)
    seconds = (
        expected.orders["time"] + expected.origin.timestamp() - pd.Timestamp(start).timestamp()
    )
    once = expected.orders[~(seconds.between(3600, 10_800) & back)]
    assert ticks.orders["time"].isin(once["time"]).all() and len(ticks.orders) >= len(once) - 1
    assert ticks.origin.value == expected.origin.value
    assert ("set time_zone" in said(*frames)) == back


def test_local_trades_beside_quotes_in_utc(clean, assert_same):
    trades, quotes = (dated(frame, "2024-07-01 14:00Z") for frame in clean)
    quotes = quotes.assign(time=quotes["time"].dt.as_unit("ns").astype("int64"))
    assert "set time_zone" in said(local(trades, NEW_YORK), quotes)
    assert_same(read_ticks(local(trades, NEW_YORK), quotes, time_zone=NEW_YORK))


def test_hours_follow_the_markets_clock_through_summer_time(clean):
    days = ["2024-03-08 14:30Z", "2024-03-11 13:30Z"]
    frames = [[dated(frame, day) for day in days] for frame in clean]
    ticks = read_ticks(*frames, hours=("09:35", "10:00"), time_zone=NEW_YORK)
    moments = ticks.origin + pd.to_timedelta(ticks.sessions.ravel(), unit="s")
    assert list(moments.strftime("%H:%M:%S")) == ["09:35:00", "10:00:00"] * 2
    assert "rows from 2024-03-08 14:30:00 to 2024-03-11 14:" in str(ticks)
    assert len(ticks.orders) == 2 * clean[0]["time"].between(300, 1800).sum()
    assert len(ticks.quotes) == 2 * (clean[1]["time"].between(300, 1800).sum() + 1)
    assert "hours are taken in UTC" in said(*frames, hours="13:35-16:00")
    assert "or hours do not overlap" in said(*frames, hours=("09:35", "10:00"))


def test_hours_may_run_past_midnight(clean):
    ticks = read_ticks(*(dated(f, "2024-03-08 23:30") for f in clean), hours=("23:50", "00:10"))
    assert ticks.sessions.tolist() == [[0, 1200]]


@pytest.mark.parametrize(("step", "which"), [(1, "both"), (0.25, "both"), (1, "quotes")])
def test_coarse_stamps_are_named(clean, step, which):
    trades, quotes = (frame.assign(time=frame["time"] // step * step) for frame in clean)
    assert f"too coarse, at {step} s" in said(trades if which == "both" else clean[0], quotes)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize(("step", "jitter"), [(1, 0), (30, 0), (5, 3), (300, 0)])
def test_snapshots_are_named(clean, step, jitter, signed):
    trades, quotes = clean
    grid = np.arange(step, 3000, step)
    grid = grid + jitter * np.random.default_rng(0).random(len(grid))
    snapshots = quotes.iloc[np.searchsorted(quotes["time"], grid) - 1].assign(time=grid)
    assert "stale" in said(trades if signed else trades.drop(columns="side"), snapshots)


@pytest.mark.parametrize(
    ("late", "signed"), [(0.5, True), (-2.0, True), (45.0, True), (-2.0, False), (45.0, False)]
)
def test_a_late_clock_is_measured_and_corrected(clean, right, late, signed):
    trades = clean[0] if signed else clean[0].drop(columns="side")
    quotes = clean[1].assign(time=clean[1]["time"] + late)
    found = re.search(r"quote_delay=(-?[\d.]+)", said(trades, quotes))
    assert float(found[1]) == pytest.approx(late, abs=0.2)
    corrected = read_ticks(trades, quotes, quote_delay=late)
    assert corrected.orders["depth"].tolist() == right.orders["depth"].tolist()


@pytest.mark.parametrize(("length", "period"), [(100, 200), (10, 30), (30, 400)])
@pytest.mark.parametrize("silent", ["both", "quotes"])
def test_short_outages(clean, right, length, period, silent):
    frames = [
        frame[frame["time"] % period >= length] if silent in ("both", name) else frame
        for frame, name in zip(clean, ("trades", "quotes"), strict=True)
    ]
    ticks = read_ticks(*frames)
    assert ticks.duration == pytest.approx(3000 * (1 - length / period), rel=0.04)
    assert calibrate(ticks).rate == pytest.approx(calibrate(right).rate, rel=0.04)


MARKETS = [
    sm.Market(),
    sm.Market(sm.Poisson(0.5), sm.Bachelier(0.02), fill_decay=20.0, tick=0.01),
    sm.Market(sm.Poisson(20.0), sm.Bachelier(0.5), fill_decay=2.0, tick=0.25),
    sm.Market(sm.Poisson(0.05), sm.Bachelier(0.001), fill_decay=60.0, tick=0.01),
    sm.Market(sm.Hawkes(excited_by="orders")),
]


@pytest.mark.parametrize("seed", range(8))
def test_clean_tapes_raise_no_warning_and_lose_nothing(seed):
    market = MARKETS[seed % 5]
    extras = [{}, {"quote_interval": 0.25, "spread_ticks": 2}, {"depth_impact": 0.5}][seed % 3]
    trades, quotes = sm.simulate_ticks(market, 150 if seed % 5 == 2 else 2000, seed, **extras)
    ticks = read_ticks(trades, quotes)
    assert not ticks.warnings and len(ticks.sessions) == 1
    assert len(ticks.orders) >= len(trades) - 2 and len(ticks.quotes) == len(quotes)
