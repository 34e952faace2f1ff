"""Another instrument as a signal, from its own files and on its own clock."""

import argparse

import numpy as np
import pandas as pd
import pytest

from sigmm_utils.ticks import read_ticks
from sigmm_utils.ticks.commands import reading_flags

START = pd.Timestamp("2024-07-01 14:00")


def dated(frame, start=START):
    return frame.assign(time=start + pd.to_timedelta(np.rint(frame["time"] * 1e6), unit="us"))


@pytest.fixture(scope="module")
def other():
    random = np.random.default_rng(2)
    times = np.sort(random.uniform(-5, 3100, 4000)).round(6)
    return pd.DataFrame({"time": times, "price": 4000 + random.choice([-1, 1], 4000).cumsum() / 4})


def assert_follows(ticks, other, delay=0.0):
    seconds = ticks.quotes["time"] + (ticks.origin.value - START.value) / 1e9
    latest = np.searchsorted(other["time"] + delay, seconds + 1e-7) - 1
    assert ticks.quotes["es"].tolist() == other["price"].iloc[latest].tolist()
    assert set(latest) >= set(range(20, 3800)) and not ticks.warnings


@pytest.mark.parametrize("delay", [0, 0.25])
def test_trades_alone_give_their_last_price_and_never_a_later_one(clean, right, other, delay):
    ticks = read_ticks(*map(dated, clean), signals={"es": {"files": dated(other), "delay": delay}})
    assert_follows(ticks, other, delay)
    pd.testing.assert_frame_equal(ticks.orders, right.orders)


def test_quotes_give_their_mid_beside_a_column_of_ones_own(clean, other):
    book = dated(other[["time"]].assign(bid=other["price"] - 0.25, ask=other["price"] + 0.25))
    sources = {"lead": None, "es": [dated(other.assign(price=1.0)), book]}
    ticks = read_ticks(dated(clean[0]), dated(clean[1].assign(lead=2.0)), signals=sources)
    assert_follows(ticks, other)
    assert ticks.signals == ("lead", "es") and (ticks.quotes["lead"] == 2).all()


def test_the_flags_read_files_with_their_own_zone_symbol_and_columns(clean, other, saved):
    local = dated(other, START - pd.Timedelta(hours=5)).rename(columns={"price": "Kurs"})
    path = saved(pd.concat([local.assign(sym="ES"), local.assign(sym="NQ", Kurs=9)]), "es.csv")
    files = [str(saved(dated(frame), name)) for frame, name in zip(clean, "tq", strict=True)]
    flags = ["--time-zone", "UTC", "--quote-lot", "100", "--signal", f"es={path}"]
    options = "time-zone America/Chicago", "symbol ES", "columns price=Kurs", "delay 0.5"
    flags += [word for option in options for word in f"--signal-option es {option}".split()]
    reading_flags.add_reading_arguments(parser := argparse.ArgumentParser())
    ticks = reading_flags.read(parser.parse_args([*files, *flags]))
    assert_follows(ticks, other, 0.5)
    assert ticks.quotes["bid_size"].min() == 100 * clean[1]["bid_size"].min()


def test_bars_may_show_the_future_until_they_are_delayed(clean, other):
    bars = other.groupby(other["time"] // 1)["price"].last().reset_index()
    assert "a delay of 1" in read_ticks(*clean, signals={"es": bars}).doubts[0]
    assert not read_ticks(*clean, signals={"es": {"files": bars, "delay": 1}}).warnings


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda other: "absent/*.zip", "no file is found"),
        (lambda other: dated(other), "the signal 'es' .* do not overlap"),
        (lambda other: {"files": other, "dealy": 1}, "each key of signals"),
        (lambda other: {"delay": 1}, r"signals\['es'\] must be a path"),
    ],
)
def test_a_bad_signal_is_named(clean, other, source, cause):
    with pytest.raises(ValueError, match=cause):
        read_ticks(*clean, signals={"es": source(other)})
