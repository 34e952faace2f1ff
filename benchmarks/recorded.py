"""What policies learned from ticks earn: the figures of docs/backtest.md.

`python -m benchmarks.recorded known` plays simulated tapes, and `real` the vendors' samples in the
folder that SIGMM_TICKS names.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import sigmm_utils as sm
from benchmarks.replay import CAP, HOURS, MONEY, STOCKS, lean
from sigmm_utils.market import Floats, by_side
from sigmm_utils.ticks import Replay, Ticks
from sigmm_utils.ticks.known_tapes import KnownTape, known_tapes

SECONDS, FRESH_TAPES = 117_000, 3
MARKETS = {
    "the paper's": sm.Market(),
    "a cheap stock": sm.Market(
        sm.Poisson(0.8), sm.Bachelier(0.05), fill_decay=6.0, horizon=200.0, risk_aversion=2.0
    ),
}
IBM_DELAY = -0.005  # IBM's two streams disagree by some milliseconds; this tests if that matters


def expected_rewards(tape: KnownTape, result: Replay) -> Floats:
    """Each episode's reward without the luck of its fills and of its price.

    It adds up the rate at which the quotes earn under the tape's true law, so it has the mean of
    the replayed reward and a smaller error.
    """
    market, events = tape.market, result.decisions
    episode, time = events["episode"], events["time"]
    held = ((events["fill"] == "bid") * 1 - (events["fill"] == "ask")).groupby(episode).cumsum()
    income = -market.inventory_penalty * held**2
    rates, depths = by_side(market.flow.rate), 1 / by_side(market.fill_decay)
    for side, rate, depth in zip(("ask", "bid"), rates, depths, strict=True):
        offset = events[f"{side}_offset"].replace(np.inf, np.nan)  # a side that is not quoted
        move = tape.impact + tape.depth_impact * (offset + depth)
        income += (rate * np.exp(-offset / depth) * (offset - move)).fillna(0.0)
    sizes = events["bid_size"], events["ask_size"]
    income += held * 4 * tape.signal_std * (sizes[0] - sizes[1]) / (sizes[0] + sizes[1])
    waits = time.groupby(episode).shift(-1, fill_value=market.horizon) - time
    return (income * waits).groupby(episode).sum().to_numpy()


def known() -> Iterator[list[str]]:
    yield ["Market", "Tape", "Optimum", "Fills", "Replayed, %", "Expected, %"]
    for label, market in MARKETS.items():
        tapes = known_tapes(market)
        for name, tape in tapes.items():
            settings = (market.horizon, market.max_inventory, market.inventory_penalty)
            recorded = sm.RecordedMarket(tape.ticks(SECONDS), *settings, latency=0.0, queue="back")
            policy, columns = sm.train(recorded).policy, []
            for seed in range(1, 1 + FRESH_TAPES):
                result = sm.replay(tape.ticks(SECONDS, seed), policy)
                played = result.episodes
                rewards = played["profit"] - market.inventory_penalty * played["exposure"]
                columns.append([played["fills"], rewards, expected_rewards(tape, result)])
            fills, *rewards = np.hstack(columns)
            whole = tapes["plain" if name == "toxic" else name].optimum
            shares = (str(sm.Estimate.of(100 * each / whole)) for each in rewards)
            yield [label, name, f"{round(tape.optimum, 2):g}", f"{fills.mean():.0f}", *shares]


def samples() -> Iterator[tuple[str, Ticks, Ticks]]:
    """Each sample's name, the ticks to train on, and the later ones to replay."""
    folder = Path(os.environ["SIGMM_TICKS"])
    for stock in STOCKS:
        yield stock.upper(), lean(stock, "0[78]"), lean(stock, "09")
    yield "IBM, trades 5 ms earlier", lean("ibm", "0[78]", IBM_DELAY), lean("ibm", "09", IBM_DELAY)
    yield (
        "AMZN",
        *sm.read_ticks(*sorted(folder.glob("lobster/*_34200000_*")), hours=HOURS).split(0.6),
    )
    yield "Binance", *sm.read_ticks(*sorted(folder.glob("binance/*"))).split(0.6)


def real() -> Iterator[list[str]]:
    def earned(result: Replay) -> str:
        return f"{result.profit} ({result.episodes['fills'].mean():.1f})"

    yield ["Sample", "Episodes", "Always join", "Learned", "No penalty", "R², levels 1, 2"]
    for name, earlier, later in samples():
        money = {} if name == "Binance" else MONEY  # a stock's sizes and fees mean nothing there
        horizon = min(300.0, earlier.duration // 20)
        recorded = sm.RecordedMarket(earlier, horizon, CAP, **money)
        runs = [sm.train(each) for each in (recorded, replace(recorded, inventory_penalty=0.0))]
        policies = [sm.always_join(horizon, CAP), *(run.policy for run in runs)]
        results = [replace(recorded, ticks=later).replay(policy) for policy in policies]
        explained = runs[0].forecasts.groupby("level")["explained"].max()
        yield [
            name,
            f"{len(results[0].episodes)} of {horizon:g} s",
            *map(earned, results),
            f"{explained[1]:.1%}, {explained[2]:.1%}",
        ]


if __name__ == "__main__":
    for number, cells in enumerate({"known": known, "real": real}[sys.argv[1]]()):
        print(
            f"| {' | '.join(cells)} |" + ("" if number else "\n|" + "---|" * len(cells)), flush=True
        )
