"""How often the study shows an edge on spoilt tapes that have none, and keeps one that is there.

`python -m benchmarks.false_edges [SPOILT] [CLEAN]` prints the counts of docs/backtest.md, and
`python -m benchmarks.false_edges real` spoils the vendors' samples.
"""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

import sigmm_utils as sm

Files = tuple[pd.DataFrame, pd.DataFrame]

SECONDS, HORIZON, EVENTS_A_SECOND = 12_000, 100.0, 3
FIRST_SEED = 5_000


def tape(random: Generator, toxicity: float = 1.0, seconds: float = SECONDS) -> Files:
    """A book two cents wide. A fill at its back loses `toxicity` times the cent that it earns.

    Most trades are harmless, and one in a few sweeps the book: its own side moves at once, and
    the other 20 ms later. On some tapes the harmless trades are too small to reach the back.
    """
    count = int(EVENTS_A_SECOND * seconds)
    times = 34_200 + np.cumsum(0.03 + random.exponential(1 / EVENTS_A_SECOND - 0.03, count)).round(
        6
    )
    is_trade, side = random.random(count) < 0.5, random.choice([-1, 1], count)
    one_in = random.choice([1, 2, 5, 20])
    sweeps = is_trade & (random.random(count) < toxicity / one_in)
    news = ~is_trade & (random.random(count) < 0.3)
    move = side * (one_in * sweeps + news)
    mid = 20_000 + move.cumsum()
    shown, size = 500, np.full(count, 900)
    if toxicity == 1 and one_in > 2 and random.random() < 0.5:
        shown, size = 50_000, np.where(sweeps, 60_000, 900)
    trades = pd.DataFrame({"time": times, "price": (mid - move + side) / 100, "size": size})
    book = pd.DataFrame({"time": times, "bid": (mid - 1) / 100, "ask": (mid + 1) / 100})
    before = book.shift()
    opened = book.assign(bid=np.fmin(book["bid"], before["bid"]))
    opened["ask"] = np.fmax(book["ask"], before["ask"])
    settled = book.assign(time=times + 0.02 * sweeps)
    quotes = pd.concat([opened[sweeps], settled]).sort_values("time", kind="stable")
    sizes = shown + 10 * random.integers(-9, 10, (len(quotes), 2))
    quotes[["bid_size", "ask_size"]] = sizes
    return trades.assign(side=side)[is_trade][1:], quotes.reset_index(drop=True)


def late_clock(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    return trades.assign(time=trades["time"] + 10 ** random.uniform(-3, -0.5)), quotes


def late_reports(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    late = random.random(len(trades)) < random.uniform(0.01, 0.08)
    delay = late * random.uniform(0, random.uniform(2, 20), len(trades))
    return trades.assign(time=trades["time"] + delay).sort_values("time"), quotes


def stale_rows(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    rows = np.arange(100, len(quotes), random.integers(40, 300))
    stale = quotes.iloc[rows - random.integers(5, 40)]
    stale = stale.assign(time=quotes["time"].to_numpy()[rows] - 1e-6)
    return trades, pd.concat([quotes, stale]).sort_values("time", kind="stable")


def snapshots(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    """Each is stamped at the start of its interval, and shows the book at the end."""
    step = random.choice([0.1, 0.25, 1.0])
    return trades, quotes.groupby(quotes["time"] // step * step).last().drop(
        columns="time"
    ).reset_index()


def sizes_in_lots(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    lot = random.choice([10, 100])
    return trades, quotes.assign(
        bid_size=quotes["bid_size"] / lot, ask_size=quotes["ask_size"] / lot
    )


def repeated_prints(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    again = trades[random.random(len(trades)) < random.uniform(0.1, 1.0)]
    return pd.concat([trades, again]).sort_values("time", kind="stable"), quotes


def running_volume(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    return trades.assign(size=trades["size"].cumsum()), quotes


def far_prints(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    """Prints that went through a book which never moved."""
    far = (random.random(len(trades)) < random.uniform(0.003, 0.03)) * random.integers(5, 50)
    return trades.assign(price=(trades["price"] + trades["side"] * far / 100).round(3)), quotes


def finer_at_first(random: Generator, trades: pd.DataFrame, quotes: pd.DataFrame) -> Files:
    """The first part is quoted in tenths of a cent."""
    early = quotes["time"] < quotes["time"].quantile(random.uniform(0.3, 0.6))
    wider = early * random.integers(0, 3, len(quotes)) / 1000
    return trades, quotes.assign(
        bid=(quotes["bid"] - wider).round(3), ask=(quotes["ask"] + wider).round(3)
    )


Flaw = Callable[[Generator, pd.DataFrame, pd.DataFrame], Files]
FLAWS: Sequence[Flaw] = (
    *(finer_at_first, far_prints, repeated_prints, running_volume, sizes_in_lots),
    *(late_clock, late_reports, stale_rows, snapshots),
)


def verdict(files: Files) -> str:
    try:
        return sm.walk_forward(sm.read_ticks(*files), folds=1, horizon=HORIZON).verdict
    except ValueError:
        return "refused"


def spoilt(seed: int, flaws: Sequence[Flaw], seconds: float = SECONDS) -> Files:
    random = np.random.default_rng(seed)
    files = tape(random, seconds=seconds)
    for flaw in sorted(flaws, key=FLAWS.index):
        files = flaw(random, *files)
    return files


def with_an_edge(seed: int, seconds: float = SECONDS) -> Files:
    """A fill keeps from a half to four fifths of its cent."""
    random = np.random.default_rng(seed)
    return tape(random, random.uniform(0.2, 0.5), seconds)


def made_up(spoilt_tapes: int = 200, clean_tapes: int = 50) -> None:
    found: Counter[str] = Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + spoilt_tapes):
        random = np.random.default_rng([seed, 1])
        flaws = [FLAWS[each] for each in random.choice(len(FLAWS), random.integers(1, 4), False)]
        found[said := verdict(spoilt(seed, flaws))] += 1
        if said == "edge shown":
            print(f"seed {seed}, {', '.join(flaw.__name__ for flaw in flaws)}: {said}", flush=True)
    print(f"{spoilt_tapes} spoilt tapes with no edge: {dict(found)}", flush=True)
    found, warned = Counter(), 0
    for seed in range(2 * FIRST_SEED, 2 * FIRST_SEED + clean_tapes):
        ticks = sm.read_ticks(*with_an_edge(seed))
        study = sm.walk_forward(ticks, folds=1, horizon=HORIZON)
        found[study.verdict] += 1
        warned += bool(ticks.warnings)
        if study.verdict != "edge shown" or ticks.warnings:
            print(f"seed {seed}: {study.verdict}", *study.doubts, *ticks.warnings, flush=True)
    print(f"{clean_tapes} clean tapes with an edge: {dict(found)}; {warned} drew a warning")


def real() -> None:
    """The reader's own doubts are left out, to show what the study's tests do alone."""
    from benchmarks.replay import lean

    def show(name: str, ticks: sm.ticks.Ticks) -> None:
        study = sm.walk_forward(ticks, max_inventory=5)
        alone = replace(study, doubts=study.doubts[len(ticks.doubts) :])
        print(f"{name}: {study.verdict}, {study.mean()}; without the reader: {alone.verdict}")

    for stock in ("aig", "ibm"):
        for late in (0.02, 0.05, 0.25):
            show(f"{stock.upper()}, trades {1e3 * late:g} ms late", lean(stock, "0?", late))
    ticks = lean("bac", "0?")
    quotes, prints = ticks.quotes.copy(), ticks.prints
    quotes[["bid_size", "ask_size"]] /= 100
    show("BAC, sizes in lots", sm.read_ticks(prints, quotes, time_unit="s"))


if __name__ == "__main__":
    real() if sys.argv[1:] == ["real"] else made_up(*map(int, sys.argv[1:]))
