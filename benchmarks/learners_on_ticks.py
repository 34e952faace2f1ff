"""What the paper's learners earn in the replay, after training on ticks with their defaults.

`python -m benchmarks.learners_on_ticks [METHOD]` trains on the made-up tapes with impact and with a
signal, and on two days of IBM if SIGMM_TICKS names the samples' folder.
"""

import os
import sys
from dataclasses import replace

import numpy as np

import sigmm_utils as sm
from benchmarks.recorded import FRESH_TAPES, SECONDS
from benchmarks.replay import CAP, lean
from sigmm_utils.ticks.known_tapes import known_tapes

CENTS = 100  # in a dollar


def known(method: str) -> None:
    market = sm.Market()
    settings = (market.horizon, market.max_inventory, market.inventory_penalty)
    for name in ("impact", "signal"):
        tape = known_tapes(market)[name]
        seen = sm.RecordedMarket(tape.ticks(SECONDS), *settings, latency=0.0, queue="back")
        policy = sm.train(seen, method).policy
        fresh = (replace(seen, ticks=tape.ticks(SECONDS, 1 + seed)) for seed in range(FRESH_TAPES))
        rewards = np.hstack([sm.evaluate(each, policy).rewards for each in fresh])
        share = sm.Estimate.of(100 * rewards / tape.optimum)
        print(f"{name}: {share} % of the optimum, on {len(rewards):,} fresh episodes", flush=True)


def ibm(method: str) -> None:
    seen = sm.RecordedMarket(lean("ibm", "0[78]"), max_inventory=CAP)
    run, later = sm.train(seen, method), replace(seen, ticks=lean("ibm", "09"))
    print(f"IBM, 7 and 8 October 2013: {run.summary}")
    for name, policy in (method, run.policy), ("always joining", sm.always_join(seen.horizon, CAP)):
        episodes = later.replay(policy).episodes
        profit = sm.Estimate.of_series(CENTS * episodes["profit"])
        fills = episodes["fills"].mean()
        print(f"9 October, {name}: {profit} cents and {fills:.1f} fills an episode")


if __name__ == "__main__":
    chosen = sys.argv[1] if len(sys.argv) > 1 else "reinforce"
    known(chosen)
    if "SIGMM_TICKS" in os.environ:
        ibm(chosen)
