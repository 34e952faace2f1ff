"""The inner loop: episodes side by side, one to a lane, one event at a time.

Each stage is a short loop over lanes. Those that only compute become vector instructions, and run
over whole vectors, so that an episode is rounded alike in any company. Those that look something
up or draw an uncertain number of times run over the `used` lanes alone.
"""

from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils._support.vectors import padded
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.policy.rule import Rule, bound, propose, rounded, uncross
from sigmm_utils.signature.streaming import (
    ASKS,
    BIDS,
    advance,
    set_event,
    set_wait_and_fill,
    stand_still,
)
from sigmm_utils.simulation.fills import FillCurve, fill_share, log_slope, mixed_quote
from sigmm_utils.simulation.flows import Flow, draw_size, next_fills
from sigmm_utils.simulation.prices import diffuse, move_price
from sigmm_utils.simulation.randomness import open_stream
from sigmm_utils.simulation.records import Lanes, Records, extend_step, keep_step, keep_totals
from sigmm_utils.simulation.scenarios import next_row, show_row


class Dynamics(NamedTuple):
    """A market as kernels see it."""

    flow: Flow
    fills: FillCurve
    nodes_per_second: float  # of the price's grid; 0 where nothing needs the price
    volatility: float  # of a price that is drawn at the events alone, or 0
    row_width: int  # of a scenario, which takes the place of the flow and the price, or 0
    horizon: float
    policy_horizon: float  # what the policy's letters are told
    requote_interval: float  # inf without a clock
    tick: float  # 0 without rounding
    rounding_band: float  # in ticks: see `mixed_quote`. 0 is plain rounding
    # η[I] is inventory_penalty·∫Q²dt where d[S]/dt is constant, and else η∫Q²d[S].
    inventory_penalty: float
    variation_penalty: float
    terminal_penalty: float
    fill_cost: float
    gain_weight: float  # 0 where the price is a martingale: I would only add noise
    max_fills: int
    sizes: Floats  # (size, the chance of that or a smaller one), with no rows if every size is 1


class Workspace(NamedTuple):
    """Where lanes work. `steps` and `features` keep as many steps as they have room for."""

    state: Floats  # (row, lane), padded to whole vectors
    offsets: Floats  # (readout, lane), likewise; the first two rows are what the policy asks for
    episodes: Records  # one of Lanes
    latest_steps: Records  # one of Lanes
    draws: Floats  # a line of `Draws` for each episode, from the first that is played
    event: Records  # one of letters.EVENT, to show each lane's event to the letters
    first_terms: Floats  # of the signature, once it has taken the first position
    steps: Records  # (step, lane)
    features: Floats  # (feature, step, lane)


@kernel
def run_episodes(
    market: Dynamics, rule: Rule, work: Workspace, totals: Records, key: np.uint64, first: int
) -> int:
    """Play episodes `first`, `first` + 1, … into `totals`, and count the steps taken.

    A lane whose episode has ended takes up the next one, or idles when there is none.
    """
    episodes, used = work.episodes[0], work.steps.shape[1]
    for lane in range(used):
        open_episode(work, lane, key, first + lane)

    count, started, running = 0, used, True
    while running:
        propose(rule, work.state, work.offsets, used, work.event[0])
        play(market, rule, work, first)
        if market.row_width and len(work.features):
            count = _keep_orders(market, work)
        else:
            _keep(market, work, count)
            count += 1
        _set_events(market, rule, work, first)
        running = False
        for lane in range(used):
            if episodes.time[lane] >= market.horizon:
                keep_totals(episodes, lane, totals[episodes.number[lane] - first])
                stand_still(rule.stream, work.state, lane)
                if started == len(totals):
                    continue
                open_episode(work, lane, key, first + started)
                started += 1
            running = True
        advance(rule.stream, work.state)
    return count


@kernel
def begin_episode(work: Workspace, key: np.uint64, number: int) -> None:
    """Ready the first lane for `take_step`."""
    open_episode(work, 0, key, number)


@kernel
def take_step(market: Dynamics, rule: Rule, work: Workspace, ask: float, bid: float) -> float:
    """One event of one episode, under offsets that come from outside. Returns its reward."""
    steps, number = work.latest_steps[0], work.episodes[0].number[0]
    work.offsets[ASK, 0], work.offsets[BID, 0] = ask, bid
    play(market, rule, work, number)
    _set_events(market, rule, work, number)
    advance(rule.stream, work.state)
    return steps.reward[0]


@inline
def open_episode(work: Workspace, lane: int, key: np.uint64, number: int) -> None:
    episodes, terms = work.episodes[0], work.first_terms
    for row in range(len(terms)):
        work.state[row, lane] = terms[row]
    episodes.number[lane], episodes.order_size[lane] = number, 1
    episodes.node[lane] = episodes.quiet_rows[lane] = episodes.kept[lane] = 0
    episodes.requotes[lane] = episodes.fills[lane] = 0
    episodes.inventory[lane] = int(terms[BIDS] - terms[ASKS])
    episodes.time[lane] = episodes.excitation[ASK, lane] = episodes.excitation[BID, lane] = 0.0
    episodes.revenue[lane] = episodes.gain[lane] = episodes.reward[lane] = 0.0
    open_stream(episodes, lane, key)


@inline
def play(market: Dynamics, rule: Rule, work: Workspace, first: int) -> None:
    """Post quotes, and hold them until a fill, a scenario's row, the clock or the horizon."""
    episodes, steps, used = work.episodes[0], work.latest_steps[0], work.steps.shape[1]
    for lane in range(used):
        limit(rule.bounds, work.offsets, episodes, steps, lane)
    for lane in range(padded(used)):
        post(market, episodes, steps, lane)
    if market.rounding_band:
        for lane in range(used):
            mix(market, steps, lane)
    else:
        for tick in (rule.tick, market.tick):
            for lane in range(padded(used) if tick else 0):
                for side in range(2):
                    steps.offsets[side, lane] = rounded(steps.offsets[side, lane], tick)
        for lane in range(used):
            attract(market, steps, lane)
    if market.row_width:
        for lane in range(used):
            line = work.draws[episodes.number[lane] - first]
            next_row(line, market.row_width, episodes, steps, lane)
    else:
        next_fills(market.flow, episodes, steps, used)
        for lane in range(used if len(market.sizes) else 0):
            draw_size(market.sizes, episodes, lane)
    if market.nodes_per_second:
        for lane in range(used):
            path = work.draws[episodes.number[lane] - first]
            move_price(path, market.nodes_per_second, episodes, steps, lane)
    elif market.volatility:
        for lane in range(used):
            diffuse(market.volatility, episodes, steps, lane)
    for lane in range(padded(used)):
        book(market, len(rule.bounds) // 2, episodes, steps, lane)


@inline
def limit(bounds: Floats, asked: Floats, episodes: Lanes, steps: Lanes, lane: int) -> None:
    """Keep the offsets that a policy asks for within their bounds."""
    inventory, ask, bid = episodes.inventory[lane], asked[ASK, lane], asked[BID, lane]
    bounded_ask = bound(bounds, inventory, ASK, ask)
    bounded_bid = bound(bounds, inventory, BID, bid)
    steps.offsets[ASK, lane], steps.offsets[BID, lane] = bounded_ask, bounded_bid
    steps.bounded[ASK, lane], steps.bounded[BID, lane] = bounded_ask != ask, bounded_bid != bid


@inline
def post(market: Dynamics, episodes: Lanes, steps: Lanes, lane: int) -> None:
    """Uncross the bounded offsets, and say until when they stand."""
    ask, bid = steps.offsets[ASK, lane], steps.offsets[BID, lane]
    steps.crossed[lane] = ask + bid < 0
    ask, bid = uncross(ask, bid)
    if episodes.fills[lane] >= market.max_fills:  # the flow has exploded; the maker withdraws
        ask = bid = np.inf
    steps.offsets[ASK, lane], steps.offsets[BID, lane] = ask, bid
    steps.time[lane] = episodes.time[lane]
    next_tick = (episodes.requotes[lane] - episodes.quiet_rows[lane] + 1) * market.requote_interval
    episodes.deadline[lane] = min(next_tick, market.horizon)


@inline
def attract(market: Dynamics, steps: Lanes, lane: int) -> None:
    """Find the share of the flow that the posted quotes reach."""
    for side in range(2):
        steps.shares[side, lane] = fill_share(market.fills, side, steps.offsets[side, lane])


@inline
def mix(market: Dynamics, steps: Lanes, lane: int) -> None:
    """The same for a learner on a grid, whose quotes each stand for two ticks."""
    for side in range(2):
        asked = steps.offsets[side, lane]
        quote = mixed_quote(market.fills, side, asked, market.tick, market.rounding_band)
        steps.offsets[side, lane], steps.shares[side, lane] = quote[:2]
        steps.slope[side, lane], steps.stretch[side, lane] = quote[2:]


@inline
def book(market: Dynamics, cap: int, episodes: Lanes, steps: Lanes, lane: int) -> None:
    """Account for the step that has just ended."""
    held, duration = episodes.inventory[lane], episodes.time[lane] - steps.time[lane]
    sold, bought = steps.side[lane] == ASK, steps.side[lane] == BID
    ask, bid = steps.offsets[ASK, lane], steps.offsets[BID, lane]
    order = episodes.order[lane]
    room = cap + held if sold | (order > 0) else cap - held if bought | (order < 0) else 0
    steps["size"][lane] = size = min(episodes.order_size[lane], room)
    revenue = size * ((ask if sold else bid) - market.fill_cost) if sold | bought else 0.0
    # The move in a scenario's row is its order's impact, so it meets the position after the fill.
    exposed = held + _bought(steps, lane) if market.row_width else held
    gain = exposed * steps.price_move[lane]
    risk = market.inventory_penalty * duration + market.variation_penalty * steps.variation[lane]
    reward = revenue - (exposed * exposed) * risk + market.gain_weight * gain
    closes = (episodes.time[lane] >= market.horizon) & (duration > 0)
    reward -= market.terminal_penalty * (held * held) if closes else 0.0
    steps.duration[lane], steps.inventory[lane], steps.reward[lane] = duration, held, reward
    episodes.inventory[lane] += _bought(steps, lane)
    episodes.fills[lane] += bought | sold
    episodes.requotes[lane] += (steps.side[lane] == NO_FILL) & (steps.time[lane] < market.horizon)
    episodes.revenue[lane] += revenue
    episodes.gain[lane] += gain
    episodes.reward[lane] += reward


@inline
def _set_events(market: Dynamics, rule: Rule, work: Workspace, first: int) -> None:
    """Show the latest step of each lane to the policy's letters."""
    episodes, steps, event = work.episodes[0], work.latest_steps[0], work.event[0]
    if len(rule.stream.addresses) == 0:
        for lane in range(work.state.shape[1]):
            bought = _bought(steps, lane)
            set_wait_and_fill(rule.stream, work.state, lane, steps.duration[lane], bought)
        return
    event.horizon = market.policy_horizon
    for lane in range(work.steps.shape[1]):
        event.time, event.wait = episodes.time[lane], steps.duration[lane]
        event.bought, event.price_move = _bought(steps, lane), steps.price_move[lane]
        if market.row_width:
            line = work.draws[episodes.number[lane] - first]
            show_row(line, market.row_width, episodes, lane, event)
        set_event(rule.stream, work.state, lane, event)


@inline
def _bought(steps: Lanes, lane: int) -> int:
    """With no branch, since the side of a fill cannot be foreseen."""
    return steps["size"][lane] * (int(steps.side[lane] == BID) - int(steps.side[lane] == ASK))


@inline
def _keep(market: Dynamics, work: Workspace, count: int) -> None:
    """Record the latest steps, and for a learner what the policy saw at their start."""
    if count >= len(work.steps):
        return
    steps = work.steps[count]
    for lane in range(len(steps)):
        keep_step(work.latest_steps[0], lane, steps[lane])
    if len(work.features) == 0:
        return
    for row in range(len(work.features)):
        kept, term = work.features[row, count], work.state[row]
        for lane in range(len(kept)):
            kept[lane] = term[lane]
    for lane in range(len(steps)):
        _keep_slopes(market, work.latest_steps[0], lane, steps[lane])


@inline
def _keep_orders(market: Dynamics, work: Workspace) -> int:
    """Record a scenario for a learner, and give the most steps that any lane has on record.

    Only the quote that an order meets can earn anything. So each step on record starts with that
    quote and its order, and runs on to the next one.
    """
    episodes, latest, most = work.episodes[0], work.latest_steps[0], 0
    for lane in range(work.steps.shape[1]):
        opens = episodes.order[lane] != 0 or episodes.kept[lane] == 0
        episodes.kept[lane] += opens
        place, most = episodes.kept[lane] - 1, max(most, episodes.kept[lane])
        if place >= len(work.steps):
            continue
        step = work.steps[place, lane]
        if opens:
            keep_step(latest, lane, step)
            _keep_slopes(market, latest, lane, step)
            for row in range(len(work.features)):
                work.features[row, place, lane] = work.state[row, lane]
        else:
            extend_step(latest, lane, step)
    return most


@inline
def _keep_slopes(market: Dynamics, latest: Lanes, lane: int, kept: Any) -> None:
    for side in range(2):
        slope, stretch = latest.slope[side, lane], latest.stretch[side, lane]
        if not market.rounding_band:
            slope, stretch = log_slope(market.fills, side, kept.offsets[side], kept.shares[side]), 1
        is_stuck = kept.bounded[side] and not kept.crossed
        kept.slope[side], kept.stretch[side] = slope, 0.0 if is_stuck else stretch
