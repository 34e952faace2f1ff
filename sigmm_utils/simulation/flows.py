"""The next fill under held quotes, exactly: superposition for Poisson flow, thinning for Hawkes.

Each function moves an episode to its next fill or to `deadline`, whichever comes first, returns
the side, and leaves each side's compensator in `step.exposure`.
"""

import math
from typing import Any, NamedTuple

from sigmm_utils.compiled import inline
from sigmm_utils.market import ASK, BID, NO_FILL, Market, by_side
from sigmm_utils.simulation.randomness import FLOW, exponential, uniform

Pair = tuple[float, float]


class Flow(NamedTuple):
    baseline: Pair
    decay: Pair
    jumps: tuple[Pair, Pair]  # [side of the event][side that it excites]
    excitable: bool
    every_order_excites: bool


def flow_of(market: Market) -> Flow:
    flow = market.flow.as_hawkes()
    after_ask, after_bid = map(tuple, flow.jumps.T)
    return Flow(
        baseline=tuple(by_side(flow.baseline)),
        decay=tuple(by_side(flow.decay)),
        jumps=(after_ask, after_bid),
        excitable=bool(flow.jumps.any()),
        every_order_excites=flow.excited_by == "orders",
    )


@inline
def next_fill(flow: Flow, episode: Any, step: Any, deadline: float) -> int:
    shares = step.shares[ASK], step.shares[BID]
    if flow.every_order_excites:
        return _tape_fill(flow, episode, step, shares, deadline)
    if flow.excitable:
        return _hawkes_fill(flow, episode, step, shares, deadline)
    return _poisson_fill(flow, episode, step, shares, deadline)


@inline
def _poisson_fill(flow: Flow, episode: Any, step: Any, shares: Pair, deadline: float) -> int:
    ask_rate, bid_rate = shares[ASK] * flow.baseline[ASK], shares[BID] * flow.baseline[BID]
    total = ask_rate + bid_rate
    start = episode.time
    episode.time = min(start + exponential(episode, FLOW) / total, deadline)
    step.exposure[ASK] = ask_rate * (episode.time - start)
    step.exposure[BID] = bid_rate * (episode.time - start)
    side = int(uniform(episode, FLOW) * total >= ask_rate)
    return side if episode.time < deadline else NO_FILL


@inline
def _hawkes_fill(flow: Flow, episode: Any, step: Any, shares: Pair, deadline: float) -> int:
    """The compensator is f·(μΔt + ∫X dt), and ∫X dt is what X lost, over β."""
    start, before = episode.time, (episode.excitation[ASK], episode.excitation[BID])
    side = _thin(flow, episode, shares, deadline)
    for each in (ASK, BID):
        excited = (before[each] - episode.excitation[each]) / flow.decay[each]
        steady = flow.baseline[each] * (episode.time - start)
        step.exposure[each] = shares[each] * (steady + excited)
    if side != NO_FILL:
        _excite(flow, episode, side)
    return side


@inline
def _tape_fill(flow: Flow, episode: Any, step: Any, shares: Pair, deadline: float) -> int:
    """Every order excites, and fills with chance f.

    The quote moves only that coin, whose score is f'/f for a fill and −f'/(1 − f) for a miss. So
    f/(1 − f) for each miss takes the compensator's place, and has the same mean.
    """
    step.exposure[ASK] = step.exposure[BID] = 0.0
    while True:
        side = _thin(flow, episode, (1.0, 1.0), deadline)
        if side == NO_FILL:
            return side
        _excite(flow, episode, side)
        if uniform(episode, FLOW) < shares[side]:
            return side
        step.exposure[side] += shares[side] / (1 - shares[side])


@inline
def _thin(flow: Flow, episode: Any, shares: Pair, deadline: float) -> int:
    """Ogata's thinning. Intensities only fall between events, so the latest is a ceiling."""
    ask_rate, bid_rate = _rates(flow, episode, shares)
    while True:
        ceiling = ask_rate + bid_rate
        _calm(flow, episode, min(episode.time + exponential(episode, FLOW) / ceiling, deadline))
        if episode.time == deadline:
            return NO_FILL
        ask_rate, bid_rate = _rates(flow, episode, shares)
        draw = uniform(episode, FLOW) * ceiling
        if draw < ask_rate + bid_rate:
            return int(draw >= ask_rate)


@inline
def _rates(flow: Flow, episode: Any, shares: Pair) -> Pair:
    return (
        shares[ASK] * (flow.baseline[ASK] + episode.excitation[ASK]),
        shares[BID] * (flow.baseline[BID] + episode.excitation[BID]),
    )


@inline
def _calm(flow: Flow, episode: Any, until: float) -> None:
    wait = until - episode.time
    kept = math.exp(-flow.decay[ASK] * wait)
    episode.excitation[ASK] *= kept
    if flow.decay[BID] != flow.decay[ASK]:
        kept = math.exp(-flow.decay[BID] * wait)
    episode.excitation[BID] *= kept
    episode.time = until


@inline
def _excite(flow: Flow, episode: Any, side: int) -> None:
    episode.excitation[ASK] += flow.jumps[side][ASK]
    episode.excitation[BID] += flow.jumps[side][BID]
