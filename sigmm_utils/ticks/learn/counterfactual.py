"""The fills that a quote would have had at each price, had it always stood there.

Such a quote keeps one distance from the best quotes on both sides, whatever its inventory, and goes
through the same venue as any policy. The recorded orders do not react to the maker, so one tape
serves every distance, and each order counts at every price that it reached.
"""

import math
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import kernel
from sigmm_utils._support.threads import Bar, in_threads
from sigmm_utils.market import ASK, Floats
from sigmm_utils.ticks.policy.ladder import Ladder
from sigmm_utils.ticks.replay.feed import Feed, Indices, episode_of, half_spread
from sigmm_utils.ticks.replay.market_signature import NO_FORECASTS
from sigmm_utils.ticks.replay.matching import Venue, new_log
from sigmm_utils.ticks.replay.playing import play_ladder
from sigmm_utils.ticks.tape import Ticks

MIN_FILLS = 30  # at a price, before anything is believed of it
_DEPTHS = 48  # so that neighbours differ by about an eighth in their fills
_RAREST = 0.002  # the share of orders that reach the farthest price tried
_WIDE_SPREAD = 0.9  # the quantile of the spread whose mid is the nearest price tried
_TICK_ROUNDING = 0.01  # in ticks
_NO_CAP = 2**62


class Fills(NamedTuple):
    """The fills at all the distances, one entry a fill, in the order of their events."""

    distances: Floats  # of each quote behind the best quote
    seconds: Floats  # (episode, depth): how long a quote could stand there
    place: Indices  # in `distances`
    side: Indices
    episode: Indices
    event: Indices
    decided: Indices  # the last event that the maker could know of when it left the quote there
    price: Floats

    @property
    def bought(self) -> Floats:
        return np.where(self.side == ASK, -1.0, 1.0)

    def before(self, episode: int) -> "Fills":
        """The fills of the earlier episodes."""
        count = np.searchsorted(self.episode, episode)
        fills = (each[:count] for each in self[2:])
        return Fills._make([self.distances, self.seconds[:episode], *fills])


def _distances(ticks: Ticks, tick: float) -> Floats:
    """Whole ticks behind the best quote, spaced so that each has a fixed share fewer fills."""
    orders = ticks.orders
    reach = (orders["depth"].to_numpy() - orders["spread"].to_numpy() / 2) / tick
    shares = np.geomspace(1, max(_RAREST, MIN_FILLS / len(reach)), _DEPTHS)
    inside = math.floor(orders["spread"].quantile(_WIDE_SPREAD) / (2 * tick) + _TICK_ROUNDING)
    steps = np.r_[np.rint(np.quantile(reach, 1 - shares)), -1, 0, 1]
    return np.unique(np.maximum(steps, -inside)) * tick + 0.0


def fills_by_price(ticks: Ticks, feed: Feed, venue: Venue, progress: bool) -> Fills:
    distances, venue = _distances(ticks, venue.tick), venue._replace(two_makers=True)
    half_spreads = half_spread(feed, slice(None))
    waits = np.diff(feed.events["time"], append=0.0)
    lasts = feed.edges[1:] - 1
    waits[lasts] = feed.starts + feed.horizon - feed.events["time"][lasts]

    def stand_at(distance: float) -> tuple[np.ndarray, Floats]:
        none = np.empty((2, 0))
        ladder = Ladder(np.array([distance]), none, none, np.empty(0), none, _NO_CAP)
        play_ladder(feed, venue, log := new_log(feed), ladder, NO_FORECASTS)
        seconds = np.full(len(lasts), feed.horizon)
        if distance < 0:  # no quote goes past the mid, so this one needs a wide spread
            fits = half_spreads + distance > -_TICK_ROUNDING * venue.tick
            seconds = np.add.reduceat(waits * fits, feed.edges[:-1])
        return log.filled().copy(), seconds  # which frees the log

    results = in_threads(stand_at, distances)
    bar = Bar(results, desc="prices", total=len(distances), disable=not progress, leave=False)
    filled, seconds = zip(*bar, strict=True)
    place = np.repeat(np.arange(len(distances), dtype=np.int32), [len(each) for each in filled])
    event, side, decided, price = (
        np.concatenate([each[name] for each in filled])
        for name in ("event", "side", "decided", "price")
    )
    order = np.argsort(event, kind="stable")
    event = event[order]
    episode = episode_of(feed, event).astype(np.int32)
    columns = (place[order], side[order].astype(np.int32), episode, event, decided[order])
    return Fills(distances, np.column_stack(seconds), *columns, price[order])


def later_mid(feed: Feed, rows: Indices, holding_time: float) -> Floats:
    """The mid at which a unit taken at each of the events `rows` is given up again, on average.

    The unit is held for an exponential time of mean `holding_time`, or to the end of its episode.
    So a move of the mid t seconds later counts at e^(−t / holding_time) of its size.
    """
    means = np.empty(len(feed.events))
    _average_ahead(feed, holding_time, means)
    return means[rows]


@kernel
def _average_ahead(feed: Feed, holding_time: float, means: Floats) -> None:
    events, books = feed.events, feed.books
    for episode in range(len(feed.edges) - 1):
        last = feed.edges[episode + 1] - 1
        for row in range(last, feed.edges[episode] - 1, -1):
            means[row] = (books.bid[events[row].book] + books.ask[events[row].book]) / 2
            if row < last:
                held_on = math.exp((events[row].time - events[row + 1].time) / holding_time)
                means[row] += held_on * (means[row + 1] - means[row])
