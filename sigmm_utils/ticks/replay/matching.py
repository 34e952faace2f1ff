"""One episode of a policy against recorded orders: the fill rule."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from sigmm_utils.market import ASK, BID, NO_FILL
from sigmm_utils.policy import Policy
from sigmm_utils.ticks.tape import Ticks

SAME_PRICE = 1e-6  # in ticks


class Venue(NamedTuple):
    tick: float
    latency: float
    queue: Literal["back", "front"]


class Event(NamedTuple):
    """A market order, or with NO_FILL as its side a beat of the policy's clock."""

    time: float
    side: int  # the maker's side that the order could hit
    price: float
    mid: float
    seen_bid: float  # the best quotes as they were one latency earlier
    seen_ask: float


class Offer(NamedTuple):
    """The maker's quote as an order met it. `price` is infinite if there was none."""

    time: float
    side: int
    price: float
    mid: float
    filled: bool


def play(ticks: Ticks, policy: Policy, start: float, venue: Venue) -> Iterator[Offer]:
    """What each order of the episode met. A decision takes one latency to reach the market."""
    quoter = policy.start()
    quoter.update(0.0, price=float(ticks.mid(start)))
    in_flight = deque([(start + venue.latency, quoter.quotes)])
    live = (math.inf, math.inf)
    empty_until = [start, start]  # a filled quote is gone until its replacement arrives
    for event in _events(ticks, policy, start, venue.latency):
        while in_flight and in_flight[0][0] <= event.time:
            live = in_flight.popleft()[1]
        fill: Literal["ask", "bid"] | None = None
        if event.side != NO_FILL:
            offset = live[event.side] if event.time >= empty_until[event.side] else math.inf
            offer = _meet(event, offset, venue)
            yield offer
            if not offer.filled:
                continue
            fill = "ask" if event.side == ASK else "bid"
            empty_until[event.side] = event.time + venue.latency
        quotes = quoter.update(min(event.time - start, policy.horizon), fill, event.mid)
        in_flight.append((event.time + venue.latency, quotes))


def _meet(order: Event, offset: float, venue: Venue) -> Offer:
    sign, opposite = (1, order.seen_bid) if order.side == ASK else (-1, order.seen_ask)
    if offset == math.inf:
        return Offer(order.time, order.side, sign * math.inf, order.mid, False)
    # In ticks, and mirrored for the bid, so that higher is farther from the market.
    level = round((sign * (order.seen_bid + order.seen_ask) / 2 + offset) / venue.tick)
    level = max(level, math.floor(sign * opposite / venue.tick + SAME_PRICE) + 1)  # post only
    through = sign * order.price / venue.tick - level
    filled = through > (SAME_PRICE if venue.queue == "back" else -SAME_PRICE)
    return Offer(order.time, order.side, sign * level * venue.tick, order.mid, filled)


def _events(ticks: Ticks, policy: Policy, start: float, latency: float) -> Iterator[Event]:
    span = np.searchsorted(
        ticks.orders["time"].to_numpy(), [start, start + policy.horizon], "right"
    )
    orders = ticks.orders.iloc[slice(*span)]
    interval = policy.requote_interval or policy.horizon
    beats = start + np.arange(interval, policy.horizon, interval)
    time = np.r_[beats, orders["time"]]
    side = np.r_[np.full(len(beats), NO_FILL), np.where(orders["side"] > 0, ASK, BID)]
    price = np.r_[np.full(len(beats), np.nan), orders["price"]]
    mid = np.add(*ticks.touch(time, strictly_before=True)) / 2
    columns = (time, side, price, mid, *ticks.touch(time - latency, strictly_before=True))
    order = np.argsort(time, kind="stable")
    return map(Event, *(column[order].tolist() for column in columns))
