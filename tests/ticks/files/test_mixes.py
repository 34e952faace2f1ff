"""Random mixes of forms give the clean fit, and random damage gives a fit or a named error."""

import gzip
import io
import os
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sigmm_utils.ticks import calibrate, read_ticks

START = pd.Timestamp("2024-01-15 09:30")


def in_order(*frames):
    return pd.concat(frames).sort_values("time", kind="stable").reset_index(drop=True)


def stubs(trades, quotes):
    later = quotes.assign(time=quotes["time"] + 1e-6)
    return trades, in_order(quotes, later[5::70].assign(bid=0.01), later[9::70].assign(ask=-1))


def venues(trades, quotes):
    far = quotes[::3].assign(bid=97.5, ask=200.0, EX="M")
    return trades, in_order(quotes.assign(EX="N"), far)


def one_side_a_row(trades, quotes):
    bids, asks = (quotes.drop(columns=[side, f"{side}_size"]) for side in ("ask", "bid"))
    return trades, in_order(bids, asks)


def off_exchange(trades, quotes):
    return in_order(trades.assign(EX="N"), trades[::4].assign(EX="D", price=50.0)), quotes


def repeats_of_size_zero(trades, quotes):
    return in_order(trades, trades[:-9:2].assign(time=trades["time"] + 0.1, size=0)), quotes


def makers_flag(trades, quotes):
    return trades.drop(columns="side").assign(buyerMaker=trades["side"] == "sell"), quotes


def levels(trades, quotes):
    best = quotes.rename(columns=lambda name: f"{name}_0" if name[:3] in ("bid", "ask") else name)
    return trades, best.assign(bid_1=90.0, ask_1=110.0).iloc[:, ::-1]


FORMS = [stubs, venues, one_side_a_row, off_exchange, repeats_of_size_zero, makers_flag, levels]
CLOCKS = {
    "dates": lambda stamps: {"time": stamps},
    "epoch": lambda stamps: {"timestamp": stamps.dt.as_unit("us").astype("int64")},
    "two columns": lambda stamps: {"DATE": 20240115, "TIME_M": stamps.dt.time},
    "after midnight": lambda stamps: {"time": (stamps - START.normalize()).dt.total_seconds()},
}


def written(frame, clock, **options):
    stamps = START + pd.to_timedelta(np.rint(frame["time"] * 1e6).astype("int64"), unit="us")
    return frame.drop(columns="time").assign(**CLOCKS[clock](stamps)).to_csv(index=False, **options)


def values(ticks):
    fit, spread = calibrate(ticks), ticks.orders["spread"].mean()
    return [len(ticks.orders), fit.rate, fit.fill_decay, fit.volatility, spread, ticks.tick]


@pytest.fixture(scope="module")
def short(clean):
    return [frame[frame["time"] < 400] for frame in clean]


@settings(derandomize=True, max_examples=10, deadline=None, phases=[Phase.generate])
@given(
    forms=st.sets(st.sampled_from(FORMS)),
    clocks=st.tuples(*[st.sampled_from(list(CLOCKS))] * 2),
    marks=st.sampled_from([",.", ";,", "\t."]),
    files=st.integers(1, 3),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_any_mix_of_forms_gives_the_fit_back(
    tmp_path_factory, short, forms, clocks, marks, files, pack
):
    frames, folder = short, tmp_path_factory.mktemp("mix")
    for form in filter(forms.__contains__, FORMS):
        frames = form(*frames)
    for frame, clock, kind in zip(frames, clocks, "tq", strict=True):
        for part, rows in frame.groupby(frame["time"] * files // 400):
            content = written(rows, clock, sep=marks[0], decimal=marks[1])
            (folder / f"{kind}_2024-01-15_{part}").write_bytes(pack(content.encode()))
    ticks = read_ticks(folder / "t*", folder / "q*")
    assert values(ticks) == pytest.approx(values(read_ticks(*short)), rel=1e-3)


CELLS = ["", "-1", "0", "1e308", "-1e308", "nan", "9" * 19, "9" * 30, "x", '"', ":", "2024-13-45"]


def mutated(content, random):
    at, kind = int(random.integers(len(content))), random.integers(6)
    if kind == 0:
        return content[:at]
    if kind == 1:
        return content[:at] + random.bytes(int(random.integers(1, 4))) + content[at + 1 :]
    if kind == 2:
        return content[:at] + content[at + int(random.integers(1, 40)) :]
    if kind == 3:
        return content[:at] + random.choice(list("0123456789-.,:\n")).encode() + content[at + 1 :]
    lines = [line.split(b",") for line in content.split(b"\n")]
    column, cell = random.integers(len(lines[0])), random.choice(CELLS).encode()
    for line in lines[1:] if kind == 4 else [lines[at % len(lines)]]:
        line[column : column + 1] = [cell]
    return b"\n".join(map(b",".join, lines))


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("ticks.csv"), content)
    return packed.getvalue()


@pytest.mark.filterwarnings("error")
def test_damage_gives_a_fit_or_a_named_error(tmp_path, monkeypatch, clean):
    # As plain Python, the compiled loops have every index into an array checked.
    for module in [each for name, each in sys.modules.items() if "_utils.ticks.fi" in name]:
        for name, kernel in list(vars(module).items()):
            if hasattr(kernel, "py_func"):
                monkeypatch.setattr(module, name, np.errstate(all="ignore")(kernel.py_func))
    trades, quotes = (frame[frame["time"] < 80] for frame in clean)
    tapes = [(trades, quotes), off_exchange(*one_side_a_row(*venues(trades, quotes)))]
    valid = [[written(f, clock).encode() for f in tape] for tape in tapes for clock in CLOCKS]
    paths, fits = [tmp_path / "trades", tmp_path / "quotes"], 0
    for seed in range(count := int(os.environ.get("SIGMM_MUTATIONS", 80))):
        random = np.random.default_rng(seed)
        contents, which = list(valid[seed % len(valid)]), random.integers(2)
        pack = random.choice([bytes] * 8 + [lambda data: gzip.compress(data, mtime=0), zipped])
        contents[which] = mutated(pack(contents[which]), random)
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        try:
            fit = calibrate(read_ticks(*paths, time_zone=random.choice([None, "Asia/Tokyo"])))
        except ValueError as error:
            assert re.match(r"\S*(trades|quotes)\b", str(error)) and "\n" not in str(error), seed
        else:
            assert np.isfinite([fit.rate, fit.volatility]).all(), seed
            fits += 1
    assert 0.1 * count < fits < 0.9 * count
