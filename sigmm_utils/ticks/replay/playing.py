"""The loop that every replay and all training on a tape run: an event, a fill, new quotes."""

import math
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.policy import Policy
from sigmm_utils.policy.heads import NoHead
from sigmm_utils.policy.rule import Rule, new_readouts, respond
from sigmm_utils.signature.letters import EVENT, Event
from sigmm_utils.signature.streaming import new_state, restart
from sigmm_utils.ticks.policy.book import BookPolicy
from sigmm_utils.ticks.policy.ladder import Ladder, choose
from sigmm_utils.ticks.replay.feed import BEAT, ORDER, Feed
from sigmm_utils.ticks.replay.matching import (
    Log,
    Venue,
    meet,
    new_log,
    open_episode,
    post,
    prices_moved,
)
from sigmm_utils.ticks.replay.watching import describe, readouts

NO_FORECASTS = np.empty((0, 2))
_NO_LADDER = Ladder(np.empty(0), np.empty((2, 0)), np.empty((2, 0)), np.empty(0), NO_FORECASTS, 0)


class Maker(NamedTuple):
    """A policy and its working memory. It quotes by its `ladder` if that has a cap, else by `rule`.

    A ladder's forecasts do not depend on the maker's fills, so they are made beforehand, for many
    episodes at once.
    """

    ladder: Ladder
    forecasts: Floats  # (events, side), or empty
    rule: Rule
    watches_tape: bool  # whether the rule takes every event, or only its fills and its clock
    state: Floats
    offsets: Floats
    seen: Event  # an array of one


def maker_for(policy: Policy, feed: Feed, forecasts: Floats = NO_FORECASTS) -> Maker:
    """A caller who has the policy's `forecasts` on this feed saves their being made again."""
    ladder, rule = _NO_LADDER, policy.rule
    if isinstance(policy, BookPolicy):
        ladder, rule = policy.ladder, rule._replace(head=NoHead())
        if policy.coefficients.any() and not len(forecasts):
            forecasts = readouts(feed, policy.rule)
    state = new_state(policy.rule.stream, lanes=1)
    watches_tape = bool(policy.needs - {"price"} or policy.signals)
    offsets, seen = new_readouts(policy.rule, state), np.zeros(1, EVENT)
    return Maker(ladder, forecasts, rule, watches_tape, state, offsets, seen)


def play(feed: Feed, venue: Venue, maker: Maker) -> Log:
    """Play each episode of `feed` from flat."""
    log = new_log(feed)
    _play(feed, venue, maker, log)
    return log._replace(offers=log.offers[: log.desk["offers"][0]])


@kernel
def _play(feed: Feed, venue: Venue, maker: Maker, log: Log) -> None:
    restless = len(maker.forecasts) > 0 or len(maker.ladder.times) > 1  # it may move without news
    for episode in range(len(feed.edges) - 1):
        first = feed.edges[episode]
        open_episode(log.desk[0], first)
        restart(maker.rule.stream, maker.state, 0)
        ask = bid = math.inf
        for row in range(first, feed.edges[episode + 1]):
            filled = meet(feed, venue, log, row) if row > first else NO_FILL
            news = row == first or filled != NO_FILL or prices_moved(feed, row)
            if maker.ladder.cap:
                if news or restless:
                    ask, bid = _from_ladder(feed, maker, log, row)
            elif maker.watches_tape or filled != NO_FILL or feed.events[row].kind <= BEAT:
                ask, bid = _from_rule(feed, maker, log, row, filled)
            post(feed, log, row, ask, bid, news)


@kernel
def hold(feed: Feed, venue: Venue, maker: Maker, log: Log, row: int, ask: float, bid: float) -> int:
    """Play on from event `row` of a feed of one episode, under offsets that come from outside.

    It stops at a fill, at a beat of the clock or, if the maker watches the tape, at a market
    order, and gives the event that it stopped at. Start with `row` at −1 to open the episode.
    """
    if row < 0:
        open_episode(log.desk[0], 0)
        _from_rule(feed, maker, log, 0, NO_FILL)
        return 0
    resumed = row
    while row + 1 < len(feed.events):
        post(feed, log, row, ask, bid, row == resumed or prices_moved(feed, row))
        row += 1
        filled, kind = meet(feed, venue, log, row), feed.events[row].kind
        if maker.watches_tape or filled != NO_FILL or kind == BEAT:
            _from_rule(feed, maker, log, row, filled)
            if filled != NO_FILL or kind in (BEAT, ORDER):
                return row
    return row + 1


@inline
def _from_ladder(feed: Feed, maker: Maker, log: Log, row: int) -> tuple[float, float]:
    desk, event = log.desk[0], feed.events[row]
    time = min(event.time - feed.events[desk.first].time, feed.horizon)
    bid, ask = feed.books.bid[event.book], feed.books.ask[event.book]
    on_ask = on_bid = 0.0
    if len(maker.forecasts):
        on_ask, on_bid = maker.forecasts[row, ASK], maker.forecasts[row, BID]
    return choose(maker.ladder, time, desk.inventory, bid, ask, (on_ask, on_bid))


@inline
def _from_rule(feed: Feed, maker: Maker, log: Log, row: int, filled: int) -> tuple[float, float]:
    desk, seen = log.desk[0], maker.seen[0]
    describe(feed, desk.first, desk.last_seen, row, seen)
    desk.last_seen = row
    seen.bought = (filled == BID) - (filled == ASK)
    return respond(maker.rule, maker.state, maker.offsets, maker.seen, True)
