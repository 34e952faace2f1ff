"""How a `BookPolicy` picks its prices, as kernels see it.

The prices that it may quote are the rungs of a ladder that hangs from the best quote. One fill at a
rung is worth its offset from the mid, plus its markout, plus the change in the value of inventory.
The policy quotes the rung where that worth, times the rate of fills, is greatest.
"""

import math
from typing import NamedTuple

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.policy.rule import Rule, neighbours, propose
from sigmm_utils.signature.letters import Event
from sigmm_utils.signature.streaming import ASKS, BIDS, advance, set_event

_ROUNDING = 1e-9  # of a price: an offset this far below zero is at the mid


class Ladder(NamedTuple):
    distances: Floats  # of each rung behind the best quote, in price
    rates: Floats  # (side, rung): fills a second
    markouts: Floats  # (side, rung)
    times: Floats
    values: Floats  # (times, inventory + cap); with no times, inventory is worth nothing
    cap: int


@inline
def choose(
    ladder: Ladder,
    side: int,
    time: float,
    inventory: int,
    bid: float,
    ask: float,
    forecast: float,
) -> float:
    """The offset from the mid of the best rung on `side`, or inf if no fill is worth having."""
    after = inventory + (1 if side == BID else -1)
    if abs(after) > ladder.cap:
        return math.inf
    worth = forecast
    if len(ladder.times):
        for node, weight in neighbours(ladder.times, time):
            values = ladder.values[node]
            worth += weight * (values[after + ladder.cap] - values[inventory + ladder.cap])
    best, chosen = 0.0, math.inf
    for rung in range(len(ladder.distances)):
        offset = (ask - bid) / 2 + ladder.distances[rung]
        income = ladder.rates[side, rung] * (offset + ladder.markouts[side, rung] + worth)
        if income > best and offset >= -_ROUNDING * abs(ask):
            best, chosen = income, max(offset, 0.0)
    return chosen


@kernel
def respond_on_ladder(
    rule: Rule, ladder: Ladder, state: Floats, forecasts: Floats, event: Event
) -> tuple[float, float]:
    """Take one event on a single path, and give the new ask and bid. `rule` makes the forecasts."""
    set_event(rule.stream, state, 0, event)
    advance(rule.stream, state)
    propose(rule, state, forecasts, 1)
    inventory = int(state[BIDS, 0] - state[ASKS, 0])
    return (
        choose(ladder, ASK, event.time, inventory, event.bid, event.ask, forecasts[ASK, 0]),
        choose(ladder, BID, event.time, inventory, event.bid, event.ask, forecasts[BID, 0]),
    )
