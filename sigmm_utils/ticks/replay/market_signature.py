"""What a policy sees of a tape: each event as its letters read it, and the signature so far."""

from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import call, inline, kernel
from sigmm_utils._support.vectors import WIDTH, load, store
from sigmm_utils.market import Floats
from sigmm_utils.policy.rule import read_out
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import EVENT, Event
from sigmm_utils.signature.streaming import Stream, advance, new_state, restart
from sigmm_utils.ticks.policy.book import Anchors, market_stream, market_terms, signal_anchors
from sigmm_utils.ticks.replay.feed import ORDER, Feed, Indices

Row = int | np.uint32

NO_FORECASTS = np.empty((0, 2))
_MAX_SQUARES = 1e280  # the sum of a term's squares, which leaves room for a regression's products
_BLOCK = 64  # events of one episode that are read together, since scattered reads miss the cache
_FIRST, _NEXT, _END = range(3)


class _Lanes(NamedTuple):
    """Episodes side by side, one in each lane of the signature's `state`."""

    state: Floats
    rows: np.ndarray  # (lane, 3): its episode's first event, its next one, and its end
    moves: Floats  # (event of the block, letter, lane): the increments
    readouts: Floats
    sums: Floats  # of each letter so far, in the lane that is being read
    seen: Event  # an array of one


@inline
def describe(feed: Feed, first: Row, last: Row, row: Row, seen: Event) -> None:
    """Write event `row` into `seen`, exactly as `Quoter.update` would.

    The episode began at event `first`, and the policy last looked at event `last`.
    """
    books, event, before = feed.books, feed.events[row], feed.events[last]
    start, book = feed.events[first].time, event.book
    seen.horizon = feed.horizon
    seen.time = min(event.time - start, feed.horizon)
    seen.wait = seen.time - min(before.time - start, feed.horizon)
    seen.bid, seen.ask = books.bid[book], books.ask[book]
    seen.price_move = (seen.bid + seen.ask - (books.bid[before.book] + books.ask[before.book])) / 2
    seen.order = feed.trades.side[event.trade] if event.kind == ORDER else 0.0
    if len(books.bid_size):
        seen.bid_size, seen.ask_size = books.bid_size[book], books.ask_size[book]
    for place in range(books.signals.shape[1]):
        seen.signals[place] = books.signals[book, place]


def forecasts_of(feed: Feed, features: Features, coefficients: Floats, anchors: Anchors) -> Floats:
    """A `BookPolicy`'s forecast for each side after every event, or none if all would be zero."""
    if not coefficients.any():
        return NO_FORECASTS
    values = np.empty((len(feed.events), 2))
    _run(feed, features, anchors, np.array(coefficients), np.empty(0, np.int32), values)
    if not np.isfinite(values[lasts := feed.edges[1:] - 1]).all():
        terms_at(feed, features, lasts)  # which names the letter, as its terms stay spoilt
    return values


def terms_at(feed: Feed, features: Features, rows: Indices) -> Floats:
    """The `market_terms` after each of the distinct events `rows`, one event a row."""
    places, terms = np.full(len(feed.events), -1, np.int32), market_terms(features)
    places[rows], values = np.arange(len(rows)), np.empty((len(rows), len(terms)))
    _run(feed, features, signal_anchors(features), np.empty((0, 0)), places, values)
    if len(spoilt := np.flatnonzero(~(np.einsum("ij,ij->j", values, values) < _MAX_SQUARES))):
        word = min((terms[column].word for column in spoilt), key=len)
        raise ValueError(
            f"the letter {' and '.join(map(repr, dict.fromkeys(word)))} gave NaN, or a number too "
            "large to use, on these ticks; mind that a wait, a size or a signal may be 0"
        )
    return values


def _run(feed: Feed, features: Features, anchors: Anchors, *wanted: np.ndarray) -> None:
    order = np.argsort(-np.diff(feed.edges), kind="stable")  # longest first, so lanes end together
    stream, letters, seen = market_stream(features), len(features.letters), np.zeros(1, EVENT)
    seen["time_scale"] = features.time_scale
    scratch = np.zeros((_BLOCK, letters, WIDTH)), np.empty((2, WIDTH)), np.empty(letters), seen
    lanes = _Lanes(new_state(stream, WIDTH), np.zeros((WIDTH, 3), np.int64), *scratch)
    _stream(feed, stream, np.array(anchors, np.int64).reshape(-1, 2), order, lanes, *wanted)


@kernel
def _stream(
    feed: Feed,
    stream: Stream,
    anchors: np.ndarray,
    episodes: np.ndarray,
    lanes: _Lanes,
    weights: Floats,
    places: Indices,
    values: Floats,
) -> None:
    """Write the terms after the events that have `places`, or else every event's readouts."""
    state, rows, readouts, begun, steps = lanes.state, lanes.rows, lanes.readouts, 0, 1
    while steps:
        steps = 0
        for lane in range(WIDTH):
            if rows[lane, _NEXT] >= rows[lane, _END] and begun < len(episodes):
                first, end = feed.edges[episodes[begun]], feed.edges[episodes[begun] + 1]
                rows[lane, _FIRST], rows[lane, _NEXT], rows[lane, _END] = first, first, end
                begun += 1
                restart(stream, state, lane)
                for term, signal in anchors:
                    state[term, lane] = feed.books.signals[feed.events[first].book, signal]
            steps = max(steps, _read_block(feed, stream, lanes, lane))
        for step in range(steps):
            for letter in range(lanes.moves.shape[1]):
                store(state, stream.increments + letter, 0, load(lanes.moves[step], letter, 0))
            advance(stream, state)
            read_out(weights, state, readouts)
            for lane in range(WIDTH):
                row, rows[lane, _NEXT] = rows[lane, _NEXT], rows[lane, _NEXT] + 1
                if row >= rows[lane, _END]:
                    continue  # what an idle lane computes is never read
                if not len(places):
                    values[row, 0], values[row, 1] = readouts[0, lane], readouts[1, lane]
                elif places[row] >= 0:
                    for term in range(values.shape[1]):
                        values[places[row], term] = state[term, lane]


@inline
def _read_block(feed: Feed, stream: Stream, lanes: _Lanes, lane: int) -> int:
    """Write the increments of a lane's next events, as `set_event` would, and count the events."""
    (first, start, end), seen, sums = lanes.rows[lane], lanes.seen[0], lanes.sums
    for letter in range(len(stream.addresses)):
        sums[letter] = lanes.state[stream.sources[letter, 0], lane]
    for step in range(min(_BLOCK, end - start)):
        row, before = np.uint32(start + step), np.uint32(max(start + step - 1, first))
        describe(feed, np.uint32(first), before, row, seen)  # unsigned rows need no test of sign
        lanes.moves[step, 0, lane] = seen.wait
        for letter in range(len(stream.addresses)):
            seen.so_far, seen.signal = sums[letter], seen.signals[stream.sources[letter, 1]]
            lanes.moves[step, 3 + letter, lane] = move = call(stream.addresses[letter], seen)
            sums[letter] += move
    return min(_BLOCK, end - start)
