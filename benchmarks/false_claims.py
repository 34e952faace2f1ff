"""How often the walk-forward study claims what is not there, on tapes that hold no signal.

`python -m benchmarks.false_claims [TAPES]` prints the counts of docs/backtest.md.
"""

import sys
from typing import Any

import numpy as np

import sigmm_utils as sm
from sigmm_utils.ticks.study.backtest import Backtest

SECONDS, HORIZON = 9_000, 100.0
FIRST_SEED = 1_000
# The options of `simulate_ticks`, and those of the study.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "plain, back of the queue": ({}, {"queue": "back", "latency": 0.0}),
    "plain, tracked queue": ({}, {}),
    "impact, tracked queue": ({"impact": 2.0}, {}),
}


def study_of_noise(seed: int, tape: dict[str, Any], venue: dict[str, Any]) -> Backtest:
    """The book's sizes and the column "noise" both move slowly, and neither foretells anything."""
    book: dict[str, Any] = {"spread_ticks": 2, "quote_interval": 1.0}
    trades, quotes = sm.simulate_ticks(sm.Market(), SECONDS, seed, **book, **tape)
    for offset, name in ((1, "bid_size"), (2, "ask_size"), (3, "noise")):
        other = sm.simulate_ticks(sm.Market(), SECONDS, offset * 10**6 + seed, signal_std=1.0)[1]
        quotes[name] = np.interp(quotes["time"], other["time"], other["bid_size"]).round()
    ticks = sm.read_ticks(trades, quotes, signals=["noise"])
    return sm.walk_forward(ticks, folds=1, horizon=HORIZON, **venue)


def main(tapes: int) -> None:
    print("| Tape | Tapes | Used a forecast | Claimed for signals | For the column | For level 2 |")
    print("|---|---|---|---|---|---|")
    for name, (tape, venue) in CASES.items():
        counts = np.zeros(4, int)
        for seed in range(FIRST_SEED, FIRST_SEED + tapes):
            study = study_of_noise(seed, tape, venue)
            claims = [study.added[each].sign > 0 for each in ("signals", "own_signals", "level_2")]
            counts += [study.folds[0].run.choices["level"] > 0, *claims]
        print(f"| {name} | {tapes} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 80)
