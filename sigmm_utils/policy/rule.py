"""A policy as kernels see it: features, a linear readout and a head, and then bounds."""

from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils._support.vectors import WIDTH, load, repeat, store
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.policy.heads import Head, apply_head
from sigmm_utils.signature.letters import Event
from sigmm_utils.signature.streaming import ASKS, BIDS, Stream, advance, set_event


class Rule(NamedTuple):
    stream: Stream
    weights: Floats  # (readout, term)
    head: Head
    bounds: Floats  # (inventory + cap, side, lowest and highest); both inf where a side is off
    tick: float = 0.0  # to which it rounds its offsets, or 0


def new_readouts(rule: Rule, state: Floats) -> Floats:
    """Room for the readouts of every lane of `state`."""
    return np.empty((len(rule.weights), state.shape[1]))


@inline
def read_out(weights: Floats, state: Floats, readouts: Floats) -> None:
    """The weights times each lane's terms. Two rows go at once, which halves the loads."""
    for lanes in range(0, state.shape[1], WIDTH):
        for one in range(0, len(weights), 2):
            other = min(one + 1, len(weights) - 1)
            first = second = repeat(0.0)
            for row in range(weights.shape[1]):
                term = load(state, row, lanes)
                first = first + repeat(weights[one, row]) * term
                second = second + repeat(weights[other, row]) * term
            store(readouts, one, lanes, first)
            store(readouts, other, lanes, second)


@inline
def propose(rule: Rule, state: Floats, readouts: Floats, used: int, event: Event) -> None:
    """Write the ask and bid of the `used` lanes, before any bound, into the first two rows."""
    read_out(rule.weights, state, readouts)
    apply_head(rule.head, state, readouts, used, event)


@inline
def bound(bounds: Floats, inventory: int, side: int, offset: float) -> float:
    held = inventory + len(bounds) // 2
    lowest, highest = bounds[held, side, 0], bounds[held, side, 1]
    capped = offset if offset < highest else highest  # NaN, from an overflow, goes wide too
    return max(capped, lowest)


@inline
def uncross(ask: float, bid: float) -> tuple[float, float]:
    """Quotes that would cross meet half-way instead."""
    if ask + bid < 0:
        middle = (ask - bid) / 2
        return middle, -middle
    return ask, bid


@inline
def rounded(offset: float, tick: float) -> float:
    return np.rint(offset / tick) * tick if tick > 0 else offset


@inline
def respond(
    rule: Rule, state: Floats, readouts: Floats, events: Event, is_new: bool
) -> tuple[float, float]:
    """The ask and the bid on a single path, which first takes `events[0]` if that `is_new`."""
    if is_new:
        set_event(rule.stream, state, 0, events[0])
        advance(rule.stream, state)
    propose(rule, state, readouts, 1, events[0])
    inventory = int(state[BIDS, 0] - state[ASKS, 0])
    ask, bid = uncross(
        bound(rule.bounds, inventory, ASK, readouts[ASK, 0]),
        bound(rule.bounds, inventory, BID, readouts[BID, 0]),
    )
    return rounded(ask, rule.tick), rounded(bid, rule.tick)
