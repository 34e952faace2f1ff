"""Learning from a simulated tape whose optimum is known, and scoring on a fresh one."""

from typing import NamedTuple, cast

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.learning import train
from sigmm_utils.optimum import solve
from sigmm_utils.ticks import RecordedMarket
from sigmm_utils.ticks.known_tapes import KnownTape
from sigmm_utils.ticks.learn.report import RecordedRun
from sigmm_utils.ticks.replay.accounts import rewards


class TapeResult(NamedTuple):
    """Rewards per episode on the fresh tape, and the training that gave the learned policy."""

    optimum: float
    learned: Estimate
    closed_form: Estimate  # the optimum of the same market without impact or signal
    fills: float  # of the learned policy, per episode
    run: RecordedRun


def learn_tape(tape: KnownTape, duration: float, seed: int = 0) -> TapeResult:
    """Train on `duration` seconds of `tape`, and replay as many seconds from another seed.

    The venue is the one for which the optimum holds: the back of the queue, with no latency.
    """
    market, seed = tape.market, checks.seed(seed)
    seen, fresh = (
        RecordedMarket(
            tape.ticks(duration, (2 * seed + part) % 2**64),
            market.horizon,
            market.max_inventory,
            market.inventory_penalty,
            latency=0.0,
            queue="back",
        )
        for part in (0, 1)
    )
    run = cast(RecordedRun, train(seen))
    played = [fresh.replay(policy).episodes for policy in (run.policy, solve(market).policy)]
    learned, closed_form = (
        Estimate.of_series(rewards(each, market.inventory_penalty)) for each in played
    )
    return TapeResult(tape.optimum, learned, closed_form, played[0]["fills"].mean(), run)
