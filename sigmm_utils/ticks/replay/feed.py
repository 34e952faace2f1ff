"""A tape cut into episodes, with its trades, its quotes and a policy's clock in one order."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import Floats
from sigmm_utils.policy import Policy
from sigmm_utils.signature.features import Features
from sigmm_utils.ticks.tape import Ticks

MAX_REPLAYED_EPISODES = 100_000
MAX_EVENTS = 200_000_000

Indices = NDArray[np.int32]

# An ORDER is the first print of a market order, and a PRINT is a later one.
START, BEAT, QUOTE, ORDER, PRINT = range(5)

_ROW = np.dtype(
    [
        ("time", "f8"),
        ("book", "u4"),  # the row of the best quotes that stand once the event is over
        ("trade", "u4"),  # the row of the trade, for an ORDER or a PRINT
        ("kind", "i1"),
    ],
    align=True,
)


class Trades(NamedTuple):
    time: Floats
    side: Floats  # +1 buys, −1 sells
    price: Floats
    size: Floats


class Books(NamedTuple):
    time: Floats
    bid: Floats
    ask: Floats
    bid_size: Floats  # both are empty if the tape has no sizes
    ask_size: Floats
    signals: Floats  # (rows, signals)


class Feed(NamedTuple):
    """Episode n has the events from `edges[n]` to `edges[n + 1]`, of which the first is a START."""

    events: NDArray[np.void]
    edges: Indices
    starts: Floats
    trades: Trades
    books: Books
    horizon: float
    shown_ticks: Floats  # the step of the quotes in each episode, or 0 where they leave it open


def episode_of(feed: Feed, rows: np.ndarray) -> NDArray[np.intp]:
    return np.searchsorted(feed.edges, rows, "right") - 1


def mid(feed: Feed, rows: Indices | int) -> Floats:
    book = feed.events["book"][rows]
    return (feed.books.bid[book] + feed.books.ask[book]) / 2


def half_spread(feed: Feed, rows: Indices | slice) -> Floats:
    book = feed.events["book"][rows]
    return (feed.books.ask[book] - feed.books.bid[book]) / 2


def has_sizes(ticks: Ticks) -> bool:
    return "bid_size" in ticks.quotes and "ask_size" in ticks.quotes


def episode_starts(ticks: Ticks, horizon: float) -> Floats:
    """The start of each whole horizon of each session."""
    lengths = ticks.sessions[:, 1] - ticks.sessions[:, 0]
    counts = np.floor(lengths / horizon + 1e-9)  # rounding must not cost a whole episode
    if not 1 <= counts.sum() <= MAX_REPLAYED_EPISODES:
        raise ValueError(
            f"{ticks.name}: a replay needs 1 to {MAX_REPLAYED_EPISODES:,} episodes, and a "
            f"horizon of {horizon:g} s gives {counts.sum():,.0f}; the longest session has "
            f"{lengths.max():,.0f} s"
        )
    sessions = zip(ticks.sessions[:, 0], counts, strict=True)
    return np.concatenate([start + horizon * np.arange(count) for start, count in sessions])


def build_feed(
    ticks: Ticks,
    starts: Floats,
    horizon: float,
    queue: str,
    reader: Policy | Features,
    requote_interval: float | None = None,
) -> Feed:
    """The episodes that begin at `starts`, with the signals that the `reader` needs.

    A tracked `queue` meets each print, and the others meet each order as one trade.
    """
    books, orders = _books(ticks, reader), _trades(ticks.orders)
    trades = _joined(_trades(ticks.prints)) if queue == "track" else orders
    beats = np.arange(requote_interval or horizon, horizon, requote_interval or horizon)
    ends = np.add.outer(starts, [0, horizon])
    spans = np.hstack([each.time.searchsorted(ends, "right") for each in (books, trades, orders)])
    counts = 1 + len(beats) + (spans[:, 1] - spans[:, 0]) + (spans[:, 3] - spans[:, 2])
    if counts.sum() > MAX_EVENTS:
        raise ValueError(
            f"{ticks.name}: a replay may have at most {MAX_EVENTS:,} trades, quotes and beats of "
            f"the policy's requote_interval, got {counts.sum():,}"
        )
    edges = np.r_[0, counts.cumsum()].astype(np.int32)
    shown = ticks.tick_at(ends).max(axis=1)
    feed = Feed(np.empty(edges[-1], _ROW), edges, starts, trades, books, float(horizon), shown)
    _merge(feed, orders, beats, spans)
    return feed


def _trades(frame: pd.DataFrame) -> Trades:
    return Trades(*(_frozen(frame[name].to_numpy()) for name in Trades._fields))


def _joined(prints: Trades) -> Trades:
    """Prints that follow each other with one time, side and price fill as one trade would."""
    time, side, price, size = prints
    differs = (time[1:] != time[:-1]) | (side[1:] != side[:-1]) | (price[1:] != price[:-1])
    firsts = np.flatnonzero(np.r_[True, differs][: len(time)])
    columns = (time[firsts], side[firsts], price[firsts], np.add.reduceat(size, firsts))
    return Trades(*map(_frozen, columns))


def _frozen(values: ArrayLike) -> Floats:
    """Read-only and contiguous whatever pandas holds, so that kernels are compiled only once."""
    view = np.ascontiguousarray(values, float).view()
    view.flags.writeable = False
    return view


def _books(ticks: Ticks, reader: Policy | Features) -> Books:
    quotes, sized = ticks.quotes, has_sizes(ticks)
    if reader.needs_sizes and not sized:
        raise ValueError(
            f"{ticks.name}: the policy reads bid_size and ask_size, and the quotes have no sizes"
        )
    if missing := [name for name in reader.signals if name not in ticks.signals]:
        raise ValueError(
            f"{ticks.name}: the policy reads the signal {missing[0]!r}, which is missing; name its "
            "column in the signals of read_ticks"
        )
    sizes = (quotes[name] if sized else np.empty(0) for name in ("bid_size", "ask_size"))
    values = quotes[list(reader.signals)] if reader.signals else np.empty((len(quotes), 0))
    return Books(*map(_frozen, (quotes["time"], quotes["bid"], quotes["ask"], *sizes, values)))


@kernel
def _merge(feed: Feed, orders: Trades, beats: Floats, spans: np.ndarray) -> None:
    """At one time stamp a beat goes first, and a quote last: it already shows the trades."""
    trades, books = feed.trades, feed.books
    for episode, start in enumerate(feed.starts):
        quote, last_quote = spans[episode, 0], spans[episode, 1]
        trade, last_trade = spans[episode, 2], spans[episode, 3]
        order, beat = spans[episode, 4], 0
        for row in range(feed.edges[episode], feed.edges[episode + 1]):
            beat_time = start + beats[beat] if beat < len(beats) else np.inf
            trade_time = trades.time[trade] if trade < last_trade else np.inf
            quote_time = books.time[quote] if quote < last_quote else np.inf
            event = feed.events[row]
            event.trade = trade
            if row == feed.edges[episode]:
                event.time, event.kind = start, START
            elif quote_time < min(beat_time, trade_time):
                event.time, event.kind = quote_time, QUOTE
                quote += 1
            elif beat_time <= trade_time:
                event.time, event.kind = beat_time, BEAT
                beat += 1
            else:
                opens = (
                    order < len(orders.time)
                    and orders.time[order] <= trade_time
                    and orders.side[order] == trades.side[trade]
                )
                event.time, event.kind = trade_time, ORDER if opens else PRINT
                order += opens
                trade += 1
            event.book = max(quote - 1, 0)
