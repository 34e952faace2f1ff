"""The exchange: when the maker's decisions arrive, where its orders rest, and what fills them.

A price is held as a level: its number of ticks, negated on the bid side. On both sides a higher
level is then farther from the market, and each rule is written once. docs/backtest.md numbers the
rules as the comments here do.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.ticks.replay.feed import ORDER, QUOTE, Books, Feed

QUEUES = ("back", "front", "track")
BACK, FRONT, TRACK = range(3)

CAUSES = ("", "queue", "through", "crossed", "closing")
UNFILLED, BY_QUEUE, TRADED_THROUGH, CROSSED, CLOSING = range(5)

SAME_PRICE = 1e-6  # in ticks
_SAME_SIZE = 1e-9  # as a share of a trade's size
_SAME_TIME = 1e-10  # seconds, which is finer than any stamp
FLOAT_ERROR = 1e-15  # of a number, after a few roundings

_MAKER = np.dtype(
    [
        ("level", "f8", 2),  # of the resting order on each side; infinite if there is none
        ("ahead", "f8", 2),  # the size in front of it; infinite while that is unknown
        ("own", "f8", 2),  # the part of its own size that has yet to trade
        ("last_fill", "i8", 2),  # the event that last filled each side, or else the first
        ("known", "i8"),  # the latest event to which the maker's answer has reached the exchange
        ("sent", "i8"),  # the messages written
        ("delivered", "i8"),  # and those of them that have arrived
        ("first", "i8"),  # the episode's first event
        ("last_seen", "i8"),  # the latest event that the maker's signature has taken in
        ("inventory", "i8"),
        ("fills", "i8"),  # the rows of the log that are written
    ]
)

_FILL = np.dtype(
    [
        ("event", "i4"),
        ("decided", "i4"),  # the last event that the maker knew of when it chose this quote
        ("price", "f8"),
        ("mid", "f8"),  # just before the event
        ("side", "i1"),
        ("cause", "i1"),
    ],
    align=True,
)

Maker = Any  # one record of _MAKER


class Venue(NamedTuple):
    tick: float
    latency: float
    queue: int  # BACK, FRONT or TRACK
    order_size: float  # 0 if the first unit past the queue fills an order
    two_makers: bool = False  # whether the sides are separate makers, whose prices may meet
    same_price: float = SAME_PRICE  # in ticks


class Log(NamedTuple):
    maker: NDArray[np.void]  # one record: the maker's orders and position
    quotes: Floats  # (events, side): the offsets from the mid that the maker chose at each event
    messages: NDArray[np.uint32]  # the events after which the maker wanted its orders changed
    fills: NDArray[np.void]

    def filled(self) -> NDArray[np.void]:
        """The rows of `fills` that are written."""
        return self.fills[: self.maker["fills"][0]]


def new_log(feed: Feed) -> Log:
    count = len(feed.events)
    quotes, messages = np.empty((count, 2)), np.empty(count, np.uint32)
    return Log(np.zeros(1, _MAKER), quotes, messages, np.empty(count, _FILL))


@kernel
def open_episode(feed: Feed, venue: Venue, log: Log, episode: int) -> Venue:
    """Make the maker flat, and give a venue whose tick is no finer than the episode's quotes."""
    first, maker = feed.edges[episode], log.maker[0]
    maker.first, maker.last_seen, maker.known = first, first, first - 1
    maker.inventory = maker.sent = maker.delivered = 0
    for side in (ASK, BID):
        maker.level[side], maker.last_fill[side] = math.inf, first
    tick = max(venue.tick, feed.shown_ticks[episode])
    same_price = max(SAME_PRICE, FLOAT_ERROR * abs(feed.books.ask[feed.events[first].book]) / tick)
    return Venue(tick, venue.latency, venue.queue, venue.order_size, venue.two_makers, same_price)


@inline
def is_news(feed: Feed, maker: Maker, row: int) -> bool:
    """Whether event `row` opened the episode, filled the maker or moved a best price."""
    if row == maker.last_fill[ASK] or row == maker.last_fill[BID]:
        return True
    books, now, before = feed.books, feed.events[row].book, feed.events[row - 1].book
    return books.bid[now] != books.bid[before] or books.ask[now] != books.ask[before]


@inline
def post(feed: Feed, log: Log, row: int, ask: float, bid: float, news: bool) -> None:
    """Note the offsets wanted after event `row`. Send them if they differ, or it was `news`."""
    maker = log.maker[0]
    if news or ask != log.quotes[row - 1, ASK] or bid != log.quotes[row - 1, BID]:
        # The maker reads all that has one time stamp before it answers.
        if maker.sent and feed.events[log.messages[maker.sent - 1]].time == feed.events[row].time:
            maker.sent -= 1
        log.messages[maker.sent] = row
        maker.sent += 1
    log.quotes[row, ASK], log.quotes[row, BID] = ask, bid


@inline
def meet(feed: Feed, venue: Venue, log: Log, row: int) -> int:
    """Let event `row` meet the maker's quotes, and give the side that it fills, or NO_FILL."""
    maker = log.maker[0]
    if venue.queue == TRACK:
        _deliver(feed, venue, log, row)
        side, cause = _meet_resting(feed, venue, maker, row)
    else:
        side, cause = _meet_pegged(feed, venue, log, row)
    if cause == UNFILLED:
        return NO_FILL
    _catch_up(feed, venue, maker, row)
    fill, before = log.fills[maker.fills], feed.events[row - 1].book
    fill.event, fill.decided, fill.side, fill.cause = row, maker.known, side, cause
    fill.price = _sign(side) * maker.level[side] * venue.tick
    fill.mid = (feed.books.bid[before] + feed.books.ask[before]) / 2
    maker.fills += 1
    maker.level[side], maker.last_fill[side] = math.inf, row
    maker.inventory -= _sign(side)
    return side


@inline
def _sign(side: int) -> int:
    return 1 if side == ASK else -1


@inline
def _best(books: Books, book: int, side: int, tick: float) -> tuple[float, float]:
    """The levels of the best quote on the maker's own `side`, and of the one that faces it."""
    if side == ASK:
        return books.ask[book] / tick, books.bid[book] / tick
    return -books.bid[book] / tick, -books.ask[book] / tick


@inline
def _level(books: Books, book: int, side: int, offset: float, venue: Venue) -> float:
    """The nearest tick to `offset` from the mid that does not cross this book."""
    if offset == math.inf:
        return math.inf
    tick = venue.tick
    level = np.rint((_sign(side) * (books.bid[book] + books.ask[book]) / 2 + offset) / tick)
    return max(level, np.floor(_best(books, book, side, tick)[1] + venue.same_price) + 1)


@inline
def _has_arrived(venue: Venue, seen: float, now: float) -> bool:
    """Whether the maker's answer to an event at `seen` is at the exchange before one at `now`.

    With a tracked queue the maker sees an event one latency late, and its answer takes another.
    An answer that arrives on an event's very time stamp comes after it, however sums were rounded.
    """
    if venue.queue == TRACK:
        return seen + 2 * venue.latency + (_SAME_TIME + FLOAT_ERROR * abs(now)) < now
    return seen + venue.latency <= now


@inline
def _catch_up(feed: Feed, venue: Venue, maker: Maker, row: int) -> None:
    known, now = maker.known, feed.events[row].time
    while known + 1 < row and _has_arrived(venue, feed.events[known + 1].time, now):
        known += 1
    maker.known = known


@inline
def _deliver(feed: Feed, venue: Venue, log: Log, row: int) -> None:
    """Rule 1: carry out the messages that reach the exchange before event `row`."""
    maker, events = log.maker[0], feed.events
    while maker.delivered < maker.sent:
        decided = log.messages[maker.delivered]
        if not _has_arrived(venue, events[decided].time, events[row].time):
            return
        maker.delivered += 1
        moved = ASK
        for side in (ASK, BID):
            if decided >= maker.last_fill[side]:  # or else it would move an order that is gone
                offset = log.quotes[decided, side]
                level = _level(feed.books, events[decided].book, side, offset, venue)
                if level != maker.level[side]:  # rule 5: only a move loses the place
                    maker.level[side], maker.ahead[side], moved = level, math.inf, side
                    maker.own[side] = venue.order_size
                    if _update_place(feed.books, events[row - 1].book, venue, maker, side):
                        maker.level[side] = math.inf  # it would cross, and is rejected
        if maker.level[ASK] + maker.level[BID] <= 0 and not venue.two_makers:
            maker.level[moved] = math.inf  # so is one that would meet the maker's other order


@inline
def _update_place(books: Books, book: int, venue: Venue, maker: Maker, side: int) -> bool:
    """Rules 2, 3 and 6: what the best quotes show of the queue. True if they cross the order."""
    level = maker.level[side]
    if level == math.inf:
        return False
    best, facing = _best(books, book, side, venue.tick)
    if level < best - venue.same_price:
        maker.ahead[side] = 0.0
    elif level <= best + venue.same_price and len(books.bid_size):
        shown = books.ask_size[book] if side == ASK else books.bid_size[book]
        if shown > 0:  # a quoted price always has some size, so 0 means that it is unknown
            maker.ahead[side] = min(maker.ahead[side], shown)
    return facing >= level - venue.same_price


@inline
def _meet_resting(feed: Feed, venue: Venue, maker: Maker, row: int) -> tuple[int, int]:
    """Rules 3 and 4: the side that an event bears on, and why it fills there if it does."""
    event, trades = feed.events[row], feed.trades
    if event.kind == QUOTE:
        ask_crossed = _update_place(feed.books, event.book, venue, maker, ASK)
        bid_crossed = _update_place(feed.books, event.book, venue, maker, BID)
        return ASK if ask_crossed else BID, CROSSED if ask_crossed or bid_crossed else UNFILLED
    if event.kind < ORDER:
        return ASK, UNFILLED
    side = ASK if trades.side[event.trade] > 0 else BID
    through = _sign(side) * trades.price[event.trade] / venue.tick - maker.level[side]
    if through > venue.same_price:
        return side, TRADED_THROUGH
    if through > -venue.same_price:
        size, ahead = trades.size[event.trade], maker.ahead[side]
        if not venue.order_size and (ahead == 0 or size * (1 - _SAME_SIZE) > ahead):
            return side, BY_QUEUE
        if size > 0:  # a size that the file does not give is NaN, and uses up nothing
            maker.ahead[side] = max(ahead - size, 0.0)
            maker.own[side] -= max(size - ahead, 0.0)
            if venue.order_size and maker.own[side] <= _SAME_SIZE * size:
                return side, BY_QUEUE
    return side, UNFILLED


@inline
def _meet_pegged(feed: Feed, venue: Venue, log: Log, row: int) -> tuple[int, int]:
    """At the back or the front of the queue: a quote follows the mid, one latency late."""
    maker, events, books = log.maker[0], feed.events, feed.books
    event = events[row]
    if event.kind != ORDER:
        return ASK, UNFILLED
    _catch_up(feed, venue, maker, row)
    side = ASK if feed.trades.side[event.trade] > 0 else BID
    maker.level[side] = math.inf
    if maker.known < maker.last_fill[side]:  # a filled quote is gone until the next one arrives
        return side, UNFILLED
    seen = event.book + 0  # signed, so that it can count down
    while seen > 0 and books.time[seen] >= event.time - venue.latency:
        seen -= 1
    maker.level[side] = _level(books, seen, side, log.quotes[maker.known, side], venue)
    through = _sign(side) * feed.trades.price[event.trade] / venue.tick - maker.level[side]
    if through > venue.same_price:
        return side, TRADED_THROUGH
    return side, BY_QUEUE if venue.queue == FRONT and through > -venue.same_price else UNFILLED
