"""The loops that every replay and all training on a tape run: an event, a fill, new quotes."""

import math
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.policy import Policy
from sigmm_utils.policy.rule import Rule, new_readouts, respond
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import EVENT, Event
from sigmm_utils.signature.streaming import Stream, advance, new_state, restart, set_event
from sigmm_utils.ticks.policy.book import BookPolicy
from sigmm_utils.ticks.policy.ladder import Ladder, choose, worth_from
from sigmm_utils.ticks.replay.feed import BEAT, ORDER, START, Feed
from sigmm_utils.ticks.replay.market_signature import describe, forecasts_of
from sigmm_utils.ticks.replay.matching import Log, Venue, is_news, meet, new_log, open_episode, post

_STOPS = (START, BEAT, ORDER)


class OwnPath(NamedTuple):
    """The signature of a maker whose own fills are among its letters, one episode at a time."""

    stream: Stream
    watches_tape: bool  # whether it takes every event, or only its fills and its clock
    centres_signals: bool
    state: Floats
    seen: Event  # an array of one


def new_path(stream: Stream, reader: Policy | Features) -> OwnPath:
    watches_tape = bool(reader.needs - {"price"} or reader.signals)
    centres = isinstance(reader, Policy) and reader.centres_signals
    return OwnPath(stream, watches_tape, centres, new_state(stream, lanes=1), np.zeros(1, EVENT))


def play(feed: Feed, venue: Venue, policy: Policy) -> Log:
    """Play each episode of `feed` from flat."""
    log = new_log(feed)
    if isinstance(policy, BookPolicy):
        forecasts = forecasts_of(feed, policy.features, policy.coefficients, policy.anchors)
        # Each event's quotes take the place of its forecasts, which saves a pass over new memory.
        log = log._replace(quotes=forecasts) if len(forecasts) else log
        play_ladder(feed, venue, log, policy.ladder, forecasts)
        return log
    path = new_path(policy.rule.stream, policy)
    _play_rule(feed, venue, log, policy.rule, path, new_readouts(policy.rule, path.state))
    return log


@kernel
def play_ladder(feed: Feed, given: Venue, log: Log, ladder: Ladder, forecasts: Floats) -> None:
    """A ladder's `forecasts` do not depend on its fills, so they are made beforehand, in bulk."""
    moves_without_news = len(forecasts) > 0 or len(ladder.times) > 1
    maker, events, books = log.maker[0], feed.events, feed.books
    for episode, start in enumerate(feed.starts):
        venue, ask, bid = open_episode(feed, given, log, episode), math.inf, math.inf
        # From `since` to `until`, the worth of a fill at the inventory `held` moves along a line.
        since, held, (before, slopes, until) = 0.0, 0, worth_from(ladder, 0.0, 0)
        for row in range(maker.first, feed.edges[episode + 1]):
            if row > maker.first:
                meet(feed, venue, log, row)
            news = is_news(feed, maker, row)
            if news or moves_without_news:
                time, book = min(events[row].time - start, feed.horizon), events[row].book
                if time >= until or held != maker.inventory:
                    since, held = time, maker.inventory
                    before, slopes, until = worth_from(ladder, time, held)
                ahead = (forecasts[row, ASK], forecasts[row, BID]) if len(forecasts) else (0.0, 0.0)
                selling = ahead[ASK] + (before[ASK] + slopes[ASK] * (time - since))
                buying = ahead[BID] + (before[BID] + slopes[BID] * (time - since))
                ask, bid = choose(ladder, held, books.bid[book], books.ask[book], (selling, buying))
            post(feed, log, row, ask, bid, news)


@kernel
def _play_rule(
    feed: Feed, given: Venue, log: Log, rule: Rule, path: OwnPath, readouts: Floats
) -> None:
    for episode in range(len(feed.starts)):
        venue, ask, bid = open_episode(feed, given, log, episode), math.inf, math.inf
        restart(path.stream, path.state, 0)
        row, end = log.maker[0].first - 1, feed.edges[episode + 1]
        while row < end:
            row = _hold(feed, venue, log, path, row, end, ask, bid)
            ask, bid = respond(rule, path.state, readouts, path.seen, False)


@kernel
def take_step(
    feed: Feed, venue: Venue, log: Log, path: OwnPath, row: int, ask: float, bid: float
) -> int:
    """Play on from event `row` of a feed of one episode, under offsets that come from outside.

    It stops at a fill, at a beat of the clock or, if the maker watches the tape, at a market
    order, and gives the event that it stopped at. From a `row` of −1, that is the episode's start.
    """
    held, end = log.maker[0].inventory, feed.edges[1]
    while True:
        row = _hold(feed, venue, log, path, row, end, ask, bid)
        if row == end or log.maker[0].inventory != held or feed.events[row].kind in _STOPS:
            return row


@inline
def _hold(
    feed: Feed, venue: Venue, log: Log, path: OwnPath, row: int, end: int, ask: float, bid: float
) -> int:
    """Keep these offsets from event `row` to the next that the maker looks at, or to `end`.

    The signature is extended by that event.
    """
    maker, seen, signals = log.maker[0], path.seen[0], feed.books.signals
    while True:
        if row >= maker.first:
            post(feed, log, row, ask, bid, is_news(feed, maker, row))
        row += 1
        if row == end:
            return row
        filled = meet(feed, venue, log, row) if row > maker.first else NO_FILL
        if path.watches_tape or filled != NO_FILL or feed.events[row].kind <= BEAT:
            break
    describe(feed, maker.first, maker.last_seen, row, seen)
    for place in range(signals.shape[1] if path.centres_signals else 0):
        seen.signals[place] -= signals[feed.events[maker.first].book, place]
    maker.last_seen = row
    seen.bought = (filled == BID) - (filled == ASK)
    set_event(path.stream, path.state, 0, seen)
    advance(path.stream, path.state)
    return row
