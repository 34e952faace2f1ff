"""Every public call and command, on a small input, on a large one, and from a cold start.

`python -m benchmarks.calls [WORD]` times only the rows whose names have that word.
"""

import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sigmm_utils as sm
from benchmarks.measuring import timed
from benchmarks.table import Row, show

HEADER = Row("Call", "Small (s)", "Large (s)", "Cold (s)")
FIGURES = Path(__file__).parents[1] / "figures" / "paper"
SMALL, LARGE = 1, 15  # by which the horizon and the tape's length are multiplied
REPEATED_UNDER = 1.0  # seconds

CALLS = {
    "`solve`, Poisson": "sm.solve(poisson)",
    "`solve`, Hawkes": "sm.solve(hawkes)",
    "`solve`, trend": "sm.solve(trend)",
    "`solve`, utility": "sm.solve(averse)",
    "`train`, Poisson": "sm.train(poisson)",
    "`train`, Hawkes": "sm.train(hawkes)",
    "`train`, trend": "sm.train(trend)",
    "`train`, scenario": "sm.train(informed)",
    '`"reinforce"`': "sm.train(poisson, 'reinforce')",
    '`"ppo"`': "sm.train(poisson, 'ppo')",
    '`"natural"`': "sm.train(poisson, 'natural')",
    '`"exact"`': "sm.train(poisson, 'exact')",
    "`evaluate`, Poisson": "sm.evaluate(poisson, run.policy)",
    "`evaluate`, trend": "sm.evaluate(trend, run.policy, 10_000)",
    "`evaluate`, scenario": "sm.evaluate(informed, run.policy, 1_000)",
    "`simulate`": "sm.simulate(hawkes, run.policy)",
    "`compare_learners`": "sm.compare_learners(poisson, {'line': LINE, 'fixed': run.policy})",
    "`from_function`": "sm.Policy.from_function(poisson, lambda time, q: (4 - q, 4 + q))",
    "`save`, `load_policy`": "table.save('table.json'); sm.load_policy('table.json')",
    "`Policy.plot`": "run.policy.plot(poisson).savefig('quotes.png')",
    "`Run`'s view": "run._repr_html_()",
    "`MarketEnv`": (
        "from sigmm_utils.environment import MarketEnv; env = MarketEnv(hawkes); env.reset(seed=0)"
        "\nwhile not env.step([0.0, 0.0])[2]: pass"
    ),
    "`algebra`": "sm.algebra.pair(objective, path.signature(objective.letters, objective.level))",
    "`simulate_ticks`": "sm.simulate_ticks(poisson, duration)",
    "`read_ticks`": "sm.read_ticks('trades.csv', 'quotes.csv')",
    "`calibrate`": "sm.calibrate(ticks).hawkes",
    "`replay`": "sm.replay(ticks, sm.always_join())",
    "`train`, ticks": "sm.train(sm.RecordedMarket(ticks, horizon=100))",
    "`walk_forward`": "sm.walk_forward(ticks, horizon=100)",
}
COMMANDS = {
    "`sigmm calibrate`": "calibrate trades.csv quotes.csv",
    "`sigmm backtest`": "backtest trades.csv quotes.csv --horizon 100 --out {out}",
    "`sigmm redraw`": "redraw {figures} --out {out}",
    "`sigmm notebooks`": "notebooks {out}",
}
PREAMBLE = "import sigmm_utils as sm; LINE = {'method': 'natural', 'level': 1}"


def inputs(scale: int) -> dict[str, Any]:
    """Markets and a tape on which no default was chosen. It writes the tape's files too."""
    maker = {"fill_decay": 0.35, "horizon": 40.0 * scale, "max_inventory": 4 + scale}
    poisson = sm.Market(sm.Poisson((0.9, 0.7)), sm.Bachelier(1.4), risk_aversion=0.03, **maker)
    duration, random = 8_000.0 * scale, np.random.default_rng(0)
    trades, quotes = sm.simulate_ticks(poisson, duration, book_size=300, signal_std=0.5)
    trades.to_csv("trades.csv", index=False)
    quotes.to_csv("quotes.csv", index=False)
    events, word = 60 * scale, sm.algebra.word
    skew = word("a") - word("b")
    return {
        "poisson": poisson,
        "hawkes": replace(poisson, flow=sm.Hawkes((0.6, 0.5), 0.5, 1.3)),
        "trend": replace(poisson, price=sm.HiddenTrend(1.4, 0.6, 0.07)),
        "averse": replace(poisson, utility=sm.ExponentialUtility(0.08)),
        "informed": sm.Market(scenario=sm.InformedFlow(0.8, 5), risk_aversion=0.004, **maker),
        "run": sm.train(poisson, "natural"),
        "table": sm.solve(poisson).policy,
        "objective": sm.algebra.objective(4 * word() + skew, 4 * word() - skew, 0.03),
        "path": sm.algebra.MarketPath(
            duration=random.exponential(size=events),
            side=random.integers(2, size=events),
            price_move=random.normal(size=events),
        ),
        "duration": duration,
        "ticks": sm.read_ticks("trades.csv", "quotes.csv"),
    }


def warm(call: str, given: dict[str, Any]) -> float:
    """A quick call is timed three times, so that loading its kernels is not counted."""
    work = partial(exec, f"{PREAMBLE}\n{call}", dict(given))
    first = timed(work)
    return min(timed(work), timed(work)) if first < REPEATED_UNDER else first


def process(*arguments: str) -> float:
    quiet = {"capture_output": True, "check": True}
    return timed(partial(subprocess.run, [sys.executable, "-W", "ignore", *arguments], **quiet))


def cold(call: str, given: dict[str, Any]) -> float:
    """A whole new process, which unpickles the inputs that the call names."""
    named = {name: given[name] for name in re.findall(r"\w+", call) if name in given}
    Path("inputs").write_bytes(pickle.dumps(named))
    load = "import pickle; globals().update(pickle.load(open('inputs', 'rb')))"
    return process("-c", f"{PREAMBLE}\n{load}\n{call}")


def command(line: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        arguments = (each.format(out=out, figures=FIGURES) for each in line.split())
        return process("-m", "sigmm_utils.batch", *arguments)


def shown(seconds: float) -> str:
    return np.format_float_positional(seconds, 2, fractional=False, trim="-")


def measure(word: str = "") -> list[Row]:
    calls = {name: call for name, call in CALLS.items() if word in name}
    commands = {name: line for name, line in COMMANDS.items() if word in name}
    found: dict[str, list[str]] = {name: [] for name in (*calls, *commands)}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        small = inputs(SMALL)
        for name, call in calls.items():
            exec(f"{PREAMBLE}\n{call}", dict(small))  # which compiles its kernels
            found[name] += [shown(warm(call, small)), "", shown(cold(call, small))]
        for name, line in commands.items():
            found[name] += [shown(min(command(line), command(line))), "", ""]
        large = inputs(LARGE)
        for name, call in calls.items():
            found[name][1] = shown(warm(call, large))
        for name, line in commands.items():
            found[name][1] = shown(command(line)) if "trades.csv" in line else ""
    return [Row(name, *times) for name, times in found.items()]


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        show(measure(*sys.argv[1:]), HEADER)
