"""The inner loop: a block of episodes in lockstep, one event at a time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.policy.rule import Rule, bound, propose, uncross
from sigmm_utils.signature.streaming import advance, restart, set_event
from sigmm_utils.simulation.fills import FillCurve, fill_share
from sigmm_utils.simulation.flows import Flow, next_fill
from sigmm_utils.simulation.prices import Price, move_price, open_price
from sigmm_utils.simulation.randomness import open_streams

Records = NDArray[np.void]

EPISODE = np.dtype(
    [
        ("streams", "u8", 2),
        ("time", "f8"),
        ("requotes", "i8"),  # clock events so far
        ("inventory", "i8"),
        ("fills", "i8"),
        ("excitation", "f8", 2),
        ("node", "i8"),  # of the price's grid
        ("price", "f8"),  # since time 0
        ("trend", "f8"),
        ("revenue", "f8"),  # Z
        ("gain", "f8"),  # I
        ("reward", "f8"),
    ],
    align=True,
)

# From one event to the next. Steps after an episode's end have no duration and no effect.
STEP = np.dtype(
    [
        ("time", "f8"),  # at the start
        ("duration", "f8"),
        ("offsets", "f8", 2),
        ("exposure", "f8", 2),  # ΔΛ, the fills to be expected
        ("slope", "f8", 2),  # d ln λ / dδ, which is −k for the exponential law
        ("price_move", "f8"),
        ("trend", "f8"),  # at the end
        ("reward", "f8"),
        ("inventory", "i4"),
        ("side", "i1"),  # of the fill that ends it
        ("bounded", "i1", 2),
        ("crossed", "?"),
    ],
    align=True,
)


class Model(NamedTuple):
    """A market as kernels see it."""

    flow: Flow
    fills: FillCurve
    price: Price
    horizon: float
    requote_interval: float  # inf without a clock
    tick: float  # 0 without rounding
    inventory_penalty: float
    gain_weight: float  # 0 where the price is a martingale: I would only add noise
    max_fills: int


class Workspace(NamedTuple):
    """Where a block works. `steps` and `features` keep as many steps as they have room for."""

    state: Floats  # (row, lane)
    offsets: Floats  # (side, lane)
    steps: Records  # (step, lane)
    features: Floats  # (feature, step, lane)


@kernel
def run_blocks(
    model: Model, rule: Rule, work: Workspace, blocks: Records, key: np.uint64, first: int
) -> int:
    """Play episodes `first`, `first` + 1, … into `blocks`, and count the last block's steps."""
    count = 0
    for number in range(len(blocks)):
        episodes = blocks[number]
        for lane in range(len(episodes)):
            open_episode(model, episodes[lane], key, first + number * len(episodes) + lane)
        count = _run_block(model, rule, work, episodes)
    return count


@inline
def _run_block(model: Model, rule: Rule, work: Workspace, episodes: Records) -> int:
    restart(work.state)
    count, running = 0, True
    while running:
        propose(rule, work.state, work.offsets)
        _keep_features(work, count)
        steps = work.steps[min(count, len(work.steps) - 1)]
        running = False
        for lane in range(len(episodes)):
            episode, step = episodes[lane], steps[lane]
            post(
                model, rule.bounds, episode, step, work.offsets[ASK, lane], work.offsets[BID, lane]
            )
            trade(model, episode, step)
            set_event(rule.stream, work.state, lane, step.duration, step.price_move, step.side)
            running |= episode.time < model.horizon
        advance(rule.stream, work.state)
        count += 1
    return count


@inline
def _keep_features(work: Workspace, count: int) -> None:
    if count < work.features.shape[1]:
        for row in range(len(work.features)):
            kept, term = work.features[row, count], work.state[row]
            for lane in range(len(term)):
                kept[lane] = term[lane]


@inline
def open_episode(model: Model, episode: Any, key: np.uint64, number: int) -> None:
    """Ready a record of zeros."""
    open_streams(episode, key, number)
    open_price(model.price, episode)


@inline
def post(model: Model, bounds: Floats, episode: Any, step: Any, ask: float, bid: float) -> None:
    """Turn the offsets that a policy asks for into those that the market sees."""
    bounded_ask = bound(bounds, episode.inventory, ASK, ask)
    bounded_bid = bound(bounds, episode.inventory, BID, bid)
    step.bounded[ASK], step.bounded[BID] = bounded_ask != ask, bounded_bid != bid
    step.crossed = bounded_ask + bounded_bid < 0
    ask, bid = uncross(bounded_ask, bounded_bid)
    if model.tick > 0:
        ask, bid = np.rint(ask / model.tick) * model.tick, np.rint(bid / model.tick) * model.tick
    if episode.fills >= model.max_fills:  # the flow has exploded; the maker withdraws
        ask = bid = np.inf
    step.offsets[ASK], step.offsets[BID] = ask, bid


@inline
def trade(model: Model, episode: Any, step: Any) -> None:
    """Hold the posted quotes until the next event, and book what happens."""
    ask_share, ask_slope = fill_share(model.fills, ASK, step.offsets[ASK])
    bid_share, bid_slope = fill_share(model.fills, BID, step.offsets[BID])
    step.slope[ASK] = ask_slope / ask_share if ask_share > 0 else 0.0
    step.slope[BID] = bid_slope / bid_share if bid_share > 0 else 0.0
    step.time, step.inventory = episode.time, episode.inventory

    deadline = min((episode.requotes + 1) * model.requote_interval, model.horizon)
    side = next_fill(model.flow, episode, step, (ask_share, bid_share), deadline)
    step.side, step.duration = side, episode.time - step.time
    step.price_move, step.trend = move_price(model.price, episode), episode.trend

    revenue, gain = 0.0, episode.inventory * step.price_move
    risk = model.inventory_penalty * episode.inventory**2 * step.duration
    if side == NO_FILL:
        episode.requotes += 1
    else:
        revenue = step.offsets[side]
        episode.inventory += 2 * side - 1
        episode.fills += 1
    step.reward = revenue - risk + model.gain_weight * gain
    episode.revenue += revenue
    episode.gain += gain
    episode.reward += step.reward
