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


def as_recorded(tape: KnownTape, duration: float, seed: int = 0) -> RecordedMarket:
    """The tape under the rules for which its optimum holds: the back of the queue, no latency."""
    maker = tape.market.horizon, tape.market.max_inventory, tape.market.inventory_penalty
    return RecordedMarket(tape.ticks(duration, seed), *maker, latency=0.0, queue="back")


def learn_tape(tape: KnownTape, duration: float, seed: int = 0) -> TapeResult:
    """Train on `duration` seconds of `tape`, and replay as many seconds from another seed."""
    seen, fresh = (as_recorded(tape, duration, (2 * checks.seed(seed) + n) % 2**64) for n in (0, 1))
    run = cast(RecordedRun, train(seen))
    played = [fresh.replay(policy).episodes for policy in (run.policy, solve(tape.market).policy)]
    learned, rule = (Estimate.of_series(rewards(each, fresh.inventory_penalty)) for each in played)
    return TapeResult(tape.optimum, learned, rule, played[0]["fills"].mean(), run)
