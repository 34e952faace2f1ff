"""An episode's expected reward and its gradient, summed over every way in which the fills can fall.

Where orders and prices ignore the maker, the inventory q is the only state that quotes change. Let
G[q, q′] be the chance that a step's orders take q to q′, with a diagonal that makes each row sum to
zero, and let r be what they earn. One order takes the value V after it to E(V) = V + r + G·V.

If orders come at a rate, G holds expected fills, and the value before the step is (V + E(E(V)))/2.
That is Heun's rule, whose error falls with the square of the step. It needs steps so short that
at most one fill is expected in each.

A backward pass finds V, and so what each offset is worth to a maker at q. A forward pass finds the
chance of being at q. The gradient is their product.
"""

from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, Floats, Market, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH
from sigmm_utils.signature.streaming import share_lost
from sigmm_utils.simulation.fills import FillCurve, fill_curve, mixed_quote, share_and_slope
from sigmm_utils.simulation.unquoted import Array, Steps


class Venue(NamedTuple):
    """What turns an offset into fills and revenue."""

    fills: FillCurve
    bounds: Floats  # (side, lowest and highest offset)
    tick: float  # 0 without one
    band: float  # the share of a tick, around the half-way point, in which a quote mixes two
    fill_cost: float
    terminal_penalty: float
    initial_inventory: int
    aversion: float  # γ of an exponential utility, or 0


class Expectation(NamedTuple):
    rewards: Floats  # of each episode
    gradient: Array  # of their sum, in each offset
    at_the_edge: Floats  # each episode's mean chance of the longest or the shortest inventory


class _Work(NamedTuple):
    rows: Floats  # three, of a number for each inventory
    quotes: Floats  # (fills, their slope, what one earns, its slope; kind, inventory), in one step
    fills: Floats  # (step, round, kind, inventory): E's derivative in the value after a fill
    worths: Floats  # likewise, its derivative in the offset


def venue_of(market: Market, steps: Steps) -> Venue:
    """Its lowest offsets are those that expect one fill in the longest of such `steps`."""
    law, depths = market.fill_law, np.linspace(HIGHEST_DEPTH, market.fill_law.lowest_depth, 2**15)
    sides = (steps.orders.sum(axis=1, where=way * steps.changes > 0).max() for way in (-1, 1))
    shares = [1.0 if steps.by_order else 1 / orders for orders in sides]
    lowest = np.interp(shares, law.share(depths), depths).round(6) / by_side(market.fill_decay)
    if tick := market.coarse_tick or 0.0:
        lowest = np.ceil(lowest / tick) * tick
    return Venue(
        fill_curve(market),
        np.maximum(market.offset_bounds[0], lowest[:, None]),
        tick,
        band=1.0,
        fill_cost=market.fill_cost,
        terminal_penalty=market.terminal_penalty,
        initial_inventory=market.initial_inventory,
        aversion=2 * market.risk_weight if market.utility else 0.0,
    )


def expectation(venue: Venue, steps: Steps, offsets: Array) -> Expectation:
    """`offsets` is (step, side, inventory), from the shortest inventory to the longest."""
    lengths, kinds = np.diff(steps.edges), steps.orders.shape[1]
    rounds = 1 if steps.by_order else 2  # how often a step applies E
    shapes = (3,), (4, kinds), *[(lengths.max(), rounds, kinds)] * 2
    work = _Work(*(np.empty((*shape, offsets.shape[2])) for shape in shapes))
    found = Expectation(np.empty(len(lengths)), np.zeros_like(offsets), np.zeros(len(lengths)))
    _sum_over_fills(venue, steps, offsets, work, found)
    return found


@kernel
def _sum_over_fills(
    venue: Venue, steps: Steps, offsets: Array, work: _Work, found: Expectation
) -> None:
    row, states = work.rows[0], offsets.shape[2]  # first the value, and then the law
    start = states // 2 + venue.initial_inventory
    for episode in range(len(found.rewards)):
        first, end = steps.edges[episode], steps.edges[episode + 1]
        for q in range(states):
            row[q] = -venue.terminal_penalty * (q - states // 2) ** 2
        for n in range(end - 1, first - 1, -1):
            _meet_orders(venue, steps.changes[n], steps.orders[n], offsets[n], work.quotes)
            _step_back(venue, steps, n, work, work.fills[n - first], work.worths[n - first])
        found.rewards[episode] = row[start]

        for q in range(states):
            row[q] = q == start
        for n in range(first, end):
            fills, worths = work.fills[n - first], work.worths[n - first]
            _step_on(steps.changes[n], fills, worths, work.rows, found.gradient[n])
            found.at_the_edge[episode] += (row[0] + row[states - 1]) / (end - first)
            _hold_at_bounds(venue.bounds, offsets[n], found.gradient[n])


@inline
def _meet_orders(
    venue: Venue, changes: Array, orders: Floats, offsets: Array, quotes: Floats
) -> None:
    for kind in range(len(changes)):
        side, states = BID if changes[kind] > 0 else ASK, offsets.shape[1]
        for q in range(states):
            share, share_slope, posted, posted_slope = _quote(venue, side, offsets[side, q])
            units = abs(np.int64(_after(q, changes[kind], states)) - q)
            quotes[0, kind, q] = orders[kind] * share
            quotes[1, kind, q] = orders[kind] * share_slope
            quotes[2, kind, q] = units * (posted - venue.fill_cost)
            quotes[3, kind, q] = units * posted_slope


@inline
def _step_back(
    venue: Venue, steps: Steps, n: int, work: _Work, fills: Floats, worths: Floats
) -> None:
    """Take the value from after step n to before it, and write each round's two derivatives."""
    value, ahead, holding, quotes = work.rows[0], work.rows[1], work.rows[2], work.quotes
    states, rounds = len(value), len(fills)
    for q in range(states):
        held = float(q - states // 2)
        gain = held * (steps.moves[n] - held * steps.risks[n])
        # The price moves after an order, but all through a step of rates.
        ahead[q], holding[q] = value[q] + gain * steps.by_order, gain * (not steps.by_order)
    for turn in range(rounds - 1, -1, -1):
        for kind in range(fills.shape[1]):
            for q in range(states):
                change = ahead[_after(q, steps.changes[n, kind], states)] - ahead[q]
                worths[turn, kind, q] = quotes[2, kind, q] + change
        for kind in range(fills.shape[1]):
            for q in range(states):
                worth, weight = _felt(venue.aversion, worths[turn, kind, q])
                ahead[q] += quotes[0, kind, q] * worth
                fills[turn, kind, q] = weighed = quotes[0, kind, q] * weight
                worths[turn, kind, q] = quotes[1, kind, q] * worth + weighed * quotes[3, kind, q]
        for q in range(states):
            ahead[q] += holding[q]
    for q in range(states):
        value[q] += (ahead[q] - value[q]) / rounds


@inline
def _step_on(changes: Array, fills: Floats, worths: Floats, rows: Floats, gradient: Array) -> None:
    """Take the law of the inventory through a step, and weigh that step's `worths` by it."""
    law, ahead, met, states = rows[0], rows[1], rows[2], rows.shape[1]
    for q in range(states):
        ahead[q] = law[q] / len(worths) if law[q] > 1e-20 else 0.0  # subnormal numbers are slow
        law[q] -= ahead[q]
    for turn in range(len(worths)):
        for q in range(states):
            met[q] = ahead[q]
        for kind in range(len(changes)):
            change, side = changes[kind], BID if changes[kind] > 0 else ASK
            for q in range(states):
                gradient[side, q] += met[q] * worths[turn, kind, q]
                ahead[q] -= met[q] * fills[turn, kind, q]
            for q in range(states):
                ahead[_after(q, change, states)] += met[q] * fills[turn, kind, q]
    for q in range(states):
        law[q] += ahead[q]


@inline
def _hold_at_bounds(bounds: Floats, offsets: Array, gradient: Array) -> None:
    """A quote that is held at its lowest hears only of what would bring it back."""
    for side in range(2):
        for q in range(offsets.shape[1]):
            slope = gradient[side, q]
            gradient[side, q] = max(slope, 0) if offsets[side, q] < bounds[side, 0] else slope


@inline
def _after(q: int, change: int, states: int) -> Any:
    """A fill takes as much of the order as the cap allows."""
    return np.uint64(min(max(q + change, 0), states - 1))


@inline
def _felt(aversion: float, worth: float) -> tuple[float, float]:
    """What a fill counts for under the exponential utility, (1 − e^(−γw))/γ, and its slope.

    A loss counts only as itself, which keeps the recursion stable. No best quote makes one.
    """
    if aversion == 0 or worth < 0:
        return worth, 1.0
    lost = share_lost(aversion * worth)
    return lost / aversion, 1 - lost


@inline
def _quote(venue: Venue, side: int, asked: float) -> tuple[float, float, float, float]:
    """The share of orders that fill and the mean offset that they earn, each with its slope."""
    offset = min(max(asked, venue.bounds[side, 0]), venue.bounds[side, 1])
    if not venue.tick:
        share, slope = share_and_slope(venue.fills, side, offset)
        return share, slope, offset, 1.0
    posted, share, slope, stretch = mixed_quote(venue.fills, side, offset, venue.tick, venue.band)
    return share, share * slope * stretch, posted, stretch
