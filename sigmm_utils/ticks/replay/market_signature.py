"""What a policy sees of a tape: each event as its letters read it, and the signature so far."""

from collections.abc import Sequence

import numpy as np

from sigmm_utils._support.compiled import inline, kernel
from sigmm_utils._support.vectors import WIDTH
from sigmm_utils.market import Floats
from sigmm_utils.policy.rule import read_out
from sigmm_utils.signature.features import AnyTerm, Features
from sigmm_utils.signature.letters import EVENT, Event
from sigmm_utils.signature.streaming import (
    Stream,
    advance,
    new_state,
    restart,
    set_event,
    stand_still,
)
from sigmm_utils.ticks.policy.book import market_stream, market_terms, signal_anchors
from sigmm_utils.ticks.replay.feed import ORDER, Feed, Indices

Anchors = tuple[tuple[int, int], ...]  # as `Policy.anchors`

NO_FORECASTS = np.empty((0, 2))
_LARGEST = 1e140  # of a term, so that a sum of its squares does not overflow
_ROW, _FIRST, _END = range(3)  # what is kept of each lane: its next event, and its episode's span


@inline
def describe(feed: Feed, first: int, last: int, row: int, seen: Event) -> None:
    """Write event `row` into `seen`, exactly as `Quoter.update` would.

    The episode began at event `first`, and the policy last looked at event `last`.
    """
    books, event, before = feed.books, feed.events[row], feed.events[last]
    start, book = feed.events[first].time, event.book
    seen.horizon = feed.horizon
    seen.time = min(event.time - start, feed.horizon)
    seen.wait = seen.time - min(before.time - start, feed.horizon)
    seen.bid, seen.ask = books.bid[book], books.ask[book]
    seen.price_move = (seen.bid + seen.ask) / 2 - (
        books.bid[before.book] + books.ask[before.book]
    ) / 2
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
    return values


def terms_at(feed: Feed, features: Features, rows: Indices) -> Floats:
    """The `market_terms` after each of the distinct events `rows`, one event a row."""
    places = np.full(len(feed.events), -1, np.int32)
    places[rows] = np.arange(len(rows))
    values = np.empty((len(rows), len(market_terms(features))))
    _run(feed, features, signal_anchors(features), np.empty((0, 0)), places, values)
    return values


def _run(
    feed: Feed,
    features: Features,
    anchors: Anchors,
    weights: Floats,
    places: Indices,
    values: Floats,
) -> None:
    order = np.argsort(-np.diff(feed.edges), kind="stable")  # longest first, so lanes end together
    stream, pairs = market_stream(features), np.array(anchors, np.int64).reshape(-1, 2)
    state, lanes = new_state(stream, WIDTH), np.zeros((WIDTH, 3), np.int64)
    scratch, seen = np.empty_like(state[:2]), np.zeros(1, EVENT)
    sums = np.zeros(stream.increments)
    _stream(feed, stream, pairs, weights, order, lanes, state, scratch, seen, places, values, sums)
    _check_terms(market_terms(features), sums + np.abs(state[: len(sums)]).sum(axis=1))


def _check_terms(terms: Sequence[AnyTerm], values: Floats) -> None:
    """Name the letter that gave no number. Its terms stay spoilt to the end of their episode."""
    spoilt = [term for term, value in zip(terms, values, strict=True) if not abs(value) < _LARGEST]
    if spoilt:
        letters = " and ".join(
            map(repr, dict.fromkeys(min(spoilt, key=lambda t: len(t.word)).word))
        )
        raise ValueError(
            f"the letter {letters} gave NaN, or a number too large to use, on these ticks; mind "
            "that an event's wait may be 0, and that a size or a signal may be too"
        )


@kernel
def _stream(
    feed: Feed,
    stream: Stream,
    anchors: np.ndarray,
    weights: Floats,
    episodes: np.ndarray,
    lanes: np.ndarray,
    state: Floats,
    scratch: Floats,
    seen: Event,
    places: Indices,
    values: Floats,
    sums: Floats,
) -> None:
    """Run the episodes side by side, one a lane. With no `places`, keep the readouts.

    `sums` gains the size of each term whenever a lane leaves one episode for another.
    """
    begun, busy = 0, True
    while busy:
        for lane in range(WIDTH):
            at = lanes[lane]
            if at[_ROW] == at[_END] and begun < len(episodes):
                at[_ROW] = at[_FIRST] = feed.edges[episodes[begun]]
                at[_END] = feed.edges[episodes[begun] + 1]
                begun += 1
                for term in range(len(sums)):
                    sums[term] += abs(state[term, lane])
                restart(stream, state, lane)
                opening = feed.books.signals[feed.events[at[_FIRST]].book]
                for i in range(len(anchors)):
                    state[anchors[i, 0], lane] = opening[anchors[i, 1]]
            if at[_ROW] < at[_END]:
                describe(feed, at[_FIRST], max(at[_ROW] - 1, at[_FIRST]), at[_ROW], seen[0])
                set_event(stream, state, lane, seen[0])
            else:
                stand_still(stream, state, lane)
        advance(stream, state)
        read_out(weights, state, scratch)
        busy = False
        for lane in range(WIDTH):
            row = lanes[lane, _ROW]
            if row < lanes[lane, _END]:
                busy, lanes[lane, _ROW] = True, row + 1
                if not len(places):
                    values[row, 0], values[row, 1] = scratch[0, lane], scratch[1, lane]
                elif places[row] >= 0:
                    for term in range(values.shape[1]):
                        values[places[row], term] = state[term, lane]
