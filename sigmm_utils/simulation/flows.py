"""The next fill under held quotes, exactly: superposition for Poisson flow, thinning for Hawkes.

Each flow moves an episode to its next fill or to its deadline, whichever comes first, returns
the side, and leaves each side's compensator in `steps.exposure`.
"""

import math
from typing import NamedTuple

from sigmm_utils._support.compiled import inline
from sigmm_utils._support.vectors import padded
from sigmm_utils.market import ASK, BID, NO_FILL, Floats, Hawkes, Poisson, by_side
from sigmm_utils.simulation.randomness import exponential, uniform
from sigmm_utils.simulation.records import Lanes

Pair = tuple[float, float]


class Flow(NamedTuple):
    baseline: Pair
    decay: Pair
    jumps: tuple[Pair, Pair]  # [side of the event][side that it excites]
    excitable: bool
    every_order_excites: bool


def flow_of(flow: Poisson | Hawkes) -> Flow:
    after_ask, after_bid = map(tuple, flow.jumps.T)
    return Flow(
        baseline=tuple(by_side(flow.baseline)),
        decay=tuple(by_side(flow.decay)),
        jumps=(after_ask, after_bid),
        excitable=bool(flow.jumps.any()),
        every_order_excites=flow.excited_by == "orders",
    )


@inline
def next_fills(flow: Flow, episodes: Lanes, steps: Lanes, used: int) -> None:
    for lane in range(padded(used)):
        draw_threshold(episodes, lane)
    if flow.every_order_excites:
        for lane in range(used):
            steps.side[lane] = _fill_among_orders(flow, episodes, steps, lane)
    elif flow.excitable:
        for lane in range(used):
            steps.side[lane] = _hawkes_fill(flow, episodes, steps, lane)
    else:
        for lane in range(padded(used)):
            steps.side[lane] = _poisson_fill(flow, episodes, steps, lane)


@inline
def draw_threshold(episodes: Lanes, lane: int) -> None:
    episodes.threshold[lane] = exponential(episodes, lane)


@inline
def draw_size(sizes: Floats, episodes: Lanes, lane: int) -> None:
    """The size of the order that has just come. It does not depend on the quote."""
    draw, place = uniform(episodes, lane), 0
    while place < len(sizes) - 1 and draw > sizes[place, 1]:
        place += 1
    episodes.order_size[lane] = int(sizes[place, 0])


@inline
def _poisson_fill(flow: Flow, episodes: Lanes, steps: Lanes, lane: int) -> int:
    ask_rate = steps.shares[ASK, lane] * flow.baseline[ASK]
    bid_rate = steps.shares[BID, lane] * flow.baseline[BID]
    total, start, deadline = ask_rate + bid_rate, episodes.time[lane], episodes.deadline[lane]
    episodes.time[lane] = end = min(start + episodes.threshold[lane] / total, deadline)
    steps.exposure[ASK, lane] = ask_rate * (end - start)
    steps.exposure[BID, lane] = bid_rate * (end - start)
    side = int(uniform(episodes, lane) * total >= ask_rate)
    return side if end < deadline else NO_FILL


@inline
def _hawkes_fill(flow: Flow, episodes: Lanes, steps: Lanes, lane: int) -> int:
    """The compensator is f·(μΔt + ∫X dt), and ∫X dt is what X lost, over β."""
    start, excitation = episodes.time[lane], episodes.excitation
    before = excitation[ASK, lane], excitation[BID, lane]
    side = thin(flow, episodes, lane, (steps.shares[ASK, lane], steps.shares[BID, lane]))
    for each in (ASK, BID):
        excited = (before[each] - excitation[each, lane]) / flow.decay[each]
        steady = flow.baseline[each] * (episodes.time[lane] - start)
        steps.exposure[each, lane] = steps.shares[each, lane] * (steady + excited)
    if side != NO_FILL:
        excite(flow, episodes, lane, side)
    return side


@inline
def _fill_among_orders(flow: Flow, episodes: Lanes, steps: Lanes, lane: int) -> int:
    """Every order excites the flow, whether or not it fills."""
    steps.exposure[ASK, lane] = steps.exposure[BID, lane] = 0.0
    while True:
        side = thin(flow, episodes, lane, (1.0, 1.0))
        if side == NO_FILL:
            return side
        excite(flow, episodes, lane, side)
        if toss(episodes, steps, lane, side) == side:
            return side
        draw_threshold(episodes, lane)


@inline
def toss(episodes: Lanes, steps: Lanes, lane: int, side: int) -> int:
    """An order that comes whatever the quote fills with the chance f. Give `side`, or NO_FILL.

    The quote moves only that coin, whose score is f'/f for a fill and −f'/(1 − f) for a miss. So
    f/(1 − f) for each miss takes the compensator's place, and has the same mean.
    """
    share = steps.shares[side, lane]
    if uniform(episodes, lane) < share:
        return side
    steps.exposure[side, lane] += share / (1 - share)
    return NO_FILL


@inline
def thin(flow: Flow, episodes: Lanes, lane: int, shares: Pair) -> int:
    """Ogata's thinning. Intensities only fall between events, so the latest is a ceiling."""
    ask_rate, bid_rate = _rates(flow, episodes, lane, shares)
    while True:
        ceiling, deadline = ask_rate + bid_rate, episodes.deadline[lane]
        candidate = min(episodes.time[lane] + episodes.threshold[lane] / ceiling, deadline)
        _calm(flow, episodes, lane, candidate)
        if candidate == deadline:
            return NO_FILL
        ask_rate, bid_rate = _rates(flow, episodes, lane, shares)
        draw = uniform(episodes, lane) * ceiling
        if draw < ask_rate + bid_rate:
            return int(draw >= ask_rate)
        draw_threshold(episodes, lane)


@inline
def _rates(flow: Flow, episodes: Lanes, lane: int, shares: Pair) -> Pair:
    return (
        shares[ASK] * (flow.baseline[ASK] + episodes.excitation[ASK, lane]),
        shares[BID] * (flow.baseline[BID] + episodes.excitation[BID, lane]),
    )


@inline
def _calm(flow: Flow, episodes: Lanes, lane: int, until: float) -> None:
    wait = until - episodes.time[lane]
    kept = math.exp(-flow.decay[ASK] * wait)
    episodes.excitation[ASK, lane] *= kept
    if flow.decay[BID] != flow.decay[ASK]:
        kept = math.exp(-flow.decay[BID] * wait)
    episodes.excitation[BID, lane] *= kept
    episodes.time[lane] = until


@inline
def excite(flow: Flow, episodes: Lanes, lane: int, side: int) -> None:
    episodes.excitation[ASK, lane] += flow.jumps[side][ASK]
    episodes.excitation[BID, lane] += flow.jumps[side][BID]
