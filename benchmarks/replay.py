"""The replay beside hftbacktest, and the time and memory of training on recorded ticks.

It needs the Lean samples in the folder that SIGMM_TICKS names. hftbacktest pins its own NumPy, so
it runs in an environment of its own, whose Python SIGMM_HFTBACKTEST names:

    python3 -m venv build/hft && build/hft/bin/pip install hftbacktest
    export SIGMM_HFTBACKTEST=build/hft/bin/python SIGMM_TICKS=path/to/samples
    .venv/bin/python -m benchmarks.replay

`benchmarks.recorded` measures what the learned policies earn.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import sigmm_utils as sm
from benchmarks.measuring import in_new_process, peak_bytes
from benchmarks.table import Row, show
from sigmm_utils.ticks import Ticks
from sigmm_utils.ticks.known_tapes import known_tapes
from sigmm_utils.ticks.policy.book import market_terms

STOCKS = ("ibm", "aig", "bac")
HOURS = ("09:35", "16:00")
CAP = 5
REPEATS = 10
# Lean stamps whole milliseconds, so at the second latency no message is ever still on its way.
LATENCIES = (0.001, 0.0001)
MONEY = {"order_size": 100, "fee": -0.002, "taker_fee": 0.003}  # shares, and dollars a share


def lean(stock: str, days: str, quote_delay: float = 0.0) -> Ticks:
    """`days` is a pattern for the days of October 2013, such as "0[78]"."""
    stem = Path(os.environ["SIGMM_TICKS"], "lean", stock, f"201310{days}")
    return sm.read_ticks(
        f"{stem}_trade.zip", f"{stem}_quote.zip", hours=HOURS, quote_delay=quote_delay
    )


def cpu_seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The best of several runs, in processor time, as the peer's is taken."""
    marks = [time.process_time()]
    for _ in range(repeats):
        work()
        marks.append(time.process_time())
    return float(np.diff(marks).min())


def level_two_policy(ticks: Ticks) -> sm.BookPolicy:
    """The largest policy that `train` considers. Random coefficients make sure that it quotes."""
    market = sm.RecordedMarket(ticks, inventory_penalty=0.0)
    features = sm.Features(1, letters=market.letters, memory=market.half_lives, memory_level=2)
    coefficients = np.random.default_rng(0).normal(0, 1e-4, (2, len(market_terms(features))))
    coefficients[:, 1:4] = 0.0
    return replace(
        sm.always_join(max_inventory=CAP),
        features=features,
        coefficients=coefficients,
        distances=market.tick * np.array([-1.0, 0.0, 1.0]),
        rates=np.tile([0.3, 0.2, 0.01], (2, 1)),
        markouts=np.full((2, 3), -market.tick / 2),
        times=np.linspace(0, market.horizon, 33),
        values=np.zeros((33, 2 * CAP + 1)),
    )


def run_peer(days: list[Ticks]) -> list[dict[str, np.ndarray]]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{number}.npz" for number in range(len(days))]
        for ticks, path in zip(days, paths, strict=True):
            columns = {**ticks.quotes.rename(columns={"time": "quote_time"}), **ticks.prints}
            arrays = {name: column.to_numpy(float) for name, column in columns.items()}
            np.savez(path, tick=ticks.tick, latencies=LATENCIES, **MONEY, **arrays)
        script = Path(__file__).with_name("hftbacktest_peer.py")
        subprocess.run([os.environ["SIGMM_HFTBACKTEST"], "-I", script, *paths], check=True)
        return [dict(np.load(f"{path}.peer.npz")) for path in paths]


def agreement(ticks: Ticks, latency: float, theirs: np.ndarray) -> tuple[int, int, int]:
    """Our fills, the peer's, and those alike in time, side and price, over one long episode."""
    policy = sm.always_join(ticks.duration * (1 - 1e-9), max_inventory=1_000)
    fills = sm.replay(ticks, policy, latency=latency, queue="track").fills
    ours = np.column_stack([fills["time"], fills["side"] == "bid", fills["price"]])
    first, second = (
        set(map(tuple, np.rint(each / [1e-6, 1, ticks.tick]))) for each in (ours, theirs)
    )
    return len(first), len(second), len(first & second)


def profits(ticks: Ticks, latency: float) -> tuple[float, float]:
    """Our profit in one long episode, and the profit under the peer's rule for fills."""
    policy = sm.always_join(ticks.duration * (1 - 1e-9), max_inventory=1_000)
    ours, as_peer = (
        sm.replay(ticks, policy, latency=latency, queue="track", **rules)
        for rules in (MONEY, MONEY | {"order_size": None})
    )
    return ours.profit.mean, as_peer.profit.mean * MONEY["order_size"]


def beside_peer() -> list[Row]:
    """A latency's row has the fills and profit under the peer's rule, then ours in brackets."""
    days = [ticks.between(*ticks.sessions[0]) for ticks in (lean(each, "07") for each in STOCKS)]
    rows = []
    for stock, ticks, peer in zip(STOCKS, days, run_peer(days), strict=True):
        name = stock.upper()
        policies = {
            "joining": sm.always_join(max_inventory=CAP),
            "level 2": level_two_policy(ticks),
        }
        for kind, policy in policies.items():
            work = partial(sm.replay, ticks, policy, latency=LATENCIES[0], queue="track")
            seconds = cpu_seconds(work)
            times = f"{1e3 * seconds:.1f} ms", f"hftbacktest: {1e3 * peer['seconds']:.0f} ms"
            rows.append(
                Row(f"Replay {name}, {kind}", *times, f"{peer['seconds'] / seconds:.1f}× as fast")
            )
        for place, latency in enumerate(LATENCIES):
            ours, theirs, shared = agreement(ticks, latency, peer[f"fills_{place}"])
            profit, as_peer = profits(ticks, latency)
            rows.append(
                Row(
                    f"{name}, latency {1e3 * latency:g} ms",
                    f"{ours:,} fills, {as_peer:,.2f} ({profit:,.2f})",
                    f"{theirs:,} fills, {peer[f'profit_{place}']:,.2f}",
                    f"{shared / max(ours, theirs):.2%} alike",
                )
            )
    return rows


def training(read: Callable[[], Ticks]) -> tuple[float, float]:
    """Processor seconds to train, once kernels are loaded, and the peak memory in GB."""
    ticks = read()
    seconds = cpu_seconds(lambda: sm.train(sm.RecordedMarket(ticks)), repeats=3)
    return seconds, peak_bytes() / 1e9


def measure() -> list[Row]:
    tape = known_tapes(sm.Market())["signal"]
    short, long = (in_new_process(training, partial(tape.ticks, n))[0] for n in (11_700, 117_000))
    rows = [
        Row(
            "Train on 117,000 simulated seconds",
            f"{long:.1f} s",
            f"a tenth: {short:.2f} s",
            f"{long / short:.1f}× as long",
        )
    ]
    if "SIGMM_TICKS" in os.environ:
        seconds, memory = in_new_process(training, partial(lean, "aig", "0?"))
        rows.append(Row("Train on three days of AIG", f"{seconds:.1f} s, {memory:.2f} GB"))
    if not {"SIGMM_TICKS", "SIGMM_HFTBACKTEST"} <= os.environ.keys():
        print("Set SIGMM_TICKS and SIGMM_HFTBACKTEST to measure the replay beside hftbacktest.")
        return rows
    return beside_peer() + rows


if __name__ == "__main__":
    show(measure())
