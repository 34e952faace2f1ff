"""How a `BookPolicy` picks its prices, as kernels see it.

The prices that it may quote form a ladder, at fixed depths behind the best quote. A fill at one
is worth its offset from the mid, plus its markout, plus the change in the value of inventory.
The policy quotes the price where that worth, times the rate of fills, is greatest.
"""

import math
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.policy.heads import neighbours
from sigmm_utils.signature.letters import Event
from sigmm_utils.signature.streaming import ASKS, BIDS

Pair = tuple[float, float]  # for the ask, and for the bid

# An offset is at the mid if it is within these shares of the price and of the spread.
_PRICE_ROUNDING, _SPREAD_ROUNDING = 1e-14, 1e-6


class Ladder(NamedTuple):
    """The head of a `BookPolicy`. Its two readouts are the forecasts of each side's markout."""

    distances: Floats  # of each depth behind the best quote, in price
    rates: Floats  # (side, depth): fills a second; with none, one depth is always quoted
    markouts: Floats  # (side, depth)
    times: Floats
    values: Floats  # (times, inventory + cap); with no times, the two sides ignore each other
    cap: int

    def apply(self, state: Floats, readouts: Floats, used: int, event: Event) -> None:
        inventory = int(state[BIDS, 0] - state[ASKS, 0])
        selling, buying = _worth(self, event.time, inventory)
        worth = readouts[ASK, 0] + selling, readouts[BID, 0] + buying
        readouts[ASK, 0], readouts[BID, 0] = choose(self, inventory, event.bid, event.ask, worth)


@inline
def worth_from(ladder: Ladder, time: float, inventory: int) -> tuple[Pair, Pair, float]:
    """The `_worth` at `time`, its slopes, and the time of the next row, where they change."""
    row = np.searchsorted(ladder.times, time, "right")
    until = ladder.times[row] if row < len(ladder.times) else math.inf
    (selling, buying), then = _worth(ladder, time, inventory), _worth(ladder, until, inventory)
    slopes = (then[ASK] - selling) / (until - time), (then[BID] - buying) / (until - time)
    return (selling, buying), slopes, until


@inline
def _worth(ladder: Ladder, time: float, inventory: int) -> Pair:
    """The change in the value of inventory from selling one order, and from buying one."""
    selling = buying = 0.0
    if len(ladder.times):
        here = inventory + ladder.cap
        shorter, longer = max(here - 1, 0), min(here + 1, 2 * ladder.cap)
        for node, weight in neighbours(ladder.times, time):
            selling += weight * (ladder.values[node, shorter] - ladder.values[node, here])
            buying += weight * (ladder.values[node, longer] - ladder.values[node, here])
    return selling, buying


@inline
def choose(ladder: Ladder, inventory: int, bid: float, ask: float, worth: Pair) -> Pair:
    """The offsets of the best ask and the best bid, with inf where no fill pays."""
    selling, buying = worth
    rounding = _PRICE_ROUNDING * abs(ask) + _SPREAD_ROUNDING * (ask - bid)
    can_sell, can_buy = inventory > -ladder.cap, inventory < ladder.cap
    half_spread = (ask - bid) / 2
    to_sell = _best_offset(ladder, ASK, half_spread, selling, -rounding) if can_sell else math.inf
    to_buy = _best_offset(ladder, BID, half_spread, buying, -rounding) if can_buy else math.inf
    if len(ladder.times) and to_sell + to_buy <= 2 * rounding:
        # Both want the mid, and would trade with each other. The keener side gets it.
        if selling >= buying:
            to_buy = _best_offset(ladder, BID, half_spread, buying, 2 * rounding)
        else:
            to_sell = _best_offset(ladder, ASK, half_spread, selling, 2 * rounding)
    return to_sell, to_buy


@inline
def _best_offset(
    ladder: Ladder, side: int, half_spread: float, worth: float, nearest: float
) -> float:
    """`worth` is what a fill on `side` brings at any price: its forecast and its inventory."""
    best, chosen = 0.0, math.inf
    if ladder.rates.shape[1] < len(ladder.distances):
        offset = half_spread + ladder.distances[0]
        return max(offset, 0.0) if offset >= nearest else chosen
    for depth in range(len(ladder.distances)):
        offset = half_spread + ladder.distances[depth]
        income = ladder.rates[side, depth] * (offset + ladder.markouts[side, depth] + worth)
        if income > best and offset >= nearest:
            best, chosen = income, max(offset, 0.0)
    return chosen
