"""A policy as kernels see it: two linear readouts of a signature, perhaps a table, and bounds."""

from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils._support.vectors import WIDTH, load, repeat, store
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.signature.letters import Event
from sigmm_utils.signature.streaming import ASKS, BIDS, TIME, Stream, advance, set_event


class Table(NamedTuple):
    """Offsets by time, inventory, the two readouts and side. Empty if the readouts are offsets."""

    times: Floats
    first_nodes: Floats
    second_nodes: Floats
    offsets: Floats


NO_TABLE = Table(np.empty(0), np.empty(0), np.empty(0), np.empty((0, 0, 0, 0, 0)))


class Rule(NamedTuple):
    stream: Stream
    weights: Floats  # (2, terms)
    table: Table
    bounds: Floats  # (inventory + cap, side, lowest and highest); both inf where a side is off


@inline
def propose(rule: Rule, state: Floats, offsets: Floats, used: int) -> None:
    """Write the ask and bid of the `used` lanes, before any bound, into the rows of `offsets`."""
    weights = rule.weights
    for lanes in range(0, state.shape[1], WIDTH):
        ask = bid = repeat(0.0)
        for row in range(weights.shape[1]):
            term = load(state, row, lanes)
            ask = ask + repeat(weights[ASK, row]) * term
            bid = bid + repeat(weights[BID, row]) * term
        store(offsets, ASK, lanes, ask)
        store(offsets, BID, lanes, bid)

    if len(rule.table.times):
        asks, bids = offsets[ASK], offsets[BID]
        for lane in range(used):
            inventory = int(state[BIDS, lane] - state[ASKS, lane])
            asks[lane], bids[lane] = _look_up(
                rule.table, state[TIME, lane], inventory, asks[lane], bids[lane]
            )


@inline
def _look_up(
    table: Table, time: float, inventory: int, first: float, second: float
) -> tuple[float, float]:
    """Multilinear interpolation, flat outside the nodes."""
    shelf = inventory + table.offsets.shape[1] // 2
    times = neighbours(table.times, time)
    firsts = neighbours(table.first_nodes, first)
    seconds = neighbours(table.second_nodes, second)
    ask = bid = 0.0
    for n, time_weight in times:
        for i, first_weight in firsts:
            for j, second_weight in seconds:
                weight = time_weight * first_weight * second_weight
                ask += weight * table.offsets[n, shelf, i, j, ASK]
                bid += weight * table.offsets[n, shelf, i, j, BID]
    return ask, bid


@inline
def neighbours(nodes: Floats, x: float) -> tuple[tuple[int, float], tuple[int, float]]:
    """The nodes on either side of `x`, each with its weight."""
    below, above = 0, len(nodes) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if nodes[middle] <= x else (below, middle)
    gap = nodes[above] - nodes[below]
    weight = min(max((x - nodes[below]) / gap, 0.0), 1.0) if gap > 0 else 0.0
    return (below, 1.0 - weight), (above, weight)


@inline
def bound(bounds: Floats, inventory: int, side: int, offset: float) -> float:
    shelf = inventory + len(bounds) // 2
    lowest, highest = bounds[shelf, side, 0], bounds[shelf, side, 1]
    capped = offset if offset < highest else highest  # NaN, from an overflow, goes wide too
    return max(capped, lowest)


@inline
def uncross(ask: float, bid: float) -> tuple[float, float]:
    """Quotes that would cross meet half-way instead."""
    if ask + bid < 0:
        middle = (ask - bid) / 2
        return middle, -middle
    return ask, bid


@kernel
def respond(rule: Rule, state: Floats, offsets: Floats, events: Event) -> tuple[float, float]:
    """Take `events`, an array of none or more, on a single path. Give the new ask and bid."""
    for event in events:
        set_event(rule.stream, state, 0, event)
        advance(rule.stream, state)
    propose(rule, state, offsets, 1)
    inventory = int(state[BIDS, 0] - state[ASKS, 0])
    return uncross(
        bound(rule.bounds, inventory, ASK, offsets[ASK, 0]),
        bound(rule.bounds, inventory, BID, offsets[BID, 0]),
    )
