"""The inner loop: episodes side by side, one to a lane, one event at a time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.policy.rule import Rule, bound, propose, uncross
from sigmm_utils.signature.streaming import advance, restart, set_event
from sigmm_utils.simulation.fills import FillCurve, fill_share, log_slope
from sigmm_utils.simulation.flows import Flow, next_fill
from sigmm_utils.simulation.prices import Price, move_price, open_price
from sigmm_utils.simulation.randomness import open_streams

Records = NDArray[np.void]

EPISODE = np.dtype(
    [
        ("streams", "u8", 2),
        ("time", "f8"),
        ("requotes", "i8"),  # clock events so far, and the horizon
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
        ("shares", "f8", 2),  # f(kδ)
        ("exposure", "f8", 2),  # ΔΛ, the fills to be expected
        (
            "slope",
            "f8",
            2,
        ),  # d ln λ / dδ, which is −k for the exponential law; kept with the features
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
    """Where lanes work. `steps` and `features` keep as many steps as they have room for."""

    state: Floats  # (row, lane), padded to whole vectors
    offsets: Floats  # (side, lane), likewise
    playing: NDArray[np.uint64]  # (lane,): the index of its episode
    steps: Records  # (step, lane)
    features: Floats  # (feature, step, lane)


@kernel
def run_episodes(
    model: Model, rule: Rule, work: Workspace, episodes: Records, key: np.uint64, first: int
) -> int:
    """Play episodes `first`, `first` + 1, … into records of zeros, and count the steps taken.

    A lane whose episode has ended takes up the next one, or idles when there is none.
    """
    lanes, playing = len(work.playing), work.playing
    asks, bids = work.offsets[ASK], work.offsets[BID]
    for index in range(len(episodes)):
        open_episode(model, episodes[index], key, first + index)

    count, started, running = 0, lanes, True
    while running:
        propose(rule, work.state, work.offsets, lanes)
        steps = work.steps[min(count, len(work.steps) - 1)]
        # Short loops, not one long one: the processor can then overlap their lanes.
        for lane in range(lanes):
            post(model, rule.bounds, episodes[playing[lane]], steps[lane], asks[lane], bids[lane])
        for lane in range(lanes):
            attract(model, steps[lane])
        if count < work.features.shape[1] and len(work.features):
            _keep_for_learning(model, work, count, steps)
        for lane in range(lanes):
            wait(model, episodes[playing[lane]], steps[lane])
        running = False
        for lane in range(lanes):
            episode, step = episodes[playing[lane]], steps[lane]
            book(model, episode, step)
            if episode.time < model.horizon:
                set_event(rule.stream, work.state, lane, step.duration, step.price_move, step.side)
                running = True
                continue
            set_event(rule.stream, work.state, lane, 0.0, 0.0, NO_FILL)
            if started < len(episodes):
                restart(rule.stream, work.state, lane)
                playing[lane], started, running = started, started + 1, True
        advance(rule.stream, work.state)
        count += 1
    return count


@kernel
def begin_episode(model: Model, episodes: Records, key: np.uint64) -> None:
    """Ready one episode for `take_step`."""
    open_episode(model, episodes[0], key, 0)


@kernel
def take_step(
    model: Model,
    rule: Rule,
    state: Floats,
    episodes: Records,
    steps: Records,
    ask: float,
    bid: float,
) -> float:
    """One event of one episode, under offsets that come from outside. Returns its reward."""
    episode, step = episodes[0], steps[0]
    post(model, rule.bounds, episode, step, ask, bid)
    attract(model, step)
    wait(model, episode, step)
    book(model, episode, step)
    set_event(rule.stream, state, 0, step.duration, step.price_move, step.side)
    advance(rule.stream, state)
    return step.reward


@inline
def _keep_for_learning(model: Model, work: Workspace, count: int, steps: Records) -> None:
    for row in range(len(work.features)):
        kept, term = work.features[row, count], work.state[row]
        for lane in range(len(kept)):
            kept[lane] = term[lane]
    for lane in range(len(steps)):
        step = steps[lane]
        for side in range(2):
            step.slope[side] = log_slope(model.fills, side, step.offsets[side], step.shares[side])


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
def attract(model: Model, step: Any) -> None:
    """Find the share of the flow that the posted quotes reach."""
    for side in range(2):
        step.shares[side] = fill_share(model.fills, side, step.offsets[side])


@inline
def wait(model: Model, episode: Any, step: Any) -> None:
    """Hold the posted quotes until a fill, a tick of the clock or the horizon."""
    step.time = episode.time
    deadline = min((episode.requotes + 1) * model.requote_interval, model.horizon)
    step.side = next_fill(model.flow, episode, step, deadline)


@inline
def book(model: Model, episode: Any, step: Any) -> None:
    """Account for the step that has just ended."""
    step.duration, step.inventory = episode.time - step.time, episode.inventory
    step.price_move, step.trend = move_price(model.price, episode), episode.trend
    revenue, gain = 0.0, episode.inventory * step.price_move
    risk = model.inventory_penalty * episode.inventory**2 * step.duration
    if step.side != NO_FILL:
        revenue = step.offsets[step.side]
        episode.inventory += 2 * step.side - 1
        episode.fills += 1
    elif step.time < model.horizon:
        episode.requotes += 1
    step.reward = revenue - risk + model.gain_weight * gain
    episode.revenue += revenue
    episode.gain += gain
    episode.reward += step.reward
